"""The one measure of how an iteration is going."""

from __future__ import annotations

import math
from typing import NamedTuple

# A climb is this many steps in a row that do not shorten w, and turn it by less than this cosine.
CLIMB_STEPS, STEADY = 3, 0.9
UNCHANGED = 1e-9  # a relative change of ‖w‖ that counts as none
NEW_LOW = 0.999  # of the last
PATIENCE = 25  # idle steps. The guards wait for multiples of it
NEAR = 30.0  # a residual within this factor of the best is near it


class Progress(NamedTuple):
    """A step is idle unless it brings a new low or climbs, as it must to leave a valley."""

    waited: int = 0  # steps since the residual last halved, or climbed to a new high
    idle: int = 0  # the idle ones among them
    goal: float = math.inf  # half of what it was then
    low: float = math.inf  # its least value since then
    high: float = 0.0
    rises: int = 0  # steps in a row that have neither shortened nor turned w

    def after(self, norm: float, rose: bool) -> Progress:
        """Return the progress at a new iterate with this residual."""
        waited, idle, goal, low, high, rises = self
        rises = rises + 1 if rose else 0
        climbs = CLIMB_STEPS <= rises <= 4 * PATIENCE
        if norm < goal or (climbs and NEW_LOW * norm > high):
            return Progress(0, 0, norm / 2, norm, norm if climbs else high, rises)
        idle += not (climbs or norm < NEW_LOW * low)
        return Progress(waited + 1, idle, goal, min(low, norm), high, rises)
