"""The iterate x. Nothing else in the core writes to it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from .guards.base import Advice, Place
from .history.space import Array, local_norm
from .problem import Problem
from .status import Status
from .step import Stepper


class Position:
    """Moves x within its bounds, and remembers the places to which it can return.

    While the residual keeps falling, the best iterate is x or the one before. So it is copied only
    when it is about to be lost.
    """

    def __init__(self, problem: Problem, stepper: Stepper, status: Status) -> None:
        self._problem, self._stepper, self._status = problem, stepper, status
        self._history = stepper.history
        self._saved: dict[Place, Array] = {}
        self._best: Literal["nowhere", "current", "previous", "saved"] = "nowhere"
        if problem.bounds is not None:
            with problem.x() as x:
                problem.bounds.project(x)
            problem.moved()

    def offer(self) -> None:
        """Consider the current iterate for the best."""
        if self._status.norm <= self._status.best:
            self._status.best, self._best = self._status.norm, "current"

    def outdate_best(self) -> None:
        """Let the next offer win, because the residual is now measured in another way."""
        self._status.best = math.inf

    def step(
        self, beta: float | None, advice: Advice, correct: Callable[[], None] | None
    ) -> float | None:
        """Take a step. Return what `Stepper.step` does."""
        problem = self._problem
        if len(self._stepper.steps) == 1:
            self._save(Place.START, self._history.previous)
        if self._best == "previous":
            self._save(Place.BEST, self._history.previous)
        elif self._best == "current":
            self._best = "previous"
        plain = advice.plain.value if advice.plain else None
        with problem.x() as x, problem.residual() as residual, np.errstate(all="ignore"):
            cosine = self._stepper.step(x, residual, beta=beta, plain=plain, check=advice.check)
        problem.moved()
        if correct is not None:
            correct()
        if correct is not None or problem.bounds is not None:
            with problem.x() as x:
                self._settle(x)
        return cosine

    def _settle(self, x: Array) -> None:
        """Project x, and measure the step that it now makes."""
        if self._problem.bounds is not None:
            self._problem.bounds.project(x)
        self._history.space.defer(local_norm(x), local_norm(x - self._history.previous))

    def _save(self, place: Place, vector: Array) -> None:
        if place not in self._saved:
            self._saved[place] = self._history.space.empty()
        self._saved[place][:] = vector
        if place is Place.BEST:
            self._best = "saved"

    def mark(self) -> None:
        with self._problem.x() as x:
            self._save(Place.MARK, x)

    def go(self, place: Place, stretch: float) -> None:
        with self._problem.x() as x, np.errstate(all="ignore"):
            if self._best == "current":
                self._save(Place.BEST, x)
            if place is Place.PLAIN:
                self._stepper.take_plain(x, stretch)
            elif place is Place.PARTWAY:
                self._history.shorten(x, stretch)
            else:
                self._restore(place, x)
                self._stepper.forget()
            if self._problem.bounds is not None or place not in (Place.PLAIN, Place.PARTWAY):
                self._settle(x)
        self._problem.moved()

    def _restore(self, place: Place, x: Array) -> None:
        previous = self._history.previous
        if place is not Place.BEST or self._best == "saved":
            x[:] = self._saved.get(place, previous)
        elif self._best == "previous":
            x[:] = previous

    def return_to_best(self) -> None:
        if self._best in ("previous", "saved"):
            with self._problem.x() as x:
                self._restore(Place.BEST, x)
            self._problem.moved()
