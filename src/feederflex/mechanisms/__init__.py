"""Mechanisms decide who charges when, and at what price."""
