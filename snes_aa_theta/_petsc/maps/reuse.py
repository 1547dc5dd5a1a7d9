"""``reuse`` and ``handover``: g(x) = x − A⁻¹F(x), with the preconditioner's matrix or Newton's.

Any nonsingular A gives the right fixed point, and acceleration makes up for its age.
"""

from __future__ import annotations

from petsc4py import PETSc

from ..._core.options import flag
from ..._core.renewal.schedule import Plan
from ..._core.settings import Settings
from ..ffi.line_search import LineSearch, was_cut_short
from ..linear.kept_matrix import KeptMatrix
from .base import Evaluation, Map, Preconditioner
from .linear_solves import LinearSolves


class Linearised(LinearSolves):
    """Wraps the robust map, to reuse its matrix, to hand over to Newton, or both."""

    def __init__(self, robust: Map, matrix: KeptMatrix, settings: Settings) -> None:
        self._robust, self.solves_f = robust, robust.solves_f
        self._npc = robust.npc if isinstance(robust, Preconditioner) else None
        self._snes = snes = robust.function.snes
        if (
            settings.reuse
            and not settings.handover
            and not (self._npc and self._npc.matrix_owner())
        ):
            prefix = snes.getOptionsPrefix()
            raise ValueError(
                f"{flag('reuse', prefix)} needs a matrix to keep: a newtonls, ksponly or Firedrake "
                f"AuxiliaryOperatorSNES preconditioner, or {flag('handover', prefix)}"
            )
        super().__init__(robust.function, matrix)
        self.search: LineSearch = LineSearch(snes)
        self._owner: PETSc.SNES | None = None  # of the matrix that is kept
        self._was_robust_map = True

    def evaluate(self, plan: Plan) -> Evaluation:
        if plan.keep and (owner := self._owner) is not None:
            own = self._npc is not None and not plan.newton
            value = self._npc.equation() if self._npc and own else self.function.evaluate()
            searches = not own or owner.getType() == "newtonls"
            damping = LineSearch(owner).damping if searches else 1.0
            if old := self.with_old_matrix(owner, value, damping):
                return old
        return self._newton(plan) if plan.newton else self._fresh(plan)

    def _fresh(self, plan: Plan) -> Evaluation:
        result = self._robust.evaluate(plan)
        wanted = self._npc is not None and plan.reusing and not result.finding.failure
        owner = self._npc.matrix_owner() if self._npc and wanted else None
        self._owner = None
        # A step that a line search has cut short shows a matrix that is not worth keeping.
        if owner is not None and self.function.bounds is not None:
            self._owner = owner if result.finding.keepable else None
        elif owner is not None and owner.getIterationNumber() == 1 and not was_cut_short(owner):
            self._owner = owner
            self.matrix.adopt(owner)
        result = result.but(keepable=self._owner is not None)
        # From one fresh evaluation to the next, the robust map is the same map.
        if self._owner is not None or not self._was_robust_map:
            result = result.but(change=plan.event)
        self._was_robust_map = self._owner is None
        return result

    def _newton(self, plan: Plan) -> Evaluation:
        snes = self._owner = self._snes
        if self._was_robust_map or plan.handing_over:
            self.matrix.begin()
        self._was_robust_map = False
        result = self.with_new_matrix(snes)
        self.step.scale(self.search.damping)
        failure = result.finding.failure or self._ending_of(snes)
        return result.but(change=plan.event, failure=failure)
