"""The routes: JSON under `/api/`, chargers' WebSockets, and the pages."""
