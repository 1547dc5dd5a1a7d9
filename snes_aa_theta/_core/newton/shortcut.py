"""One attempt to finish a Newton solve with an old matrix A, by accelerating x − A⁻¹F(x)."""

from __future__ import annotations

import math

import numpy as np

from ..history.space import Array
from ..record import plain_step
from ..step import Stepper
from .equation import Equation, Point, evaluate
from .fields import Fields
from .forecast import Forecast, NewtonSettings
from .matrix import Matrix
from .survey import NOISY

# The first step must be Newton's to within this fraction of F, and F as nearly linear along it.
# Kantorovich's theorem then has both iterations converge to one root.
NEARLY = 0.25
PROBE = 0.01  # the fraction of that step over which F is differenced
PROVEN = 0.01  # until w has fallen to this fraction, each step must halve it
LOOSEST = 0.1  # a Krylov tolerance, and the fraction of the last rate that one must reach
SLACK = 5.0  # times Newton's landing. The last step overshoots the aim by about as much


def _along(start: Array, end: Array, fraction: float) -> Array:
    point = end - start
    point *= fraction
    point += start
    return point


class Shortcut:
    """Moves only copies of x. It has ended at ``point`` if `run` has succeeded."""

    def __init__(
        self,
        equation: Equation,
        matrix: Matrix,
        stepper: Stepper,
        fields: Fields,
        start: Point,
        newton: NewtonSettings,
    ) -> None:
        self._equation, self._space, self._matrix = equation, equation.space, matrix
        self._stepper, self._fields, self._newton = stepper, fields, newton
        self._start = self.point = start
        self.x_norm = self._space.norm(start.x)
        self._rounding = matrix.rounding(equation, start)
        self._floor = self._aim = self._rounding.floor(self.x_norm)
        self._is_steady = start.norm <= NOISY * self._floor  # F is only noise
        self._lengths: list[float] = []  # of the first step, and of each w since the last matrix
        self._residuals: list[Array] = []  # the last two of −w
        self._rate = LOOSEST  # of w
        self._gaps: list[float] = []  # logarithms of how far each point is from the aim
        self._is_polishing = False  # F is small enough, but a field may not be
        self._is_unseen = False  # that field is too small to have a say in the mixing
        self._since = start.norm, 0  # ‖F‖ and the solves, where the matrix came into use
        self._before, self.step_norm = start.x, 0.0  # where the last step began, and its length
        self.forecast = Forecast(0, start.norm, 1.0)
        self.points: list[Point] = []  # for monitors, in place of Newton's iterates before the last
        self.solves = self.matrices = 0
        self.reason = 0  # of the convergence test

    def run(self, guess: Array | None) -> bool:
        if not self._find_held():
            return False
        x = self._step() if guess is None else self._guess(guess)
        if x is None or not self._admit(x):
            return False
        is_due = self._matrix.renewal.is_due()
        if guess is not None:
            self._since = self.point.norm, 0
        while math.isfinite(self.point.norm):
            if self._is_done():
                return True
            if not is_due and not self._is_slow() and (x := self._step()) is not None:
                self._arrive(x)
            elif self._is_unseen and len(self._lengths) == 1:  # the guess is to blame
                return False
            elif self._aim < self.point.norm <= NOISY * self._floor:
                self._aim, self._gaps = NOISY * self._floor, []
            elif guess is None and len(self._lengths) == 1 and not is_due:  # F is too curved
                return False
            elif self._renew() and (x := self._step()) is not None:
                self._arrive(x)
            else:
                return False
            is_due = False
        return False

    def _find_held(self) -> bool:
        held = self._matrix.held.find(self._equation, self._start)
        if held is not None:
            self._held = held
        return held is not None

    def _guess(self, move: Array) -> Array:
        move[self._held] = 0
        self._equation.remove_null_space(move)
        self._lengths.append(self._space.norm(move))
        steps = self._stepper.steps
        steps.append(plain_step(steps, self._lengths[0], 1.0, ("guess",)))
        return self.point.x - move

    def _step(self) -> Array | None:
        """Return the next x, or None if the matrix does not serve."""
        equation, stepper, (x, f, norm) = self._equation, self._stepper, self.point
        residual = np.empty_like(x)
        enough = 0.0 if self._is_polishing else self._aim / norm / 2
        self.solves += 1
        if not equation.solve(f, residual, min(max(LOOSEST * self._rate, enough), LOOSEST)):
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
        following, is_first = x.copy(), len(self._lengths) == 1
        stepper.step(following, residual, beta=1.0, plain="trial" if is_first else None)
        if equation.has_null_space:
            equation.remove_null_space(move := following - self._start.x)
            following = self._start.x + move
        return following

    def _contracts(self, length: float) -> bool:
        lengths = self._lengths
        if not 0 < length < math.inf:  # F may be below the linear solver's absolute tolerance
            return False
        if len(lengths) == 1 and len(self._residuals) == 1:  # after a guess or a new matrix
            if self._space.norm(self._residuals[0]) > self._space.norm(self._move()) / 2:
                return False
            if self._fields.are_several and self._field_excess(0.5, None) > 1:
                return False
            self._is_unseen = False
        elif lengths:
            self._rate = length / lengths[-1]
            on_trial = lengths[-1] > PROVEN * lengths[0] and self.point.norm > NOISY * self._floor
            if on_trial and self._rate > 0.5:
                return False
        lengths.append(length)
        return True

    def _move(self) -> Array:
        return self.point.x - self._start.x

    def _arrive(self, x: Array) -> None:
        if self._equation.is_watched and len(self.points) < self.forecast.iterations - 1:
            self.points.append(self.point)
        self._before, self.point = self.point.x, evaluate(self._equation, x)

    @property
    def step(self) -> Array:
        """Return the last step, with Newton's sign."""
        return self._before - self.point.x

    def _admit(self, x: Array) -> bool:
        """Go to x, if the step to it is nearly Newton's. Forecast the rest of Newton's path."""
        start, norm = self._start, self._space.norm
        fraction = max(PROBE, self._floor / start.norm / PROBE)  # rounding must not swamp it
        linear, curvature = None, 0.0  # what the step would leave of F if that were linear; q
        if not self._is_steady:
            probe = evaluate(self._equation, _along(start.x, x, fraction))
            linear = _along(start.f, probe.f, 1 / fraction)
            if not (math.isfinite(probe.norm) and norm(linear) <= NEARLY * start.norm):
                return False
        self._arrive(x)
        if not math.isfinite(self.point.norm):
            return False
        if linear is not None:
            noise = NOISY * self._floor * (1 + 1 / fraction)
            curvature = max(norm(self.point.f - linear) - noise, 0.0) / start.norm
        self.x_norm = norm(x)
        relative_step = norm(self.step) / self.x_norm if self.x_norm else math.inf
        forecast = self._newton.forecast(start.norm, curvature, relative_step)
        if forecast is None or not curvature <= NEARLY:
            return False
        # A point near 0 keeps the rounding errors of the start.
        floors = self._floor, self._rounding.floor(self.x_norm), self._space.eps * start.norm
        self.forecast, self._floor = forecast, max(floors)
        self._aim = max(SLACK * forecast.landing, self._floor)
        return True

    def _is_done(self) -> bool:
        """Tell whether F and every field are as good as Newton would leave them."""
        norm, gap = self.point.norm, self.point.norm / self._aim
        if gap <= 1 and not self._is_polishing:
            self._is_polishing, self._gaps = True, []
        if self._is_polishing and self._fields.are_several:
            gap = max(gap, self._field_excess(self.forecast.linear, self.step))
        self._gaps.append(math.log(max(gap, 1.0)))
        if gap <= 1:
            self.x_norm, self.step_norm = map(self._space.norm, (self.point.x, self.step))
            self.reason = max(self._equation.test(self.x_norm, self.step_norm, norm), 0)
        if self.reason and self.solves > self._since[1] and not self._is_steady:
            gain = math.log(self._since[0] / max(norm, self._aim))
            self._matrix.renewal.note(gain, self.solves - self._since[1])
        return bool(self.reason)

    def _field_excess(self, fraction: float, step: Array | None) -> float:
        if not self._residuals:
            return 2.0  # a guess alone says nothing of them
        rounding, equation = self._rounding, self._equation
        excess, self._is_unseen = self._fields.excess(
            self.point.x,
            self._move(),
            fraction,
            self._residuals,
            step,
            lambda: (rounding.step(equation), rounding.x),
        )
        return excess

    def _is_slow(self) -> bool:
        """Tell whether a new matrix, which is about thrice as fast, would finish for less."""
        gaps = self._gaps
        if len(gaps) < 3:
            return False
        gain = (max(gaps[-3:-1]) - gaps[-1]) / 2  # single steps are uneven
        return max(gaps[-1], 1.0) > 1.5 * self._matrix.renewal.cost * gain

    def _renew(self) -> bool:
        """Make a new matrix here, unless Newton would have been done with fewer."""
        start, point = self._start, self.point
        is_near = point.norm <= NEARLY * start.norm or self._is_steady
        if not is_near or self.matrices >= self.forecast.iterations:
            return False
        self.matrices += 1
        if not (self._matrix.renew(self._equation, point, self._floor) and self._find_held()):
            return False
        self._stepper.forget()
        self._stepper.note("refresh")
        self._lengths, self._residuals, self._gaps = self._lengths[:1], [], []
        self._rate, self._since = LOOSEST**2, (point.norm, self.solves)
        return True
