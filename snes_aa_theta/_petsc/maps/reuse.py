"""``reuse`` and ``handover``: g(x) = x − A⁻¹F(x), with the preconditioner's matrix or Newton's.

Any nonsingular A gives the right fixed point, and acceleration makes up for its age.
"""

from __future__ import annotations

import math

from petsc4py import PETSc

from ..._core.options import flag
from ..._core.renewal.schedule import Plan
from ..._core.settings import Settings
from ..ffi.line_search import LineSearch, was_cut_short
from ..ffi.members import has_default_test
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
        self._was_robust_map, self._was_newton, self._reuses = True, False, settings.reuse
        self._origin: tuple[PETSc.Vec, PETSc.Vec] | None = None  # x and F before the last matrix
        self._first_norm = 0.0  # that the tolerances watch

    def evaluate(self, plan: Plan) -> Evaluation:
        if not self._snes.getIterationNumber():
            self._first_norm = self._snes.getFunctionNorm()
        wasted = 0  # linear iterations
        if plan.keep and (owner := self._owner) is not None and self._may_keep():
            own = self._npc is not None and not plan.newton
            value = self._npc.equation() if self._npc and own else self.function.evaluate()
            searches = not own or owner.getType() == "newtonls"
            old = self.with_old_matrix(owner, value, LineSearch(owner).damping if searches else 1.0)
            if not old.finding.failure:
                return old.but(to_go=self._to_go())
            wasted = old.finding.linear_iterations
        self._forget_origin()
        if self._reuses and (plan.newton or self.solves_f):
            self.function.norm()  # the first is the measure of a change in F
            self._origin = self.function.x.copy(), self.function.evaluate().copy()
        new = self._despite_guess(plan)
        return new.but(linear_iterations=new.finding.linear_iterations + wasted)

    def _to_go(self) -> float:
        """Return the logarithm of the last monitored residual over its tolerance."""
        snes = self._snes
        rtol, atol, *_ = snes.getTolerances()
        goal, norm = max(atol, rtol * self._first_norm), snes.getFunctionNorm()
        return math.log(norm / goal) if has_default_test(snes) and 0 < goal < norm else math.inf

    def _may_keep(self) -> bool:
        """Some programs bring F up to date only with a matrix, so an old one would freeze F.

        F then gives another value where the last matrix was made than it gave before.
        """
        if self._origin is not None:
            function, (point, before) = self.function, self._origin
            before.aypx(-1, function.evaluate())
            change = function.nearby(point, before)
            self._reuses = change <= math.sqrt(function.space.eps) * (function.first_norm or 0.0)
            self._forget_origin()
        return self._reuses

    def _forget_origin(self) -> None:
        for vector in self._origin or ():
            vector.destroy()
        self._origin = None

    def _despite_guess(self, plan: Plan) -> Evaluation:
        """Evaluate with a new matrix. A KSP may give up on a guess that it has from an old one."""
        evaluate = self._newton if plan.newton else self._fresh
        found = evaluate(plan)
        owner = self._snes if plan.newton else self._npc and self._npc.matrix_owner()
        if not (found.finding.failure and owner):
            return found
        ksp = owner.getKSP()
        if ksp.its or ksp.getConvergedReason() != PETSc.KSP.ConvergedReason.DIVERGED_DTOL:
            return found
        limit, ksp.divtol = ksp.divtol, 1 / self.function.space.eps
        try:
            return evaluate(plan)
        finally:
            ksp.divtol = limit

    def _fresh(self, plan: Plan) -> Evaluation:
        result = self._robust.evaluate(plan)
        wanted = self._npc is not None and self._reuses and not result.finding.failure
        owner = self._npc.matrix_owner() if self._npc and wanted else None
        self._owner, self._was_newton = None, False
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
        if not self._was_newton:
            self.matrix.begin()
        self._was_robust_map, self._was_newton = False, True
        result = self.with_new_matrix(snes)
        self.step.scale(self.search.damping)
        failure = result.finding.failure or self._ending_of(snes)
        return result.but(change=plan.event, failure=failure, keepable=not failure and self._reuses)

    def close(self) -> None:
        self._forget_origin()
        super().close()
