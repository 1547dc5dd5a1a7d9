"""Rules for the damping β_k."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .history import Window


class Situation(NamedTuple):
    """What a rule may look at."""

    constant: float  # the option `beta`
    theta: float
    last_beta: float | None
    window: Window


def constant(now: Situation) -> float:
    return now.constant


def adaptive(now: Situation) -> float:
    """The paper's rule."""
    return 1 - now.theta / 2


def secant(now: Situation) -> float:
    predicted = now.window.predicted
    if now.last_beta is None or predicted is None or not predicted.any():
        return now.last_beta or now.constant
    change = predicted - now.window.residual
    best = now.last_beta * np.vdot(change, predicted).real / np.vdot(change, change).real
    return float(np.clip(best, 0.3, 1))


RULES: dict[str, Callable[[Situation], float]] = {
    "constant": constant,
    "adaptive": adaptive,
    "secant": secant,
}
# The rules that read `Window.predicted`, which costs one more row of the basis.
NEED_PREDICTION = {"secant"}
