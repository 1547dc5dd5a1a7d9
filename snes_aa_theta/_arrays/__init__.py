"""The parts of `fixed_point`, which stands between NumPy arrays and a SNES."""
