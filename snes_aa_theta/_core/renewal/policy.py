"""The one rule for renewing a matrix."""

from __future__ import annotations

from collections import deque

USUAL_COST = 10.0  # of a matrix, until it has been priced
LEAST_YIELD = 0.01  # a matrix that gains less for a step is useless, whatever a new one costs


class Renewal:
    """A matrix is due once its latest work yields less than its average, counting its own cost.

    That is the moment to start again, if the next matrix is to fare like this one. A gain is the
    logarithm of the residual's fall, and costs are in steps with an old matrix. A piece of work is
    a step for ``reuse``, and a solve for ``newtonaa``.
    """

    def __init__(self, cost: float = USUAL_COST) -> None:
        self.cost = cost
        self.renewed()

    def renewed(self) -> None:
        self._gained = self._spent = 0.0
        self._latest: deque[tuple[float, float]] = deque(maxlen=3)

    def note(self, gain: float, spent: float) -> None:
        self._gained += gain
        self._spent += spent
        self._latest.append((gain, spent))

    def is_due(self) -> bool:
        """Judge the last two pieces of work, since single ones are uneven."""
        if len(self._latest) < 3:
            return False
        _, earlier, last = self._latest
        average = self._gained / (self._spent + self.cost)
        return earlier[0] + last[0] <= max(average, LEAST_YIELD) * (earlier[1] + last[1])
