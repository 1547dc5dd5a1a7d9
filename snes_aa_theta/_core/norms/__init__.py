"""The inner product of a solve, and the weights of its fields."""
