"""How a solve has ended, and what `fixed_point` returns."""

from __future__ import annotations

from enum import Enum
from typing import Any, NamedTuple

from .._core.guards.base import Ending
from .._core.record import Cause, Step


class Reason(Enum):
    ATOL = "the residual is below atol"
    RTOL = "the residual has fallen by the factor rtol"
    ROUNDING = "x is as accurate as rounding allows, or as stol asks"
    SETTLED = "passes gain nothing more, and change the state by less than rtol"
    MAX_IT = "the limit on iterations, max_it, was reached"
    MAX_FUNCS = "the limit on evaluations of g, max_funcs, was reached"
    RUNAWAY = "the iteration diverges"
    STUCK = "progress has stopped"
    NOT_FINITE = "g(x) - x is not finite: it holds NaN or infinity"

    @property
    def is_convergence(self) -> bool:
        return self in (Reason.ATOL, Reason.RTOL, Reason.ROUNDING, Reason.SETTLED)


ENDINGS = {
    Ending.FAILURE: Reason.NOT_FINITE,
    Ending.ROUNDING: Reason.ROUNDING,
    Ending.RUNAWAY: Reason.RUNAWAY,
    Ending.STUCK: Reason.STUCK,
}
_WHY_STUCK = {
    Cause.NOISE: " at the noise floor of g, above the tolerance",
    Cause.NO_REMEDY: ", and no remedy is left",
}


def in_words(reason: Reason, causes: set[Cause], repels: bool) -> str:
    words = reason.value
    if reason is Reason.STUCK:
        words += next((why for cause, why in _WHY_STUCK.items() if cause in causes), "")
    return words + ", at a fixed point that repels the plain iteration" * repels


class _Triple(NamedTuple):
    solution: Any
    converged: bool
    history: list[Step]


class FixedPointResult(_Triple):
    """The named tuple ``(solution, converged, history)``.

    Attributes
    ----------
    reason
        Why the solve ended, in words. It is not one of the tuple's items.
    """

    reason: str = ""

    def __new__(
        cls, solution: Any, converged: bool, history: list[Step], reason: str = ""
    ) -> FixedPointResult:
        result = super().__new__(cls, solution, converged, history)
        result.reason = reason
        return result

    def _replace(self, /, **changes: Any) -> FixedPointResult:
        reason = changes.pop("reason", self.reason)
        result = super()._replace(**changes)
        result.reason = reason
        return result

    __replace__ = _replace  # for copy.replace
