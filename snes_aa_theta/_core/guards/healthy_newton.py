"""The guard for a map that is Newton's method, which old iterates can only slow down."""

from __future__ import annotations

from ..problem import Problem
from ..progress import NEW_LOW
from ..record import Cause
from ..status import Status
from .base import Advice, Guard, Place, Remedy
from .recovery import RUNAWAY

# Convergence is linear if the rate is above the first number, and changes by less than the second.
FAST, STEADY_RATE = 0.02, 2.0
DEFECT = 0.05  # the relative error of a step that is still Newton's
IDLE = 10  # steps, after which Newton needs help unless the residual is on its way down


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

    def advise(self, status: Status) -> Advice | None:
        if not self._healthy:
            return None
        if status.finding.cut_short:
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
        is_stuck = status.progress.idle >= IDLE and status.norm > NEW_LOW * status.before
        if is_stuck or status.norm > RUNAWAY * status.first:
            return self.failed(status)
        return None

    def failed(self, status: Status) -> Remedy | None:
        if not (self._healthy and self._in_charge and len(status.steps) > 1):
            return None
        self._healthy = False
        return Remedy(Cause.NEWTON_FAILS, go=Place.START, safer_map=True)
