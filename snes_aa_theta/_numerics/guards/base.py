"""What a guard sees, and what it may ask of the loop."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from ..record import Step


class Ending(Enum):
    """Why a guard ends a solve. The host turns each into a reason of its own."""

    FAILURE = auto()  # of the last evaluation
    ROUNDING = auto()  # converged as far as floating point allows
    LOST = auto()  # x is so large that x + w rounds to x


class Place(Enum):
    """Where x can be sent."""

    PLAIN = auto()  # where the last step would have led without acceleration
    HALFWAY = auto()  # along the last step
    BEST = auto()  # the iterate with the least residual
    MARK = auto()  # the iterate that a remedy has marked


class Remedy(NamedTuple):
    """A guard's proposal. Moving x always restarts the history."""

    event: str | None = None
    go: Place | None = None
    restart: bool = False  # clear the history, although x stays
    mark: bool = False  # remember this iterate
    damping: float = 1.0  # multiplies the damping of later steps
    renew: bool = False  # evaluate with a new matrix
    robust: bool = False  # go back from Newton to the robust map
    end: Ending | None = None


class Seen(NamedTuple):
    """The solve as it stands at an iterate. It is the same on every rank."""

    steps: int  # taken so far
    norm: float  # the residual that the tolerances watch
    before: float  # that norm where the last step began
    best: float  # the least value of that norm
    w: float  # ‖w‖ at the last evaluation of g
    last: Step | None
    age: int  # steps since the history was empty
    stored: int  # differences in the history
    depth: int  # the most that it holds
    exact: bool  # false if g used an old matrix
    newton: bool  # g is Newton's map, after a hand-over
    inner_failure: bool  # the preconditioner reported a failure
    lost: bool  # x is so large that x + w rounds to x for every w so far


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

    def ready(self, seen: Seen) -> Remedy | None:
        """w is known, and the step comes next."""
        return None
