"""The counts of work in a preconditioner and in the solvers inside it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from ..ffi import capi
from ..ffi.members import member, set_reason
from ..ffi.npc_members import npc_member
from ..ffi.reasons import DIVERGED_USER
from ..problem.nesting import with_descendants


class Counters:
    """They start from zero with each outer solve, but a limit on them holds for one application."""

    def __init__(self, npc: PETSc.SNES, in_time_stepper: bool) -> None:
        self._npc = npc
        # TSPSEUDO takes a solver with no evaluations to be at the start of the time step.
        self._start = int(in_time_stepper)
        self._solvers: dict[int, PETSc.SNES] = {}
        self._resetting: list[PETSc.SNES] = []  # those that would restart at each of their solves
        self._applications = 0
        self._comm = capi.mpi_comm(npc)
        self.linear_iterations = 0  # in the last application

    def _find_solvers(self) -> None:
        for solver in with_descendants(self._npc):
            if solver.handle not in self._solvers:
                self._solvers[solver.handle] = solver
                if npc_member(solver, "resets_counters").value:
                    self._resetting.append(solver)
                solver.setResetCounters(False)
                # One that the last application made has done its work in this solve.
                if not self._applications:
                    member(solver, "nfuncs").value = member(solver, "linear_its").value = 0
                    set_reason(solver, 0)

    @contextmanager
    def application(self) -> Iterator[None]:
        if not self._applications:
            self._find_solvers()
        before = {}
        for handle, solver in self._solvers.items():
            evaluations = member(solver, "nfuncs")
            before[handle] = (evaluations.value - self._start, solver.getLinearSolveIterations())
            evaluations.value = self._start
            member(solver, "failures").value = 0
        self._applications += 1
        try:
            yield
        finally:
            for handle, (evaluations, _) in before.items():
                member(self._solvers[handle], "nfuncs").value += evaluations
        if self._applications == 1:
            self._find_solvers()  # some are made in their parent's first solve
        self.linear_iterations = self._total(
            [
                (solver, solver.getLinearSolveIterations() - before.get(handle, (0, 0))[1])
                for handle, solver in self._solvers.items()
            ]
        )

    def _total(self, counts: list[tuple[PETSc.SNES, int]]) -> int:
        if not self._has_subdomains():
            return sum(count for _, count in counts)
        mine = sum(count for solver, count in counts if solver.getComm().rank == 0)
        return int(self._comm.allreduce(mine))

    def _has_subdomains(self) -> bool:
        return any(solver.getType() == "nasm" for solver in self._solvers.values())

    def stopped_by_user(self) -> bool:
        """Tell, after a failure, whether a callback stopped one of the solvers on any rank."""
        reasons = [solver.getConvergedReason() for solver in self._solvers.values()]
        stopped = DIVERGED_USER in reasons
        return bool(self._comm.allreduce(stopped) if self._has_subdomains() else stopped)

    def close(self) -> None:
        for solver in self._resetting:
            solver.setResetCounters(True)
