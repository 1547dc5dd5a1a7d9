"""The user's g and objective, for `fixed_point`."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .._core.history.space import Array
from .._core.problem import scattered_signs
from .._core.record import Finding
from .._core.renewal.schedule import Plan
from .packing import Packing
from .problem import NO_VALUE, FlatProblem


class Function(FlatProblem):
    """A map that can be evaluated anywhere, at any time."""

    def __init__(
        self, packing: Packing, g: Callable[[Any], Any], objective: Callable[[Any], Any] | None
    ) -> None:
        super().__init__(packing.flat, packing.start, packing.box, packing.eps)
        self._packing, self._g, self._objective = packing, g, objective
        self._has_probed = False  # since g was last called at x

    def evaluate(self, value: Any = NO_VALUE) -> None:
        """Find F at x, from this value of g if it is known already."""
        self._value_at(self.point, self.f, value)
        if not self.evaluations:  # later ones have the same types
            self.eps = max(self.flat.ranks.gather(self.eps))
        self._has_probed = False
        self.take_value()

    def settle(self) -> None:
        """Make g(x) the last call, since the program may read what that leaves."""
        if self._has_probed or not self.is_current:
            self.evaluate()

    def _value_at(self, point: Array, out: Array, value: Any = NO_VALUE) -> None:
        ranks = self.flat.ranks
        is_inside = self.box is None or not ranks.any(np.isnan(point).any())
        with ranks.together():
            if value is NO_VALUE and is_inside:
                argument = self._packing.unpack(point)
                is_probe = self.is_probing or point is not self.point
                value = self.attempt(lambda: self._g(argument), is_probe=is_probe)
            if value is not NO_VALUE:
                eps = self._packing.pack(value, out)
                if ranks.size == 1 or not self.evaluations:
                    self.eps = max(self.eps, eps)
        if ranks.any(value is NO_VALUE):
            out[:] = np.nan

    def change_of_f(self, nearby: Array) -> Array:
        """Return F at another point, which is projected on the bounds, less F(x)."""
        if self.box is not None:
            self.box.project(nearby)
        change = self.flat.empty()
        self._value_at(nearby, change)
        self.to_residual(nearby, change)
        self._has_probed = True
        with np.errstate(all="ignore"):
            change -= self.f
        return change

    def response(self, size: float) -> float:
        signs = scattered_signs(self.flat.first, self.flat.size)
        change = self.change_of_f(self.point * (1 + size * signs))
        with np.errstate(all="ignore"):
            distance = self.space.norm(change)
        return distance if math.isfinite(distance) else math.nan

    def objective(self) -> float:
        assert self._objective is not None
        objective, argument = self._objective, self._packing.unpack(self.point)
        return self.objective_from(lambda: objective(argument))


class WithNewton(Function):
    """``handover``: Newton's steps, with a dense Jacobian from differences. On one rank."""

    _step: Array | None = None  # None while the map is g
    _inverse: Array

    def residual(self) -> AbstractContextManager[Array]:
        return nullcontext(self.f if self._step is None else self._step)

    def find_w(self, plan: Plan) -> Finding:
        was_newton, self._step = self._step is not None, None
        if not plan.newton:
            return Finding(change=plan.event if was_newton else None)
        is_fresh = not (plan.keep and was_newton)
        if is_fresh:
            self._inverse = self._inverse_jacobian()
        self._step = (self._inverse @ self.f.view(float)).view(self.f.dtype)
        return Finding(change=plan.event if is_fresh else None, fresh=is_fresh, keepable=True)

    def _inverse_jacobian(self) -> Array:
        """It is real, so that it also suits a complex map that is not complex-linear."""
        x, columns = self.point.view(float), []
        size = math.sqrt(self.eps) * (np.abs(x).max() or 1.0)
        for entry in range(len(x)):
            nearby = x.copy()
            shift = -size if self.box and x[entry] + size > self.box.upper[entry] else size
            nearby[entry] += shift
            column = self.change_of_f(nearby.view(self.f.dtype)).view(float)
            moved = nearby[entry] - x[entry]
            columns.append(column / moved if moved else np.arange(len(x)) == entry)
        try:
            return np.linalg.inv(np.array(columns, float).T)
        except np.linalg.LinAlgError:
            return np.full((len(x), len(x)), np.nan)
