"""What is known at the current iterate: its residuals, and the course that led there."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from .._numerics.accelerator import Accelerator
from .._numerics.best import BestIterate
from .._numerics.course import Course
from .._numerics.guards.base import Place, Seen
from .._numerics.schedule import Plan
from .._numerics.space import Array
from .maps import Evaluation, Map
from .vectors import entries

_MAP, _MEASURE = map(PETSc.Log.Event, ("AAThetaMap", "AAThetaBasis"))


class Observer:
    """Evaluates F and g, and gives w to the history. ``rescale`` may change the norm first."""

    def __init__(
        self,
        g: Map,
        plan: Plan,
        accelerator: Accelerator,
        watch_w: bool,
        rescale: Callable[[Array], bool],
    ) -> None:
        self.g, self.plan, self.accelerator = g, plan, accelerator
        self._rescale = rescale
        # With no preconditioner and no M, ‖F‖ is ‖w‖, and one pass gives both.
        self.watch_w = watch_w or not (g.is_own or g.function.space.multiply)
        self.best = BestIterate(accelerator.history)
        self.norm = self.before = math.nan  # watched, at x and where the last step began
        self.last = Evaluation(g.function.vector)
        self.has_w = False
        self.cosine: float | None = None  # of the last step with w
        self._course = self._course_before = Course()
        self._linked = False  # whether x follows from the last step, with the same map

    def seen(self) -> Seen:
        accelerator = self.accelerator
        return Seen(
            accelerator.steps,
            self.norm,
            self.before,
            self.best.norm,
            accelerator.residual_norm,
            self.last.facts,
            self._course,
            accelerator.history.depth,
            self.plan.newton,
            self.cosine,
        )

    def find_f(self) -> bool:
        """Tell whether F is finite."""
        self.norm = self.g.function.norm()
        if math.isfinite(self.norm):
            return True
        self.last = self.last.but(failure=0)
        return False

    def evaluate(self) -> Evaluation:
        with _MAP:
            self.last = self.g.evaluate(self.plan)
        return self.last

    def measure(self) -> bool:
        """Take in the last evaluation, and tell whether it has succeeded."""
        residual, facts, _ = self.last
        self.plan.evaluated(facts)
        if facts.change is not None:
            self._forget(facts.change)
        with entries(residual, readonly=not facts.failure) as values, np.errstate(all="ignore"):
            if facts.failure:
                values[:] = np.nan  # the reduction below tells the other ranks
            if self._rescale(values):
                self.accelerator.history.clear()
                self._forget("weights")
            with _MEASURE:
                w = self.accelerator.measure(values)
        if self.watch_w:
            self.norm = w
            if not self.g.function.is_current:
                residual.copy(self.g.function.vector)  # as with any left preconditioner
        self.has_w = math.isfinite(w)
        if self.has_w and self._linked:
            step, turn = self.accelerator.steps[-1], self.accelerator.turn
            self._course = self._course_before.after(step, w, self.norm, turn)
        elif self.has_w:
            self._course = self._course_before.restarted(w, self.norm)
        return self.has_w

    def _forget(self, event: str) -> None:
        """From here on w is another thing, or is measured in another way."""
        self.accelerator.forget()
        self.accelerator.note(event)
        self._linked = False
        self._course_before = Course(floor=math.inf if self.watch_w else self._course_before.floor)
        if self.watch_w:
            self.best.outdate()

    def stepped(self, cosine: float | None) -> None:
        self.before, self._course_before, self.cosine = self.norm, self._course, cosine
        self._linked, self.has_w = True, False
        if self.last.facts.guess:
            self.accelerator.detach()

    def sent_to(self, place: Place) -> None:
        self.has_w, self.cosine = False, None
        self._linked &= place in (Place.PLAIN, Place.PARTWAY)
        if place is Place.START:
            self._course = self._course_before = Course()

    def restarted(self) -> None:
        self._course = self._course.restarted(self.accelerator.residual_norm, self.norm)
