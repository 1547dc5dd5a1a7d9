"""The method itself, on NumPy arrays. Nothing here imports PETSc or Firedrake."""
