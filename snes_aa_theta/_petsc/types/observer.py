"""What is known at the current iterate: its residuals, and the progress that led there."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ..._core.step import Stepper
from ..._core.best import BestIterate
from ..._core.progress import Progress
from ..._core.guards.base import Place, Seen
from ..._core.renewal.schedule import Plan
from ..._core.history.space import Array
from ..maps.base import Evaluation, Map
from ..problem.vectors import entries

_MAP, _MEASURE = map(PETSc.Log.Event, ("AAThetaMap", "AAThetaBasis"))


class Observer:
    """Evaluates F and g, and gives w to the history. ``rescale`` may change the norm first."""

    def __init__(
        self,
        g: Map,
        plan: Plan,
        stepper: Stepper,
        watch_w: bool,
        rescale: Callable[[Array], bool],
    ) -> None:
        self.g, self.plan, self.stepper = g, plan, stepper
        self._rescale = rescale
        # With no preconditioner and no M, ‖F‖ is ‖w‖, and one pass gives both.
        self.watch_w = watch_w or not (g.is_own or g.function.space.multiply)
        self.best = BestIterate(stepper.history)
        self.norm = self.before = math.nan  # watched, at x and where the last step began
        self.last = Evaluation(g.function.vector)
        self.has_w = False
        self.cosine: float | None = None  # of the last step with w
        self._progress = self._progress_before = Progress()
        self._linked = False  # whether x follows from the last step, with the same map

    def seen(self) -> Seen:
        stepper = self.stepper
        return Seen(
            stepper.steps,
            self.norm,
            self.before,
            self.best.norm,
            stepper.residual_norm,
            self.last.finding,
            self._progress,
            stepper.history.depth,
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
        residual, finding, _ = self.last
        self.plan.evaluated(finding)
        if finding.change is not None:
            self._forget(finding.change)
        with entries(residual, readonly=not finding.failure) as values, np.errstate(all="ignore"):
            if finding.failure:
                values[:] = np.nan  # the reduction below tells the other ranks
            if self._rescale(values):
                self.stepper.history.clear()
                self._forget("weights")
            with _MEASURE:
                w = self.stepper.measure(values)
        if self.watch_w:
            self.norm = w
            if not self.g.function.is_current:
                residual.copy(self.g.function.vector)  # as with any left preconditioner
        self.has_w = math.isfinite(w)
        if self.has_w and self._linked:
            step, turn = self.stepper.steps[-1], self.stepper.turn
            self._progress = self._progress_before.after(step, w, self.norm, turn)
        elif self.has_w:
            self._progress = self._progress_before.restarted(w, self.norm)
        return self.has_w

    def _forget(self, event: str) -> None:
        """From here on w is another thing, or is measured in another way."""
        self.stepper.forget()
        self.stepper.note(event)
        self._linked = False
        self._progress_before = Progress(floor=math.inf if self.watch_w else self._progress_before.floor)
        if self.watch_w:
            self.best.outdate()

    def stepped(self, cosine: float | None) -> None:
        self.before, self._progress_before, self.cosine = self.norm, self._progress, cosine
        self._linked, self.has_w = True, False
        if self.last.finding.guess:
            self.stepper.detach()

    def sent_to(self, place: Place) -> None:
        self.has_w, self.cosine = False, None
        self._linked &= place in (Place.PLAIN, Place.PARTWAY)
        if place is Place.START:
            self._progress = self._progress_before = Progress()

    def restarted(self) -> None:
        self._progress = self._progress.restarted(self.stepper.residual_norm, self.norm)
