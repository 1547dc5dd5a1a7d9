"""What a host lends to the solver for one solve."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from typing import Protocol

import numpy as np

from .history.space import Array

# F is at rounding level if moving x by this many units of rounding changes it by as much.
ROUNDING_UNITS = 8
NEARLY_SOLVED = 1e-6  # a fraction of the first ‖F‖, or of x


class Bounds(Protocol):
    def project(self, x: Array) -> None: ...


def scattered_signs(first: int, size: int) -> Array:
    """Return signs with no pattern. They follow the global index, and so not the ranks."""
    signs: Array = np.sign(np.cos(np.arange(first, first + size, dtype=float) ** 2))
    return signs


class Problem(ABC):
    """The host's x and w, and answers to questions that cost an evaluation.

    F is the equation behind the map, or x − g(x) if there is no other.
    """

    eps: float  # the rounding unit of F
    bounds: Bounds | None = None
    has_custom_test = False
    may_end_on_rounding = True  # the user's tolerances let that count as convergence
    _probe_below = math.inf

    @abstractmethod
    def x(self) -> AbstractContextManager[Array]:
        """Lend this rank's entries of the iterate, to be overwritten."""

    @abstractmethod
    def residual(self) -> AbstractContextManager[Array]:
        """Lend x − g(x) as last evaluated, to be read."""

    @abstractmethod
    def moved(self) -> None:
        """Take note that x has changed."""

    @abstractmethod
    def function_norm(self) -> float:
        """Return ‖F(x)‖."""

    @abstractmethod
    def response(self, size: float) -> float:
        """Return the change of F when each entry of x changes by this fraction."""

    @abstractmethod
    def objective(self) -> float:
        """Return the objective at x."""

    def is_newton_step(self, defect: float) -> bool:
        """Tell whether F falls along w as a linear solve has promised, within this fraction."""
        return False

    def is_nearly_solved(self) -> bool:
        """Tell whether F is less than a small change of x would make it."""
        return self.function_norm() <= self.response(NEARLY_SOLVED)

    def at_rounding_level(self) -> bool:
        """Tell whether no x in floating point could make F much smaller.

        This costs an evaluation of F, so after a no the residual must halve before the next.
        """
        norm = self.function_norm()
        if not 0 < norm < self._probe_below:
            return norm == 0
        # Noise in F answers a tiny change of x too, but does not grow with a larger one.
        tiny, larger = ROUNDING_UNITS * self.eps, math.sqrt(self.eps)
        if norm <= self.response(tiny) and 30 * norm <= self.response(larger):
            return True
        self._probe_below = norm / 2
        return False

    def may_end_at_rounding_level(self) -> bool:
        return self.may_end_on_rounding and self.at_rounding_level()
