"""Plain typed data, and the arithmetic that every layer shares."""
