"""The map g(x) = x − A⁻¹F(x), where A is an old matrix of the preconditioner's or of Newton's.

Any nonsingular A gives the right fixed point, and acceleration makes up for its age.
"""

from __future__ import annotations

import math

from petsc4py import PETSc

from .._numerics.record import Step
from .._numerics.schedule import GROWTH, STALE_GROWTH, Schedule
from .._options import Settings, flag
from . import capi
from .maps import Map, Preconditioner, Reason, clear_failure
from .members import member


class Linearised(Map):
    """Wraps the robust map, to reuse its matrix, to hand over to Newton, or both."""

    def __init__(self, robust: Map, settings: Settings) -> None:
        super().__init__(robust.function)
        self._robust = robust
        self._schedule = Schedule(settings)
        self._snes = snes = robust.function.snes
        self.residual = self._solution = self.function.x.duplicate()
        self._kept: PETSc.KSP | None = None  # holds the matrix to use again
        self._is_stale = False
        self._was_robust_map = True
        self._retreat: PETSc.Vec | None = None  # where Newton took over
        self._retreat_norm: float | None = None
        self._event = "refresh"

        prefix = snes.getOptionsPrefix()
        if settings.reuse and not settings.handover and robust.matrix_owner() is None:
            raise ValueError(
                f"{flag('reuse', prefix)} needs a matrix to keep: a newtonls, ksponly or Firedrake "
                f"AuxiliaryOperatorSNES preconditioner, or {flag('handover', prefix)}"
            )

    def evaluate(self) -> int:
        self._is_stale = self._kept is not None
        if self._kept is not None:
            if not self._solve_with_kept(self._kept):
                return 0
            self._kept, self._is_stale = None, False
        if self._schedule.newton:
            self.change, self._event, self._was_robust_map = self._event, "refresh", False
            self._schedule.new_matrix()
            return self._evaluate_newton()
        return self._evaluate_robust()

    def _evaluate_robust(self) -> int:
        robust = self._robust
        before = robust.linear_iterations
        reason = robust.evaluate()
        self.residual, self.change, robust.change = robust.residual, robust.change, None
        self.linear_iterations += robust.linear_iterations - before
        inner = robust.matrix_owner() if self._schedule.reusing and not reason else None
        # A step that a line search has cut short shows a matrix that is not worth keeping.
        if inner is not None and inner.getIterationNumber() == 1 and not capi.was_cut_short(inner):
            self._kept = inner.getKSP()
        # From one fresh evaluation to the next, the robust map is the same map.
        if self._kept is not None or not self._was_robust_map:
            self.change, self._event = self._event, "refresh"
        self._was_robust_map = self._kept is None
        self._schedule.new_matrix()
        return reason

    def _evaluate_newton(self) -> int:
        snes, x = self._snes, self.function.x
        self.function.evaluate()
        capi.call("SNESSetUpMatrices", snes)
        matrices = snes.getJacobian()[:2]
        side = snes.getNPCSide()
        snes.setNPCSide(PETSc.PC.Side.RIGHT)  # on the left, old PETSc skips the Jacobian
        try:
            snes.computeJacobian(x, *matrices)
        finally:
            snes.setNPCSide(side)
        ksp = snes.getKSP()
        ksp.setOperators(*matrices)
        reason = self._solve(ksp, self.function.vector)
        self._kept = None if reason else ksp
        return reason

    def _solve_with_kept(self, ksp: PETSc.KSP) -> int:
        robust = self._robust
        if (
            self._schedule.newton
            or not isinstance(robust, Preconditioner)
            or robust.shares_function
        ):
            value = self.function.evaluate()
        else:
            value = robust.npc.getFunction()[0]
            robust.npc.computeFunction(self.function.x, value)
        # SNESSetPicard rewrites the matrix whenever it evaluates F.
        ksp.getPC().setReusePreconditioner(True)
        try:
            return self._solve(ksp, value)
        finally:
            ksp.getPC().setReusePreconditioner(False)

    def _solve(self, ksp: PETSc.KSP, value: PETSc.Vec) -> int:
        self.residual = self._solution
        self._solution.zeroEntries()
        ksp.solve(value, self._solution)
        self.linear_iterations += ksp.getIterationNumber()
        member(self._snes, "linear_its").value += ksp.getIterationNumber()
        if ksp.getConvergedReason() >= 0:
            return 0
        clear_failure(ksp)
        return int(Reason.DIVERGED_LINEAR_SOLVE)

    @property
    def is_newton(self) -> bool:
        return self._schedule.newton

    def after_step(self, step: Step) -> None:
        was_newton = self._schedule.newton
        if self._schedule.wants_new_matrix(step, self._kept is not None):
            self._kept = None
        if self._schedule.newton and not was_newton:
            self._event = "handover"

    def refresh_if_stale(self) -> bool:
        if self._is_stale:
            self._kept = None
        return self._is_stale

    def unsafe_since(self, norm: float) -> PETSc.Vec | None:
        if not self._schedule.newton:
            return None
        if self._retreat is None:
            self._retreat = self.function.x.copy()
        if self._retreat_norm is None and math.isfinite(norm):
            self._retreat_norm = norm
        growth = STALE_GROWTH if self._is_stale else GROWTH
        if self._retreat_norm is not None and norm <= growth * self._retreat_norm:
            return None
        self._schedule.go_back()
        retreat, self._retreat, self._retreat_norm = self._retreat, None, None
        self._kept, self._event = None, "go_back"
        return retreat

    def close(self) -> None:
        for vector in (self._solution, self._retreat):
            if vector is not None:
                vector.destroy()
