"""The one rule for renewing a matrix."""

from __future__ import annotations

import math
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

    def is_due(self, to_go: float = math.inf, closer: float = 0.0) -> bool:
        """Judge the last two pieces of work, since single ones are uneven.

        ``to_go`` is the gain that would end the solve. Newton's next matrix will fare better than
        this one: each step gains ``closer`` more, which is the gain since this one was made.
        """
        if len(self._latest) < 3:
            return False
        _, earlier, last = self._latest
        gain, spent = earlier[0] + last[0], earlier[1] + last[1]
        if gain <= LEAST_YIELD * spent:
            return True
        fades = gain <= spent * self._gained / (self._spent + self.cost)
        if not spent or to_go == math.inf:
            return fades
        now = gain / spent
        if closer <= 0:
            return fades and to_go / now > self.cost
        # One more step with this matrix would save to_go · now / then² steps with the next.
        then = now + closer
        return (fades or to_go * now < then**2) and to_go / now > self.cost + to_go / then
