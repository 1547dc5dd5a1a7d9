"""When a short step may count as convergence.

Newton's step is short only near a solution. Ours is also short when the iteration stalls or is
heavily damped, so ``stol`` applies only where the residual bears the step out.
"""

from __future__ import annotations

import math

from .problem import Problem
from .status import Status

# A short step counts only while the residual falls by this factor or better per step...
CREDIBLE_RATE = 0.99
# ...and has fallen to this fraction of its first value, or to stol if that is less.
CREDIBLE_REDUCTION = 1e-2


def is_stuck(status: Status) -> bool:
    return status.norm >= CREDIBLE_RATE * status.before


def meets_stol(status: Status, first: float, stol: float) -> bool:
    """Tell whether the last step and all those still to come are below stol times x."""
    if is_stuck(status) or status.norm > min(stol, CREDIBLE_REDUCTION) * first:
        return False
    return status.relative_step < stol * (1 - status.norm / status.before)


def has_stalled_at_rounding_level(status: Status, problem: Problem) -> bool:
    stalled = status.norm >= status.before and status.relative_step < math.sqrt(problem.eps)
    return stalled and problem.may_end_at_rounding_level()
