"""Guards for a map that is Newton's method, which old iterates can only slow down."""

from __future__ import annotations

import math

from .base import Advice, Guard, Place, Probes, Remedy, Seen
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

    def advise(self, seen: Seen) -> Advice | None:
        if not seen.steps or not (last := seen.steps[-1]).residual_norm:
            return None
        rate = seen.w / last.residual_norm
        slower = self._plain_rate
        if not last.depth and last.beta == 1:
            self._plain_rate = rate
        if "plain_turn" in last.events or ("max_growth" in last.events and rate < BRISK):
            # A map that slows down is showing its slow modes, which acceleration is good for.
            if rate < min(self._to_beat, BRISK, 1.1 * slower):
                return Advice(plain="plain_turn")
            self._wait, self._next_wait = self._next_wait, BACK_OFF * self._next_wait
        elif last.depth and self._plain_rate < BRISK and rate > BROKEN * last.theta:
            if not self._wait:
                self._to_beat = rate
                return Advice(plain="plain_turn")
            self._wait -= 1
        return None


class HealthyNewton(Guard):
    """Take plain steps for as long as Newton's method does well by itself.

    Old iterates spoil its fast finish. And where a line search acts, a short w marks a hard place
    and not a near solution. A matrix that is not the Jacobian shows itself by a steady rate. If
    Newton fails, acceleration gets its turn, from the start and with no line search.
    """

    def __init__(self, probes: Probes, line_search: bool, trusts_f: bool) -> None:
        self._probes, self._line_search = probes, line_search
        self._trusts_f = trusts_f
        self._healthy, self._in_charge = True, True
        self._rises = self._cuts = 0
        self._first, self._target = math.nan, math.inf

    def advise(self, seen: Seen) -> Advice | None:
        if not self._healthy:
            return None
        if seen.norm < self._target:
            self._target, self._cuts = seen.norm / 2, 0
        if seen.finding.cut_short:
            self._cuts += 1
            self._in_charge = self._line_search
            return Advice(plain="line_search") if self._line_search else None
        if not seen.steps:
            return None
        last = seen.steps[-1]
        rate = seen.w / last.residual_norm if last.residual_norm else 0.0
        # Rates may alternate, as block Jacobi's do.
        earlier = [step.rate or 0.0 for step in seen.steps[-2:]]
        is_linear = rate > FAST and any(1 / STEADY_RATE < r / rate < STEADY_RATE for r in earlier)
        if is_linear or not self._in_charge:
            self._in_charge = self._trusts_f and self._probes.is_newton_step(DEFECT)
        return Advice(plain="newton") if self._in_charge else None

    def arrived(self, seen: Seen) -> Remedy | None:
        if not seen.steps:
            self._first = seen.norm
        self._rises = 0 if seen.norm < seen.best / 2 else self._rises + (seen.norm > seen.before)
        if self._rises >= RISES or self._cuts >= CUT_STEPS or seen.norm > RUNAWAY * self._first:
            return self.failed(seen)
        return None

    def failed(self, seen: Seen) -> Remedy | None:
        if not (self._healthy and self._in_charge and len(seen.steps) > 1):
            return None
        self._healthy = False
        return Remedy("newton_fails", go=Place.START, safer_map=True)
