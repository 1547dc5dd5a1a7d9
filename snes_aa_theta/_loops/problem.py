"""The core's `Problem`, for a map whose values arrive in a flat vector."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .._core.history.space import Array, Space
from .._core.problem import Problem
from .._core.record import Finding
from .._core.renewal.schedule import Plan
from .._core.status import Status
from .box import Box
from .flat import Flat

# NumPy's warnings of a domain error or an overflow are exceptions under `python -W error`.
OUT_OF_DOMAIN = (ValueError, ArithmeticError, RuntimeWarning)
NO_VALUE: Any = object()


class FlatProblem(Problem):
    """F(x) = x − P(g(x)), where P projects on the bounds. For one solve."""

    status: Status | None = None  # of the solve, once it has begun
    space: Space  # likewise: the history's, since the norms of a step wait for its next reduction

    def __init__(self, flat: Flat, start: Array, box: Box | None, eps: float) -> None:
        self.flat, self.box, self.bounds, self.eps = flat, box, box, eps
        self.point, self.f = start, flat.empty()
        self.is_current = False  # f belongs to the point
        self.is_probing = False  # the point is not an iterate
        self.evaluations = 0
        self._norm: float | None = None
        self._held: tuple[int, Exception] | None = None  # the step, and what a NaN stood for

    def x(self) -> AbstractContextManager[Array]:
        return nullcontext(self.point)

    def residual(self) -> AbstractContextManager[Array]:
        return nullcontext(self.f)

    def moved(self) -> None:
        self.is_current = False

    def take_value(self) -> None:
        """g at the point has been put in ``f``."""
        self.to_residual(self.point, self.f)
        self.is_current, self._norm = True, None

    def to_residual(self, point: Array, value: Array) -> None:
        """Overwrite g at a point with F there."""
        self.evaluations += 1
        with np.errstate(all="ignore"):
            if self.box is not None:
                value[np.isinf(value)] = np.nan  # a failure, which no bound should hide
                self.box.project(value)
            np.subtract(point, value, out=value)

    def find_w(self, plan: Plan) -> Finding:
        """Make `residual` ready, once F is known."""
        return Finding()

    def function_norm(self) -> float:
        if self._norm is None:
            with np.errstate(all="ignore"):
                self._norm = self.space.norm(self.f)
        return self._norm

    def attempt(self, call: Callable[[], Any], *, is_probe: bool = False) -> Any:
        """Call a function of the user's. Outside its domain there is `NO_VALUE`, on this rank.

        That goes only for an accelerated point or a probe, where their own iteration never goes.
        """
        try:
            return call()
        except OUT_OF_DOMAIN as error:
            status = self.status
            if not (status and status.steps and (status.accelerated or is_probe)):
                raise
            self._held = (len(status.steps), error) if status.accelerated and not is_probe else None
            return NO_VALUE

    def objective_from(self, call: Callable[[], Any]) -> float:
        """Return the user's objective, such that every rank sees the same number."""
        with self.flat.ranks.together():
            value = self.attempt(call)
            array = np.asarray(math.nan if value is NO_VALUE or np.ma.is_masked(value) else value)
            if array.size != 1 or array.dtype.kind not in "iuf":
                raise TypeError(f"objective must return one real number; got {reprlib.repr(value)}")
        return float(np.max(self.flat.ranks.gather(float(array.item()))))

    def raise_held_exception(self) -> None:
        """The solve has failed. If an exception at its last point was the cause, raise that."""
        with self.flat.ranks.together():
            if self._held and self.status and self._held[0] == len(self.status.steps):
                raise self._held[1]

    def forget_exception(self) -> None:
        """Let go of the caller's frames, which its traceback holds."""
        self._held = None
