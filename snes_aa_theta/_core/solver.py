"""One solve. It is told what was found at x, and moves x to where the host should evaluate next.

A host that watches w needs no more than this::

    while solver.ending is None:
        evaluate g at x
        if not solver.take_w(Finding()):
            solver.failed()
        elif not solver.arrived():
            if the tolerance is met and solver.confirm(): break
            solver.accept()
            solver.step()
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .attraction import repels
from .guards import Guards
from .guards.base import Ending, Place, Remedy
from .position import Position
from .problem import Problem
from .progress import STEADY, UNCHANGED, Progress
from .record import Cause, Finding
from .renewal.schedule import Plan
from .reporting import Reporter
from .settings import Settings
from .status import Status
from .step import StepCallback, Stepper
from .workspace import Workspace


class Solver:
    """The paper's step, and the guards around it. Every rank makes the same calls."""

    def __init__(
        self,
        settings: Settings,
        problem: Problem,
        workspace: Workspace,
        guards: Guards,
        plan: Plan,
        reporter: Reporter,
        callback: StepCallback | None,
    ) -> None:
        self._problem, self._guards, self._plan, self._reporter = problem, guards, plan, reporter
        self._history, self._norm = workspace.history, workspace.inner_product
        self._stepper = Stepper(settings, self._history, callback, workspace.most_depth)
        self.steps = self._stepper.steps
        self.status = Status(self.steps, self._history)
        self._position = Position(problem, self._stepper, self.status)
        self._watches_w = guards.solve.watches_w
        self.ending: Ending | None = None  # set if a guard has ended the solve
        self.repels = False  # the solve has converged to a point that the plain iteration leaves
        self.has_w = False  # at this x, and of the map that the plan asks for
        self.is_accepted = False  # the convergence test has seen where the last step led
        self._progress_before = Progress()  # where the last step began

    def take_norm(self, norm: float) -> bool:
        """Take ‖F‖, if the tolerances watch that. Tell whether it is finite."""
        self.status.norm = norm
        return math.isfinite(norm)

    def take_w(self, finding: Finding) -> bool:
        """Take the problem's residual at x. Tell whether it is finite, on every rank."""
        status, stepper = self.status, self._stepper
        status.finding = finding
        self._plan.evaluated(finding)
        if finding.change is not None:
            self._forget(finding.change, is_comparable=finding.keepable)
        with self._problem.residual() as residual, np.errstate(all="ignore"):
            if self._norm.is_automatic and self._norm.rescale(residual, self._problem):
                self._history.clear()
                self._forget("weights")
            w = status.w = stepper.measure(residual)
        if self._watches_w:
            status.norm = w
        self.has_w = math.isfinite(w)
        if self.has_w:
            rose = status.led_here and w >= self.steps[-1].residual_norm * (1 - UNCHANGED)
            status.progress = self._progress_before.after(
                status.norm, rose and status.turn() > STEADY
            )
        return self.has_w

    def _forget(self, event: str, is_comparable: bool = False) -> None:
        """From here on w is another thing, or is measured in another way."""
        self._stepper.forget()
        self._stepper.note(event)
        self.status.led_here = False
        if self._watches_w:
            self._progress_before = Progress()
            if not is_comparable:  # or else a new matrix would hide a runaway
                self._position.outdate_best()

    def failed(self, failure: int = 0) -> None:
        """F or g has failed at x, for the host's reason if it has one. Go elsewhere, or end."""
        self.status.finding = self.status.finding._replace(failure=failure)
        if failure > 0:  # Newton's method finds F too small to work on
            self.ending = Ending.FAILURE if self._problem.is_nearly_solved() else Ending.SPURIOUS
        elif failure and self._problem.may_end_at_rounding_level():
            self.ending = Ending.ROUNDING
        elif not self._consult("failed"):
            self.ending = Ending.FAILURE

    def arrived(self) -> bool:
        """Show the guards a new iterate. Tell whether they have acted, so that it is not tested."""
        return not self.is_accepted and (self._renews() or self._consult("arrived"))

    def _renews(self) -> bool:
        """Drop a w from a matrix that x has outgrown, and tell whether that has happened."""
        if outgrown := self.has_w and self._plan.is_outgrown(self.status.w):
            self.apply(Remedy(renew=True))
        return outgrown

    def confirm(self) -> bool:
        """The convergence test has accepted x. Tell whether the guards agree.

        A program's own test has the last word. It may have acted on its verdict.
        """
        if not self._problem.has_custom_test and self._consult("converged"):
            return False
        # Now, so that the last step has its event before it is reported.
        self.repels = repels(self.status, self._history, self._problem, self.has_w)
        if self.repels:
            self._stepper.note(Cause.REPELS.value, on_last_step=True)
        return True

    def accept(self) -> None:
        """Count x as an iterate, which makes the record of the step to it final."""
        self.is_accepted = True
        if not self.steps:
            self.status.first = self.status.norm
        self._position.offer()
        self._reporter.catch_up(self.steps)

    def step(self, beta: float | None = None, correct: Callable[[], None] | None = None) -> None:
        """Move to the next iterate, unless a guard has another remedy.

        ``beta`` overrules the damping. ``correct`` may then move x again, as a line search does.
        """
        status, guards = self.status, self._guards
        if self._renews() or self._consult("ready"):
            return
        self._stepper.most_beta = self._plan.most_beta(status.w)
        advice = guards.advice(status)
        status.cosine = self._position.step(beta, advice, correct)
        step = self.steps[-1]
        status.causes = {advice.plain} if advice.plain else set()
        status.accelerated = step.depth > 0
        self._plan.note(step, status.finding)
        status.before, status.newton = status.norm, self._plan.newton
        self._progress_before = status.progress
        status.led_here, self.has_w, self.is_accepted = True, False, False
        while self._consult("stepped"):
            pass

    def _consult(self, moment: str) -> bool:
        if remedy := self._guards.ask(moment, self.status):
            self.apply(remedy)
        return remedy is not None

    def apply(self, remedy: Remedy) -> None:
        status, stepper = self.status, self._stepper
        if remedy.cause:
            on_last_step = bool(self.steps) and not self.is_accepted  # else it has been reported
            status.causes.add(remedy.cause)
            stepper.note(remedy.cause.value, on_last_step=on_last_step)
        status.has_let_go |= remedy.let_go
        if remedy.mark:
            self._position.mark()
        if remedy.go:
            self._position.go(remedy.go, remedy.stretch)
            self.has_w, status.cosine = False, None
            status.led_here &= remedy.go in (Place.PLAIN, Place.PARTWAY)
            if remedy.go is Place.PLAIN:
                status.accelerated = remedy.stretch != 1
            elif remedy.go is Place.START:
                status.progress = self._progress_before = Progress()
        if remedy.restart:
            stepper.restart(keep_last=remedy.go is not None)
        stepper.damping_factor = min(1.0, stepper.damping_factor * remedy.damping)
        if remedy.renew or remedy.safer_map:
            (self._plan.renew if remedy.renew else self._plan.go_back)()
            self.has_w, status.newton = False, self._plan.newton
        self.ending = remedy.end

    def return_to_best(self) -> None:
        """Put the iterate with the least residual in x."""
        self._position.return_to_best()

    def finish(self, converged: bool) -> None:
        """Report the last steps. The next solve may keep the history of one that has converged."""
        self._reporter.catch_up(self.steps)
        self._history.trusted = converged
        self.repels &= converged
