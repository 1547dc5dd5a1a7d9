"""One solve of the nonlinear preconditioner."""

from __future__ import annotations

import ctypes
from contextlib import ExitStack

from petsc4py import PETSc

from . import capi, matrices
from . import npc as setting_up
from .counters import DIVERGED_USER, Counters
from .errors import root_cause
from .following import Following
from .function import Function
from .host import Host, Reason, is_firedrake
from .kept_matrix import clear_failure
from .members import member
from .npc_members import npc_member
from .relatives import has_newton_preconditioner, time_stepper
from .state import state_of

_running: list[NonlinearPreconditioner] = []  # the ksponly ones, innermost last


@ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)
def _after_linear_solve(ksp: int, context: int) -> int:
    """Save the reason that a callback has set, which ``ksponly`` is about to overwrite."""
    if _running:
        _running[-1].overwritten = _running[-1].snes.getConvergedReason()
    return 0


class NonlinearPreconditioner:
    """The SNES's preconditioner, during one outer solve."""

    def __init__(self, host: Host, function: Function) -> None:
        outer = function.snes
        self._host = host
        self._function = function
        self.snes: PETSc.SNES = outer.getNPC()
        self.point: PETSc.Vec = function.x.duplicate()  # its solution vector
        self.overwritten = 0
        npc = self.snes
        if not npc_member(npc, "dm").value:  # it has been attached since the set-up
            npc.setDM(outer.getDM())
            setting_up.set_up(outer, setting_up.runs_newton(outer))
        # With a DM of its own, the preconditioner may be solving another equation.
        self.shares_function: bool = npc.getDM() == outer.getDM()
        lent = setting_up.connect(outer)
        function.x.copy(self.point)
        npc.setSolution(self.point)  # some types cannot be set up without one
        npc.setUp()
        self._in_time_stepper = time_stepper(outer) is not None
        self._needs_f = self.shares_function and matrices.match_operator(outer, npc)
        self._counters = Counters(host, npc, self._in_time_stepper)
        self._following = Following(function, npc) if lent else None
        self._shares_levels = setting_up.runs_newton(outer) and has_newton_preconditioner(outer)
        self._is_first = True
        self._overwrites_reason = npc.getType() in ("ksponly", "ksptransposeonly")
        if self._overwrites_reason:
            capi.call("KSPConvergedReasonViewSet", npc.getKSP(), _after_linear_solve, None, None)

    def solve(self, b: PETSc.Vec | None) -> tuple[int, int]:
        """Put g(x) in ``point``. Return 0 or a failure's reason, and the linear iterations."""
        # TSPSEUDO prepares its step in the outer SNES's first evaluation.
        if self._needs_f or (self._in_time_stepper and self._is_first):
            self._function.evaluate()
        self._is_first, self.overwritten = False, 0
        with ExitStack() as stack:
            if self._following is not None:
                stack.enter_context(self._following.application())
            stack.enter_context(self._counters.application())
            if self._overwrites_reason:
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

    def _take_levels(self, solver: PETSc.SNES) -> None:
        """Have multigrid make its coarse matrices through this solver, and at x.

        The DM knows only the last solver that was set up, and takes the state from either.
        """
        if not is_firedrake(solver):  # which makes them by itself
            capi.call("SNESSetUpMatrices", solver)
            self.snes.setSolution(self._function.x)

    def _solve(self, b: PETSc.Vec | None) -> int:
        function, npc = self._function, self.snes
        if not function.is_current:
            # The preconditioner evaluates F in our place, and -snes_max_funcs should still bite.
            member(function.snes, "nfuncs").value += 1
        elif self.shares_function:
            capi.call("SNESSetInitialFunction", npc, function.vector)
        function.x.copy(self.point)
        try:
            with capi.unlocked_after_error(self.point):
                npc.solve(b, self.point)
        except Exception as error:
            if not isinstance(root_cause(error), self._host.failures):
                raise
            return int(Reason.DIVERGED_INNER)
        finally:
            member(npc, "function_given").value = False  # a Python type leaves it set
            function.is_current = False  # in Firedrake, the solve has overwritten it
        if self.overwritten < 0:
            return self.overwritten
        reason = npc.getConvergedReason()
        return 0 if reason >= 0 or reason == Reason.DIVERGED_MAX_IT else int(Reason.DIVERGED_INNER)

    def matrix_owner(self) -> PETSc.SNES | None:
        """Return the Newton solver whose matrix is behind g, if there is one."""
        inner = self._host.inner_solver(self.snes)
        return inner if inner.getType() in ("newtonls", "ksponly") else None

    def equation(self) -> PETSc.Vec:
        """Return the residual at x of the equation that the preconditioner solves."""
        if self.shares_function:
            return self._function.evaluate()
        value: PETSc.Vec = self.snes.getFunction()[0]
        self.snes.computeFunction(self._function.x, value)
        return value

    def close(self) -> None:
        if self._following is not None:
            self._following.close()
        self.point.destroy()
        outer = self._function.snes
        left = outer.getNPCSide() == matrices.LEFT
        if left and self._in_time_stepper and PETSc.Sys.getVersion() < (3, 26):
            # On the left, older PETSc skips the Jacobian that an adjoint asks for. The side only
            # chooses what we watch, so that can be said in the other way.
            state_of(outer).given.setdefault("residual", "fixed_point")
            outer.setNPCSide(matrices.RIGHT)
