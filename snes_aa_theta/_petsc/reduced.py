"""Newton's linear system without the unknowns that their bounds hold."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from .._numerics.space import Array
from . import capi
from .vectors import entries

_GALERKIN_BOTH = 0


class Reduced:
    """Replaces their rows and columns by the identity's, in a copy.

    The size and the pattern stay, so the symbolic analysis and multigrid's levels do too.
    """

    def __init__(self) -> None:
        self.active: Array | None = None  # None while there are no bounds
        self._copy: PETSc.Mat | None = None
        self._source: object = None

    def make(self, owner: PETSc.SNES, active: Array) -> None:
        """Give the owner's KSP the reduced forms of its matrices."""
        self.active = active
        operator, approximation, _ = owner.getJacobian()
        if approximation.getType().endswith(("aij", "dense")):
            reduced = self._zeroed(approximation, active)
        else:
            reduced = _masked(approximation, active)
        ksp = owner.getKSP()
        capi.call("PCMGSetGalerkin", ksp.getPC(), _GALERKIN_BOTH)  # coarse grids know no bounds
        ksp.setOperators(
            reduced if operator == approximation else _masked(operator, active), reduced
        )

    def _zeroed(self, matrix: PETSc.Mat, active: Array) -> PETSc.Mat:
        source = matrix.handle, matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
        if self._copy is None or source != self._source:
            self.destroy()
            self._copy, self._source, self.active = matrix.duplicate(copy=True), source, active
            self._copy.setOptionsPrefix(matrix.getOptionsPrefix())
            self._copy.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
            if near := matrix.getNearNullSpace():
                self._copy.setNearNullSpace(near)
        else:
            matrix.copy(self._copy, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        diagonal = matrix.getDiagonal()
        scale = diagonal.norm(PETSc.NormType.N1) / diagonal.getSize() or 1.0
        diagonal.destroy()
        rows = np.flatnonzero(active) + matrix.getOwnershipRange()[0]
        self._copy.zeroRowsColumns(rows.astype(PETSc.IntType), scale)
        return self._copy

    def solve(self, ksp: PETSc.KSP, value: PETSc.Vec, out: PETSc.Vec) -> None:
        if self.active is None:
            ksp.solve(value, out)
            return
        free = value.copy()
        try:
            zero(free, self.active)
            ksp.solve(free, out)
            zero(out, self.active)
        finally:
            free.destroy()

    def destroy(self) -> None:
        if self._copy is not None:
            self._copy.destroy()
        self._copy = self.active = None


def zero(vector: PETSc.Vec, places: Array) -> None:
    with entries(vector) as values:
        values[places] = 0


class _Masked:
    """The same, for an operator that has no entries."""

    def __init__(self, matrix: PETSc.Mat, active: Array) -> None:
        self._matrix, self._active, self._work = matrix, active, matrix.createVecRight()

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        x.copy(self._work)
        zero(self._work, self._active)
        self._matrix.mult(self._work, y)
        with entries(x, readonly=True) as given, entries(y) as image:
            image[self._active] = given[self._active]


def _masked(matrix: PETSc.Mat, active: Array) -> PETSc.Mat:
    masked = PETSc.Mat().createPython(matrix.getSizes(), _Masked(matrix, active), matrix.getComm())
    masked.setUp()
    return masked
