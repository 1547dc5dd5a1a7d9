"""What `fixed_point` returns."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._core.record import Step
from .._petsc.ffi.reasons import NOT_FINITE, Reason

_WORDS = {
    Reason.CONVERGED_FNORM_ABS: "the residual is below atol",
    Reason.CONVERGED_FNORM_RELATIVE: "the residual has fallen by the factor rtol",
    Reason.CONVERGED_SNORM_RELATIVE: "x is as accurate as rounding allows, or as stol asks",
    Reason.DIVERGED_MAX_IT: "the limit on iterations, max_it, was reached",
    Reason.DIVERGED_FUNCTION_COUNT: "the limit on evaluations of g, max_funcs, was reached",
    Reason.DIVERGED_DTOL: "the iteration diverges",
    Reason.DIVERGED_LOCAL_MIN: "progress has stopped",
    NOT_FINITE: "g(x) - x is not finite: it holds NaN or infinity",
}
_WHY_STOPPED = {
    "noise": " at the noise floor of g, above the tolerance",
    "no_remedy": ", and no remedy is left",
}


def in_words(reason: int, steps: list[Step]) -> str:
    words = _WORDS.get(reason, f"PETSc's SNESConvergedReason is {reason}")
    if reason == Reason.DIVERGED_LOCAL_MIN and steps:
        words += next((why for event, why in _WHY_STOPPED.items() if event in steps[-1].events), "")
    return words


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
