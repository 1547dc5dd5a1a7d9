"""When to make a new matrix, and whether it should be Newton's."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from .record import Step

if TYPE_CHECKING:
    from .._options import Settings

P = dict(grow=2.0, cost=10.0, back=2.0, kappa=1e9, min=2)


class Schedule:
    """Decides from the steps' records alone, so every rank and every run decides alike."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.newton = False
        self._handover_below: float | None = None
        self._cycle: list[Step] = []  # the steps taken with the present matrix
        self._handed_over_at = math.inf

    def new_matrix(self) -> None:
        self._cycle = []

    def wants_new_matrix(self, step: Step) -> bool:
        """Take note of a step, and decide on the matrix for the next."""
        self._cycle.append(step)
        if self._handover_below is None:
            self._handover_below = self._settings.handover * step.residual_norm
        expected = step.theta * step.residual_norm
        stale = self._is_stale()
        if not self.newton and step.residual_norm < self._handover_below and (stale or P.get("eager")):
            self.newton = True
            self._handed_over_at = step.residual_norm
            return True
        return stale

    def _is_stale(self) -> bool:
        cycle = self._cycle
        if len(cycle) >= self._settings.reuse:
            return True
        if "rule" in P:
            return P["rule"](self, cycle)
        norms = [step.residual_norm for step in cycle]
        return len(cycle) > 1 and norms[-1] > P["grow"] * min(norms)

    def go_back(self) -> None:
        """Newton was not safe yet: try again much closer."""
        self.newton = False
        self._handover_below = self._handed_over_at * P.get("retry", 0.25)
