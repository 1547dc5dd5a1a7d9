"""Everything that goes through ctypes: PETSc's C interface and its private members."""
