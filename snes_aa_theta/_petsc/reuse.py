"""The map g(x) = x − A⁻¹F(x), where A is an old matrix of the preconditioner's or of Newton's.

Any nonsingular A gives the right fixed point, and acceleration makes up for its age.
"""

from __future__ import annotations

from petsc4py import PETSc

from .._numerics.guards.base import Facts
from .._numerics.schedule import Plan
from .._numerics.settings import Settings
from .._options import flag
from . import capi
from .host import Reason
from .kept_matrix import KeptMatrix
from .maps import Evaluation, Map, Preconditioner


class Linearised(Map):
    """Wraps the robust map, to reuse its matrix, to hand over to Newton, or both."""

    is_own = True

    def __init__(self, robust: Map, settings: Settings) -> None:
        super().__init__(robust.function)
        self._robust, self.solves_f = robust, robust.solves_f
        self._snes = robust.function.snes
        self._solution = self.function.x.duplicate()
        self._kept: KeptMatrix | None = None
        self._was_robust_map = True

        prefix = self._snes.getOptionsPrefix()
        if settings.reuse and not settings.handover and self._owner() is None:
            raise ValueError(
                f"{flag('reuse', prefix)} needs a matrix to keep: a newtonls, ksponly or Firedrake "
                f"AuxiliaryOperatorSNES preconditioner, or {flag('handover', prefix)}"
            )

    def _owner(self) -> PETSc.SNES | None:
        return self._robust.npc.matrix_owner() if isinstance(self._robust, Preconditioner) else None

    def evaluate(self, plan: Plan) -> Evaluation:
        if plan.keep and self._kept is not None:
            own = not plan.newton and isinstance(self._robust, Preconditioner)
            value = self._robust.npc.equation() if own else self.function.evaluate()
            old = self._result(self._kept, self._kept.solve_again(value, self._solution))
            if not old.facts.failure:
                return old.but(exact=False)
        return self._newton(plan) if plan.newton else self._fresh(plan)

    def _fresh(self, plan: Plan) -> Evaluation:
        result = self._robust.evaluate(plan)
        owner = self._owner() if plan.reusing and not result.facts.failure else None
        self._kept = None
        # A step that a line search has cut short shows a matrix that is not worth keeping.
        if owner is not None and owner.getIterationNumber() == 1 and not capi.was_cut_short(owner):
            self._kept = KeptMatrix(owner)
        # From one fresh evaluation to the next, the robust map is the same map.
        if self._kept is not None or not self._was_robust_map:
            result = result.but(change=plan.event, keepable=self._kept is not None)
        self._was_robust_map = self._kept is None
        return result

    def _newton(self, plan: Plan) -> Evaluation:
        value = self.function.evaluate()
        self._kept, self._was_robust_map = KeptMatrix(self._snes), False
        self._kept.assemble(self.function.x)
        result = self._result(self._kept, self._kept.solve(value, self._solution))
        return result.but(change=plan.event)

    def _result(self, matrix: KeptMatrix, solved: bool) -> Evaluation:
        linear = matrix.ksp.getIterationNumber()
        failure = 0 if solved else int(Reason.DIVERGED_LINEAR_SOLVE)
        return Evaluation(self._solution, Facts(failure, keepable=solved, linear_iterations=linear))

    def close(self) -> None:
        self._solution.destroy()
