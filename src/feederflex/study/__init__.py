"""Whole studies: what the commands do, as Python functions."""
