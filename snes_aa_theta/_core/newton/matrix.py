"""What is known about the matrix in hand."""

from __future__ import annotations

from ..history.window import History
from ..renewal.policy import Renewal
from .equation import Equation, Point
from .survey import HeldEntries, Rounding, is_repeatable


class Matrix:
    """Its age, its history, and what it makes of rounding errors and held entries."""

    def __init__(self, history: History) -> None:
        self.history = history
        self.renewal = Renewal()
        self.held = HeldEntries()
        self._rounding: Rounding | None = None
        self.changes_f = False  # an assembly has been seen to

    def rounding(self, equation: Equation, point: Point) -> Rounding:
        """Measure it at this point, unless that has been done since the matrix was made."""
        self._rounding = self._rounding or Rounding(equation, point)
        return self._rounding

    def renewed(self) -> None:
        self.renewal.renewed()
        self.held.renewed()
        self.history.clear()
        self._rounding = None

    def renew(self, equation: Equation, point: Point, floor: float) -> bool:
        """Make a new one off Newton's path. Tell whether that has done no harm."""
        succeeded = equation.assemble()
        self.renewed()
        if equation.space.ranks.any(not succeeded):
            return False
        self.changes_f = not is_repeatable(equation, point, floor)
        return not self.changes_f
