"""Which map to evaluate next: when to make a new matrix, and whether it should be Newton's."""

from __future__ import annotations

import math

from ..mixing.depth import MOST_DEPTH
from ..record import Finding, Step
from ..settings import Settings
from .policy import USUAL_COST, Renewal

# A w this many times the least with its matrix shows that x has outgrown that matrix: after the
# robust map's first step, which is plain, and after mixed steps, whose w are uneven.
FIRST_GROWTH, GROWTH = 2.0, 4.0
# An automatic hand-over may come once w is this fraction of the first.
CLOSE = 0.035
# After an unsafe hand-over, the next waits for this fraction of the w at which it was tried.
RETRY = 0.25
# A new matrix is in vain unless its w is below this fraction of those of the matrices before.
IN_VAIN = 0.6
LAST_BETA = 0.1  # of the step to a new matrix, if the old one's plain steps overshoot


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
        self._hand_over_below = self._handed_over_at = math.nan  # values of ‖w‖
        self._least_first = math.inf  # of the robust map's matrices
        # With the present matrix: the first and the least ‖w‖, the last θ‖w‖, and the steps.
        self._first = self._least = self._mixed = math.inf
        self._steps = self._fewest_steps = 0
        self._is_closing = False  # it is due, after one more step

    def evaluated(self, finding: Finding) -> None:
        if finding.cost and isinstance(self._settings.refresh_cost, str):
            self._renewal.cost = finding.cost
        if finding.fresh:
            self._renewal.renewed()
            self._first = self._least = self._mixed = math.inf
            self.event, self._is_closing = "refresh", False

    def is_outgrown(self, w: float) -> bool:
        # Newton's own overshoot is no place for its next matrix, so that first takes a mixed step.
        # So does a matrix that was in vain: then the map itself may be what overshoots.
        return not (self.newton or self._fewest_steps) and self._has_grown(w)

    def _has_grown(self, w: float) -> bool:
        growth = GROWTH
        if self._steps == 1 and not self.newton:  # a dear matrix is allowed more
            growth = min(GROWTH, FIRST_GROWTH * max(1.0, self._renewal.cost / USUAL_COST))
        return w > growth * self._least and self._steps >= self._fewest_steps

    def most_beta(self, w: float) -> float:
        """Where plain steps overshoot, the mixed iterate is the better place for a new matrix."""
        return LAST_BETA if self._is_closing or self._has_grown(w) else math.inf

    def note(self, step: Step, finding: Finding) -> None:
        w, handover = step.residual_norm, self._settings.handover
        if math.isnan(self._hand_over_below):
            self._hand_over_below = w * (CLOSE if isinstance(handover, str) else handover)
        self.keep = self._settings.reuse and finding.keepable and self._keeps(step, finding)
        waits = self.keep and handover == "auto"  # for the matrix in hand to be due
        if w < self._hand_over_below and not (self.newton or waits):
            self.newton, self.keep, self.event = True, False, "handover"
            self._handed_over_at = w

    def _keeps(self, step: Step, finding: Finding) -> bool:
        # θ‖w‖ is the residual of the mixed iterate, which falls more evenly than ‖w‖ does.
        w, mixed = step.residual_norm, step.theta * step.residual_norm
        if not mixed or self.most_beta(w) < math.inf:
            return False
        if self._first == math.inf:
            self._begin(w)
        overshoots = w > self._mixed
        self._renewal.note(math.log(self._mixed / mixed), 1)
        self._least, self._mixed, self._steps = min(self._least, w), mixed, self._steps + 1
        if self._steps < self._fewest_steps or not self._is_due(step, finding):
            return True
        self._is_closing = overshoots
        return overshoots

    def _begin(self, w: float) -> None:
        """Where new matrices do not help, a longer history must, as in restarted GMRES."""
        in_vain = w > IN_VAIN * self._least_first and not self.newton
        self._fewest_steps = min(2 * self._steps, MOST_DEPTH) if in_vain else 0
        self._first, self._mixed, self._steps = w, w, 0
        self._least_first = min(self._least_first, w)

    def _is_due(self, step: Step, finding: Finding) -> bool:
        # Newton's rate is in proportion to the distance at which its matrix is made.
        w, level = step.residual_norm, self._first if self.newton else self._hand_over_below
        return self._renewal.is_due(finding.to_go, math.log(level / w) if level > w else 0.0)

    def go_back(self) -> None:
        """Newton was not safe yet."""
        self.newton, self.keep, self.event = False, False, "go_back"
        self._hand_over_below = RETRY * self._handed_over_at
