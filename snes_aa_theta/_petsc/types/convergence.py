"""PETSc's convergence test, kept from taking a short step for a small error."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ..._core.convergence import (
    CREDIBLE_REDUCTION,
    has_stalled_at_rounding_level,
    is_stuck,
    meets_stol,
)
from ..._core.guards.agreement import LAG
from ..._core.history.space import Array
from ..._core.status import Status
from ..ffi.members import member, set_reason
from ..ffi.reasons import Reason
from ..ffi.vectors import entries
from ..problem.function import Function
from .snes_problem import SNESProblem


class ConvergenceTest:
    """The SNES's own test, for one solve. ``-snes_stol`` applies only where the core agrees."""

    def __init__(
        self, function: Function, problem: SNESProblem, status: Status, previous: Array
    ) -> None:
        self._snes = snes = function.snes
        self._function, self._space = function, function.space
        self._problem, self._status, self._previous = problem, status, previous
        self._x_norm, self._y_norm = member(snes, "xnorm"), member(snes, "ynorm")
        self._always = snes.getNormSchedule() == PETSc.SNES.NormSchedule.ALWAYS
        self.is_custom = problem.has_custom_test
        # Filling the update vector takes a pass over memory, so do it only for a reader.
        self._shows_update = self.is_custom or any(
            member(snes, name).value for name in ("monitor_count", "update")
        )
        self.excuses_growth = False  # a guard answers for the divergence tolerance
        self.doubts_w = False  # it is watched, and is a preconditioner's that should solve F
        self._first = self._first_f = math.nan  # the watched residual, and F's if w is in doubt
        self._longest = 0.0  # step
        self._bounded = function.bounds is not None  # vinewtonrsls judges by the residual alone

    def __call__(self, iteration: int, trust: bool | None) -> int:
        """Return the reason to stop at this iterate, or 0.

        ``trust`` says whether the step's length is a measure of the error, if that is known.
        """
        snes, status, norm = self._snes, self._status, self._status.norm
        x_norm, step_norm = self._space.deferred if iteration else (0.0, 0.0)
        if not iteration:
            self._first = norm
            self._first_f = self._function.norm() if self.is_custom and self.doubts_w else norm
        elif self._shows_update:
            self.show_update()
        if trust and iteration and 0 < (length := self._status.steps[-1].beta) < 1:
            step_norm = self._show_whole_step(step_norm, length)
        stuck = iteration and not trust and is_stuck(status)
        self._longest = max(self._longest, step_norm)
        if self.is_custom and (stuck or (self.doubts_w and LAG * step_norm < self._longest)):
            step_norm = self._show_honest_step(norm, step_norm)
        self._x_norm.value, self._y_norm.value = x_norm, step_norm
        snes.setIterationNumber(iteration)
        snes.setFunctionNorm(norm)
        if not self._always:
            return 0

        stol = snes.getTolerances()[2]
        trust = False if self._bounded else trust
        doubted = step_norm < stol * x_norm and not trust
        if doubted and trust is None:
            doubted = not meets_stol(status, self._first, stol)
        if doubted:
            snes.setTolerances(stol=0)
        try:
            reason = int(snes.callConvergenceTest(iteration, x_norm, step_norm, norm))
        finally:
            if doubted:
                snes.setTolerances(stol=stol)
        if reason < 0 and self.is_custom:
            set_reason(snes, reason)  # so that no guard looks for a remedy
        elif reason == Reason.DIVERGED_DTOL and (self.excuses_growth or self._bounded):
            reason = 0
        if (
            not reason
            and iteration
            and not trust
            and has_stalled_at_rounding_level(status, self._problem)
        ):
            return int(Reason.CONVERGED_SNORM_RELATIVE)
        return reason

    def _show_whole_step(self, step_norm: float, length: float) -> float:
        """As in ``newtonls``, a test sees Newton's step and not what a line search left of it."""
        if self._shows_update:
            self._snes.getSolutionUpdate().scale(1 / length)
        return self._show_longer(self._problem.last.residual, step_norm / length)

    def _show_honest_step(self, norm: float, step_norm: float) -> float:
        """A program's own test may read the step. If that is short for no gain, show w, or F."""
        problem = self._problem
        step_norm = self._show_longer(problem.last.residual, step_norm)
        fall = max(step_norm / self._longest if self._longest else 0.0, math.sqrt(problem.eps))
        norm = self._function.norm() if self.doubts_w else norm
        borne_out = norm <= min(CREDIBLE_REDUCTION, LAG * fall) * self._first_f
        if borne_out or self._bounded or problem.at_rounding_level():
            return step_norm
        return self._show_longer(self._function.evaluate(), step_norm)

    def show_update(self) -> None:
        """Put the last step in the SNES's update vector, with Newton's sign."""
        update = self._snes.getSolutionUpdate()
        with entries(update) as out, entries(self._function.x, readonly=True) as x:
            np.subtract(self._previous, x, out=out)

    def _show_longer(self, residual: PETSc.Vec, step_norm: float) -> float:
        """Show the plain step as the update if it is much longer. Return the length shown."""
        length = float(residual.norm())
        if not length > 10 * step_norm:
            return step_norm
        residual.copy(self._snes.getSolutionUpdate())
        return length

    def limit(self, iteration: int) -> int:
        """Return the reason to stop if this iteration is the last allowed, or 0."""
        if iteration < self._snes.getTolerances()[3]:
            return 0
        return int(Reason.DIVERGED_MAX_IT if self._always else Reason.CONVERGED_ITS)
