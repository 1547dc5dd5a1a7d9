"""The guard against an iteration that gets nowhere."""

from __future__ import annotations

import math

import numpy as np

from ..problem import Problem
from ..progress import NEAR, PATIENCE, STEADY
from ..record import Cause
from ..status import Status
from .base import Advice, Ending, Guard, Place, Remedy
from .recovery import RUNAWAY

# Noise is suspected only if the residual has fallen, or if w is this small beside x.
SMALL_STEP = 1e-5
TRIAL_STEPS = 8  # plain ones, which tell noise from a smooth map


class Stagnation(Guard):
    """While progress fails to come: clear the history, test for noise, go plain, end.

    It ends a solve on arrival, while the last step has not been reported and can take the event.
    """

    def __init__(self, problem: Problem, stall: int, may_end: bool) -> None:
        self._problem, self._stall, self._may_end = problem, stall, may_end
        self._stalled_at, self._test_at = 0, PATIENCE  # counts of steps waited, and of idle ones
        self._trial: list[tuple[float, float]] = []  # ‖w‖ and its turn, along plain steps
        self._plain: Advice | None = None

    def arrived(self, status: Status) -> Remedy | None:
        if not (self._trial or self._plain) or status.norm < status.best:  # that may converge
            return None
        if len(self._trial) > TRIAL_STEPS:
            return self._judge_trial(status)
        idle, low = status.progress.idle, status.progress.low
        is_over = self._plain and (idle >= 2 * PATIENCE or status.norm > RUNAWAY * low)
        return Remedy(Cause.NO_REMEDY, end=Ending.STUCK) if is_over else None

    def ready(self, status: Status) -> Remedy | None:
        waited, idle = status.progress[:2]
        if not waited or self._plain:
            self._stalled_at = 0
            return None
        if idle >= 12 * PATIENCE and self._may_end and status.depth:
            self._plain = Advice(plain=Cause.LAST_RESORT)
            return Remedy(go=Place.START, damping=math.inf)
        # A window that is still filling has not had its chance.
        since = waited - self._stalled_at
        if since >= self._stall > 0 and since >= 2 * status.depth > 0 and not self._trial:
            self._stalled_at = waited
            return Remedy(Cause.STALL, restart=True)
        return None

    def advise(self, status: Status) -> Advice | None:
        if status.progress.idle >= self._test_at and self._may_end and self._may_be_noise(status):
            self._trial.append((status.w, status.turn()))
            return Advice(plain=Cause.NOISE_TEST)
        if self._trial:
            self._trial = []
        return self._plain

    def _may_be_noise(self, status: Status) -> bool:
        small = status.relative_step < SMALL_STEP * status.steps[-1].beta
        is_low = small or NEAR * status.best < status.first
        is_long = 3 * status.progress.idle >= len(status.steps)
        return is_low and is_long and status.norm <= NEAR * status.best

    def _judge_trial(self, status: Status) -> Remedy | None:
        """Along plain steps, a smooth map's w keeps its direction, or rises or falls steadily."""
        norms, turns = np.transpose(self._trial[-TRIAL_STEPS:])
        self._trial, changes = [], np.diff(norms)
        moving = status.relative_step > NEAR * self._problem.eps
        drifting = moving and min(turns[TRIAL_STEPS // 2 :]) > STEADY
        if drifting or (changes > 0).all() or (changes < 0).all():
            self._test_at = 2 * status.progress.idle
            return None
        if self._problem.may_end_at_rounding_level():
            return Remedy(end=Ending.ROUNDING)
        return Remedy(Cause.NOISE, end=Ending.STUCK)
