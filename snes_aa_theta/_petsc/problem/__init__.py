"""What the program has given its SNES: F, bounds, fields, and the solvers around it."""
