"""Guards for a map that is Newton's method, which old iterates can only slow down."""

from __future__ import annotations

import math

from ..problem import Problem
from ..record import Cause
from ..status import Status
from .base import Advice, Guard, Place, Remedy
from .recovery import RUNAWAY

# Convergence is linear if the rate is above the first number, and changes by less than the second.
FAST, STEADY_RATE = 0.02, 2.0
DEFECT = 0.05  # the relative error of a step that is still Newton's
# Newton needs help after this many steps that raise the residual, with no new best between them,
# or after this many that a line search cuts short without the residual halving.
RISES, CUT_STEPS = 5, 25
# A map is fast at this rate. A promise is broken if w is this many times θ‖w‖. Each lost turn
# multiplies the wait for the next by the third number.
BRISK, BROKEN, BACK_OFF = 0.6, 3.0, 3


class FastMap(Guard):
    """Give a fast map its turn when acceleration breaks its promise, and leave it there if it wins.

    Newton's map, given as g, gets faster as it goes, and only a plain step can show that.
    """

    def __init__(self) -> None:
        self._plain_rate = self._to_beat = math.inf
        self._wait, self._next_wait = 0, 1

    def advise(self, status: Status) -> Advice | None:
        if not status.steps or not (last := status.steps[-1]).residual_norm:
            return None
        rate = status.w / last.residual_norm
        slower = self._plain_rate
        if not last.depth and last.beta == 1:
            self._plain_rate = rate
        if Cause.PLAIN_TURN in status.causes or (
            Cause.MAX_GROWTH in status.causes and rate < BRISK
        ):
            # A map that slows down is showing its slow modes, which acceleration is good for.
            if rate < min(self._to_beat, BRISK, 1.1 * slower):
                return Advice(plain=Cause.PLAIN_TURN)
            self._wait, self._next_wait = self._next_wait, BACK_OFF * self._next_wait
        elif last.depth and self._plain_rate < BRISK and rate > BROKEN * last.theta:
            if not self._wait:
                self._to_beat = rate
                return Advice(plain=Cause.PLAIN_TURN)
            self._wait -= 1
        return None


class HealthyNewton(Guard):
    """Take plain steps for as long as Newton's method does well by itself.

    Old iterates spoil its fast finish. And where a line search acts, a short w marks a hard place
    and not a near solution. A matrix that is not the Jacobian shows itself by a steady rate. If
    Newton fails, acceleration gets its turn, from the start and with no line search.
    """

    def __init__(self, problem: Problem, line_search: bool, trusts_f: bool) -> None:
        self._problem, self._line_search = problem, line_search
        self._trusts_f = trusts_f
        self._healthy, self._in_charge = True, True
        self._rises = self._cuts = 0
        self._first, self._target = math.nan, math.inf

    def advise(self, status: Status) -> Advice | None:
        if not self._healthy:
            return None
        if status.norm < self._target:
            self._target, self._cuts = status.norm / 2, 0
        if status.finding.cut_short:
            self._cuts += 1
            self._in_charge = self._line_search
            return Advice(plain=Cause.LINE_SEARCH) if self._line_search else None
        if not status.steps:
            return None
        last = status.steps[-1]
        rate = status.w / last.residual_norm if last.residual_norm else 0.0
        # Rates may alternate, as block Jacobi's do.
        earlier = [step.rate or 0.0 for step in status.steps[-2:]]
        is_linear = rate > FAST and any(1 / STEADY_RATE < r / rate < STEADY_RATE for r in earlier)
        if is_linear or not self._in_charge:
            self._in_charge = self._trusts_f and self._problem.is_newton_step(DEFECT)
        return Advice(plain=Cause.NEWTON) if self._in_charge else None

    def arrived(self, status: Status) -> Remedy | None:
        if not status.steps:
            self._first = status.norm
        self._rises = (
            0 if status.norm < status.best / 2 else self._rises + (status.norm > status.before)
        )
        if self._rises >= RISES or self._cuts >= CUT_STEPS or status.norm > RUNAWAY * self._first:
            return self.failed(status)
        return None

    def failed(self, status: Status) -> Remedy | None:
        if not (self._healthy and self._in_charge and len(status.steps) > 1):
            return None
        self._healthy = False
        return Remedy(Cause.NEWTON_FAILS, go=Place.START, safer_map=True)
