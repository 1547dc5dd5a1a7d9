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

from .guards import Guards
from .guards.base import Ending, Place, Remedy
from .position import Position
from .problem import Problem
from .progress import Progress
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
        self._coming: set[Cause] = set()  # the causes that will belong to the coming step
        self._progress_before = Progress()  # where the last step began
        self._linked = False  # whether x follows from the last step, with the same map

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
            self._forget(finding.change)
        with self._problem.residual() as residual, np.errstate(all="ignore"):
            if self._norm.is_automatic and self._norm.rescale(residual, self._problem):
                self._history.clear()
                self._forget("weights")
            w = status.w = stepper.measure(residual)
        if self._watches_w:
            status.norm = w
        self.has_w = math.isfinite(w)
        if self.has_w and self._linked:
            status.progress = self._progress_before.after(
                self.steps[-1], status.causes, w, status.norm, stepper.turn
            )
        elif self.has_w:
            status.progress = self._progress_before.restarted(w, status.norm)
        return self.has_w

    def _forget(self, event: str) -> None:
        """From here on w is another thing, or is measured in another way."""
        self._stepper.forget()
        self._stepper.note(event)
        self._linked = False
        floor = math.inf if self._watches_w else self._progress_before.floor
        self._progress_before = Progress(floor=floor)
        if self._watches_w:
            self._position.outdate_best()

    def failed(self, failure: int = 0) -> None:
        """F or g has failed at x, for the host's reason if it has one. Go elsewhere, or end."""
        self.status.finding = self.status.finding._replace(failure=failure)
        self.apply(self._guards.ask("failed", self.status) or Remedy(end=Ending.FAILURE))

    def arrived(self) -> bool:
        """Show the guards a new iterate. Tell whether they have acted, so that it is not tested."""
        return not self.is_accepted and (self._renews() or self._consult("arrived"))

    def _renews(self) -> bool:
        """Drop a w from a matrix that x has outgrown, and tell whether that has happened."""
        if outgrown := self.has_w and self._plan.is_outgrown(self.status.w):
            self.apply(Remedy(renew=True))
        return outgrown

    def confirm(self) -> bool:
        """The convergence test has accepted x. Tell whether the guards agree."""
        return not self._consult("converged")

    def accept(self) -> None:
        """Count x as an iterate, which makes the record of the step to it final."""
        self.is_accepted = True
        self.status.note_step()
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
        status.causes, self._coming = self._coming, set()
        if advice.plain:
            status.causes.add(advice.plain)
        status.accelerated, status.blind = step.depth > 0, self._stepper.was_blind
        self._plan.note(step, status.finding)
        status.before, status.newton = status.norm, self._plan.newton
        self._progress_before = status.progress
        self._linked, self.has_w, self.is_accepted = True, False, False
        while advice.check and self._consult("stepped"):
            pass

    def _consult(self, moment: str) -> bool:
        if remedy := self._guards.ask(moment, self.status):
            self.apply(remedy)
        return remedy is not None

    def apply(self, remedy: Remedy) -> None:
        status, stepper = self.status, self._stepper
        if remedy.cause:
            is_late = self.is_accepted and not remedy.end  # the last step has been reported
            on_last_step = bool(self.steps) and not is_late
            (status.causes if on_last_step else self._coming).add(remedy.cause)
            stepper.note(remedy.cause.value, on_last_step=on_last_step)
        if remedy.mark:
            self._position.mark()
        if remedy.go:
            self._position.go(remedy.go, remedy.stretch)
            self.has_w, status.cosine = False, None
            self._linked &= remedy.go in (Place.PLAIN, Place.PARTWAY)
            if remedy.go is Place.PLAIN:
                status.accelerated = remedy.stretch != 1
            elif remedy.go is Place.START:
                status.progress = self._progress_before = Progress()
        if remedy.restart:
            stepper.restart(keep_last=remedy.go is not None)
            if remedy.go is None:
                status.progress = status.progress.restarted(status.w, status.norm)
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
