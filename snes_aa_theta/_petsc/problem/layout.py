"""The solution vector of a SNES, as the core sees it."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..._core.history.space import Array
from ..._core.layout import Layout, Operator
from ..._core.options import OPTIONS, flag
from ..._core.ranks import Ranks
from ..ffi import capi
from ..ffi.vectors import entries
from .host import function_space
from .state import given_matrix


class MatrixOperator:
    """A Mat that multiplies arrays. It takes over the reference that it is given."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self._matrix = matrix
        self._source, self._image = matrix.createVecs()

    def multiply(self, vector: Array, out: Array) -> None:
        with entries(self._source) as source:
            source[:] = vector
        self._matrix.mult(self._source, self._image)
        with entries(self._image, readonly=True) as image:
            out[:] = image

    def destroy(self) -> None:
        for item in (self._source, self._image, self._matrix):
            item.destroy()


class SNESLayout(Layout):
    def __init__(self, snes: PETSc.SNES, x: PETSc.Vec) -> None:
        self._snes, self._x = snes, x
        self.ranks = Ranks(capi.mpi_comm(x))
        self.size, self.total = x.getSizes()
        self.first, self.dtype = x.getOwnershipRange()[0], PETSc.ScalarType
        matrix = given_matrix(snes)
        self.identity = snes.getDM().handle, matrix and (matrix.handle, matrix.stateGet())

    def name(self, option: str) -> str:
        prefix = self._snes.getOptionsPrefix()
        return flag(option, prefix) if option in OPTIONS else f"-{prefix or ''}snes_{option}"

    def fields(self) -> list[Array | slice]:
        x, dm = self._x, self._snes.getDM()
        if (space := function_space(self._snes)) is not None:
            sets = space.dof_dset.field_ises
        elif x.getType() == "nest":
            return _nest_fields(x)
        else:
            sets = dm.getType() not in ("shell", "da") and dm.createFieldDecomposition()[1]
        if sets:
            return [indices.getIndices() - self.first for indices in sets]
        block = x.getBlockSize()
        return [slice(field, None, block) for field in range(block)]

    def components(self) -> tuple[Array | None, int]:
        """Number the scalar fields, if the DM is known to tell them. Also return their count."""
        if (space := function_space(self._snes)) is not None:
            blocks = [part.block_size for part in space]
            places = self.fields()
        elif self._snes.getDM().getType() == "da":
            blocks, places = [self._x.getBlockSize()], [slice(None)]
        else:
            return None, 0
        labels, count = np.zeros(self.size, np.intp), 0
        for place, block in zip(places, blocks):
            labels[place] = count + np.arange(len(labels[place])) % block
            count += block
        return labels, count

    def norm_matrix(self, norm: str, fields: tuple[int, ...] | None) -> Operator | None:
        if (matrix := given_matrix(self._snes)) is not None:
            self._check_fits(matrix)
            return MatrixOperator(matrix)
        if norm == "euclidean":
            return None
        if (space := function_space(self._snes)) is None:
            raise ValueError(
                f"{self.name('norm')} {norm} needs a Firedrake function space, and this SNES has "
                "none. Give a matrix to snes_aa_theta.set_inner_product"
            )
        from ..._firedrake import norm_matrix

        return MatrixOperator(norm_matrix(space, norm, fields))

    def _check_fits(self, matrix: PETSc.Mat) -> None:
        if matrix.getSize() != (self.total, self.total):
            rows, columns = matrix.getSize()
            raise ValueError(
                f"aa_theta: the matrix given to set_inner_product has the wrong size: {rows} x "
                f"{columns}, for {self.total} unknowns"
            )
        # Each rank must refuse, even one whose own part fits.
        if self.ranks.any(matrix.getLocalSize() != (self.size, self.size)):
            raise ValueError(
                "aa_theta: the matrix given to set_inner_product is split over the ranks "
                f"differently from the solution: local size {matrix.getLocalSize()} here, for "
                f"{self.size} unknowns"
            )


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
