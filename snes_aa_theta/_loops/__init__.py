"""Iterations that are not a SNES."""
