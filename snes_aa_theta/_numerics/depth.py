"""Rules that limit how far back a step looks. Each returns the most differences it allows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .history import Window
from .settings import Settings


def delay(settings: Settings, iteration: int, window: Window) -> int:
    """Leave out the first iterates, which are the furthest from the solution."""
    return max(iteration - settings.delay, 0) if settings.delay else settings.depth


def restart(settings: Settings, iteration: int, window: Window) -> int:
    return (iteration - settings.delay) % settings.restart if settings.restart else settings.depth


def period(settings: Settings, iteration: int, window: Window) -> int:
    return 0 if (iteration + 1) % settings.period else settings.depth


def adaptive_depth(settings: Settings, iteration: int, window: Window) -> int:
    """Stop at an iterate whose residual dwarfs w: its second-order error would swamp the step."""
    if not settings.adaptive_depth:
        return settings.depth
    return int(np.argmax(np.append(settings.adaptive_depth * window.sizes > 1, True)))


# By the name of the event that each reports.
LIMITS: dict[str, Callable[[Settings, int, Window], int]] = {
    rule.__name__: rule for rule in (delay, restart, period, adaptive_depth)
}
