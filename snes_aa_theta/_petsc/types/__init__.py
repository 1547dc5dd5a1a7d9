"""The two SNES types, with their options, monitors and convergence tests."""
