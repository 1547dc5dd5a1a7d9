"""One loop of an `Accelerator`, whose map can be evaluated only when the loop comes round."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.convergence import is_stuck
from .._core.history.space import Array
from .._core.norms.balance import NOISE_UNITS
from .._core.problem import ROUNDING_UNITS
from .._core.record import Cause
from .._core.settings import Settings
from .flat import rounding_unit
from .iteration import Iteration
from .problem import FlatProblem
from .result import Reason
from .state import State

IDLE_PASSES = 3  # that have not halved the residual, before it counts as stalled
# The rounding errors that solves in double precision may leave.
_NOISE = NOISE_UNITS * rounding_unit(np.dtype(float))


class Body(FlatProblem):
    """The map that the body of the loop is."""

    def __init__(
        self,
        state: State,
        bounds: Any,
        objective: Callable[[Any], float] | None,
        settings: Settings,
    ) -> None:
        state.read(start := state.empty())
        super().__init__(state, start, state.box(bounds), float(state.eps.max()))
        self.state, self._objective = state, objective
        self.counts = np.ones(len(state.places), bool)  # the parts that enter the norm
        if settings.fields is not None:
            self.counts = np.isin(np.arange(len(state.places)), settings.fields)
        if isinstance(settings.weights, tuple):
            self.counts &= np.array(settings.weights) > 0

    def evaluate(self) -> None:
        """Take what the body has written."""
        self.state.read(self.f)
        self.take_value()

    def warn_of_new_arrays(self, holders: list[tuple[int, int]]) -> None:
        """After ``x = g(x)`` the old array is unchanged, which would pass for convergence."""
        changes, since = self.state.views(self.f), self.state.holders()
        for name, change, then, now in zip(self.state.names, changes, holders, since):
            if now[0] == then[0] and now[1] < then[1] and change.size and not change.any():
                warnings.warn(
                    f"the loop's body has let go of {name} without changing it. Accelerator sees "
                    "only changes in place: write x[...] = g(x), and not x = g(x)",
                    RuntimeWarning,
                    stacklevel=4,
                )

    def leave_value(self) -> None:
        """Leave what the body wrote, within the bounds and with its halos up to date."""
        self.state.read(value := self.state.empty())
        if self.box is not None:
            self.box.project(value)
        self.state.write(value)

    def objective(self) -> float:
        assert self._objective is not None
        objective, state = self._objective, self.state
        state.write(self.point)
        return self.objective_from(lambda: objective(state.value))

    def response(self, size: float) -> float:
        return math.nan

    def norms(self, vector: Array) -> Array:
        """Return the 2-norm of each part, or 0 if it is left out of the norm."""
        return self.counts * np.array([self.space.norm(vector[p]) for p in self.state.places])

    def at_rounding_level(self) -> bool:
        least = ROUNDING_UNITS * self.state.eps * self.norms(self.point)
        return bool((self.norms(self.f) <= least).all())


class Loop(Iteration):
    """A loop may start so near its solution that the body's own errors put rtol out of reach.

    It has converged then, once passes gain nothing and change each part by less than rtol.
    """

    problem: Body
    scales: Array  # each part's largest first residual, in earlier loops
    _idle, _target = 0, math.inf

    def advance(self) -> None:
        """Here ``max_it`` counts passes, and any failure ends at the best iterate."""
        super().advance()
        if self.reason is None and self.problem.evaluations >= self.tolerances.max_it:
            self.reason = Reason.MAX_IT
            self.solver.finish(False)
        if self.reason is not None and not self.reason.is_convergence:
            self.solver.return_to_best()

    def _limit(self) -> Reason | None:
        if self.problem.evaluations >= self.tolerances.max_it:
            return Reason.MAX_IT
        return Reason.MAX_FUNCS if self.problem.evaluations >= self.tolerances.max_funcs else None

    def _verdict(self) -> Reason | None:
        body, status = self.problem, self._status
        self._idle += 1
        if status.norm < self._target:
            self._idle, self._target = 0, status.norm / 2
        if (reason := super()._verdict()) or not body.may_end_on_rounding:
            return reason
        if not status.steps and body.at_rounding_level():
            return Reason.ROUNDING
        is_stalled = self._idle >= IDLE_PASSES and is_stuck(status)
        return Reason.SETTLED if is_stalled and self._has_settled() else None

    def _has_settled(self) -> bool:
        """Without a test for noise, ask for no less than an earlier loop had to reach."""
        body, rtol = self.problem, self.tolerances.rtol
        for place, counts, scale in zip(body.state.places, body.counts, self.scales.tolist()):
            size, change = body.space.norm(body.point[place]), body.space.norm(body.f[place])
            if counts and not change <= max(rtol * min(size, scale), _NOISE * size):
                return False
        return True

    def _ending(self, reason: Reason) -> Reason:
        body = self.problem
        if reason is Reason.STUCK and Cause.NOISE in self._status.causes:
            sizes, changes = body.norms(body.point), body.norms(body.f)
            is_zero = np.maximum(sizes, changes) <= _NOISE * sizes.max()
            if (
                body.may_end_on_rounding
                and (is_zero | (changes <= self.tolerances.rtol * sizes)).all()
            ):
                return Reason.SETTLED
        return reason
