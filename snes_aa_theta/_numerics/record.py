"""What is recorded about a step."""

from __future__ import annotations

from dataclasses import dataclass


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
