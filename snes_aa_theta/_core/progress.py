"""How an iteration is going, as the guards need to know it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from .record import Cause, Step

# Trouble is this many steps that neither halve ‖w‖ nor all behave as a contraction's would.
TROUBLE_STEPS = 5
# A climb is this many steps in a row that do not shorten w, and turn it by less than this cosine.
CLIMB_STEPS, STEADY = 3, 0.9
_TURN_MATTERS = frozenset((Cause.FORWARD, Cause.NOISE_TEST))  # after these, and when w grows


class Progress(NamedTuple):
    """A summary of the steps that led to an iterate."""

    target: float = math.inf  # half of ‖w‖ at the last progress
    waited: int = 0  # steps since then
    calm: int = TROUBLE_STEPS  # steps since one broke the paper's bound with κ = 1
    troubled: bool = False  # stays true for as long as g is the same map
    turn: float = 0.0  # the cosine between w and the one before, if that matters
    rises: int = 0  # steady steps in a row that have not shortened w
    floor: float = math.inf  # the least watched residual since the last climb
    since_low: int = 0  # steps since that fell
    linked: bool = False  # the last step led here, and g is the same map

    @property
    def climbing(self) -> bool:
        """Tell whether w is growing steadily, as it must on the way out of a valley."""
        return self.rises >= CLIMB_STEPS

    def after(
        self, step: Step, causes: set[Cause], w: float, watched: float, turn: Callable[[], float]
    ) -> Progress:
        """Return the progress at the end of a step."""
        rose = w >= step.residual_norm * (1 - 1e-9)
        cosine = turn() if rose or not _TURN_MATTERS.isdisjoint(causes) else 0.0
        rises = self.rises + 1 if rose and cosine > STEADY else 0
        climbing = rises >= CLIMB_STEPS
        progress = climbing or w < self.target
        target, waited = (w / 2, 0) if progress else (self.target, self.waited + 1)
        bound = step.theta * (abs(1 - step.beta) + step.beta) * step.residual_norm
        calm = 0 if w > 1.05 * bound else self.calm + 1
        troubled = self.troubled or climbing or (waited >= TROUBLE_STEPS > calm)
        floor = watched if climbing else min(self.floor, watched)
        since_low = 0 if watched < 0.999 * self.floor or climbing else self.since_low + 1
        return Progress(target, waited, calm, troubled, cosine, rises, floor, since_low, True)

    def restarted(self, w: float, watched: float) -> Progress:
        """Return the progress at an iterate from which the history starts again."""
        return self._replace(
            target=w / 2, waited=0, turn=0.0, rises=0, floor=min(self.floor, watched), linked=False
        )
