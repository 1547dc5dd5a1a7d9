"""A solve as it stands, which is all that a guard may read. It is the same on every rank."""

from __future__ import annotations

import math

from .history.window import History
from .problem import ROUNDING_UNITS
from .progress import Progress
from .record import Cause, Finding, Step


class Status:
    def __init__(self, steps: list[Step], history: History) -> None:
        self.steps, self._history, self._space = steps, history, history.space
        self.norm = math.nan  # the residual that the tolerances watch
        self.before = math.nan  # that norm where the last step began
        self.best = math.inf  # the least value of that norm
        self.w = math.nan  # ‖w‖ at the last evaluation of g
        self.finding = Finding()  # of that evaluation
        self.progress = Progress()
        self.newton = False  # g is Newton's map, after a hand-over
        # Of the last step:
        self.causes: set[Cause] = set()  # why guards have acted on it
        self.accelerated = False  # it went where the plain iteration would not have
        self.blind = False  # the history had no direction to offer
        self.cosine: float | None = None  # has the sign of ⟨step, w⟩, if a guard asked for it
        self._first_step: tuple[float, float] | None = None  # the 2-norms of x and of the step
        self._noted, self._longest_w = 0, 0.0  # steps, and the 2-norm of w in the plain ones

    @property
    def depth(self) -> int:
        """Return the most differences that the history holds."""
        return self._history.depth

    @property
    def step_norm(self) -> float:
        """Return the 2-norm of the last step."""
        return self._space.deferred[1]

    @property
    def relative_step(self) -> float:
        """Return the length of the last step over that of x."""
        x_norm, step_norm = self._space.deferred
        return step_norm / x_norm if x_norm else math.inf

    def note_step(self) -> None:
        """A plain step shows the fields of w that the chosen norm makes little of."""
        if self._noted < len(self.steps) and not self.accelerated:
            self._longest_w = max(self._longest_w, self.step_norm / self.steps[-1].beta)
        self._noted = len(self.steps)

    def is_lost(self) -> bool:
        """Tell whether x has run off so far that x + w rounds to x for every w so far."""
        if not self.steps:
            return False
        self.note_step()
        x_norm, step_norm = self._space.deferred
        self._first_step = self._first_step or (x_norm, step_norm)
        first = self.steps[0]
        if x_norm <= 2 * self._first_step[0] or not first.residual_norm:
            return False
        # The first step converts the chosen norm of w to a 2-norm.
        lost_below = ROUNDING_UNITS * self._space.eps * x_norm * first.beta
        return self._longest_w * first.beta < lost_below and all(
            step.residual_norm / first.residual_norm * self._first_step[1] < lost_below
            for step in self.steps
        )
