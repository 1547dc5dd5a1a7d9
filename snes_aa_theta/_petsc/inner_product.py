"""The operator M of the inner product, from the user's matrix or from the options."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._numerics.space import Array
from .._options import Settings, flag, show
from .state import given_matrix
from .vectors import entries


def is_firedrake(snes: PETSc.SNES) -> bool:
    return snes.getDM().getAttr("__fs_info__") is not None


class InnerProduct:
    """M = D·A·D, where D holds the fields' weights. Either factor may be absent."""

    def __init__(self, snes: PETSc.SNES, x: PETSc.Vec, settings: Settings) -> None:
        self._weights = _entry_weights(snes, x, settings)
        self._matrix = given_matrix(snes)
        self._work: list[PETSc.Vec] = []
        if self._matrix is not None:
            _check_layout(self._matrix, x)
        elif settings.norm != "euclidean":
            self._matrix = _named_matrix(snes, settings)
        if self._matrix is not None:
            self._work = list(self._matrix.createVecs())
        self.is_euclidean = self._matrix is None and self._weights is None

    def multiply(self, vector: Array, out: Array) -> None:
        weights = 1 if self._weights is None else self._weights
        if self._matrix is not None:
            with entries(self._work[0]) as source:
                np.multiply(vector, weights, out=source)
            self._matrix.mult(*self._work)
            with entries(self._work[1], readonly=True) as image:
                np.multiply(image, weights, out=out)
        else:
            np.multiply(vector, weights, out=out)
            out *= weights

    def destroy(self) -> None:
        for vector in self._work:
            vector.destroy()
        if self._matrix is not None:
            self._matrix.destroy()


def _check_layout(matrix: PETSc.Mat, x: PETSc.Vec) -> None:
    size, local = x.getSize(), x.getLocalSize()
    # Each rank must refuse, even one whose own part fits.
    wrong = (matrix.getSize() != (size, size), matrix.getLocalSize() != (local, local))
    wrong_size, wrong_split = x.getComm().tompi4py().allreduce(np.array(wrong, int), MPI.SUM)
    if wrong_size:
        rows, columns = matrix.getSize()
        raise ValueError(
            f"aa_theta: the matrix given to set_inner_product has the wrong size: {rows} x "
            f"{columns}, for {size} unknowns"
        )
    if wrong_split:
        raise ValueError(
            "aa_theta: the matrix given to set_inner_product is split over the ranks differently "
            f"from the solution: local size {matrix.getLocalSize()} here, for {local} unknowns"
        )


def _named_matrix(snes: PETSc.SNES, settings: Settings) -> PETSc.Mat:
    if not is_firedrake(snes):
        raise ValueError(
            f"{flag('norm', snes.getOptionsPrefix())} {settings.norm} needs a Firedrake function "
            "space, and this SNES has none. Give a matrix to snes_aa_theta.set_inner_product"
        )
    from .._firedrake import norm_matrix

    return norm_matrix(snes.getDM(), settings.norm, settings.fields)


def _entry_weights(snes: PETSc.SNES, x: PETSc.Vec, settings: Settings) -> Array | None:
    if settings.fields is None and settings.weights is None:
        return None
    places = _fields(snes, x)
    count, prefix = len(places), snes.getOptionsPrefix()
    weights = settings.weights or (1.0,) * count
    if len(weights) != count:
        raise ValueError(
            f"{flag('weights', prefix)} needs a number for each of the problem's {count} "
            f"field(s); got {show(weights)}"
        )
    chosen = settings.fields or tuple(range(count))
    if max(chosen) >= count:
        raise ValueError(
            f"{flag('fields', prefix)}: field {max(chosen)} is out of range. The problem has "
            f"{count} field(s), numbered from 0"
        )
    if not any(weights[field] for field in chosen):
        raise ValueError(f"{flag('weights', prefix)} is 0 for all of {flag('fields', prefix)}")
    result = np.zeros(x.getLocalSize())
    for field in chosen:
        result[places[field]] = weights[field]
    return result


def _fields(snes: PETSc.SNES, x: PETSc.Vec) -> list[Array | slice]:
    """Return where each field lies among this rank's entries."""
    first, dm = x.getOwnershipRange()[0], snes.getDM()
    if is_firedrake(snes):
        from .._firedrake import field_indices

        return [indices.getIndices() - first for indices in field_indices(dm)]
    if x.getType() == "nest":
        ends = np.cumsum([0, *(part.getLocalSize() for part in x.getNestSubVecs())])
        return [slice(start, stop) for start, stop in zip(ends[:-1], ends[1:])]
    if dm.getType() not in ("shell", "da") and (sets := dm.createFieldDecomposition()[1]):
        return [indices.getIndices() - first for indices in sets]
    block = x.getBlockSize()
    return [slice(field, None, block) for field in range(block)]
