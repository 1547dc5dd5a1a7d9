"""A SNES and its map, as the core's `Problem`."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager

from ..._core.history.space import Array
from ..._core.problem import NEARLY_SOLVED, Problem, scattered_signs
from ..ffi.members import has_default_test, skips_test
from ..ffi.vectors import entries
from ..maps.base import Evaluation, Map


class SNESProblem(Problem):
    """For one solve."""

    def __init__(self, g: Map) -> None:
        self._g, self._function = g, g.function
        snes = g.function.snes
        self.eps = g.function.space.eps
        self.bounds = g.function.bounds
        self.last = Evaluation(g.function.vector)  # of g
        self.has_custom_test = not (has_default_test(snes) or skips_test(snes))
        self.may_end_on_rounding = bool(snes.getTolerances()[2]) and has_default_test(snes)

    def x(self) -> AbstractContextManager[Array]:
        return entries(self._function.x)

    def residual(self) -> AbstractContextManager[Array]:
        return entries(self.last.residual, readonly=True)

    def moved(self) -> None:
        self._function.moved()

    def function_norm(self) -> float:
        return self._function.norm()

    def objective(self) -> float:
        return self._function.objective()

    def response(self, size: float) -> float:
        nearby = self._function.x.copy()
        try:
            with entries(nearby) as point:
                point *= 1 + size * scattered_signs(nearby.getOwnershipRange()[0], len(point))
            return self._function.nearby(nearby)
        finally:
            nearby.destroy()

    def is_nearly_solved(self) -> bool:
        fallen = self.function_norm() <= NEARLY_SOLVED * (self._function.first_norm or 0.0)
        return fallen or super().is_nearly_solved()

    def is_newton_step(self, defect: float) -> bool:
        function, residual = self._function, self.last.residual
        length, matrix = residual.norm(), self._g.inexact_matrix()
        if not length or (matrix and matrix.getType() == "mffd"):
            return True
        fraction = min(0.1, math.sqrt(self.eps) * (1 + function.x.norm() / length))
        nearby, fall, size = function.x.copy(), function.evaluate().copy(), function.norm()
        try:
            if matrix:  # a loose solve is no fault of the matrix
                matrix.mult(residual, fall)
                size = fall.norm()
            nearby.axpy(-fraction, residual)
            fall.scale(fraction)
            return bool(function.nearby(nearby, fall) <= defect * fraction * size)
        finally:
            nearby.destroy()
            fall.destroy()
