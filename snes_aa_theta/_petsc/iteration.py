"""One solve: evaluate, ask the guards, and then apply a remedy or test and step."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._numerics.accelerator import Accelerator
from .._numerics.course import Course
from .._numerics.guards import Circumstances, guards_for, newton_guards
from .._numerics.guards.base import Advice, Ending, Guard, Place, Remedy, Seen
from .._numerics.guards.old_matrix import OldMatrix
from .._numerics.guards.recovery import RUNAWAY
from .._numerics.renewal import Renewal
from .._numerics.schedule import Plan
from .._numerics.space import Array
from . import capi
from .convergence import ConvergenceTest
from .function import has_objective
from .host import Host, Reason
from .maps import Evaluation, Map
from .members import skips_test
from .position import Position
from .probes import Probes
from .reporting import Reporter
from .vectors import entries

_MAP, _MEASURE, _STEP = map(PETSc.Log.Event, ("AAThetaMap", "AAThetaBasis", "AAThetaStep"))
_REASONS = {
    Ending.ROUNDING: Reason.CONVERGED_SNORM_RELATIVE,
    Ending.RUNAWAY: Reason.DIVERGED_DTOL,
    Ending.STUCK: Reason.DIVERGED_LOCAL_MIN,
    Ending.SPURIOUS: Reason.DIVERGED_INNER,
}
_MOMENTS = ("failed", "arrived", "converged", "diverged", "ready", "advise", "stepped")
_OVER = Remedy()  # from a stage of the loop that has set the reason
_NO_ADVICE = Advice()


class Iteration:
    """Drives an accelerator with a map, keeping the contract of a SNES type."""

    def __init__(
        self,
        host: Host,
        g: Map,
        plan: Plan,
        accelerator: Accelerator,
        reporter: Reporter,
        watch_w: bool,
        rescale: Callable[[Array], bool] | None,
    ) -> None:
        self.host, self.g, self.plan, self.function = host, g, plan, g.function
        self.accelerator, self.reporter, self.rescale = accelerator, reporter, rescale
        self.steps = accelerator.steps
        # With no preconditioner and no M, ‖F‖ is ‖w‖, and one pass gives both.
        self.watch_w = watch_w or not (g.is_own or g.function.space.multiply)
        self.position = Position(g.function, accelerator)
        self.probes = Probes(g.function, self.steps)
        self.test = ConvergenceTest(g.function, self.position, self.probes)
        solve = self._circumstances()
        if isinstance(plan, Renewal) and g.search:
            self.test.excuses_growth = self.position.saves_start = False
            objective = accelerator.settings.objective and has_objective(host.snes)
            trial = OldMatrix(self.probes, plan.pays, objective, g.search.damping)
            guards = newton_guards(solve, self.probes, trial)
        else:
            guards = guards_for(accelerator.settings, solve, self.probes)
        self._guards = {
            name: [getattr(g, name) for g in guards if getattr(type(g), name) != vars(Guard)[name]]
            for name in _MOMENTS
        }
        self.reason = 0
        self._norm = self._before = math.nan  # watched, at x and where the last step began
        self._last = Evaluation(self.function.vector)
        self._course = self._course_before = Course()
        self._linked = False  # whether w at x follows from the last step
        self._cosine: float | None = None
        self._has_w = self._tested = False
        self._failure = self._verdict = 0
        self._trust: bool | None = None
        self._shown = -1  # the last iteration that the monitors have seen
        self._checks = g.search if g.search and g.search.checks() else None

    def _circumstances(self) -> Circumstances:
        snes, settings, g = self.host.snes, self.accelerator.settings, self.g
        rtol, atol, _, max_it = snes.getTolerances()
        tested = not skips_test(snes)
        limit = capi.get("SNESGetDivergenceTolerance", capi.Real, snes)
        # A user who has tightened the divergence tolerance wants to hear of a runaway.
        may_retreat = (
            tested and settings.max_retreats and settings.depth and not 0 < limit < RUNAWAY
        )
        self.test.excuses_growth = bool(may_retreat) and limit == RUNAWAY
        has_tolerance = tested and bool(rtol or atol or self.test.is_custom)
        flags = (has_tolerance, bool(may_retreat), self.watch_w, g.is_own, g.solves_f and tested)
        return Circumstances(self.probes.eps, max_it, *flags, g.runs_newton)

    def run(self) -> int:
        """Iterate to the end, and return the reason."""
        while not self.reason:
            remedy = self._watch() or self._test() or self._show() or self._find_w() or self._step()
            if remedy is not None:
                self._apply(remedy)
        self.reporter.catch_up(self.steps)
        if self.steps:
            self.position.show_update()
        self.function.evaluate()
        return self.reason

    def _watch(self) -> Remedy | None:
        """Find the norm that monitors and tolerances see."""
        if self.watch_w:
            if remedy := self._find_w():
                return remedy
        else:
            self._norm = self.function.norm()
            if not math.isfinite(self._norm):
                self._last = self._last.but(failure=0)
                return self._failed()
        return None if self._tested else self._ask("arrived")

    def _test(self) -> Remedy | None:
        """Judge the iterate."""
        if self._tested:
            return None
        self.plan.watched(self._norm)
        iteration = self.plan.iteration(len(self.steps))
        self._verdict = self.test(iteration, self._norm, self._before, self._trust)
        if self._verdict > 0 and (remedy := self._ask("converged")):
            self._verdict = 0
            if remedy.end or (remedy.renew and self.watch_w):
                return remedy
            self._apply(remedy)
        self._tested = True
        self.position.best.offer(self._norm)
        self.reporter.catch_up(self.steps)
        return None

    def _show(self) -> Remedy | None:
        """At the end of an iteration, call the monitors and the update callback."""
        function, iteration = self.function, self.plan.iteration(len(self.steps))
        is_over = iteration > self._shown and self.plan.iteration_is_over()
        reason = self._verdict or (self.test.limit(iteration) if is_over else 0)
        if own := self.host.reason():
            reason = own
        elif reason < 0 and (remedy := self._ask("diverged")):
            return remedy
        if not (reason or is_over):
            return None
        self._shown = iteration
        self.reason = self.host.show(iteration, self._norm, reason)
        if not self.reason:
            moved, rewritten = self.host.update(iteration, function.x, function.vector)
            if moved or rewritten:
                function.moved()
                function.is_current, self._has_w = rewritten, False
            self.reason = self.host.reason()
        return _OVER if self.reason else None

    def _find_w(self) -> Remedy | None:
        """Evaluate g, and give w to the history."""
        if self._has_w:
            return None
        with _MAP:
            self._last = residual, facts, _ = self.g.evaluate(self.plan)
        if facts.declined:
            return Remedy(renew=True)
        self.probes.residual = residual
        self.host.count_linear(facts.linear_iterations)
        if self._tested and (reason := self.host.reason()):
            self.reason = reason
            return _OVER
        self.plan.evaluated(facts)
        if facts.change is not None:
            self._forget(facts.change)
        with entries(residual, readonly=not facts.failure) as values, np.errstate(all="ignore"):
            if facts.failure:
                values[:] = np.nan  # the reduction below tells the other ranks
            if self.rescale and self.rescale(values):
                self.accelerator.history.clear()
                self._forget("weights")
            with _MEASURE:
                w = self.accelerator.measure(values)
        if self.watch_w:
            self._norm = w
            if not self.function.is_current:
                residual.copy(self.function.vector)  # as with any left preconditioner
        self._has_w = math.isfinite(w)
        if not self._has_w:
            return self._failed()
        self._follow_course(w)
        return None

    def _step(self) -> Remedy | None:
        """Move to the next iterate."""
        seen = self._seen()
        if remedy := self._ask("ready", seen):
            return remedy
        advice = _NO_ADVICE
        for guard in self._guards["advise"]:
            if wish := guard(seen):
                advice = Advice(advice.plain or wish.plain, advice.check or wish.check)
        found, newton = self._last, self.plan.newton
        beta = found.landing.length if found.landing else 1.0 if newton else None
        with _STEP:
            self._cosine = self.position.step(found, beta, advice, self._checks if newton else None)
        self.plan.note(self.steps[-1], found.facts)
        # Newton's step measures the error. One with an old matrix is taken to say nothing of it.
        self._trust = found.facts.exact if isinstance(self.plan, Renewal) else None
        self._before, self._course_before = self._norm, self._course
        self._linked, self._has_w, self._tested = True, False, False
        while remedy := self._ask("stepped"):
            self._apply(remedy)
        return None

    def _apply(self, remedy: Remedy) -> None:
        accelerator = self.accelerator
        if remedy.event:
            unreported = self.reporter.count < len(self.steps)
            accelerator.note(remedy.event, on_last_step=unreported or bool(remedy.end))
        if remedy.mark:
            self.position.mark()
        if remedy.go:
            self.position.go(remedy.go, remedy.stretch)
            self._has_w, self._cosine = False, None
            self._linked &= remedy.go in (Place.PLAIN, Place.HALFWAY)
            self._tested |= self._trust is not None  # newtonaa returns only to tested points
            self._verdict = 0
            if remedy.go is Place.START:
                self._course = self._course_before = Course()
        if remedy.restart:
            accelerator.restart(keep_last=remedy.go is not None)
            if remedy.go is None:
                self._course = self._course.restarted(accelerator.residual_norm, self._norm)
        accelerator.caution = min(1.0, accelerator.caution * remedy.damping)
        if remedy.renew or remedy.robust:
            self.plan.renew() if remedy.renew else self.plan.go_back()
            self._shown = min(self._shown, self.plan.iteration(len(self.steps)))
            self._has_w = False
        if remedy.end:
            self._end(int(_REASONS.get(remedy.end, self._failure)))

    def _seen(self) -> Seen:
        accelerator = self.accelerator
        return Seen(
            self.steps,
            self._norm,
            self._before,
            self.position.best.norm,
            accelerator.residual_norm,
            self._last.facts,
            self._course,
            accelerator.history.depth,
            self.plan.newton,
            self._cosine,
        )

    def _ask(self, moment: str, seen: Seen | None = None) -> Any:
        seen = seen or self._seen()
        for guard in self._guards[moment]:
            if remedy := guard(seen):
                return remedy
        return None

    def _follow_course(self, w: float) -> None:
        course = self._course_before
        if self._linked:
            self._course = course.after(self.steps[-1], w, self._norm, self.accelerator.turn)
        else:
            self._course = course.restarted(w, self._norm)

    def _forget(self, event: str) -> None:
        """From here on w is another thing, or is measured in another way."""
        self.accelerator.forget()
        self.accelerator.note(event)
        self._linked = False
        floor = math.inf if self.watch_w else self._course_before.floor
        self._course_before = Course(floor=floor)
        if self.watch_w:
            self.position.best.outdate()

    def _failed(self) -> Remedy:
        self._failure = self.host.agree_on_failure(self._last.facts.failure)
        if self.host.reason() or self._failure == getattr(Reason, "DIVERGED_USER", None):
            self._failure = self.host.reason() or self._failure
            return Remedy(end=Ending.FAILURE)
        self._last = self._last.but(failure=self._last.facts.failure and self._failure)
        return self._ask("failed") or Remedy(end=Ending.FAILURE)

    def _end(self, reason: int) -> None:
        """End without the convergence test, at the best iterate unless x is at rounding level."""
        self.reason, snes = reason, self.host.snes
        if reason < 0:
            self.position.end_at_best()
        snes.setIterationNumber(self.plan.iteration(len(self.steps)))
        snes.setFunctionNorm(self.position.best.norm if reason < 0 else self.function.norm())
