"""One solve: evaluate, ask the guards, and then apply a remedy or test and step."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from .._numerics.accelerator import Accelerator
from .._numerics.guards import Circumstances, guards_for
from .._numerics.guards.base import Ending, Guard, Remedy, Seen
from .._numerics.schedule import Plan
from .._numerics.space import Array
from . import capi
from .convergence import ConvergenceTest
from .host import Host, Reason
from .maps import Evaluation, Map
from .position import Position
from .reporting import Reporter
from .vectors import entries

_MAP, _MEASURE, _STEP = map(PETSc.Log.Event, ("AAThetaMap", "AAThetaBasis", "AAThetaStep"))
_REASONS = {Ending.ROUNDING: Reason.CONVERGED_SNORM_RELATIVE, Ending.LOST: Reason.DIVERGED_DTOL}
_MOMENTS = ("failed", "arrived", "converged", "ready")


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
        rescale: Callable[[Array], bool],
    ) -> None:
        self.host, self.g, self.plan, self.function = host, g, plan, g.function
        self.accelerator, self.reporter = accelerator, reporter
        self.rescale = rescale
        self.space = accelerator.history.space
        # With no preconditioner and no M, ‖F‖ is ‖w‖, and one pass gives both.
        self.watch_w = watch_w or (type(g) is Map and not self.space.multiply)
        self.test = ConvergenceTest(g.function, accelerator)
        self.position = Position(g.function, accelerator)
        limit = capi.get("SNESGetDivergenceTolerance", capi.Real, host.snes)
        solve = Circumstances(self.watch_w, limit, self.test.at_rounding_level)
        guards = list(guards_for(accelerator.settings, solve))
        self._guards = {
            name: [getattr(g, name) for g in guards if getattr(type(g), name) != vars(Guard)[name]]
            for name in _MOMENTS
        }
        self.reason = 0
        self._norm = self._before = math.nan  # watched, at x and where the last step began
        self._last = Evaluation(self.function.vector)
        self._failure = 0
        self._has_norm = self._has_w = self._tested = False
        self._reported = 0

    def run(self) -> int:
        """Iterate to the end, and return the reason."""
        while not self.reason:
            remedy = self._watch() or self._test() or self._find_w() or self._step()
            if remedy:
                self._apply(remedy)
        self._report()
        self.function.evaluate()
        return self.reason

    def _ask(self, moment: str) -> Remedy | None:
        accelerator, last = self.accelerator, self._last
        seen = Seen(
            len(accelerator.steps),
            self._norm,
            self._before,
            self.position.best.norm,
            accelerator.residual_norm,
            accelerator.steps[-1] if accelerator.steps else None,
            accelerator.age,
            len(accelerator.history),
            accelerator.history.depth,
            last.exact,
            self.plan.newton,
            self._failure == Reason.DIVERGED_INNER,
            moment != "ready" and moment != "failed" and self.test.is_lost(),
        )
        for guard in self._guards[moment]:
            if remedy := guard(seen):
                return remedy
        return None

    def _failed(self, failure: int) -> Remedy:
        self._failure = self.host.agree_on_failure(failure)
        return self._ask("failed") or Remedy(end=Ending.FAILURE)

    def _watch(self) -> Remedy | None:
        """Find the norm that monitors and tolerances see."""
        if self.watch_w:
            if remedy := self._find_w():
                return remedy
        elif not self._has_norm:
            with entries(self.function.evaluate(), readonly=True) as f, np.errstate(all="ignore"):
                self._norm = self.space.norm(f)
            if not math.isfinite(self._norm):
                return self._failed(0)
            self._has_norm = True
        return None if self._tested else self._ask("arrived")

    def _test(self) -> Remedy | None:
        """Judge the iterate, show it to the monitors, and call the update callback."""
        if self._tested:
            return None
        iteration = len(self.accelerator.steps)
        reason = self.test(iteration, self._norm)
        if reason > 0 and (remedy := self._ask("converged")):
            return remedy
        self._tested = True
        self.position.best.offer(self._norm)
        self._report()
        self.reason = self.host.show(iteration, self._norm, reason)
        if self.reason:
            return Remedy()
        moved, recomputed = self.host.update(iteration, self.function.x, self.function.vector)
        if moved or recomputed:
            self.function.is_current, self._has_w = recomputed, False
        return None

    def _find_w(self) -> Remedy | None:
        if self._has_w:
            return None
        with _MAP:
            self._last = found = self.g.evaluate(self.plan)
        self.host.count_linear(found.linear_iterations)
        if found.exact:
            self.plan.new_matrix()
        if found.change is not None:
            self._forget(found.change)
        with entries(found.residual, readonly=not found.failure) as w, np.errstate(all="ignore"):
            if found.failure:
                w[:] = np.nan  # the reduction below tells the other ranks
            if self.rescale(w):
                self.accelerator.history.clear()
                self._forget("weights")
            with _MEASURE:
                norm = self.accelerator.measure(w)
        if self.watch_w:
            self._norm = norm
            if not self.function.is_current:
                found.residual.copy(self.function.vector)  # as with any left preconditioner
        self._has_w = math.isfinite(norm)
        return None if self._has_w else self._failed(found.failure)

    def _forget(self, event: str) -> None:
        """From here on w is another thing, or is measured in another way."""
        self.accelerator.forget()
        self.accelerator.note(event)
        if self.watch_w:
            self.position.best.outdate()

    def _step(self) -> Remedy | None:
        if remedy := self._ask("ready"):
            return remedy
        with _STEP:
            self.position.step(self._last.residual, undamped=self.plan.newton)
        self.plan.note(self.accelerator.steps[-1], self._last.keepable)
        self._before = self._norm
        self._has_norm = self._has_w = self._tested = False
        return None

    def _apply(self, remedy: Remedy) -> None:
        accelerator = self.accelerator
        if remedy.event:
            unreported = self._reported < len(accelerator.steps)
            accelerator.note(remedy.event, on_last_step=unreported)
        if remedy.mark:
            self.position.mark()
        if remedy.go:
            self.position.go(remedy.go)
            self._has_norm = False
        if remedy.restart:
            accelerator.restart()
        accelerator.caution *= remedy.damping
        if remedy.renew:
            self.plan.renew()
        if remedy.robust:
            self.plan.go_back()
        if remedy.go or remedy.renew or remedy.robust:
            self._has_w = False
        if remedy.end:
            self._end(int(_REASONS.get(remedy.end, self._failure)))

    def _end(self, reason: int) -> None:
        """End without the convergence test. After a failure, leave the best iterate in x."""
        self.reason, snes = reason, self.host.snes
        if reason < 0:
            self.position.end_at_best()
        snes.setIterationNumber(len(self.accelerator.steps))
        best = self.position.best.norm
        snes.setFunctionNorm(best if reason < 0 else self.function.evaluate().norm())

    def _report(self) -> None:
        for step in self.accelerator.steps[self._reported :]:
            self.reporter.report(step)
        self._reported = len(self.accelerator.steps)
