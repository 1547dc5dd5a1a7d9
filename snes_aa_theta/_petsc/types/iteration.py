"""One solve: evaluate, ask the guards, and then apply a remedy or test and step."""

from __future__ import annotations

from collections.abc import Callable

from petsc4py import PETSc

from ..._core.guards.base import Ending, Guard, Remedy, Seen
from .convergence import ConvergenceTest
from ..npc.counters import DIVERGED_USER
from .guarding import Guarding
from ..problem.host import Host, Reason
from .observer import Observer
from .position import Position
from .probes import Probes
from .reporting import Reporter

_STEP = PETSc.Log.Event("AAThetaStep")
_REASONS = {
    Ending.ROUNDING: Reason.CONVERGED_SNORM_RELATIVE,
    Ending.RUNAWAY: Reason.DIVERGED_DTOL,
    Ending.STUCK: Reason.DIVERGED_LOCAL_MIN,
    Ending.SPURIOUS: Reason.DIVERGED_INNER,
}
_OUT_OF_EVALUATIONS = Reason.DIVERGED_FUNCTION_COUNT  # so no remedy could help
_OVER = Remedy()  # from a stage that has set the reason


class Iteration:
    """Drives a stepper with a map, keeping the contract of a SNES type.

    Each stage of the loop does nothing if its work at this x is done, and may return a remedy.
    """

    def __init__(self, host: Host, here: Observer, reporter: Reporter) -> None:
        self.host, self.here, self.reporter = host, here, reporter
        g, plan, stepper = here.g, here.plan, here.stepper
        self.function, self.plan, self.stepper = g.function, plan, stepper
        self.steps = stepper.steps
        self.position = Position(g.function, stepper, here.best, plan.may_start_again)
        self.probes = Probes(g, self.steps)
        self.guards = Guarding(g, plan, stepper.settings, self.probes, here.watch_w)
        self.test = ConvergenceTest(g.function, self.position, self.probes)
        self.test.excuses_growth = self.guards.judges_growth
        self._checks = g.search if g.search and g.search.checks() else None
        self.reason = self._failure = 0
        self._verdict: int | None = None  # of the convergence test at x
        self._shown = -1  # the last iteration that the monitors have seen

    def run(self) -> int:
        """Iterate to the end, and return the reason."""
        while not self.reason:
            remedy = self._watch() or self._test() or self._show() or self._find_w() or self._step()
            if remedy is not None:
                self._apply(remedy)
        self.reporter.catch_up(self.steps)
        if self.steps:
            self.position.show_update()
        self.function.settle()
        return self.reason

    def _watch(self) -> Remedy | None:
        """Find the norm that monitors and tolerances see."""
        if self.here.watch_w:
            if remedy := self._find_w():
                return remedy
        elif not self.here.find_f():
            return self._failed()
        return self._ask(Guard.arrived) if self._verdict is None else None

    def _test(self) -> Remedy | None:
        """Judge the iterate."""
        if self._verdict is not None:
            return None
        here, plan = self.here, self.plan
        plan.watched(here.norm)
        verdict = self.test(plan.iteration(len(self.steps)), here.norm, here.before, plan.trust)
        if verdict > 0 and (remedy := self._ask(Guard.converged)):
            if remedy.end or (remedy.renew and here.watch_w):
                return remedy
            verdict = 0
            self._apply(remedy)
        self._verdict = verdict
        here.best.offer(here.norm)
        self.reporter.catch_up(self.steps)
        return None

    def _show(self) -> Remedy | None:
        """At the end of an iteration, call the monitors and the update callback."""
        function, iteration = self.function, self.plan.iteration(len(self.steps))
        is_over = iteration > self._shown and self.plan.iteration_is_over()
        reason = self._verdict or (self.test.limit(iteration) if is_over else 0)
        if own := self.host.reason():
            reason = own
        elif 0 > reason != _OUT_OF_EVALUATIONS and (remedy := self._ask(Guard.diverged)):
            return remedy
        if not (reason or is_over):
            return None
        self._shown = iteration
        self.reason = self.host.show(iteration, self.here.norm, reason)
        if not self.reason:
            moved, rewritten = self.host.update(iteration, function.x, function.vector)
            if moved or rewritten:
                function.moved()
                function.is_current, self.here.has_w = rewritten, False
            self.reason = self.host.reason()
        return _OVER if self.reason else None

    def _find_w(self) -> Remedy | None:
        """Evaluate g."""
        if self.here.has_w:
            return None
        self.probes.residual, finding, _ = self.here.evaluate()
        self.host.count_linear(finding.linear_iterations)
        if finding.declined:
            return Remedy(renew=True)
        if self._verdict is not None and (reason := self.host.reason()):
            self.reason = reason
            return _OVER
        return None if self.here.measure() else self._failed()

    def _step(self) -> Remedy | None:
        """Move to the next iterate."""
        seen, found, newton = self.here.seen(), self.here.last, self.plan.newton
        if remedy := self.guards.remedy(Guard.ready, seen):
            return remedy
        advice = self.guards.advice(seen)
        beta = found.landing.length if found.landing else 1.0 if newton else None
        with _STEP:
            cosine = self.position.step(found, beta, advice, self._checks if newton else None)
        self.plan.note(self.steps[-1], found.finding)
        self.here.stepped(cosine)
        self._verdict = None
        while advice.check and (remedy := self._ask(Guard.stepped)):
            self._apply(remedy)
        return None

    def _apply(self, remedy: Remedy) -> None:
        stepper = self.stepper
        if remedy.event:
            unreported = self.reporter.count < len(self.steps)
            stepper.note(remedy.event, on_last_step=unreported or bool(remedy.end))
        if remedy.mark:
            self.position.mark()
        if remedy.go:
            self.position.go(remedy.go, remedy.stretch)
            self.here.sent_to(remedy.go)
            if self._verdict or remedy.tested:
                self._verdict = 0
        if remedy.restart:
            stepper.restart(keep_last=remedy.go is not None)
            if remedy.go is None:
                self.here.restarted()
        stepper.damping_factor = min(1.0, stepper.damping_factor * remedy.damping)
        if remedy.renew or remedy.safer_map:
            (self.plan.renew if remedy.renew else self.plan.go_back)()
            self._shown = min(self._shown, self.plan.iteration(len(self.steps)))
            self.here.has_w = False
        if remedy.end:
            self._end(int(_REASONS.get(remedy.end, self._failure)))

    def _ask(self, moment: Callable[[Guard, Seen], Remedy | None]) -> Remedy | None:
        return self.guards.remedy(moment, self.here.seen())

    def _failed(self) -> Remedy:
        last = self.here.last
        self._failure = self.host.agree_on_failure(last.finding.failure)
        if self.host.reason() or self._failure == DIVERGED_USER:
            self._failure = self.host.reason() or self._failure
            return Remedy(end=Ending.FAILURE)
        self.here.last = last.but(failure=last.finding.failure and self._failure)
        return self._ask(Guard.failed) or Remedy(end=Ending.FAILURE)

    def _end(self, reason: int) -> None:
        """End without the convergence test, at the best iterate unless x is at rounding level."""
        self.reason, snes = reason, self.host.snes
        if reason < 0:
            self.position.end_at_best()
        snes.setIterationNumber(self.plan.iteration(len(self.steps)))
        snes.setFunctionNorm(self.here.best.norm if reason < 0 else self.function.norm())
