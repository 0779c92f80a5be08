"""Seeded, plausible stand-ins for whatever a user does not bring."""
