"""What ``newtonaa`` and ``reuse`` both need to know and to set, to solve with an old matrix."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

from petsc4py import PETSc

from ..ffi import capi

SPARE_ITERATIONS = 10  # about what the set-up of a preconditioner costs


def follows_x(matrix: PETSc.Mat) -> bool:
    """Tell whether an operator is matrix-free, and so is never old."""
    return matrix.getType() in ("mffd", "python")


def nonzeros(matrix: PETSc.Mat) -> float:
    """Return the number of entries, or a usual one for a type that does not count them."""
    if re.fullmatch(r"(seq|mpi)(s?b?aij|dense)", matrix.getType()):
        return float(matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"])
    return 20.0 * matrix.getSize()[0]


@contextmanager
def old_solves(
    ksp: PETSc.KSP, forcing: Iterable[PETSc.SNES], new_iterations: int
) -> Iterator[None]:
    """Surround solves with an old matrix, whose first solve took so many iterations.

    ``forcing`` holds those whose Eisenstat–Walker is not to see them. The KSP's tolerances may be
    changed inside, and are restored.
    """
    with ExitStack() as undo:
        # SNESSetPicard rewrites the matrix whenever it evaluates F. And a failure here is no
        # error, because a new matrix will be tried.
        for name, setting in (("ReusePreconditioner", True), ("ErrorIfNotConverged", False)):
            undo.callback(capi.call, f"KSPSet{name}", ksp, capi.flag(f"KSPGet{name}", ksp))
            capi.call(f"KSPSet{name}", ksp, setting)
        for snes in forcing:
            undo.callback(snes.setUseEW, True)
            snes.setUseEW(False)
        rtol, _, _, max_it = ksp.getTolerances()
        undo.callback(ksp.setTolerances, rtol=rtol, max_it=max_it)
        # Beyond this, a new matrix and its solve would have cost less.
        ksp.setTolerances(max_it=min(max_it, 2 * new_iterations + SPARE_ITERATIONS))
        yield
