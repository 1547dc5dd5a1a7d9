"""The SNES's own function and objective."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from ..._core.history.space import Array, Space
from ..ffi import capi
from ..ffi.members import member
from ..ffi.vectors import entries
from .bounds import Bounds
from .host import is_firedrake


class Function:
    """F(x) − b in the SNES's function vector, evaluated at most once for each x."""

    def __init__(self, snes: PETSc.SNES, x: PETSc.Vec, space: Space, bounds: Bounds | None) -> None:
        self.snes = snes
        self.x = x
        self.space = space
        self.bounds = bounds
        self.is_fragile = is_firedrake(snes)  # any evaluation of F overwrites the vector
        self.vector: PETSc.Vec = snes.getFunction()[0]
        given = member(snes, "function_given")  # by an outer solver, if we precondition one
        self.first_norm: float | None = None
        self._held: Array | None = None  # x, while F is evaluated elsewhere
        self.moved()
        self.is_current, given.value = bool(given.value), False

    def moved(self) -> None:
        """Forget all that is known about x."""
        self.is_current = False  # also false once the vector has been used for something else
        self.visited: PETSc.Vec | None = None  # where F was evaluated last, if not at x
        self._norm: float | None = None
        self._active: Array | None = None
        self._objective: float | None = None

    def evaluate(self) -> PETSc.Vec:
        if not self.is_current:
            self.snes.computeFunction(self.x, self.vector)
            self.is_current, self.visited = True, None
        return self.vector

    def settle(self) -> PETSc.Vec:
        """Make F(x) the last evaluation. A Jacobian, or the program, may read what that leaves."""
        self.is_current &= self.visited is None
        return self.evaluate()

    @contextmanager
    def visiting(self, point: PETSc.Vec) -> Iterator[None]:
        """Surround evaluations at another point, which a callback may copy into x itself."""
        with entries(self.x, readonly=True) as x:
            held = self._held = np.empty_like(x) if self._held is None else self._held
            held[:] = x
        try:
            yield
        finally:
            self.visited = point
            with entries(self.x) as x:
                x[:] = held

    def norm(self) -> float:
        if self._norm is None:
            self.active()
            with entries(self.evaluate(), readonly=True) as f, np.errstate(all="ignore"):
                self._norm = self.space.norm(self._free(f))
            self.first_norm = self.first_norm or self._norm
        return self._norm

    def active(self) -> Array | None:
        """Tell which entries their bounds hold, if there are bounds."""
        if self.bounds is not None and self._active is None:
            with entries(self.evaluate(), True) as f, entries(self.x, readonly=True) as x:
                self._active = self.bounds.active(x, f)
        return self._active

    def _free(self, values: Array) -> Array:
        return values if self._active is None else np.where(self._active, 0, values)

    def project(self, point: PETSc.Vec) -> None:
        if self.bounds is not None:
            with entries(point) as values:
                self.bounds.project(values)

    @contextmanager
    def displaced(self, step: PETSc.Vec) -> Iterator[None]:
        """Stand at x − step for a while, in the SNES's own vector, which callbacks may read."""
        x = self.x.copy()
        try:
            self.x.axpy(-1, step)
            self.project(self.x)  # rounding may have crossed a bound
            self.moved()
            yield
        finally:
            x.copy(self.x)
            x.destroy()
            self.moved()

    def objective(self) -> float:
        if self._objective is None:
            self._objective = float(capi.get("SNESComputeObjective", capi.Real, self.snes, self.x))
        return self._objective

    def nearby(self, point: PETSc.Vec, fall: PETSc.Vec | None = None) -> float:
        """Return ‖F(point) − F(x) + fall‖, and leave F(x) in the vector."""
        value = self.evaluate().copy()
        self.active()
        self.project(point)
        try:
            with self.visiting(point):
                self.snes.computeFunction(point, self.vector)
            if fall is not None:
                self.vector.axpy(1, fall)
            with entries(self.vector) as f, entries(value, readonly=True) as exact:
                with np.errstate(all="ignore"):
                    distance = self.space.norm(self._free(f - exact))
                f[:] = exact
        finally:
            value.destroy()
        return distance if math.isfinite(distance) else math.nan


def has_objective(snes: PETSc.SNES) -> bool:
    return any(capi.outputs("SNESGetObjective", snes, capi.OUT, None))
