"""``python -m snes_aa_theta report``. It needs NumPy and Matplotlib, and nothing of PETSc."""
