"""Guards that end a solve which cannot go on, and that doubt one which seems to have converged."""

from __future__ import annotations

import math

import numpy as np

from ..problem import Problem
from ..progress import STEADY
from ..record import Cause
from ..status import Status
from .base import Advice, Ending, Guard, Place, Remedy

# Steps are idle if they bring no new low. This many, without the best residual halving, are the
# end: for a residual that may be noise, for the accelerated iteration, and for the plain one.
IDLE_IN_NOISE, IDLE, IDLE_PLAIN = 25, 300, 50
LONGEST_CLIMB = 100  # steps; any more are idle too
# A residual may be noise if it has fallen to this fraction, or moves x by this fraction...
FALLEN, SMALL_STEP = 0.03, 1e-5
# ...and stays within this factor of the best. This many plain steps tell it from a smooth map.
BAND, TRIAL_STEPS = 30.0, 8
# F may lag behind w by this factor: since the start, and since the matrix was made.
LAG, STALE_LAG = 1e3, 30.0


class RoundingLevel(Guard):
    """A preconditioner fails, or does nothing, when there is nothing left to gain."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def failed(self, status: Status) -> Remedy | None:
        if status.finding.failure > 0:  # Newton's method finds F too small to work on
            solved = self._problem.is_nearly_solved()
            return Remedy(end=Ending.FAILURE if solved else Ending.SPURIOUS)
        if status.finding.failure and self._problem.may_end_at_rounding_level():
            return Remedy(end=Ending.ROUNDING)
        return None


class Lost(Guard):
    """A map with no fixed point, such as x + 1, seems to have one where x + w rounds to x."""

    def arrived(self, status: Status) -> Remedy | None:
        if len(status.steps) == 1:
            status.is_lost()  # takes the first step as its measure
        return None

    def converged(self, status: Status) -> Remedy | None:
        return Remedy(end=Ending.RUNAWAY) if status.is_lost() else None


class _Patient(Guard):
    """Counts idle steps."""

    def __init__(self) -> None:
        self._idle, self._target, self._useful = 0, math.inf, 0

    def _count(self, status: Status) -> None:
        if status.best < self._target or status.best > 4 * self._target:  # or is measured anew
            self._idle, self._target, self._useful = 0, status.best / 2, len(status.steps)
        elif status.progress.since_low or status.progress.rises > LONGEST_CLIMB:
            self._idle += 1


class NoiseFloor(_Patient):
    """End when progress has stopped, and even along plain steps w is erratic."""

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self._problem = problem
        self._first, self._patience = 0.0, IDLE_IN_NOISE
        self._trial: list[float] = []  # ‖w‖ along plain steps
        self._straight = 0  # of those steps, the latest that have kept w's direction

    def advise(self, status: Status) -> Advice | None:
        self._count(status)
        self._first = self._first or status.norm
        if self._idle < max(self._patience, self._useful / 2) or not self._may_be_noise(status):
            self._trial = []
            return None
        self._straight = self._straight + 1 if self._trial and status.progress.turn > STEADY else 0
        self._trial.append(status.w)
        return Advice(plain=Cause.NOISE_TEST)

    def _may_be_noise(self, status: Status) -> bool:
        if status.norm > BAND * status.best:
            self._idle = 0
            return False
        small = status.relative_step < SMALL_STEP * status.steps[-1].beta
        return small or status.best < FALLEN * self._first

    def ready(self, status: Status) -> Remedy | None:
        if len(self._trial) < TRIAL_STEPS:
            return None
        norms, self._trial = np.array([*self._trial[1:], status.w]), []
        changes = np.diff(norms)
        moving = status.relative_step > BAND * self._problem.eps
        drifting = moving and self._straight >= TRIAL_STEPS / 2
        if drifting or (changes > 0).all() or (changes < 0).all():
            self._idle, self._patience = 0, 2 * self._patience
            return None
        if self._problem.may_end_at_rounding_level():
            return Remedy(end=Ending.ROUNDING)
        return Remedy(Cause.NOISE, end=Ending.STUCK)


class LastResort(_Patient):
    """When acceleration gets nowhere, run the user's own iteration from the start. Then end."""

    def __init__(self) -> None:
        super().__init__()
        self._plain = False

    def advise(self, status: Status) -> Advice | None:
        self._count(status)
        return Advice(plain=Cause.LAST_RESORT) if self._plain else None

    def ready(self, status: Status) -> Remedy | None:
        if self._idle < (IDLE_PLAIN if self._plain else IDLE):
            return None
        if self._plain:
            return Remedy(Cause.NO_REMEDY, end=Ending.STUCK)
        self._plain, self._idle = True, 0
        return Remedy(go=Place.START, damping=math.inf)

    def arrived(self, status: Status) -> Remedy | None:
        if self._plain and status.norm > 1e4 * status.progress.floor:
            return Remedy(Cause.NO_REMEDY, end=Ending.STUCK)
        return None


class Agreement(Guard):
    """Believe a small w only if F has fallen with it.

    A preconditioner can be stuck, and an old matrix can make w small anywhere.
    """

    def __init__(self, problem: Problem, since_start: bool) -> None:
        self._problem, self._since_start = problem, since_start
        self._start = self._fresh = (math.nan, math.nan)  # ‖w‖ and ‖F‖

    def arrived(self, status: Status) -> Remedy | None:
        if self._since_start and not status.steps:
            self._start = status.w, self._problem.function_norm()
        if status.finding.keepable and (status.finding.fresh or not status.steps):
            self._fresh = status.w, self._problem.function_norm()
        return None

    def converged(self, status: Status) -> Remedy | None:
        if not (
            status.finding.fresh
            or (status.steps and self._agrees(status.w, self._fresh, STALE_LAG))
        ):
            return Remedy(renew=True)
        if not self._since_start or self._agrees(status.w, self._start, LAG):
            return None
        if self._problem.at_rounding_level():
            return None
        return Remedy() if status.w else Remedy(end=Ending.SPURIOUS)

    def _agrees(self, w: float, earlier: tuple[float, float], lag: float) -> bool:
        # Rounding can make w exactly 0, which says no more than a very small w does.
        fall = max(w / earlier[0], 1e-12) if earlier[0] else 0.0
        return self._problem.function_norm() <= lag * fall * earlier[1]
