"""What F and a matrix hide from a norm, found by a few evaluations near an iterate."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ..history.space import Array
from .equation import Equation, Point, evaluate

NOISY = 10.0  # rounding errors may be this many times what one probe has shown


@functools.lru_cache(maxsize=1)
def _scatter(first: int, size: int) -> Array:
    """Return numbers in (−1, 1) with no pattern. They follow the global index, not the ranks."""
    return np.cos(np.arange(first + 1, first + size + 1, dtype=float) ** 2).astype(np.float32)


def _sizes(equation: Equation, x: Array) -> Array:
    """Return the size of each entry, and a typical one in place of 0."""
    count = equation.space.sum((len(x),))[0]
    return np.where(x != 0, np.abs(x), equation.space.norm(x) / math.sqrt(count) or 1.0)


class Rounding:
    """What it does to F, and to each entry of a step, to move x by a unit of rounding."""

    def __init__(self, equation: Equation, point: Point) -> None:
        space = equation.space
        signs = np.sign(_scatter(equation.first, space.size))
        nearby = evaluate(equation, point.x + point.x * signs * space.eps)
        self._change = nearby.f - point.f
        self._norm = space.norm(self._change) if math.isfinite(nearby.norm) else 0.0
        self.x, self._x_norm = point.x, space.norm(point.x)
        self._step: Array | None = None

    def floor(self, x_norm: float) -> float:
        """Return a ‖F‖ that is as good as any, at an x of this length."""
        return self._norm * x_norm / self._x_norm if self._x_norm else 0.0

    def step(self, equation: Equation) -> Array:
        if self._step is None:
            self._step = np.zeros_like(self._change)
            if self._norm and not equation.solve(self._change, self._step, 0.0):
                self._step[:] = 0
        return self._step


class HeldEntries:
    """Entries whose F is 0 whatever x is. If a step moved one, nothing would bring it back."""

    def __init__(self) -> None:
        self._known: Array | None = None  # to be held
        self._are_untied = False  # by the present matrix

    def renewed(self) -> None:
        self._are_untied = False

    def find(self, equation: Equation, point: Point) -> Array | None:
        """Return their indices, or None if the matrix ties them to other entries."""
        space, x = equation.space, point.x
        held = point.f == 0
        is_new = held if self._known is None else held & ~self._known
        unknown, count = space.ranks.add(np.array([is_new.sum(), held.sum()]))
        if unknown or (count and not self._are_untied):
            shift = _sizes(equation, x) * (2 + _scatter(equation.first, space.size))
            if unknown:
                nearby = evaluate(equation, x + math.sqrt(space.eps) * shift)
                if not math.isfinite(nearby.norm):
                    return None
                held &= nearby.f == 0
            image = np.empty_like(x)
            equation.multiply(np.where(held, 0, shift).astype(x.dtype), image)
            self._known, self._are_untied = held, not space.ranks.any(image[held].any())
        return np.flatnonzero(held) if self._are_untied or not count else None


def is_repeatable(equation: Equation, earlier: Point, floor: float) -> bool:
    """Tell whether F is as it was before the last assembly, which may keep its coefficients."""
    again = evaluate(equation, earlier.x)
    return math.isfinite(again.norm) and equation.space.norm(again.f - earlier.f) <= floor


class StepError(NamedTuple):
    """The fractions of F that Newton's step leaves even where F is linear."""

    krylov: float
    matrix: float  # 0 if it is the Jacobian, as far as a difference can tell


def step_error(
    equation: Equation, start: Point, end: Point, length: float, floor: float
) -> StepError:
    """Measure them on a step of Newton's, of which a line search took this multiple."""
    norm, step, image = equation.space.norm, (end.x - start.x) / length, np.empty_like(end.f)
    equation.multiply(step, image)
    fraction = math.sqrt(max(floor / start.norm, equation.space.eps))
    nearby = evaluate(equation, start.x + fraction * step)
    change = (nearby.f - start.f) / fraction
    # A line search may make up for the scale of the matrix.
    left = min(norm(start.f + multiple * change) for multiple in (1, length)) / start.norm
    return StepError(norm(start.f + image) / start.norm, 0.0 if left <= NOISY * fraction else left)


def is_singular(equation: Equation, x: Array) -> bool:
    """Tell whether the matrix has a null space that is not declared, where a guess could drift.

    Part of an error then outlasts every correction.
    """
    space, image, correction = equation.space, np.empty_like(x), np.empty_like(x)
    error = (_sizes(equation, x) * (1 + _scatter(equation.first, space.size))).astype(x.dtype)
    first = before = space.norm(error)
    for _ in range(3):
        equation.multiply(error, image)
        if not equation.solve(image, correction, 0.0):
            return before < first  # a Krylov method fails on the rounding errors of a null vector
        error -= correction
        equation.remove_null_space(error)
        norm = space.norm(error)
        if norm <= math.sqrt(space.eps) * first:
            return False
        norm, before = norm / before, norm
    return not norm < 0.9
