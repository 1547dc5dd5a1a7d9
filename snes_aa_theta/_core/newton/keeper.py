"""When to try a shortcut. It outlives a solve, as the matrix does."""

from __future__ import annotations

import math

from ..history.space import Array
from ..record import Step
from ..settings import Settings
from ..step import StepCallback, Stepper
from ..workspace import Workspace
from .equation import Equation, Point
from .fields import Fields
from .forecast import NewtonSettings
from .guess import DEPTH, Secants
from .matrix import Matrix
from .shortcut import NEARLY, PROVEN, Shortcut
from .survey import HeldEntries, StepError, is_repeatable, is_singular, step_error

PROBES = 1.0  # what the evaluations of F around an attempt cost, in steps
VECTORS = 2 * DEPTH + 14  # beside the history: for the guess, and for an attempt
LONGEST_PAUSE = 32  # chances


class _Pause:
    """Does without something for ever longer, while it keeps losing."""

    def __init__(self) -> None:
        self._left = self._next = 0

    def is_over(self) -> bool:
        """Ask this once for each chance."""
        over, self._left = not self._left, max(self._left - 1, 0)
        return over

    def note(self, has_paid: bool) -> None:
        if has_paid:
            self._next //= 2
        else:
            self._left, self._next = self._next, min(2 * self._next + 1, LONGEST_PAUSE)


class Keeper:
    """Is shown each of Newton's iterates, and may answer with the end of the solve."""

    def __init__(self, settings: Settings, workspace: Workspace, fields: Fields) -> None:
        self._settings, self._fields, self._most_depth = settings, fields, workspace.most_depth
        self.matrix = Matrix(workspace.history)
        self._secants = Secants(workspace.history.space)
        self._guesses, self._starts = _Pause(), _Pause()
        # After a slow step of Newton's, and after a quick one, which earlier losses say little of.
        self._finishes = _Pause(), _Pause()
        self._start: Point | None = None  # the first of Newton's iterates in this solve
        self._last: Point | None = None
        self._floor = 0.0  # the rounding error of F, as last measured
        self._step_error: StepError | None = None  # until an assembly has been looked into
        self._is_singular: bool | None = None

    @property
    def refusal(self) -> str | None:
        """Return why no matrix is ever to be kept, if that is so."""
        if self.matrix.changes_f:
            return "F depends on when the Jacobian was made"
        return "the matrix has a null space that is not declared" if self._is_singular else None

    def begin(self, steps: list[Step], callback: StepCallback | None) -> None:
        self._steps, self._callback = steps, callback
        self.has_tried = False

    def at_start(
        self, equation: Equation, point: Point, newton: NewtonSettings, has_matrix: bool
    ) -> Shortcut | None:
        """Try the matrix of an earlier solve: after a guess, and then without."""
        self._start = self._last = point
        if not (has_matrix and self._step_error and self._starts.is_over()):
            return None
        if self._is_singular is None:
            self._is_singular = is_singular(equation, point.x)
        if self._is_singular:
            return None
        found, matrices = None, equation.matrices
        guess = self._secants.predict(point.f, point.norm) if self._guesses.is_over() else None
        if guess is not None:
            found = self._attempt(equation, point, newton, guess)
            self._guesses.note(found is not None)
        if not (found or equation.matrices > matrices or self.matrix.renewal.is_due()):
            found = self._attempt(equation, point, newton, None)
        if self.has_tried:
            self._starts.note(self._has_paid(found))
        return found

    def after_step(
        self, equation: Equation, point: Point, length: float, newton: NewtonSettings | None
    ) -> Shortcut | None:
        """Try the matrix that Newton has just used, with a step of this ``length``.

        ``newton`` is None if its solve is over.
        """
        last, self._last, matrix = self._last, point, self.matrix
        matrix.renewed()
        if last is None:  # a first assembly would not show that it changes F
            return None
        finishes = self._finishes[point.norm < PROVEN * last.norm]
        wanted = newton and self._would_pay(point, last, newton) and finishes.is_over()
        if wanted or not self._step_error:
            self._floor = matrix.rounding(equation, point).floor(equation.space.norm(point.x))
            self._step_error = step_error(equation, last, point, length, self._floor)
            # An F that has changed would show as an error of the matrix.
            if self._step_error.matrix:
                matrix.changes_f = not is_repeatable(equation, last, self._floor)
        if matrix.changes_f or newton is None or not wanted:
            return None
        found = self._attempt(equation, point, newton, None)
        finishes.note(self._has_paid(found))
        return found

    def _would_pay(self, point: Point, last: Point, newton: NewtonSettings) -> bool:
        """A matrix whose step has left a fraction of F goes on at about that rate."""
        fall, cost = point.norm / last.norm, self.matrix.renewal.cost
        forecast = newton.forecast(point.norm, fall**2, math.inf)
        if forecast is None or not 0 < fall <= NEARLY:
            return False
        left = max(forecast.landing / point.norm, self.matrix.history.space.eps / fall)
        steps = math.log(left) / math.log(fall)
        # One more of Newton's steps would halve them.
        return steps + 2 * PROBES < forecast.iterations * cost and steps / 2 < cost

    def _has_paid(self, found: Shortcut | None) -> bool:
        if found is None:
            return False
        saved = (found.forecast.iterations - found.matrices) * self.matrix.renewal.cost
        return found.solves - found.matrices + PROBES < saved

    def _attempt(
        self, equation: Equation, start: Point, newton: NewtonSettings, guess: Array | None
    ) -> Shortcut | None:
        self.has_tried, count, history = True, len(self._steps), self.matrix.history
        if self._settings.keep_history and history.trusted:
            history.detach()
        else:
            history.clear()
        stepper = Stepper(self._settings, history, self._callback, self._most_depth)
        stepper.steps = self._steps
        assert self._step_error is not None
        krylov, mismatch = self._step_error
        error = newton.linear_error if newton.adapts else min(newton.linear_error, krylov)
        newton = newton._replace(linear_error=max(error, mismatch))
        shortcut = Shortcut(equation, self.matrix, stepper, self._fields, start, newton)
        before = equation.objective(start.x)
        highest = before + math.sqrt(history.space.eps) * abs(before)
        history.trusted = shortcut.run(guess) and equation.objective(shortcut.point.x) <= highest
        if history.trusted:
            return shortcut
        self.matrix.held = HeldEntries()  # one may have been set free
        if len(self._steps) > count:
            stepper.note("undo", on_last_step=True)
        return None

    def end(self, solution: Point | None) -> None:
        """Learn from a solve that has converged. One that has not spoils the guesses."""
        start, self._start, self._last = self._start, None, None
        if solution is None:
            self._secants.clear()
        elif start is not None:
            self._secants.add(start.f - solution.f, start.x - solution.x, start.norm, self._floor)
