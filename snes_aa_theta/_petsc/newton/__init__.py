"""``newtonaa`` on a SNES: PETSc's own Newton solver, and the shortcuts that may finish for it."""
