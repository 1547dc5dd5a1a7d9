"""Newton's linear system without the unknowns that their bounds hold."""

from __future__ import annotations

from petsc4py import PETSc

from ..._core.history.space import Array
from ..ffi import capi
from ..ffi.vectors import entries
from ..problem.host import is_firedrake

_GALERKIN_BOTH = 0


class Reduced:
    """Clears their rows and columns, all but the diagonal, in a copy.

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
        ksp = owner.getKSP()
        if ksp.getPC().getType() == "mg" and not is_firedrake(owner):  # whose transfers are shells
            capi.call("PCMGSetGalerkin", ksp.getPC(), _GALERKIN_BOTH)  # coarse grids know no bounds
        # One with no entries can only precondition the reduced system as it is.
        has_entries = approximation.getType().endswith(("aij", "dense", "nest"))
        reduced = self._zeroed(approximation, active) if has_entries else approximation
        if has_entries and operator == approximation:
            ksp.setOperators(reduced, reduced)
        else:
            masked = _masked(operator, active)
            ksp.setOperators(masked, reduced)
            masked.destroy()

    def _zeroed(self, matrix: PETSc.Mat, active: Array) -> PETSc.Mat:
        if matrix.getType() == "nest":
            flat = matrix.convert("aij", PETSc.Mat())
            try:
                copy = self._copy_of(flat, matrix)
            finally:
                flat.destroy()
        else:
            copy = self._copy_of(matrix, matrix)
        # Unlike MatZeroRowsColumns, scaling works for every format and in parallel.
        diagonal, free = copy.getDiagonal(), copy.createVecLeft()
        typical = diagonal.norm(PETSc.NormType.N1) / diagonal.getSize() or 1.0
        with entries(diagonal) as values, entries(free) as mask:
            values[active & (values == 0)] = typical
            mask[:] = ~active
        copy.diagonalScale(free, free)
        copy.setDiagonal(diagonal)
        for vector in (diagonal, free):
            vector.destroy()
        return copy

    def _copy_of(self, values: PETSc.Mat, matrix: PETSc.Mat) -> PETSc.Mat:
        source = matrix.handle, values.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
        if self._copy is not None and source == self._source:
            same = self._copy.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"] == source[1]
            patterns = PETSc.Mat.Structure  # a diagonal that was missing makes the copy's larger
            values.copy(self._copy, patterns.SAME if same else patterns.SUBSET)
            return self._copy
        if self._copy is not None:
            self._copy.destroy()
        self._copy, self._source = values.duplicate(copy=True), source
        self._copy.setOptionsPrefix(matrix.getOptionsPrefix())
        self._copy.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, False)
        self._copy.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        if near := matrix.getNearNullSpace():
            self._copy.setNearNullSpace(near)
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

    def destroy(self, _: PETSc.Mat) -> None:
        """On several ranks, what is left to Python's collector stays until a later clean-up."""
        self._work.destroy()


def _masked(matrix: PETSc.Mat, active: Array) -> PETSc.Mat:
    masked = PETSc.Mat().createPython(matrix.getSizes(), _Masked(matrix, active), matrix.getComm())
    masked.setUp()
    return masked
