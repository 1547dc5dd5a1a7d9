"""The program around a solve: what PETSc expects of a type, and what a framework adds."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._core.history.space import Array
from ..._core.options import flag
from ..ffi import capi
from ..ffi.members import call_update, member, set_reason
from .vectors import entries

Reason = PETSc.SNES.ConvergedReason
NOT_FINITE = int(getattr(Reason, "DIVERGED_FUNCTION_NANORINF", None) or Reason.DIVERGED_FNORM_NAN)


class Host:
    """A plain SNES, for one solve."""

    # What a preconditioner raises where PETSc's own would set a reason.
    failures: tuple[type[Exception], ...] = ()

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

    def fields(self, x: PETSc.Vec) -> list[Array | slice]:
        """Return where each field lies among this rank's entries."""
        first, dm = x.getOwnershipRange()[0], self.snes.getDM()
        if x.getType() == "nest":
            return _nest_fields(x)
        if dm.getType() not in ("shell", "da") and (sets := dm.createFieldDecomposition()[1]):
            return [indices.getIndices() - first for indices in sets]
        block = x.getBlockSize()
        return [slice(field, None, block) for field in range(block)]

    def norm_matrix(self, norm: str, fields: tuple[int, ...] | None) -> PETSc.Mat:
        """Return the matrix of a named norm."""
        raise ValueError(
            f"{flag('norm', self.snes.getOptionsPrefix())} {norm} needs a Firedrake function "
            "space, and this SNES has none. Give a matrix to snes_aa_theta.set_inner_product"
        )

    def inner_solver(self, npc: PETSc.SNES) -> PETSc.SNES:
        """Return the SNES that does a preconditioner's work."""
        return npc


def _same(one: PETSc.Vec, other: PETSc.Vec) -> bool:
    with entries(one, readonly=True) as first, entries(other, readonly=True) as second:
        return bool(np.array_equal(first, second))


def _nest_fields(x: PETSc.Vec) -> list[Array | slice]:
    """A nest has no getter for its index sets, so fill each part of a copy with its number."""
    numbered = x.duplicate()
    parts = numbered.getNestSubVecs()
    for number, part in enumerate(parts):
        part.set(number)
    with entries(numbered, readonly=True) as numbers:
        places: list[Array | slice] = [np.flatnonzero(numbers == n) for n in range(len(parts))]
    numbered.destroy()
    return places


def is_firedrake(snes: PETSc.SNES) -> bool:
    return snes.getDM().getAttr("__fs_info__") is not None


def host_of(snes: PETSc.SNES) -> Host:
    if is_firedrake(snes):
        from ..._firedrake import FiredrakeHost

        return FiredrakeHost(snes)
    return Host(snes)
