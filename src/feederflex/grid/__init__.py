"""The physical network: reading it, solving it and judging it against its limits."""
