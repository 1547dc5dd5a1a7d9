"""Evaluations of F, and of w = g(x) − x for each kind of map g."""

from __future__ import annotations

import sys

from petsc4py import PETSc

from .._numerics.record import Step
from . import capi
from .errors import root_cause
from .members import member

Reason = PETSc.SNES.ConvergedReason


class Function:
    """F(x) − b in the SNES's function vector, evaluated at most once for each x."""

    def __init__(self, snes: PETSc.SNES, x: PETSc.Vec) -> None:
        self.snes = snes
        self.x = x
        self.vector: PETSc.Vec = snes.getFunction()[0]
        given = member(snes, "function_given")  # by an outer solver, if we precondition one
        self.is_current = bool(given.value)
        given.value = False

    def evaluate(self) -> PETSc.Vec:
        if not self.is_current:
            self.snes.computeFunction(self.x, self.vector)
            self.is_current = True
        return self.vector


class Map:
    """g(x) = x − (F(x) − b), and the base of the other maps.

    After `evaluate`, ``residual`` holds x − g(x), which is −w.
    """

    def __init__(self, function: Function) -> None:
        self.function = function
        self.residual = function.vector
        self.linear_iterations = 0
        self.change: str | None = None  # an event's name, once g has become another map

    @property
    def is_newton(self) -> bool:
        return False

    def evaluate(self) -> int:
        """Evaluate at the current x. Return 0, or the reason for a failure."""
        self.function.evaluate()
        return 0

    def matrix_owner(self) -> PETSc.SNES | None:
        """Return the Newton solver whose matrix is behind g, if there is one."""
        return None

    def after_step(self, step: Step) -> None:
        """Learn from a step that has been taken."""

    def refresh_if_stale(self) -> bool:
        """Tell whether the last evaluation used an old matrix; if so the next will not."""
        return False

    def unsafe_since(self, norm: float) -> PETSc.Vec | None:
        """Given the latest residual (NaN for a failure), hand out an iterate to go back to."""
        return None

    def close(self) -> None:
        """Free the map's own vectors."""


class Preconditioner(Map):
    """g(x) is one solve of the nonlinear preconditioner from x."""

    def __init__(self, function: Function, respect_line_search: bool) -> None:
        super().__init__(function)
        self._respect_line_search = respect_line_search
        self._was_cut_short = False
        snes = function.snes
        self.npc = snes.getNPC()
        self.residual = function.x.duplicate()
        # With a DM of its own, the preconditioner may be solving another equation.
        self.shares_function = self.npc.getDM() == snes.getDM()

    def evaluate(self) -> int:
        function, npc = self.function, self.npc
        if not function.is_current:
            # The preconditioner evaluates F in our place, and -snes_max_funcs should still bite.
            member(function.snes, "nfuncs").value += 1
        elif self.shares_function:
            npc.setUp()
            capi.call("SNESSetInitialFunction", npc, function.vector)
        function.x.copy(self.residual)
        before = npc.getLinearSolveIterations()
        try:
            with capi.unlocked_after_error(self.residual):
                npc.solve(function.snes.getRhs() or None, self.residual)
        except Exception as error:
            if not _is_firedrake_failure(root_cause(error)):
                raise
            return self._failed()
        finally:
            member(npc, "function_given").value = False  # a Python type leaves it set
            function.is_current = False  # in Firedrake, the solve has overwritten it
        after = npc.getLinearSolveIterations()
        self.linear_iterations += after - before if after >= before else after
        reason = npc.getConvergedReason()
        if reason < 0 and reason != Reason.DIVERGED_MAX_IT:
            return self._failed()
        # Where a line search acts, a short w means a hard place and not a near solution, and
        # minimising it would lead there.
        cut_short = self._respect_line_search and capi.was_cut_short(npc)
        if cut_short or self._was_cut_short:
            self.change = "line_search"
        self._was_cut_short = cut_short
        self.residual.aypx(-1, function.x)
        return 0

    def _failed(self) -> int:
        if (owner := self.matrix_owner()) is not None:
            clear_failure(owner.getKSP())
        return int(Reason.DIVERGED_INNER)

    def matrix_owner(self) -> PETSc.SNES | None:
        npc = self.npc
        if npc.getType() == "python" and "firedrake" in sys.modules:
            from .._firedrake import inner_solver

            npc.setUp()
            npc = inner_solver(npc.getPythonContext()) or npc
        return npc if npc.getType() in ("newtonls", "ksponly") else None

    def close(self) -> None:
        self.residual.destroy()


def clear_failure(ksp: PETSc.KSP) -> None:
    """Make MUMPS start afresh: after one failure, it refuses every later matrix."""
    pc = ksp.getPC()
    failed = ksp.getConvergedReason() < 0 and pc.getType() in ("lu", "cholesky")
    if failed and pc.getFactorSolverType() == "mumps":
        pc.reset()


def _is_firedrake_failure(error: BaseException) -> bool:
    """Firedrake's preconditioners raise where PETSc's set a reason."""
    exceptions = sys.modules.get("firedrake.exceptions")
    return exceptions is not None and isinstance(error, exceptions.ConvergenceError)
