"""The map g(x) = x − A⁻¹F(x), where A is Newton's matrix, new or old."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..._core.record import Finding
from ..._core.renewal.schedule import Plan
from ..ffi.line_search import EVALUATION_FAILURES, LineSearch
from ..ffi.members import member
from ..ffi.reasons import Reason
from ..linear.kept_matrix import KeptMatrix
from ..linear.old_matrix import follows_x
from ..problem.function import Function, has_objective
from .base import Evaluation, Landing, Map, Preconditioner

_UNSEEN = float(np.finfo(PETSc.RealType).eps) ** 0.5  # near a minimum, a step acts by its square


class LinearSolves(Map):
    """The solves that ``newtonaa``, ``reuse``, ``handover`` and bounds have in common."""

    is_own = True

    def __init__(self, function: Function, matrix: KeptMatrix) -> None:
        super().__init__(function)
        self.matrix = matrix
        self.step: PETSc.Vec = function.x.duplicate()
        matrix.begin()

    def with_new_matrix(self, owner: PETSc.SNES, assemble: bool = True) -> Evaluation:
        function, matrix = self.function, self.matrix
        failure = matrix.assemble(owner, function) if assemble else 0
        if failure or function.snes.getConvergedReason():
            return Evaluation(
                self.step, Finding(failure or int(function.snes.getConvergedReason()))
            )
        failure = matrix.solve_new(owner, function, self.step, function.active())
        finding = Finding(failure, keepable=not failure, linear_iterations=matrix.iterations)
        return Evaluation(self.step, finding)

    def with_old_matrix(self, owner: PETSc.SNES, value: PETSc.Vec, damping: float) -> Evaluation:
        """It fails if the matrix no longer serves."""
        function, matrix = self.function, self.matrix
        active, before = function.active(), matrix.reduced.active
        if function.bounds is not None or before is not None:
            same = active is not None and before is not None and (active == before).all()
            if function.space.ranks.any(not same):
                return Evaluation(self.step, Finding(int(Reason.DIVERGED_LINEAR_SOLVE)))
        if failure := matrix.solve_again(owner, function, value, self.step):
            return Evaluation(self.step, Finding(failure, linear_iterations=matrix.iterations))
        if damping != 1:
            self.step.scale(damping)
        # With an operator that follows x, this is Newton's method, and a history would spoil it.
        change = "matrix_free" if follows_x(owner.getJacobian()[0]) else None
        finding = Finding(0, change, False, True, False, matrix.iterations, matrix.cost)
        return Evaluation(self.step, finding)

    def searched(self, found: Evaluation, search: LineSearch) -> Evaluation:
        """Follow a Newton step with a line search, on copies. It ends as in ``newtonls``."""
        if found.finding.failure:
            return found
        function, snes = self.function, self.function.snes
        value, point, step = function.evaluate().copy(), function.x.copy(), self.step.copy()
        try:
            with search.within_bounds(function.bounds, function.space), function.visiting(point):
                outcome = self._search(search, point, value, step)
            function.is_current &= not function.is_fragile
            failure = int(snes.getConvergedReason()) or (outcome and self._failure(outcome, step))
        finally:
            step.destroy()
        self.step.scale(search.damping)
        cut_short = bool(outcome) or search.was_cut_short()
        found = found.but(failure=failure, cut_short=cut_short, keepable=not (cut_short or failure))
        return found._replace(landing=Landing(point, value, search.length))

    def _search(self, search: LineSearch, x: PETSc.Vec, f: PETSc.Vec, step: PETSc.Vec) -> int:
        function = self.function
        judged = function.bounds is not None and has_objective(function.snes)
        # Rounding hides a short step's effect on an objective. Without bounds it ends the solve.
        if not (judged and step.norm() < _UNSEEN * x.norm()):
            return search.apply(x, f, function.norm(), step)
        x.axpy(-1, step)
        function.project(x)
        function.snes.computeFunction(x, f)
        search.take_whole_step()
        return 0

    def _failure(self, outcome: int, step: PETSc.Vec) -> int:
        function, snes = self.function, self.function.snes
        if step.norm() < snes.getTolerances()[2] * function.x.norm():
            return int(Reason.CONVERGED_SNORM_RELATIVE)
        failures = member(snes, "failures")
        failures.value += 1
        if outcome in EVALUATION_FAILURES:
            return EVALUATION_FAILURES[outcome]
        return int(Reason.DIVERGED_LINE_SEARCH) * (failures.value >= snes.getMaxStepFailures())

    def close(self) -> None:
        self.step.destroy()


class Newton(LinearSolves):
    """Newton's step, for ``newtonaa`` where ``newtonls`` cannot serve, as with bounds."""

    is_newton = True

    def __init__(self, function: Function, matrix: KeptMatrix, npc: Preconditioner | None) -> None:
        super().__init__(function, matrix)
        self._npc = npc
        self.search: LineSearch = LineSearch(function.snes)

    def evaluate(self, plan: Plan) -> Evaluation:
        snes = self.function.snes
        if self._npc is None:
            return self.searched(self.with_new_matrix(snes), self.search).but(change="refresh")
        first = self._npc.evaluate(plan)
        if first.finding.failure:
            return first
        with self.function.displaced(first.residual):
            found = self.searched(self.with_new_matrix(snes), self.search)
        self.step.axpy(1, first.residual)
        linear = found.finding.linear_iterations + first.finding.linear_iterations
        return found.but(change="refresh", keepable=False, linear_iterations=linear)
