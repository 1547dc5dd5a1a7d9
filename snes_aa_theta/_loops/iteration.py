"""One solve with no SNES: drives the core, and tests for convergence."""

from __future__ import annotations

import math

import numpy as np

from .._core.convergence import has_stalled_at_rounding_level, meets_stol
from .._core.guards import SolveKind, guards_for
from .._core.guards.recovery import RUNAWAY
from .._core.history.space import Array
from .._core.renewal.schedule import Plan, Schedule
from .._core.reporting import Reporter
from .._core.solver import Solver
from .coefficients import Test
from .keywords import Tolerances
from .problem import FlatProblem
from .result import ENDINGS, Reason, in_words
from .set_up import Setup


class Iteration:
    """Its owner evaluates g at the problem's point and calls `advance`, until it has a reason."""

    def __init__(
        self, problem: FlatProblem, setup: Setup, tolerances: Tolerances, reporter: Reporter
    ) -> None:
        settings, workspace, coefficients = setup.settings, setup.workspace, setup.coefficients
        self.problem, self.tolerances, self._norm = problem, tolerances, workspace.inner_product
        self._plan = Schedule(settings) if settings.handover else Plan(settings)
        self._plain_atol = setup.has_plain_atol and tolerances.atol > Tolerances().atol
        # Where ‖F‖ is ‖w‖, one pass gives both.
        same = self._norm.is_euclidean and not settings.handover
        self._watches_w = same or settings.residual == "fixed_point"
        limit = tolerances.divergence_tolerance
        # A user who has tightened the divergence tolerance wants to hear of a runaway.
        may_retreat = bool(settings.max_retreats and settings.depth and not 0 < limit < RUNAWAY)
        is_excused = problem.box is not None or (may_retreat and limit == RUNAWAY)
        self._most_growth = math.inf if is_excused or not limit else limit
        solve = SolveKind(
            max_it=tolerances.max_it,
            has_tolerance=bool(tolerances.rtol or tolerances.atol),
            may_retreat=may_retreat,
            watches_w=self._watches_w,
            has_own_map=bool(settings.handover),
            solves_f=False,
            runs_newton=False,
        )
        problem.space = workspace.history.space
        problem.may_end_on_rounding = bool(tolerances.stol)
        guards = guards_for(settings, solve, problem)
        self.solver = Solver(
            settings, problem, workspace, guards, self._plan, reporter, setup.callback
        )
        self._status = problem.status = self.solver.status
        self.first: float | None = None  # the residual that rtol is a fraction of
        self.reason: Reason | None = None
        self._settings, self._history = settings, workspace.history
        self._coefficients = coefficients if problem.flat.dtype is complex else None
        self._history.is_real = bool(self._coefficients) and not coefficients.are_complex
        coefficients.solves += 1
        # While g is wanted for a test of the coefficients: that, and the problem's own vectors.
        self.detour: tuple[Test, Array, Array] | None = None

    def advance(self) -> None:
        """Take g at x. Move x to where g is wanted next, or end."""
        solver = self.solver
        if self.detour is not None:
            self._finish_test(*self.detour)
        while self.problem.is_current and self.reason is None:
            if self._watch() and self._judge() and self._find_w():
                self._step()
            if solver.ending is not None:
                self.reason = self._ending(ENDINGS[solver.ending])
                if not self.reason.is_convergence:
                    solver.return_to_best()
        if self.reason is not None:
            solver.finish(self.reason.is_convergence)

    def _step(self) -> None:
        solver, problem, choice = self.solver, self.problem, self._coefficients
        count, is_newton = len(solver.steps), self._plan.newton
        is_due = choice and choice.wants_test(self._history, self._settings, *self._outlook())
        solver.step(1.0 if is_newton else None)
        has_stepped = len(solver.steps) > count and not (solver.ending or is_newton)
        if choice and is_due and has_stepped and (test := choice.test(self._history, problem.f)):
            self.detour = test, problem.point, problem.f
            problem.point, problem.f, problem.is_probing = test.point, problem.flat.empty(), True

    def _outlook(self) -> tuple[float, float]:
        """Return the residual's fall, and the steps that are left if it goes on at that rate."""
        first, tolerances = self.first or math.inf, self.tolerances
        fall = self._status.best / first
        left = min(tolerances.max_it, tolerances.max_funcs) - self.problem.evaluations
        if not 0 < fall < 1:
            return fall, left
        target = max(tolerances.rtol, tolerances.atol / first, self.problem.eps)
        return fall, min(left, len(self.solver.steps) * math.log(target / fall) / math.log(fall))

    def _finish_test(self, test: Test, point: Array, f: Array) -> None:
        assert self._coefficients is not None
        problem, norm = self.problem, self._norm.norm
        with np.errstate(all="ignore"):
            self._coefficients.judge(norm(problem.f - test.residual), norm(test.change))
        self._history.is_real = not self._coefficients.are_complex
        problem.point, problem.f, problem.is_probing, self.detour = point, f, False, None
        problem.moved()

    def _ending(self, reason: Reason) -> Reason:
        """Return the reason to give when a guard has ended the solve."""
        return reason

    def in_words(self) -> str:
        assert self.reason is not None
        return in_words(self.reason, self._status.causes, self.solver.repels)

    def _watch(self) -> bool:
        """Find the norm that the tolerances see. Tell whether x may be tested."""
        if self._watches_w:
            if not self._find_w():
                return False
        elif not self.solver.take_norm(self.problem.function_norm()):
            self.solver.failed()
            return False
        return not self.solver.arrived()

    def _find_w(self) -> bool:
        solver = self.solver
        if solver.has_w or solver.take_w(self.problem.find_w(self._plan)):
            return True
        solver.failed()
        return False

    def _judge(self) -> bool:
        """Tell whether a step should follow."""
        solver = self.solver
        reason = None if solver.is_accepted else self._verdict()
        if reason is not None and reason.is_convergence and not solver.confirm():
            if solver.ending or not solver.has_w or not self.problem.is_current:
                return False
            reason = None
        if not solver.is_accepted:
            solver.accept()
        reason = reason or self._limit()
        self.reason = reason
        return reason is None

    def _verdict(self) -> Reason | None:
        problem, status, tolerances = self.problem, self._status, self.tolerances
        if self.first is None:
            self.first = status.norm
        absolute = self._norm.unweighted(problem.f) if self._plain_atol else status.norm
        if absolute < tolerances.atol:
            return Reason.ATOL
        if not status.steps:
            return None
        if status.norm <= tolerances.rtol * self.first:
            return Reason.RTOL
        if problem.box is None and meets_stol(status, self.first, tolerances.stol):
            return Reason.ROUNDING
        if status.norm > self._most_growth * self.first:
            return Reason.RUNAWAY
        return Reason.ROUNDING if has_stalled_at_rounding_level(status, problem) else None

    def _limit(self) -> Reason | None:
        if self.problem.evaluations >= self.tolerances.max_funcs:
            return Reason.MAX_FUNCS
        return Reason.MAX_IT if len(self.solver.steps) >= self.tolerances.max_it else None
