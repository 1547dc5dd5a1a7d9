"""What the host of a Newton solve lends, and how to evaluate it."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..history.space import Array, Space


class Equation(Protocol):
    """F(x) = 0, and the matrix A of the last Newton step. The arrays are this rank's entries."""

    space: Space
    first: int  # the global index of this rank's first entry
    follows_x: bool  # A is matrix-free, so that only its preconditioner is old
    has_null_space: bool  # that the program has declared
    is_watched: bool  # the program has monitors
    matrices: int  # that `assemble` has made

    def function(self, x: Array, out: Array) -> bool:
        """Evaluate F. Tell whether that has succeeded on this rank."""

    def solve(self, f: Array, out: Array, rtol: float) -> bool:
        """Solve with A, to ``rtol`` if the user's tolerance is tighter. Tell whether it did."""

    def multiply(self, vector: Array, out: Array) -> None: ...

    def assemble(self) -> bool:
        """Make A anew, where F was last evaluated. Tell whether that has succeeded on this rank."""

    def remove_null_space(self, vector: Array) -> None: ...

    def objective(self, x: Array) -> float:
        """Return the objective, or 0 if there is none to heed."""

    def test(self, x_norm: float, step_norm: float, norm: float) -> int:
        """Return the reason of the convergence test, or 0."""


class Point(NamedTuple):
    x: Array
    f: Array
    norm: float  # of f; not finite if F has failed on any rank


def evaluate(equation: Equation, x: Array) -> Point:
    f = np.empty_like(x)
    succeeded = equation.function(x, f)
    return Point(x, f, equation.space.norm(f if succeeded else np.full(1, math.nan)))
