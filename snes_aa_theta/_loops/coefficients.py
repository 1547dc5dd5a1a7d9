"""Real or complex coefficients, for a complex state.

Complex ones do much better on a complex-linear map, and much worse on one with conj, abs or real
parts. The history cannot tell the two apart, since some complex-linear map fits whatever real
coefficients have produced. So a solve starts with real ones, and spends one evaluation on a test
once complex ones promise enough. That evaluation stays out of the history.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._core.history.space import Array
from .._core.history.window import History, Window
from .._core.mixing.least_squares import minimise
from .._core.settings import Settings

# Complex coefficients are worth a test if they promise this fraction of the real ones' residual,
# and this many steps are still to come at the rate so far.
PROMISE, STEPS_TO_COME = 0.8, 6
# Curvature could fail the test, so it waits for this fall of the residual, or this many steps,
# or for complex coefficients to promise the solution itself.
FALL, PATIENCE = 0.003, 6
# The test multiplies the last step by this, which is where curvature shows least beside conj.
TURN = -0.5 + 0.5j
MISS = 0.03  # the most by which w may differ from its prediction, over the predicted change


class Test(NamedTuple):
    point: Array
    residual: Array  # x − g(x) there, if g is complex-linear
    change: Array  # from the iterate's


class Coefficients:
    """The choice lasts from solve to solve, and is tested again at doubling intervals."""

    def __init__(self) -> None:
        self.are_complex = False
        self.solves = self._next_test = 0

    def save(self) -> Array:
        return np.array([self.are_complex, self.solves, self._next_test])

    def load(self, saved: Array, goes_on: bool) -> None:
        are_complex, solves, self._next_test = map(int, saved.real)
        self.are_complex, self.solves = bool(are_complex), solves - goes_on

    def wants_test(self, history: History, settings: Settings, fall: float, left: float) -> bool:
        """Decide before a step, from the residual's fall so far and the steps that are left."""
        if self.solves < self._next_test or left < STEPS_TO_COME:
            return False
        window, eps = history.window(), history.space.eps
        if history.is_real:
            real, imaginary = np.split(window.columns, 2)
            both = window.columns, real + 1j * imaginary
        else:
            both = np.concatenate((window.columns.real, window.columns.imag)), window.columns
        with_real, with_complex = (
            minimise(Window(columns, window.sizes, False), len(window.sizes), settings, eps).theta
            for columns in both
        )
        is_ripe = fall <= FALL or len(history) >= min(PATIENCE, history.depth)
        is_ripe |= with_complex < math.sqrt(eps) and len(history) > 2
        return is_ripe and math.sqrt(eps) < with_real and with_complex < PROMISE * with_real

    def test(self, history: History, residual: Array) -> Test | None:
        """Return the test after that step, unless it has emptied the history."""
        dx, dw = history.differences()
        if not len(dx):
            return None
        self._next_test = 2 * self.solves
        return Test(history.previous + TURN * dx[0], residual - TURN * dw[0], TURN * dw[0])

    def judge(self, miss: float, change: float) -> None:
        self.are_complex = miss < MISS * change
