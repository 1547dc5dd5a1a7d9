"""The iterate x. Nothing else in the package writes to it."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..._core.step import Stepper
from ..._core.best import BestIterate
from ..._core.guards.base import Advice, Place
from ..._core.history.space import Array, local_norm
from ..problem.function import Function
from ..linear.line_search import LineSearch
from ..maps.base import Evaluation, Landing
from ..problem.vectors import entries


class Position:
    """Moves x, and remembers the places to which it can return."""

    def __init__(
        self, function: Function, stepper: Stepper, best: BestIterate, saves_start: bool
    ) -> None:
        self._function, self._x = function, function.x
        self._stepper, self._history = stepper, stepper.history
        self.best = best
        self._saved: dict[Place, Array] = {}
        self._saves_start = saves_start
        if function.bounds is not None:
            self._arrive()

    def step(
        self, found: Evaluation, beta: float | None, advice: Advice, search: LineSearch | None
    ) -> float | None:
        """Take a step, subject to the checks of ``search``. Return what `Stepper.step` does."""
        if self._saves_start and len(self._stepper.steps) == 1:
            self._saved[Place.START] = self._history.previous.copy()
        self.best.before_step()
        with (
            entries(self._x) as x,
            entries(found.residual, True) as values,
            np.errstate(all="ignore"),
        ):
            cosine = self._stepper.step(
                x, values, beta=beta, plain=advice.plain, check=advice.check
            )
        if found.landing is not None:
            self._land(found.landing)
        else:
            if search is not None:
                search.check(self._history.previous, self._x)
            self._arrive()
        return cosine

    def _land(self, landing: Landing) -> None:
        landing.point.copy(self._x)
        landing.value.copy(self._function.vector)
        was_last = self._function.visited is landing.point
        landing.destroy()
        self._function.moved()
        self._function.is_current = was_last
        with entries(self._x, readonly=True) as x:
            self._defer_norms(x)

    def _arrive(self) -> None:
        self._function.moved()
        if (bounds := self._function.bounds) is not None:
            with entries(self._x) as x:
                bounds.project(x)
                if self._stepper.steps:
                    self._defer_norms(x)

    def _defer_norms(self, x: Array) -> None:
        self._history.space.defer(local_norm(x), local_norm(x - self._history.previous))

    def mark(self) -> None:
        with entries(self._x, readonly=True) as x:
            self._saved[Place.MARK] = x.copy()

    def go(self, place: Place, stretch: float = 1.0) -> None:
        previous = self._history.previous
        with entries(self._x) as x, np.errstate(all="ignore"):
            self.best.before_overwriting(x)
            if place is Place.PLAIN:
                self._stepper.take_plain(x, stretch)
            elif place is Place.PARTWAY:
                self._history.shorten(x, stretch)
            else:
                if place is Place.BEST:
                    self.best.restore(x)
                else:
                    x[:] = self._saved.get(place, previous)
                self._stepper.forget()
                self._defer_norms(x)
        self._arrive()

    def end_at_best(self) -> None:
        with entries(self._x) as x:
            if self.best.restore(x):
                self._function.moved()

    def show_update(self) -> None:
        """Put the last step in the SNES's update vector, with Newton's sign."""
        update = self._function.snes.getSolutionUpdate()
        with entries(update) as out, entries(self._x, readonly=True) as x:
            np.subtract(self._history.previous, x, out=out)

    def show_longer(self, residual: PETSc.Vec, step_norm: float) -> float:
        """Show the plain step as the update if it is much longer. Return the length shown."""
        length = float(residual.norm())
        if not length > 10 * step_norm:
            return step_norm
        residual.copy(self._function.snes.getSolutionUpdate())
        return length
