"""The program around a solve: what PETSc expects of a type, and what Firedrake adds."""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..ffi import capi
from ..ffi.members import call_update, member, set_reason
from ..ffi.reasons import NOT_FINITE, Reason
from ..ffi.vectors import entries


class Host:
    """A SNES's counters, monitors and callbacks, for one solve."""

    def __init__(self, snes: PETSc.SNES) -> None:
        self.snes = snes
        self._comm = capi.mpi_comm(snes)
        self._unlogged = 0  # linear iterations
        self._linear_iterations = member(snes, "linear_its")
        self._update = member(snes, "update")
        member(snes, "failures").value = member(snes, "linear_failures").value = 0

    def reason(self) -> int:
        """Return the reason that a callback has set, or 0."""
        return int(self.snes.getConvergedReason())

    def count_linear(self, iterations: int) -> None:
        self._unlogged += iterations
        self._linear_iterations.value += iterations

    def show(self, iteration: int, norm: float, reason: int) -> int:
        """Log an iterate and call the monitors. Return the reason, which they may have set."""
        snes = self.snes
        snes.setIterationNumber(iteration)
        snes.setFunctionNorm(norm)
        snes.logConvergenceHistory(norm, self._unlogged)
        self._unlogged = 0
        set_reason(snes, reason)
        snes.monitor(iteration, norm)
        return self.reason()

    def update(self, iteration: int, x: PETSc.Vec, f: PETSc.Vec) -> tuple[bool, bool]:
        """Call the update callback. Tell whether it has changed x, and f, on any rank."""
        if not self._update.value:
            return False, False
        # A vector counts as written once Python has looked at its array, so compare the values.
        copies = [vector.copy() for vector in (x, f)]
        try:
            call_update(self.snes, iteration)
            changed = [not _same(vector, copy) for vector, copy in zip((x, f), copies)]
        finally:
            for copy in copies:
                copy.destroy()
        moved, rewritten = self._comm.allreduce(np.array(changed, int), MPI.SUM) > 0
        return moved, rewritten

    def finish(self, x: PETSc.Vec, reason: int) -> None:
        snes = self.snes
        set_reason(snes, reason)
        unmeasured = snes.getNormSchedule() == PETSc.SNES.NormSchedule.NONE
        on_the_left = unmeasured and (snes.getOptionsPrefix() or "").endswith("npc_")
        if on_the_left and reason < 0 and reason != Reason.DIVERGED_MAX_IT:
            # The best iterate may be the start. An outer line search reads no reason, and would
            # take that for a root. PETSc marks the result of a failed PC in the same way.
            x.set(np.inf)

    def agree_on_failure(self, failure: int) -> int:
        """Return the same reason on every rank for an evaluation that has failed on some."""
        domain_error = member(self.snes, "domain_error")
        local = Reason.DIVERGED_FUNCTION_DOMAIN if domain_error.value else failure
        domain_error.value = False
        return int(self._comm.allreduce(int(local), MPI.MIN)) or NOT_FINITE


def _same(one: PETSc.Vec, other: PETSc.Vec) -> bool:
    with entries(one, readonly=True) as first, entries(other, readonly=True) as second:
        return bool(np.array_equal(first, second))


def is_firedrake(snes: PETSc.SNES) -> bool:
    return snes.getDM().getAttr("__fs_info__") is not None


def function_space(snes: PETSc.SNES) -> Any:
    """Return the space of a Firedrake problem's unknown, or None."""
    if not is_firedrake(snes):
        return None
    from ... import _firedrake

    return _firedrake.function_space(snes.getDM())


def inner_solver(npc: PETSc.SNES) -> PETSc.SNES:
    """Return the SNES that does a preconditioner's work."""
    if npc.getType() != "python" or not is_firedrake(npc):
        return npc
    from ... import _firedrake

    return _firedrake.inner_solver(npc.getPythonContext()) or npc


def is_failure(error: BaseException, snes: PETSc.SNES) -> bool:
    """Tell whether a preconditioner raises this where PETSc's own would set a reason."""
    if not is_firedrake(snes):
        return False
    from ... import _firedrake

    return isinstance(error, _firedrake.FAILURES)
