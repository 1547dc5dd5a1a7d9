"""The SNES's own function."""

from __future__ import annotations

from petsc4py import PETSc

from .members import member


class Function:
    """F(x) − b in the SNES's function vector, evaluated at most once for each x."""

    def __init__(self, snes: PETSc.SNES, x: PETSc.Vec) -> None:
        self.snes = snes
        self.x = x
        self.vector: PETSc.Vec = snes.getFunction()[0]
        given = member(snes, "function_given")  # by an outer solver, if we precondition one
        self.is_current = bool(given.value)
        given.value = False

    def evaluate(self) -> PETSc.Vec:
        if not self.is_current:
            self.snes.computeFunction(self.x, self.vector)
            self.is_current = True
        return self.vector
