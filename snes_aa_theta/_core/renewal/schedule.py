"""Which map to evaluate next: when to make a new matrix, and whether it should be Newton's."""

from __future__ import annotations

import math
from collections import deque

from ..record import Finding, Step
from ..settings import Settings

# A residual this many times its least with a matrix shows that x has left that matrix behind.
# The same growth after a hand-over shows that Newton was not safe, unless the matrix was old:
# then a new one gets its chance first, up to a much larger growth.
GROWTH, STALE_GROWTH = 2.0, 100.0
# After an unsafe hand-over, the next waits for this fraction of the residual at which it was tried.
RETRY = 0.25
# Reuse pauses after this many new matrices without a new least residual, and resumes at this
# fraction of the least.
PATIENCE, RESUME = 3, 0.01
# An automatic hand-over comes once the way still to go, at the rate of this many steps, is this
# fraction of the first step.
RATE_STEPS, CLOSE = 5, 0.1
USUAL_COST = 10.0  # of a matrix, until it has been priced
# A matrix that costs more steps than this is dear, and is allowed that much more growth. When one
# is due, it is Newton's if ‖w‖ itself is close: the extra steps cost less than another matrix.
DEAR = 20.0


class Plan:
    """Always the user's own map. Other plans also use old matrices, and Newton's."""

    newton = False  # the next matrix is Newton's, not the robust map's
    keep = False  # the next evaluation may use the last matrix
    reusing = False  # a new matrix may be kept
    whole_steps = False  # a Newton preconditioner should do without its line search
    event = "refresh"  # what to call the next new matrix
    handing_over = False  # the next matrix is the first of Newton's

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # Of a new matrix, in steps with an old one.
        self.cost = USUAL_COST if isinstance(settings.refresh_cost, str) else settings.refresh_cost

    def evaluated(self, finding: Finding) -> None:
        if finding.cost and isinstance(self._settings.refresh_cost, str):
            self.cost = finding.cost

    def is_outgrown(self, w: float) -> bool:
        """Tell whether an old matrix has given a w so long that a new one should replace it."""
        return False

    def most_beta(self, w: float) -> float:
        """Return the largest β for the step from an iterate with this ‖w‖."""
        return math.inf

    def note(self, step: Step, finding: Finding) -> None:
        """Take note of a step, and of the evaluation that it came from."""

    def renew(self) -> None:
        """A guard asks for a new matrix."""
        self.keep = False

    def go_back(self) -> None:
        """A guard asks for the safer map."""
        self.whole_steps = True


class Schedule(Plan):
    """Decides from the steps' records, never the clock, so all ranks and runs decide alike."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.reusing = settings.reuse
        self._handover_below: float | None = None
        self._handed_over_at = math.inf
        self._recent: deque[float] = deque(maxlen=RATE_STEPS + 1)  # values of ‖w‖
        self._cycle: list[Step] = []  # the steps taken with the present matrix
        self._least_fresh, self._fruitless = math.inf, 0

    def evaluated(self, finding: Finding) -> None:
        super().evaluated(finding)
        if finding.fresh:
            self.new_matrix()

    def new_matrix(self) -> None:
        self._cycle, self.event, self.handing_over = [], "refresh", False

    def note(self, step: Step, finding: Finding) -> None:
        self.keep = not self.wants_new_matrix(step, finding.keepable)

    def wants_new_matrix(self, step: Step, has_matrix: bool) -> bool:
        """Take note of a step, and decide on the matrix for the next."""
        self._cycle.append(step)
        self._recent.append(step.residual_norm)
        if self._handover_below is None:
            fraction = self._settings.handover
            self._handover_below = (
                CLOSE if isinstance(fraction, str) else fraction
            ) * step.residual_norm
        if len(self._cycle) == 1 and not self.newton:
            self._judge_reuse(step.residual_norm)
        due = not (has_matrix and self._settings.reuse) or self._is_stale()
        if not self.newton and (distance := self._distance(due)) < self._handover_below:
            self.newton, self._handed_over_at = True, distance
            self.event, self.handing_over = "handover", True
            return True
        return due

    def _distance(self, due: bool) -> float:
        """Return ‖w‖, or for ``auto`` the sum of the steps to come at the recent rate."""
        recent = self._recent
        if self._settings.handover != "auto" or (due and self.cost > DEAR):
            return recent[-1]
        rate = (recent[-1] / recent[0]) ** (1 / (len(recent) - 1)) if recent[0] > recent[-1] else 1
        return recent[-1] / (1 - rate) if rate < 1 else math.inf

    def _judge_reuse(self, fresh_norm: float) -> None:
        """Where the matrix changes too fast to keep, fresh ones with a history do better."""
        if fresh_norm < self._least_fresh * (1 if self.reusing else RESUME):
            self._least_fresh, self._fruitless = fresh_norm, 0
        else:
            self._fruitless += 1
        self.reusing = self._settings.reuse and self._fruitless < PATIENCE

    def _is_stale(self) -> bool:
        """Tell whether the latest steps gain less than the average, counting the matrix's cost.

        That is the moment to start again, if the next cycle is to be like this one.
        """
        cycle = self._cycle
        growth = GROWTH * max(1.0, self.cost / DEAR)
        if cycle[-1].residual_norm > growth * min(step.residual_norm for step in cycle):
            return True
        if len(cycle) < 3:
            return False
        # θ‖w‖ is the residual of the mixed iterate, which falls more evenly than ‖w‖ does.
        first, earlier, latest = (
            s.theta * s.residual_norm for s in (cycle[0], cycle[-3], cycle[-1])
        )
        if not (first and earlier and latest):
            return True
        average = math.log(first / latest) / (len(cycle) + self.cost)
        return math.log(earlier / latest) / 2 <= max(average, 0.01)

    def go_back(self) -> None:
        """Newton was not safe yet."""
        self.newton, self.keep, self.event = False, False, "go_back"
        self._handover_below = RETRY * self._handed_over_at
