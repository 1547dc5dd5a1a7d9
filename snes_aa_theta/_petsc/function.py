"""The SNES's own function and objective."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from .._numerics.space import Space
from . import capi
from .members import member
from .vectors import entries


class Function:
    """F(x) − b in the SNES's function vector, evaluated at most once for each x."""

    def __init__(self, snes: PETSc.SNES, x: PETSc.Vec, space: Space) -> None:
        self.snes = snes
        self.x = x
        self.space = space
        self.vector: PETSc.Vec = snes.getFunction()[0]
        given = member(snes, "function_given")  # by an outer solver, if we precondition one
        self.moved()
        self.is_current, given.value = bool(given.value), False

    def moved(self) -> None:
        """Forget all that is known about x."""
        self.is_current = False  # also false once the vector has been used for something else
        self._norm: float | None = None
        self._objective: float | None = None

    def evaluate(self) -> PETSc.Vec:
        if not self.is_current:
            self.snes.computeFunction(self.x, self.vector)
            self.is_current = True
        return self.vector

    def norm(self) -> float:
        if self._norm is None:
            with entries(self.evaluate(), readonly=True) as f, np.errstate(all="ignore"):
                self._norm = self.space.norm(f)
        return self._norm

    def objective(self) -> float:
        if self._objective is None:
            self._objective = float(capi.get("SNESComputeObjective", capi.Real, self.snes, self.x))
        return self._objective

    def nearby(self, point: PETSc.Vec, expected: float = 1.0) -> float:
        """Return ‖F(point) − expected·F(x)‖, and leave F(x) in the vector."""
        # A copy, because in Firedrake any evaluation of F overwrites the function vector.
        value = self.evaluate().copy()
        try:
            self.snes.computeFunction(point, self.vector)
            with entries(self.vector) as f, entries(value, readonly=True) as exact:
                with np.errstate(all="ignore"):
                    distance = self.space.norm(f - expected * exact)
                f[:] = exact
        finally:
            value.destroy()
        return distance if math.isfinite(distance) else math.nan
