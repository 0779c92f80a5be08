"""Scenarios and users' files, and the world that they describe."""
