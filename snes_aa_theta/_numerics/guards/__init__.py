"""The guards, in the order in which they are asked. The first remedy wins."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..settings import Settings
from .base import Guard
from .matrices import Confirm, GoBack
from .recovery import RUNAWAY, Backtrack, Growth, Lost, RoundingLevel, Runaway, Stall


class Circumstances(NamedTuple):
    """What the host knows about a solve before it starts."""

    watches_w: bool
    divergence_tolerance: float
    at_rounding_level: Callable[[], bool]


def guards_for(settings: Settings, solve: Circumstances) -> Iterator[Guard]:
    # A user who has tightened the divergence tolerance wants to hear of a runaway.
    may_retreat = settings.depth and not 0 < solve.divergence_tolerance < RUNAWAY
    table: list[tuple[object, Guard]] = [
        (True, RoundingLevel(solve.at_rounding_level)),
        (settings.handover, GoBack()),
        (settings.max_backtracks, Backtrack(settings.max_backtracks)),
        (settings.max_growth, Growth(settings.max_growth)),
        (may_retreat, Runaway(settings.max_retreats)),
        (solve.watches_w, Confirm()),
        (True, Lost()),
        (settings.stall, Stall(settings.stall)),
    ]
    return (guard for wanted, guard in table if wanted)
