"""What is recorded about a step, and about an evaluation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple


@dataclass(frozen=True, kw_only=True)
class Step:
    """The step from x_k to x_{k+1}.

    Attributes
    ----------
    iteration
        k, from 0.
    residual_norm
        ‖w_k‖ in the chosen norm, before the step.
    theta
        The gain ‖Σ α_j w_j‖ / ‖w_k‖ of the coefficients used, constrained or not.
    beta
        The damping.
    depth
        The number of differences w_{j+1} − w_j used.
    alpha
        The coefficients of the latest iterates, oldest first. They add up to 1. There are
        ``depth + 1``, or more if a difference in the middle was dropped.
    rate
        ‖w_k‖ / ‖w_{k−1}‖, or None at first.
    kappa
        An estimate of the contraction factor of g, or None while there is none.
    error_estimate
        ‖w_k‖ / (1 − kappa), an estimate of ‖x_k − x*‖ and not a bound. None unless kappa < 1.
    events
        The names of the controls that acted.
    """

    iteration: int
    residual_norm: float
    theta: float
    beta: float
    depth: int
    alpha: tuple[complex, ...]
    rate: float | None
    kappa: float | None
    error_estimate: float | None
    events: tuple[str, ...]


def plain_step(before: list[Step], length: float, beta: float, events: tuple[str, ...]) -> Step:
    """Return the record of a step that used no history, and follows these."""
    last = before[-1].residual_norm if before else 0.0
    return Step(
        iteration=len(before),
        residual_norm=length,
        theta=1.0,
        beta=beta,
        depth=0,
        alpha=(1.0,),
        rate=length / last if last else None,
        kappa=None,
        error_estimate=None,
        events=events,
    )


class Cause(Enum):
    """Why a guard has acted. Guards read these, and the user sees each value as an event."""

    BACKTRACK = "backtrack"
    FORWARD = "forward"
    GO_BACK = "go_back"
    LAST_RESORT = "last_resort"
    LINE_SEARCH = "line_search"
    MAX_GROWTH = "max_growth"
    NEWTON = "newton"
    NEWTON_FAILS = "newton_fails"
    NO_REMEDY = "no_remedy"
    NOISE = "noise"
    NOISE_TEST = "noise_test"
    OBJECTIVE = "objective"
    OVERSHOOT = "overshoot"
    REPELS = "repels"
    RETREAT = "retreat"
    SHORTENED = "shortened"
    STALL = "stall"


class Finding(NamedTuple):
    """What a map says about an evaluation, beside w."""

    failure: int = 0  # the host's reason; above 0 if there is no step because x is good enough
    change: str | None = None  # an event's name, if g is not the map that it was
    fresh: bool = True  # false if it used an old matrix
    keepable: bool = False  # its matrix can serve again
    cut_short: bool = False  # a line search has shortened its step
    linear_iterations: int = 0
    cost: float = 0.0  # of a new matrix, in steps with an old one, if that is known
    to_go: float = math.inf  # the logarithm of the residual over its tolerance, if that is known
