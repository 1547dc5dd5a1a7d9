"""What Newton's method would do from here: how many iterations, and where it would land.

If its first step leaves the fraction q of F, the next leave about q³ and q⁷. Its last step usually
overshoots the tolerance by digits, and programs rely on that to keep their invariants.
"""

from __future__ import annotations

from typing import NamedTuple

GOLDEN = (1 + 5**0.5) / 2  # Eisenstat–Walker's tolerance is the last fall of F to this power


class Forecast(NamedTuple):
    iterations: int
    landing: float  # ‖F‖ after them
    linear: float  # the fraction of its error that they would leave in a linear field


class NewtonSettings(NamedTuple):
    """How the host's Newton solver would go on, and when it would stop."""

    target: float  # for ‖F‖, from atol and rtol
    stol: float
    iterations_left: int
    linear_error: float  # the fraction of F that a step leaves even where F is linear
    adapts: bool  # that fraction is Eisenstat–Walker's

    def forecast(self, norm: float, q: float, relative_step: float) -> Forecast | None:
        """Return None if the solve would not converge. The first step is relative to x."""
        left, linear, error = 1.0, 1.0, self.linear_error
        for count in range(1, self.iterations_left + 1):
            is_short = relative_step * left < self.stol
            fall = max(q * left, error)
            left, linear = left * fall, linear * error
            if norm * left <= self.target or is_short:
                return Forecast(count, norm * left, linear)
            if self.adapts and error:
                error = fall**GOLDEN
        return None
