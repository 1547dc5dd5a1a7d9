"""Which map to evaluate next: when to make a new matrix, and whether it should be Newton's."""

from __future__ import annotations

import math

from ..record import Finding, Step
from ..settings import Settings
from .policy import USUAL_COST, Renewal

# A w this many times the least with its matrix shows that x has outgrown that matrix.
GROWTH = 2.0
# An iterate is close to the solution once w is this fraction of the first.
CLOSE = 0.1
# After an unsafe hand-over, the next waits for this fraction of the w at which it was tried.
RETRY = 0.25
FAR_BETA = 0.5  # the most, until x is close, if an old matrix has overshot


class Plan:
    """Always the user's own map. `Schedule` also uses old matrices, and Newton's."""

    newton = False  # the next matrix is Newton's, not the robust map's
    keep = False  # the next evaluation may use the last matrix
    whole_steps = False  # a Newton preconditioner should do without its line search
    event = "refresh"  # what to call the next new matrix

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def evaluated(self, finding: Finding) -> None:
        """Take note of an evaluation of the map."""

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
    """For ``reuse`` and ``handover``. It reads only records, so all ranks decide alike."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        cost = settings.refresh_cost
        self._renewal = Renewal(USUAL_COST if isinstance(cost, str) else cost)
        self._close = self._hand_over_below = math.nan  # values of ‖w‖
        self._handed_over_at = math.inf
        self._has_overshot = False  # an old matrix has given a longer w than when it was new
        # With the present matrix: the first and the least ‖w‖, and the last θ‖w‖.
        self._first = self._least = self._mixed = math.inf

    def evaluated(self, finding: Finding) -> None:
        if finding.cost and isinstance(self._settings.refresh_cost, str):
            self._renewal.cost = finding.cost
        if finding.fresh:
            self._renewal.renewed()
            self._first = self._least = self._mixed = math.inf
            self.event = "refresh"

    def is_outgrown(self, w: float) -> bool:
        # Newton's own overshoot is no place for its next matrix, so that first takes a mixed step.
        return not self.newton and self._has_grown(w)

    def _has_grown(self, w: float) -> bool:
        """A dear matrix is allowed more growth."""
        return w > max(GROWTH, self._renewal.cost / USUAL_COST) * self._least

    def most_beta(self, w: float) -> float:
        """Where matrices age that fast, whole steps fill the history with nonlinear noise."""
        self._has_overshot |= w > self._first
        return FAR_BETA if self._has_overshot and w > self._close and not self.newton else math.inf

    def renew(self) -> None:
        self.keep, self._has_overshot = False, True

    def note(self, step: Step, finding: Finding) -> None:
        w, handover = step.residual_norm, self._settings.handover
        if math.isnan(self._close):
            self._close = CLOSE * w
            self._hand_over_below = self._close if isinstance(handover, str) else handover * w
        self.keep = self._settings.reuse and finding.keepable and not self._is_due(step, finding)
        waits = self.keep and handover == "auto"  # for the matrix in hand to be due
        if w < self._hand_over_below and not (self.newton or waits):
            self.newton, self.keep, self.event = True, False, "handover"
            self._handed_over_at = w

    def _is_due(self, step: Step, finding: Finding) -> bool:
        # θ‖w‖ is the residual of the mixed iterate, which falls more evenly than ‖w‖ does.
        w, mixed = step.residual_norm, step.theta * step.residual_norm
        if not mixed or self._has_grown(w):
            return True
        if self._first == math.inf:
            self._first = self._mixed = w
        self._renewal.note(math.log(self._mixed / mixed), 1)
        self._least, self._mixed = min(self._least, w), mixed
        # Newton's rate is in proportion to the distance at which its matrix is made.
        level = self._first if self.newton else self._hand_over_below
        return self._renewal.is_due(finding.to_go, math.log(level / w) if level > w else 0.0)

    def go_back(self) -> None:
        """Newton was not safe yet."""
        self.newton, self.keep, self.event = False, False, "go_back"
        self._hand_over_below = RETRY * self._handed_over_at
