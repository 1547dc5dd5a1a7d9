"""When to make a new matrix."""
