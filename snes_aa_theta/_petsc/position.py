"""The iterate x. Nothing else in the package writes to it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from .._numerics.accelerator import Accelerator
from .._numerics.best import BestIterate
from .._numerics.guards.base import Place
from .._numerics.space import Array
from .function import Function
from .vectors import entries


class Position:
    """Moves x, and remembers the places to which it can return."""

    def __init__(self, function: Function, accelerator: Accelerator) -> None:
        self._function = function
        self._accelerator = accelerator
        self.best = BestIterate(accelerator.history)
        self._mark: Array | None = None

    def step(self, residual: PETSc.Vec, undamped: bool) -> None:
        self.best.before_step()
        with self._moving() as x, entries(residual, readonly=True) as values:
            self._accelerator.step(x, values, undamped=undamped)

    def mark(self) -> None:
        with entries(self._function.x, readonly=True) as x:
            self._mark = x.copy()

    def go(self, place: Place) -> None:
        with self._moving() as x:
            if place is Place.PLAIN:
                self._accelerator.reject(x)
            elif place is Place.HALFWAY:
                self._accelerator.halve(x)
            elif place is Place.BEST:
                self.best.restore(x)
                self._accelerator.forget()
            else:
                x[:] = self._mark
                self._accelerator.forget()

    def end_at_best(self) -> None:
        with entries(self._function.x) as x:
            if self.best.restore(x):
                self._function.is_current = False

    @contextmanager
    def _moving(self) -> Iterator[Array]:
        with entries(self._function.x) as x, np.errstate(all="ignore"):
            self.best.before_overwriting(x)
            yield x
        self._function.is_current = False
