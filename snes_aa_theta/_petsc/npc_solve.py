"""One solve of the nonlinear preconditioner."""

from __future__ import annotations

from petsc4py import PETSc

from . import capi
from .errors import root_cause
from .function import Function
from .host import Host, Reason
from .kept_matrix import clear_failure
from .members import member


class NonlinearPreconditioner:
    """The SNES's preconditioner, during one outer solve."""

    def __init__(self, host: Host, function: Function) -> None:
        self._host = host
        self._function = function
        self.snes: PETSc.SNES = function.snes.getNPC()
        self.point: PETSc.Vec = function.x.duplicate()  # its solution vector
        # With a DM of its own, the preconditioner may be solving another equation.
        self.shares_function: bool = self.snes.getDM() == function.snes.getDM()

    def solve(self, b: PETSc.Vec | None) -> tuple[int, int]:
        """Put g(x) in ``point``. Return 0 or a failure's reason, and the linear iterations."""
        before = self.snes.getLinearSolveIterations()
        succeeded = self._solve(b)
        after = self.snes.getLinearSolveIterations()
        if not succeeded and (owner := self.matrix_owner()) is not None:
            clear_failure(owner.getKSP())
        failure = 0 if succeeded else int(Reason.DIVERGED_INNER)
        return failure, after - before if after >= before else after

    def _solve(self, b: PETSc.Vec | None) -> bool:
        function, npc = self._function, self.snes
        if not function.is_current:
            # The preconditioner evaluates F in our place, and -snes_max_funcs should still bite.
            member(function.snes, "nfuncs").value += 1
        elif self.shares_function:
            npc.setUp()
            capi.call("SNESSetInitialFunction", npc, function.vector)
        function.x.copy(self.point)
        try:
            with capi.unlocked_after_error(self.point):
                npc.solve(b, self.point)
        except Exception as error:
            if not isinstance(root_cause(error), self._host.failures):
                raise
            return False
        finally:
            member(npc, "function_given").value = False  # a Python type leaves it set
            function.is_current = False  # in Firedrake, the solve has overwritten it
        reason = npc.getConvergedReason()
        return bool(reason >= 0 or reason == Reason.DIVERGED_MAX_IT)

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
        self.point.destroy()
