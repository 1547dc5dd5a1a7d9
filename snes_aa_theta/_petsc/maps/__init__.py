"""The maps g that a SNES can iterate: F, a preconditioner, and linear solves with a matrix."""
