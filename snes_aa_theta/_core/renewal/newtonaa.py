"""When ``newtonaa`` makes a new matrix."""

from __future__ import annotations

import math

from ..record import Finding, Step
from ..settings import Settings
from .schedule import Plan

# A Krylov solve with an old matrix need only beat the expected rate by this factor, within limits.
FORCING, LOOSEST, TIGHTEST = 0.5, 0.1, 1e-3
# Near a solution, steps with a new matrix gain about this many times what an old one's do.
FRESH_GAIN = 3.0
AHEAD = 1.15  # the next solve with an ageing matrix costs about this many times the last
LONGEST_PAUSE = 8  # solves


class _Pause:
    """Does without something for ever more solves, while it keeps failing."""

    def __init__(self) -> None:
        self._left = self._next = 0

    def is_over(self) -> bool:
        """Ask this once for each solve."""
        over, self._left = not self._left, max(self._left - 1, 0)
        return over

    def failed(self) -> None:
        self._left, self._next = self._next, min(2 * self._next + 1, LONGEST_PAUSE)

    def served(self) -> None:
        self._next = 0


class Renewal(Plan):
    """Keeps a matrix, from solve to solve, for as long as that is cheaper than making one.

    Progress is the logarithm of the residual's fall. Its cost is counted in steps with an old
    matrix. An iteration is one new matrix and the steps with old ones around it.
    """

    newton, may_start_again = True, False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.matrices = self.steps = self.solves = 0  # in all solves
        self._rate = 0.05  # of the latest steps with an old matrix
        self._spent = self._gained = 0.0  # since the matrix was made
        self._spent_before = 0.0  # by the start of this solve
        self._worn = False
        self._old_starts, self._guesses = _Pause(), _Pause()

    def begin(self, has_matrix: bool, may_keep: bool, rtol: float, atol: float) -> None:
        self.solves += 1
        self._rtol, self._atol, self._may_keep = rtol, atol, may_keep
        self._began_old = self.keep = self._old_starts.is_over() and has_matrix and may_keep
        self.guessing = self._guesses.is_over() and may_keep
        self._made = self._taken = self._solved = 0  # matrices, steps, and those that are no guess
        self._at_guess = self._guessed = False
        self.trust = None
        self._made_when_left: int | None = None
        self._spent_before = self._spent
        self._first = self._start = self._target = self._norm = math.nan

    def end(self, converged: bool) -> None:
        """The matrix is worn once a whole solve with it pays less than its average solve."""
        if converged and self._guessed:
            self._guesses.served()
        if not (converged and self._solved):
            return
        gain = math.log(self._start / max(self._norm, self._target, 1e-300)) if self._start else 0
        self._gained += gain
        if self._began_old and not self._made:
            self._old_starts.served()
            spent = self._spent - self._spent_before
            self._worn = gain * (self._spent + self.cost) < AHEAD * self._gained * spent

    def iteration(self, steps: int) -> int:
        return max(self._made, 1) if steps else 0

    def iteration_is_over(self) -> bool:
        return not self._taken or (self._made > 0 and not self.keep)

    def watched(self, norm: float) -> None:
        if not self._taken:
            self._first, self._target = norm, max(self._atol, self._rtol * norm)
        self._norm = norm

    @property
    def linear_tolerance(self) -> float:
        enough = 0.3 * self._target / self._norm if self._norm > 0 else 0.0
        return min(max(FORCING * self._rate, enough, TIGHTEST), LOOSEST)

    def evaluated(self, finding: Finding) -> None:
        super().evaluated(finding)
        self.matrices += finding.fresh
        self._at_guess = finding.guess

    def note(self, step: Step, finding: Finding) -> None:
        self.steps += 1
        self._taken += 1
        self.trust = finding.fresh
        if not finding.fresh and self._made_when_left is None:
            self._made_when_left = self._made
        if finding.guess:
            self._guessed = True
            self.keep &= not self._worn
            return
        if not self._solved:
            self._start = self._norm
        self._solved += 1
        if finding.fresh:
            self._made += 1
            self._spent = self._spent_before = self._gained = 0.0
            self._worn = False
        else:
            self._spent += 1
        self.keep = self._may_keep and finding.keepable

    def pays(self, rate: float) -> bool:
        """Tell whether steps at this rate finish the solve for less than a new matrix would."""
        self._rate = rate
        if self._worn:  # it has served for a first step, so that the new one is made nearer
            return False
        if not (rate > 0 and self._norm > 0):
            return True
        to_go = math.log(self._norm / max(self._target, 1e-14 * self._first, 1e-300))
        steps = max(to_go, 1.0) / -math.log(rate) if rate < 1 else math.inf
        return steps * (1 - 1 / FRESH_GAIN) <= self.cost

    def renew(self) -> None:
        if self._at_guess or (self._guessed and not self._solved):
            self._guesses.failed()
            self._guessed = False
        if self._at_guess:  # the matrix is not to blame
            self._at_guess = False
            return
        if self._began_old and not (self._made or self._worn) and self._solved <= 1:
            self._old_starts.failed()
        self.keep = False

    def go_back(self) -> None:
        """Follow Newton's own path, from where we left it."""
        self._made = self._made_when_left or 0
        self.keep = self._may_keep = False
