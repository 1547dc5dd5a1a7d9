"""What a guard sees, and what it may ask of the loop."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from ..record import Cause
from ..status import Status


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
    BEST = auto()  # the iterate with the least residual
    START = auto()
    MARK = auto()  # the iterate that a remedy has marked


class Remedy(NamedTuple):
    """A guard's proposal. With no part set, it only overrules the convergence test."""

    cause: Cause | None = None
    go: Place | None = None
    restart: bool = False  # clear the history; any place but PLAIN does that too
    mark: bool = False  # remember this iterate
    damping: float = 1.0  # multiplies the damping of later steps; infinity restores it
    stretch: float = 1.0  # multiplies the step to PLAIN or PARTWAY
    let_go: bool = False  # stop refusing steps that go against the plain iteration
    renew: bool = False  # evaluate with a new matrix
    safer_map: bool = False  # go back to the safer map
    end: Ending | None = None


class Advice(NamedTuple):
    """A guard's wish for the coming step."""

    plain: Cause | None = None  # do not accelerate
    check: bool = False  # find out whether the step points against w, which costs a reduction


CHECK = Advice(check=True)


class Guard:
    """Watches one solve. Each method is a moment of the loop; a guard overrides those it needs."""

    def failed(self, status: Status) -> Remedy | None:
        """F or g has failed at x."""
        return None

    def arrived(self, status: Status) -> Remedy | None:
        """The watched residual is known at a new x, which has not been tested yet."""
        return None

    def measured(self, status: Status) -> Remedy | None:
        """w is known at a new x. This is asked with `arrived` if w is watched, or with `ready`."""
        return None

    def converged(self, status: Status) -> Remedy | None:
        """The convergence test has accepted x."""
        return None

    def ready(self, status: Status) -> Remedy | None:
        """x has been accepted, and w is known."""
        return None

    def advise(self, status: Status) -> Advice | None:
        """The step comes next. This is asked once for each."""
        return None

    def stepped(self, status: Status) -> Remedy | None:
        """x has moved, and nothing has been evaluated there."""
        return None
