"""The PETSc side: the SNES type, its maps, its convergence test and its reports."""
