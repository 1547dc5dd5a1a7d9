"""What a guard sees, and what it may ask of the loop."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple, Protocol

from ..progress import Progress
from ..record import Finding, Step


class Ending(Enum):
    """Why a guard ends a solve. The host turns each into a reason of its own."""

    FAILURE = auto()  # of the last evaluation
    ROUNDING = auto()  # converged as far as floating point allows
    RUNAWAY = auto()
    STUCK = auto()  # progress has stopped
    SPURIOUS = auto()  # the preconditioner leaves x where it is, although F is not small


class Place(Enum):
    """Where x can be sent."""

    PLAIN = auto()  # where the last step would have led without acceleration
    PARTWAY = auto()  # along the last step
    PREVIOUS = auto()  # where the last step began
    BEST = auto()  # the iterate with the least residual
    START = auto()
    MARK = auto()  # the iterate that a remedy has marked


class Remedy(NamedTuple):
    """A guard's proposal. With no part set, it only overrules the convergence test."""

    event: str | None = None
    go: Place | None = None
    tested: bool = False  # the convergence test has already seen that place
    restart: bool = False  # clear the history; any place but PLAIN does that too
    mark: bool = False  # remember this iterate
    damping: float = 1.0  # multiplies the damping of later steps; infinity restores it
    stretch: float = 1.0  # multiplies the step to PLAIN or PARTWAY
    renew: bool = False  # evaluate with a new matrix
    safer_map: bool = False  # go back to the safer map
    end: Ending | None = None


class Advice(NamedTuple):
    """A guard's wish for the coming step."""

    plain: str | None = None  # do not accelerate; the name of the event
    check: bool = False  # ask `stepped`, and find out whether the step points against w


class Seen(NamedTuple):
    """The solve as it stands at an iterate. It is the same on every rank."""

    steps: list[Step]
    norm: float  # the residual that the tolerances watch
    before: float  # that norm where the last step began
    best: float  # the least value of that norm
    w: float  # ‖w‖ at the last evaluation of g
    finding: Finding  # of that evaluation
    progress: Progress
    depth: int  # the most differences that the history holds
    newton: bool  # g is Newton's map, after a hand-over
    cosine: float | None  # has the sign of ⟨step, w⟩, if a guard asked for it


class Probes(Protocol):
    """Questions that cost an evaluation or a reduction, so that guards ask them seldom."""

    has_custom_test: bool

    @property
    def eps(self) -> float:
        """Return the rounding unit of F."""

    def at_rounding_level(self) -> bool:
        """Tell whether no x in floating point could make F much smaller."""

    def may_end_at_rounding_level(self) -> bool:
        """Tell the same, if the user's tolerances let that count as convergence."""

    def is_nearly_solved(self) -> bool:
        """Tell whether F has fallen far, or is less than a small change of x would make it."""

    def is_lost(self) -> bool:
        """Tell whether x has run off so far that x + w rounds to x for every w so far."""

    def step_norm(self) -> float:
        """Return the 2-norm of the last step."""

    def relative_step(self) -> float:
        """Return the length of the last step over that of x."""

    def relative_residual(self) -> float:
        """Return the length of w over that of x."""

    def function_norm(self) -> float:
        """Return ‖F(x)‖."""

    def objective(self) -> float:
        """Return the objective at x."""

    def is_newton_step(self, defect: float) -> bool:
        """Tell whether F falls along w as the linear solve has promised, within this fraction."""


class Guard:
    """Watches one solve. Each method is a moment of the loop; a guard overrides those it needs."""

    def failed(self, seen: Seen) -> Remedy | None:
        """F or g has failed at x."""
        return None

    def arrived(self, seen: Seen) -> Remedy | None:
        """The watched residual is known at a new x, which has not been tested yet."""
        return None

    def converged(self, seen: Seen) -> Remedy | None:
        """The convergence test has accepted x."""
        return None

    def diverged(self, seen: Seen) -> Remedy | None:
        """The convergence test, or the limit on the iterations, has given up."""
        return None

    def ready(self, seen: Seen) -> Remedy | None:
        """w is known."""
        return None

    def advise(self, seen: Seen) -> Advice | None:
        """The step comes next. This is asked once for each."""
        return None

    def stepped(self, seen: Seen) -> Remedy | None:
        """x has moved, and nothing has been evaluated there."""
        return None
