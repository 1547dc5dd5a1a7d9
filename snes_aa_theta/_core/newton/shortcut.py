"""One attempt to finish a Newton solve with an old matrix A, by accelerating x − A⁻¹F(x)."""

from __future__ import annotations

import math

import numpy as np

from ..history.space import Array
from ..record import Step, plain_step
from ..step import Stepper
from .equation import Equation, Point, evaluate
from .fields import Fields
from .forecast import Forecast, NewtonSettings
from .survey import NOISY, Rounding

# The first step must be Newton's to within this fraction of F, and F as nearly linear along it.
# Kantorovich's theorem then has both iterations converge to one root.
NEARLY = 0.25
PROBE = 0.01  # the fraction of that step over which F is differenced
PROVEN = 0.01  # until w has fallen to this fraction, each step must halve it
LOOSEST, TIGHTEST = 0.1, 1e-3  # Krylov tolerances


class Shortcut:
    """Moves only copies of x. After `run` has succeeded, F was last evaluated at ``point``."""

    def __init__(
        self,
        equation: Equation,
        stepper: Stepper,
        start: Point,
        newton: NewtonSettings,
        rounding: Rounding,
        fields: Fields,
        held: Array,
    ) -> None:
        self._equation, self._space, self._stepper = equation, equation.space, stepper
        self._newton, self._rounding, self._fields, self._held = newton, rounding, fields, held
        self._start = self.point = start
        self.x_norm = self._space.norm(start.x)
        self._floor = self.aim = rounding.floor(self.x_norm)
        self.is_steady = start.norm <= NOISY * self._floor  # F is only noise
        self._lengths: list[float] = []  # of the guess, and of each w
        self._residuals: list[Array] = []  # the last two of −w
        self._rate = LOOSEST / 2  # of w
        self._has_guessed = self._is_polishing = False
        self._is_unseen = False  # the field that lags is too small to have a say in the mixing
        self.step = start.x  # the last, with Newton's sign
        self.step_norm = 0.0
        self.forecast = Forecast(0, start.norm, 1.0)
        self.points: list[Point] = []  # one for each of Newton's iterations, at most
        self.solves = 0

    def run(self, guess: Array | None, cost: float) -> int:
        """Return the reason for convergence, or 0. ``cost`` is that of a new matrix, in steps."""
        x = self._take_step() if guess is None else self._take_guess(guess)
        if x is None or not self._is_newtons_step(x):
            return 0
        # After one new matrix, an attempt like this one would finish the solve.
        budget = cost * min(self.forecast.iterations, 2)
        gaps: list[float] = []  # logarithms of how far each point is from the aim
        while math.isfinite(self.point.norm):
            if len(self.points) < self.forecast.iterations - 1:
                self.points.append(self.point)
            if self.point.norm <= self.aim and not self._is_polishing:
                self._is_polishing, gaps = True, []
            gap = max(self.point.norm / self.aim if self.aim else 0.0, self._field_gap())
            if gap <= 1 and (reason := self._test()):
                return reason
            gaps.append(math.log(max(gap, 1.0)))
            # Single steps are uneven, so judge the last two.
            if len(gaps) > 2 and max(gaps[-1], 1.0) > budget * (max(gaps[-3:-1]) - gaps[-1]) / 2:
                if not self.aim < self.point.norm <= NOISY * self._floor:
                    return 0
                self.aim, gaps = NOISY * self._floor, []
            elif (x := self._take_step()) is None:
                return 0
            else:
                self._arrive(x)
        return 0

    def _take_guess(self, move: Array) -> Array:
        move[self._held] = 0
        self._equation.remove_null_space(move)
        self._lengths.append(self._space.norm(move))
        self._has_guessed = True
        steps: list[Step] = self._stepper.steps
        steps.append(plain_step(steps, self._lengths[0], 1.0, ("guess",)))
        return self.point.x - move

    def _take_step(self) -> Array | None:
        """Return the next x, or None if the matrix does not serve."""
        equation, stepper, (x, f, norm) = self._equation, self._stepper, self.point
        residual = np.empty_like(x)
        enough = 0.0 if self._is_polishing else self.aim / norm / 3
        self.solves += 1
        if not equation.solve(f, residual, min(max(self._rate / 2, enough, TIGHTEST), LOOSEST)):
            return None
        self._held = self._held[f[self._held] == 0]
        residual[self._held] = 0
        self._residuals = [*self._residuals[-1:], residual]
        if equation.follows_x or self._is_unseen:
            stepper.forget()
        if equation.follows_x:  # this is Newton's method, and a history would spoil it
            stepper.note("matrix_free")
        if not self._contracts(stepper.measure(residual)):
            return None
        following = x.copy()
        stepper.step(
            following, residual, beta=1.0, plain="trial" if len(self._lengths) == 1 else None
        )
        if equation.remove_null_space(move := following - self._start.x):
            following = self._start.x + move
        return following

    def _contracts(self, length: float) -> bool:
        lengths = self._lengths
        if not 0 < length < math.inf:  # F may be below the linear solver's absolute tolerance
            return False
        if self._has_guessed and len(lengths) == 1:
            move = self.point.x - self._start.x
            if (
                self._space.norm(self._residuals[-1]) > lengths[0] / 2
                or self._excess(move, 0.5) > 1
            ):
                return False
        elif lengths:
            self._rate = length / lengths[-1]
            on_trial = lengths[-1] > PROVEN * lengths[0] and self.point.norm > NOISY * self._floor
            if on_trial and self._rate > 0.5:
                return False
        lengths.append(length)
        return True

    def _arrive(self, x: Array) -> None:
        self.step = self.point.x - x
        self.point = evaluate(self._equation, x)

    def _is_newtons_step(self, x: Array) -> bool:
        """Go to x, if the step to it is nearly Newton's. Forecast the rest of Newton's path."""
        start, norm = self._start, self._space.norm
        fraction = max(PROBE, self._floor / start.norm / PROBE)  # rounding must not swamp it
        linear = None  # what the step would leave of F, if that were linear
        if not self.is_steady:
            probe = evaluate(self._equation, start.x + fraction * (x - start.x))
            linear = start.f + (probe.f - start.f) / fraction
            if not (math.isfinite(probe.norm) and norm(linear) <= NEARLY * start.norm):
                return False
        self._arrive(x)
        if not math.isfinite(self.point.norm):
            return False
        curvature = 0.0
        if linear is not None:
            noise = NOISY * self._floor * (1 + 1 / fraction)
            curvature = max(norm(self.point.f - linear) - noise, 0.0) / start.norm
        self.x_norm = norm(x)
        relative_step = norm(self.step) / self.x_norm if self.x_norm else math.inf
        forecast = self._newton.forecast(start.norm, curvature, relative_step)
        if forecast is None or not curvature <= NEARLY:
            return False
        # A point near 0 keeps the rounding errors of the start.
        self._floor = max(
            self._floor, self._rounding.floor(self.x_norm), self._space.eps * start.norm
        )
        self.forecast, self.aim = forecast, max(forecast.landing, self._floor)
        return True

    def _field_gap(self) -> float:
        """Return the most that any field's error exceeds Newton's, once F is small enough."""
        if not (self._is_polishing and self._fields.are_several):
            return 0.0
        if not self._residuals:
            return 2.0  # a guess alone says nothing of them
        return self._excess(self.point.x - self._start.x, self.forecast.linear, has_stepped=True)

    def _excess(self, move: Array, fraction: float, has_stepped: bool = False) -> float:
        """Compare each field's error with this fraction of its move, or with rounding."""
        if not self._fields.are_several:
            return 0.0
        x, residuals = self.point.x, self._residuals
        norms = self._fields.measure(x, move)
        size, moved, length = norms(x, move, residuals[-1])
        error = length
        if has_stepped:
            before, mixed_in = norms(residuals[0], self.step - residuals[-1])
            error = np.maximum(error * np.fmin(error / before, 1), mixed_in)
        allowed = np.maximum(fraction * moved, self._space.eps**0.75 * (size + moved))
        if (error > allowed).any():  # a field that is 0 holds the others' rounding errors
            noise, size_then = norms(self._rounding.step(self._equation), self._rounding.x)
            allowed = np.maximum(allowed, NOISY * noise * np.fmin(NOISY * size / size_then, 1))
        excess = np.where(error > 0, error / allowed, 0)
        self._is_unseen = has_stepped and bool(length[excess.argmax()] < length.max() / NOISY)
        return float(excess.max())

    def _test(self) -> int:
        self.x_norm, self.step_norm = self._space.norm(self.point.x), self._space.norm(self.step)
        return max(self._equation.test(1, self.x_norm, self.step_norm, self.point.norm), 0)
