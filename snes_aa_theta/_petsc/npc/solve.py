"""One solve of the nonlinear preconditioner."""

from __future__ import annotations

import math
from contextlib import ExitStack

from petsc4py import PETSc

from ..ffi import capi
from ..ffi.errors import root_cause
from ..ffi.members import member
from ..ffi.reasons import DIVERGED_USER, Reason
from ..linear import matrices
from ..linear.kept_matrix import clear_failure
from ..problem.function import Function
from ..problem.host import inner_solver, is_failure, is_firedrake
from ..problem.nesting import (
    has_newton_parts,
    has_newton_preconditioner,
    time_stepper,
    with_descendants,
)
from ..problem.state import state_of
from . import setup
from .counters import Counters
from .shared_settings import SharedSettings

_STOPPED_BY_RADIUS = [
    reason
    for name, reason in vars(PETSc.KSP.ConvergedReason).items()
    if name.endswith(("STEP_LENGTH", "CONSTRAINED", "NEG_CURVE"))
]
_running: list[NonlinearPreconditioner] = []  # those that watch their KSP, innermost last


@capi.callback(2)
def _after_linear_solve(ksp: int, context: int) -> int:
    if _running:
        _running[-1].after_linear_solve(ksp)
    return 0


class NonlinearPreconditioner:
    """The SNES's preconditioner, during one outer solve."""

    def __init__(self, function: Function) -> None:
        outer = function.snes
        self._function = function
        self.snes: PETSc.SNES = outer.getNPC()
        self.point: PETSc.Vec = function.x.duplicate()  # its solution vector
        self._overwritten = 0
        self._newton_length = 0.0
        npc = self.snes
        if setup.has_no_problem(npc):  # it has been attached since the set-up
            setup.set_up(outer, state_of(outer).runs_newton)
        # With a DM of its own, the preconditioner may be solving another equation.
        self.shares_function: bool = npc.getDM() == outer.getDM()
        lent = setup.connect(outer)
        function.x.copy(self.point)
        npc.setSolution(self.point)  # some types cannot be set up without one
        npc.setUp()
        if state_of(outer).runs_newton or has_newton_parts(outer):
            matrices.share_colouring(outer, with_descendants(npc))
        self._in_time_stepper = time_stepper(outer) is not None
        self._needs_f = self.shares_function and matrices.match_operator(outer, npc)
        self._counters = Counters(npc, self._in_time_stepper)
        self._shared_settings = SharedSettings(function, npc) if lent else None
        self._shares_levels = state_of(outer).runs_newton and has_newton_preconditioner(outer)
        self._is_first = True
        self._watches_ksp = npc.getType().startswith(("ksp", "newtontr"))
        if self._watches_ksp:
            capi.call("KSPConvergedReasonViewSet", npc.getKSP(), _after_linear_solve, None, None)

    def solve(self, b: PETSc.Vec | None) -> tuple[int, int]:
        """Put g(x) in ``point``. Return 0 or a failure's reason, and the linear iterations."""
        # TSPSEUDO prepares its step in the outer SNES's first evaluation.
        if self._needs_f or (self._in_time_stepper and self._is_first):
            self._function.evaluate()
        self._is_first, self._overwritten, self._newton_length = False, 0, 0.0
        with ExitStack() as stack:
            if self._shared_settings is not None:
                stack.enter_context(self._shared_settings.application())
            stack.enter_context(self._counters.application())
            if self._watches_ksp:
                _running.append(self)
                stack.callback(_running.pop)
            if self._shares_levels:
                self._take_levels(self.snes)
                stack.callback(self._take_levels, self._function.snes)
            failure = self._solve(b)
        if failure:
            if self._counters.stopped_by_user():
                failure = DIVERGED_USER
            if (owner := self.matrix_owner()) is not None:
                clear_failure(owner.getKSP())
        return failure, self._counters.linear_iterations

    def after_linear_solve(self, handle: int) -> None:
        """Save what the preconditioner is about to overwrite."""
        ksp = self.snes.getKSP()
        if ksp.handle != handle:
            return
        if self.snes.getType().startswith("ksp"):
            self._overwritten = self.snes.getConvergedReason()  # a callback may have set it
        elif not self._newton_length:
            at_boundary = ksp.getConvergedReason() in _STOPPED_BY_RADIUS
            self._newton_length = math.inf if at_boundary else ksp.getSolution().norm()

    def was_held_back(self, step: PETSc.Vec) -> bool:
        """Tell whether a trust region made the last step, x − g(x), shorter than Newton's."""
        return bool(self._newton_length and step.norm() < 0.9 * self._newton_length)

    def _take_levels(self, solver: PETSc.SNES) -> None:
        """Have multigrid make its coarse matrices through this solver, and at x.

        The DM knows only the last solver that was set up, and takes the state from either.
        """
        if not is_firedrake(solver):  # which makes them by itself
            capi.call("SNESSetUpMatrices", solver)
            self.snes.setSolution(self._function.x)

    def _solve(self, b: PETSc.Vec | None) -> int:
        function, npc = self._function, self.snes
        if not function.is_current or function.visited is not None:
            # The preconditioner evaluates F in our place, and -snes_max_funcs should still bite.
            member(function.snes, "nfuncs").value += 1
        elif self.shares_function:
            capi.call("SNESSetInitialFunction", npc, function.vector)
        function.x.copy(self.point)
        try:
            with capi.unlocked_after_error(self.point), function.visiting(self.point):
                npc.solve(b, self.point)
        except Exception as error:
            if not is_failure(root_cause(error), function.snes):
                raise
            return int(Reason.DIVERGED_INNER)
        finally:
            member(npc, "function_given").value = False  # a Python type leaves it set
            function.is_current = False  # in Firedrake, the solve has overwritten it
        if self._overwritten < 0:
            return self._overwritten
        reason = npc.getConvergedReason()
        return 0 if reason >= 0 or reason == Reason.DIVERGED_MAX_IT else int(Reason.DIVERGED_INNER)

    def matrix_owner(self) -> PETSc.SNES | None:
        """Return the Newton solver whose matrix is behind g, if there is one."""
        inner = inner_solver(self.snes)
        return inner if inner.getType() in ("newtonls", "ksponly") else None

    def equation(self) -> PETSc.Vec:
        """Return the residual at x of the equation that the preconditioner solves."""
        if self.shares_function:
            return self._function.evaluate()
        value: PETSc.Vec = self.snes.getFunction()[0]
        self.snes.computeFunction(self._function.x, value)
        return value

    def close(self) -> None:
        if self._shared_settings is not None:
            self._shared_settings.close()
        self._counters.close()
        self.point.destroy()
        outer = self._function.snes
        left = outer.getNPCSide() == matrices.LEFT
        if left and self._in_time_stepper and PETSc.Sys.getVersion() < (3, 26):
            # On the left, older PETSc skips the Jacobian that an adjoint asks for. The side only
            # chooses what we watch, so that can be said in the other way.
            state_of(outer).given.setdefault("residual", "fixed_point")
            outer.setNPCSide(matrices.RIGHT)
