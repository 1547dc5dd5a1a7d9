"""Answers to the guards' questions that take F or long vectors."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ..._core.guards.recovery import is_accelerated
from ..._core.record import Step
from ..maps.base import Map
from ..ffi.members import has_default_test, skips_test
from ..problem.state import state_of
from ..problem.vectors import entries

# F is at rounding level if moving x by this many units of rounding changes it by as much.
ROUNDING_UNITS = 8
NEARLY_SOLVED = 1e-6  # a fraction of the first ‖F‖, or of x


class Probes:
    """For one solve. ``_numerics.guards.base.Probes`` says what each method answers."""

    def __init__(self, g: Map, steps: list[Step]) -> None:
        self._g, function = g, g.function
        self._function, self._space, self._steps = function, function.space, steps
        self._state = state_of(function.snes)
        self.function_norm, self.objective = function.norm, function.objective
        self.residual: PETSc.Vec = function.vector  # x − g(x), as last evaluated
        self._first_step: tuple[float, float] | None = None  # the 2-norms of x and of the step
        self._probe_below = math.inf
        self._noted, self._longest_w = 0, 0.0  # steps, and the 2-norm of w in the plain ones
        self.has_custom_test = not (has_default_test(function.snes) or skips_test(function.snes))

    @property
    def eps(self) -> float:
        return max(self._space.eps, self._state.precision)

    def step_norm(self) -> float:
        return self._space.deferred[1]

    def relative_step(self) -> float:
        x_norm, step_norm = self._space.deferred
        return step_norm / x_norm if x_norm else math.inf

    def step_length(self) -> float:
        """Return the last step's damping, or the multiple of it that a line search took."""
        return self._steps[-1].beta if self._steps else 1.0

    def relative_residual(self) -> float:
        x_norm = self._function.x.norm()
        return float(self.residual.norm() / x_norm) if x_norm else math.inf

    def note_step(self) -> None:
        """A plain step shows the fields of w that the chosen norm makes little of."""
        if self._noted < len(self._steps) and not is_accelerated(last := self._steps[-1]):
            self._longest_w = max(self._longest_w, self.step_norm() / last.beta)
        self._noted = len(self._steps)

    def is_lost(self) -> bool:
        if not self._steps:
            return False
        self.note_step()
        x_norm, step_norm = self._space.deferred
        self._first_step = self._first_step or (x_norm, step_norm)
        first = self._steps[0]
        if x_norm <= 2 * self._first_step[0] or not first.residual_norm:
            return False
        # The first step converts the chosen norm of w to a 2-norm.
        lost_below = ROUNDING_UNITS * self._space.eps * x_norm * first.beta
        return self._longest_w * first.beta < lost_below and all(
            step.residual_norm / first.residual_norm * self._first_step[1] < lost_below
            for step in self._steps
        )

    def at_rounding_level(self) -> bool:
        """This costs an evaluation of F, so after a no the residual must halve before the next."""
        function = self._function
        norm = function.norm()
        if not 0 < norm < self._probe_below:
            return norm == 0
        # Noise in F answers a tiny change of x too, but does not grow with a larger one.
        tiny, larger = ROUNDING_UNITS * self.eps, math.sqrt(self.eps)
        if norm <= self._response(tiny) and 30 * norm <= self._response(larger):
            return True
        self._probe_below = norm / 2
        return False

    def _response(self, size: float) -> float:
        """Return the change of F when each entry of x changes by this fraction."""
        nearby = self._function.x.copy()
        try:
            with entries(nearby) as point:
                # Signs from the global index are the same for any number of ranks.
                index = np.arange(*nearby.getOwnershipRange(), dtype=float)
                point *= 1 + size * np.sign(np.cos(index**2))
            return self._function.nearby(nearby)
        finally:
            nearby.destroy()

    def may_end_at_rounding_level(self) -> bool:
        snes = self._function.snes
        return bool(snes.getTolerances()[2]) and has_default_test(snes) and self.at_rounding_level()

    def is_nearly_solved(self) -> bool:
        norm, first = self._function.norm(), self._function.first_norm or 0.0
        return norm <= NEARLY_SOLVED * first or norm <= self._response(NEARLY_SOLVED)

    def is_newton_step(self, defect: float) -> bool:
        function, length = self._function, self.residual.norm()
        matrix = self._g.inexact_matrix()
        if not length or (matrix and matrix.getType() == "mffd"):
            return True
        fraction = min(0.1, math.sqrt(self.eps) * (1 + function.x.norm() / length))
        nearby, fall, size = function.x.copy(), function.evaluate().copy(), function.norm()
        try:
            if matrix:  # a loose solve is no fault of the matrix
                matrix.mult(self.residual, fall)
                size = fall.norm()
            nearby.axpy(-fraction, self.residual)
            fall.scale(fraction)
            return bool(function.nearby(nearby, fall) <= defect * fraction * size)
        finally:
            nearby.destroy()
            fall.destroy()
