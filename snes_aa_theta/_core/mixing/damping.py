"""Rules for the damping β_k."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..history.window import Window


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
    """Move halfway to the β that would have suited the last step.

    That step changed the mixed residual p into w ≈ p + β(g′ − I)p, so β‖p‖/‖w − p‖ is the β whose
    change is as long as p. One step is a noisy guide, hence the average and the limits.
    """
    last, predicted = now.last_beta or now.constant, now.window.predicted
    if predicted is None or not predicted.any():
        return last
    suited = last * np.linalg.norm(predicted) / np.linalg.norm(now.window.residual - predicted)
    return (last + float(np.clip(suited, now.constant / 2, now.constant))) / 2


RULES: dict[str, Callable[[Situation], float]] = {
    "constant": constant,
    "adaptive": adaptive,
    "secant": secant,
}
