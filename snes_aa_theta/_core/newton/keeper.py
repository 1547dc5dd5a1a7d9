"""When to try a shortcut. It outlives a solve, as the matrix does."""

from __future__ import annotations

import math

import numpy as np

from ..history.space import Array
from ..record import Step
from ..renewal.policy import Renewal
from ..settings import Settings
from ..step import StepCallback, Stepper
from ..workspace import Workspace
from .equation import Equation, Point
from .fields import Fields
from .forecast import NewtonSettings
from .guess import DEPTH, Secants
from .shortcut import NEARLY, Shortcut
from .survey import HeldEntries, Rounding, StepError, is_repeatable, is_singular, step_error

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
        self._settings, self._history, self._fields = settings, workspace.history, fields
        self._most_depth = workspace.most_depth
        self.renewal = Renewal()
        self.refusal: str | None = None  # why no matrix is ever to be kept
        self._secants = Secants(self._history.space)
        self._guesses, self._starts, self._finishes = _Pause(), _Pause(), _Pause()
        self._last: Point | None = None  # of Newton's iterates in this solve
        self._is_repeatable = self._is_regular = False  # as far as has been checked
        self._step_error = StepError(0.0, 0.0)
        self.first_norm = math.nan
        self._rounding: Rounding | None = None
        self._held = HeldEntries()

    def begin(self, steps: list[Step], callback: StepCallback | None) -> None:
        self._steps, self._callback, self._last = steps, callback, None
        self.has_tried = False

    def at_start(
        self, equation: Equation, point: Point, newton: NewtonSettings, has_matrix: bool
    ) -> tuple[Shortcut, int] | None:
        """Try the matrix of an earlier solve: after a guess, and then without."""
        self._last, self.first_norm = point, point.norm
        is_due = self.renewal.is_due()
        wanted = has_matrix and self._is_repeatable and not is_due and self._starts.is_over()
        guess = np.empty_like(point.x)
        guessing = wanted and self._guesses.is_over()
        guessing = guessing and self._secants.predict(point.f, point.norm, guess)
        self._secants.open(point.x, point.f, point.norm)
        if not wanted:
            return None
        if not self._is_regular:
            self._is_regular = not is_singular(equation, point.x)
        if not self._is_regular:
            self.refusal = "the matrix has a null space that is not declared"
            return None
        found = self._attempt(equation, point, newton, guess) if guessing else None
        if guessing:
            self._guesses.note(found is not None)
        found = found or self._attempt(equation, point, newton, None)
        self._starts.note(self._has_paid(found))
        return found

    def after_step(
        self, equation: Equation, point: Point, length: float, newton: NewtonSettings | None
    ) -> tuple[Shortcut, int] | None:
        """Try the matrix that Newton has just used, with a step of this ``length``.

        ``newton`` is None if its solve is over.
        """
        last, self._last = self._last, point
        self.renewal.renewed()
        self._history.clear()
        self._rounding, self._held = None, HeldEntries()
        if last is None:  # a first assembly would not show that it changes F
            return None
        fall = point.norm / last.norm
        wanted = newton and self._would_pay(point, fall, newton) and self._finishes.is_over()
        if wanted or not self._is_repeatable:
            self._rounding = Rounding(equation, point)
            floor = self._rounding.floor(equation.space.norm(point.x))
            self._is_repeatable = is_repeatable(equation, last, floor)
            self._step_error = step_error(equation, last, point, length, floor)
        if not self._is_repeatable:
            self.refusal = "F depends on when the Jacobian was made"
        if self.refusal or newton is None or not wanted:
            return None
        found = self._attempt(equation, point, newton, None)
        self._finishes.note(self._has_paid(found))
        return found

    def _would_pay(self, point: Point, fall: float, newton: NewtonSettings) -> bool:
        """A matrix whose step has left this fraction of F goes on at about twice that rate."""
        forecast = newton.forecast(point.norm, fall**2, math.inf)
        if forecast is None or not 0 < fall <= NEARLY:
            return False
        landing = max(forecast.landing, self._history.space.eps * self.first_norm, 1e-300)
        steps = math.log(landing / point.norm) / math.log(2 * fall)
        # A second matrix would halve the steps.
        saved = min(forecast.iterations * self.renewal.cost, self.renewal.cost + steps / 2)
        return steps + 3 * PROBES < saved

    def _has_paid(self, found: tuple[Shortcut, int] | None) -> bool:
        if found is None:
            return False
        return found[0].solves + PROBES < found[0].forecast.iterations * self.renewal.cost

    def _attempt(
        self,
        equation: Equation,
        start: Point,
        newton: NewtonSettings,
        guess: Array | None,
    ) -> tuple[Shortcut, int] | None:
        self.has_tried, count = True, len(self._steps)
        self._rounding = self._rounding or Rounding(equation, start)
        if (held := self._held.find(equation, start)) is None:
            return None
        history = self._history
        history.detach() if self._settings.keep_history and history.trusted else history.clear()
        stepper = Stepper(self._settings, history, self._callback, self._most_depth)
        stepper.steps = self._steps
        krylov, matrix = self._step_error
        error = newton.linear_error if newton.adapts else min(newton.linear_error, krylov)
        newton = newton._replace(linear_error=max(error, matrix))
        shortcut = Shortcut(equation, stepper, start, newton, self._rounding, self._fields, held)
        before = equation.objective(start.x)
        reason = shortcut.run(guess, self.renewal.cost)
        slack = math.sqrt(history.space.eps) * abs(before)
        history.trusted = bool(reason) and equation.objective(shortcut.point.x) <= before + slack
        if not history.trusted:
            if len(self._steps) > count:
                stepper.note("undo", on_last_step=True)
            return None
        if not shortcut.is_steady:
            end = max(shortcut.point.norm, shortcut.aim)
            self.renewal.note(math.log(self.first_norm / end), shortcut.solves + PROBES)
        return shortcut, reason

    def end(self, solution: Point | None) -> None:
        """Learn from a solve that has converged. One that has not spoils the guesses."""
        self._last = None
        if solution is None:
            self._secants.abandon()
        else:
            self._secants.close(solution.x, solution.f)
