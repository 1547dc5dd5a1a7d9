"""A solve as it stands, which is all that a guard may read. It is the same on every rank."""

from __future__ import annotations

import math

import numpy as np

from .history.window import History
from .progress import Progress
from .record import Cause, Finding, Step


class Status:
    def __init__(self, steps: list[Step], history: History) -> None:
        self.steps, self._history, self._space = steps, history, history.space
        self.norm = math.nan  # the residual that the tolerances watch
        self.first = math.nan  # that norm at the start
        self.before = math.nan  # where the last step began
        self.best = math.inf  # and its least value
        self.w = math.nan  # ‖w‖ at the last evaluation of g
        self.finding = Finding()  # of that evaluation
        self.progress = Progress()
        self.newton = False  # g is Newton's map, after a hand-over
        self.has_let_go = False  # steps may now go against the plain iteration
        # Of the last step:
        self.led_here = False  # x is where it ended, and g is the same map
        self.causes: set[Cause] = set()  # why guards have acted on it, or since
        self.accelerated = False  # it went where the plain iteration would not have
        self.cosine: float | None = None  # has the sign of ⟨step, w⟩, if a guard asked for it

    @property
    def depth(self) -> int:
        """Return the most differences that the history holds."""
        return self._history.depth

    @property
    def x_norm(self) -> float:
        """Return the 2-norm of x."""
        return self._space.deferred[0]

    @property
    def step_norm(self) -> float:
        """Return the 2-norm of the last step."""
        return self._space.deferred[1]

    @property
    def relative_step(self) -> float:
        """Return the length of the last step over that of x."""
        x_norm, step_norm = self._space.deferred
        return step_norm / x_norm if x_norm else math.inf

    def turn(self) -> float:
        """Return the cosine between w, which must be known at x, and the one before."""
        window = self._history.window()
        if not len(window.sizes):
            return 0.0
        before = window.residual - window.differences[:, 0]
        length = math.sqrt(np.vdot(before, before).real)
        return float(np.vdot(before, window.residual).real) / length if length else 0.0
