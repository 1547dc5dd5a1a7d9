"""The kept matrix, PETSc's lags, and the line search."""
