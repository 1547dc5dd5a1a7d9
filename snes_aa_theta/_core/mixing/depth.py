"""Rules that limit how far back a step looks. Each returns the most differences it allows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..history.window import Window
from ..record import Step
from ..settings import FIRST_DEPTH, Settings

# A depth that the solver chooses grows by this much at a time, up to the most.
DEPTH_STEP, MOST_DEPTH = 5, 40
# A map is nearly linear if its last few steps miss their promise, θ‖w‖, by no more than this
# many times what the first two did.
LINEAR_STEPS, LINEAR_MISS = 8, 5.0


def delay(settings: Settings, iteration: int, window: Window) -> int:
    """Leave out the first iterates, which are the furthest from the solution."""
    return max(iteration - settings.delay, 0)


def restart(settings: Settings, iteration: int, window: Window) -> int:
    return (iteration - settings.delay) % settings.restart


def period(settings: Settings, iteration: int, window: Window) -> int:
    return 0 if (iteration + 1) % settings.period else len(window.sizes)


def adaptive_depth(settings: Settings, iteration: int, window: Window) -> int:
    """Stop at an iterate whose residual dwarfs w: its second-order error would swamp the step."""
    return int(np.argmax(np.append(settings.adaptive_depth * window.sizes > 1, True)))


# By the name of the option that turns each on, and of the event that it reports.
LIMITS: dict[str, Callable[[Settings, int, Window], int]] = {
    rule.__name__: rule for rule in (delay, restart, period, adaptive_depth)
}


class DepthChooser:
    """Tells from the gain whether a full window should grow."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self.depth = FIRST_DEPTH
        self._promised = 0.0
        self._misses: list[float] = []

    def note(self, step: Step) -> None:
        if self._promised:
            self._misses.append(step.residual_norm / self._promised)
            del self._misses[2:-LINEAR_STEPS]
        self._promised = max(step.theta, 1e-30) * step.residual_norm

    def is_deepest(self) -> bool:
        return self.depth >= MOST_DEPTH

    def deepen(self) -> bool:
        usual = max(1.0, min(self._misses[:2], default=1.0))
        if self.depth >= MOST_DEPTH or max(self._misses[2:], default=0.0) > LINEAR_MISS * usual:
            return False
        self.depth += DEPTH_STEP
        return True
