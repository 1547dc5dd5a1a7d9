"""One solve of a SNES: evaluates F and g for the core, and keeps the contract of a SNES type."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..._core.guards import Guards, SolveKind, guards_for
from ..._core.guards.base import Ending
from ..._core.guards.recovery import RUNAWAY
from ..._core.renewal.schedule import Plan
from ..._core.reporting import Reporter
from ..._core.settings import Settings
from ..._core.solver import Solver
from ..._core.workspace import Workspace
from ..ffi import capi
from ..ffi.members import skips_test
from ..ffi.reasons import DIVERGED_USER, Reason
from ..ffi.vectors import entries
from ..maps.base import Map
from ..problem.host import Host
from ..problem.state import state_of
from .convergence import ConvergenceTest
from .snes_problem import SNESProblem

_MAP, _MEASURE, _STEP = map(PETSc.Log.Event, ("AAThetaMap", "AAThetaBasis", "AAThetaStep"))
_REASONS = {
    Ending.ROUNDING: Reason.CONVERGED_SNORM_RELATIVE,
    Ending.RUNAWAY: Reason.DIVERGED_DTOL,
    Ending.STUCK: Reason.DIVERGED_LOCAL_MIN,
    Ending.SPURIOUS: Reason.DIVERGED_INNER,
}


class Iteration:
    """Each stage of the loop does nothing if its work at this x is done.

    It tells whether the next stage may follow. If not, the loop begins again or has ended.
    """

    def __init__(
        self,
        host: Host,
        g: Map,
        plan: Plan,
        settings: Settings,
        watches_w: bool,
        workspace: Workspace,
        reporter: Reporter,
    ) -> None:
        self._host, self._g, self._plan, self._function = host, g, plan, g.function
        # With no preconditioner and no M, ‖F‖ is ‖w‖, and one pass gives both.
        self._watches_w = watches_w or not (g.is_own or g.function.space.multiply)
        self._problem = problem = SNESProblem(g)
        guards, excuses_growth = self._guards(settings)
        state = state_of(host.snes)
        self._solver = Solver(settings, problem, workspace, guards, plan, reporter, state.callback)
        self._status = state.status = self._solver.status
        state.steps = self._steps = self._solver.steps
        self._previous = workspace.history.previous
        self._test = ConvergenceTest(g.function, problem, self._status, self._previous)
        self._test.excuses_growth = excuses_growth
        self._test.doubts_w = self._watches_w and g.is_own and g.solves_f
        self._checks = g.search if g.search and g.search.checks() else None
        self._reason = self._failure = self._verdict = 0
        self._landed_last = False  # F was last evaluated where a line search ended
        self._shown = -1  # the last iteration that the monitors have seen

    def _guards(self, settings: Settings) -> tuple[Guards, bool]:
        """Return the guards, and whether they judge growth in the convergence test's place."""
        g, snes, problem = self._g, self._host.snes, self._problem
        rtol, atol, _, max_it = snes.getTolerances()
        tested = not skips_test(snes)
        limit = capi.get("SNESGetDivergenceTolerance", capi.Real, snes)
        # A user who has tightened the divergence tolerance wants to hear of a runaway.
        strict = 0 < limit < RUNAWAY
        solve = SolveKind(
            max_it=max_it,
            has_tolerance=tested and bool(rtol or atol or problem.has_custom_test),
            may_retreat=bool(tested and settings.max_retreats and settings.depth and not strict),
            watches_w=self._watches_w,
            has_own_map=g.is_own,
            solves_f=g.solves_f and tested,
            runs_newton=g.runs_newton,
        )
        return guards_for(settings, solve, problem), solve.may_retreat and limit == RUNAWAY

    def run(self) -> int:
        """Iterate to the end, and return the reason."""
        while not self._reason:
            if self._watch() and self._judge() and self._show() and self._find_w():
                self._step()
            if (ending := self._solver.ending) is not None:
                self._end(int(_REASONS.get(ending, self._failure)))
        self._solver.finish(self._reason > 0)
        if self._steps:
            self._test.show_update()
        self._function.settle()
        return self._reason

    def _watch(self) -> bool:
        """Find the norm that monitors and tolerances see."""
        if self._watches_w:
            if not self._find_w():
                return False
        elif not self._solver.take_norm(self._function.norm()):
            return self._failed(0)
        return not self._solver.arrived()

    def _judge(self) -> bool:
        """Call the convergence test."""
        solver = self._solver
        if solver.is_accepted:
            self._verdict = 0
            return True
        self._verdict = self._test(len(self._steps), self._g.is_newton or None)
        if self._verdict > 0 and not solver.confirm():
            if solver.ending or (self._watches_w and not solver.has_w):
                return False
            self._verdict = 0
        solver.accept()
        return True

    def _show(self) -> bool:
        """Call the monitors and the update callback."""
        host, function = self._host, self._function
        iteration = len(self._steps)
        if iteration == self._shown:
            return True
        self._shown = iteration
        reason = host.reason() or self._verdict or self._test.limit(iteration)
        self._reason = host.show(iteration, self._status.norm, reason)
        if not self._reason:
            moved, rewritten = host.update(iteration, function.x, function.vector)
            if moved or rewritten:
                function.moved()
                function.is_current, self._solver.has_w = rewritten, False
            self._reason = host.reason()
        return not self._reason

    def _find_w(self) -> bool:
        """Evaluate g."""
        solver, function = self._solver, self._function
        if solver.has_w:
            return True
        with _MAP:
            residual, finding, _ = self._problem.last = self._g.evaluate(self._plan)
        self._host.count_linear(finding.linear_iterations)
        if solver.is_accepted and (reason := self._host.reason()):
            self._reason = reason
            return False
        if finding.failure:
            with entries(residual) as values:
                values[:] = np.nan  # the core's reduction tells the other ranks
        with _MEASURE:
            is_finite = solver.take_w(finding)
        if self._watches_w and not function.is_current:
            residual.copy(function.vector)  # as with any left preconditioner
        return is_finite or self._failed(finding.failure)

    def _step(self) -> None:
        landing = self._problem.last.landing
        with _STEP:
            if landing is not None:
                self._landed_last = self._function.visited is landing.point
                self._solver.step(landing.length, self._land)
            elif self._plan.newton:
                self._solver.step(1.0, self._check if self._checks else None)
            else:
                self._solver.step()

    def _land(self) -> None:
        """Go where the line search has ended."""
        function, landing = self._function, self._problem.last.landing
        assert landing is not None
        landing.point.copy(function.x)
        landing.value.copy(function.vector)
        function.is_current = self._landed_last
        landing.destroy()

    def _check(self) -> None:
        assert self._checks is not None
        self._checks.check(self._previous, self._function.x)

    def _failed(self, failure: int) -> bool:
        host = self._host
        self._failure = host.agree_on_failure(failure)
        if host.reason() or self._failure == DIVERGED_USER:
            self._failure = host.reason() or self._failure
            self._solver.ending = Ending.FAILURE
        else:
            self._solver.failed(failure and self._failure)
        return False

    def _end(self, reason: int) -> None:
        """End without the convergence test, at the best iterate unless x is at rounding level."""
        self._reason, snes = reason, self._host.snes
        if reason < 0:
            self._solver.return_to_best()
        snes.setIterationNumber(len(self._steps))
        snes.setFunctionNorm(self._status.best if reason < 0 else self._function.norm())
