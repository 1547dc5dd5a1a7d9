"""The operator M of the inner product, from the user's matrix or from the options."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._core.history.space import Array
from ..._core.options import Settings, flag, show
from ..ffi import capi
from .field_scales import FieldScales
from ..problem.host import Host
from ..problem.state import given_matrix
from ..problem.vectors import entries


class InnerProduct:
    """M = D·A·D, where D holds the fields' weights. Either factor may be absent."""

    def __init__(self, host: Host, x: PETSc.Vec, settings: Settings) -> None:
        self._weights: Array | None = None
        self._scales: FieldScales | None = None
        if settings.fields is not None or settings.weights is not None:
            self._places, weights = _chosen_fields(host, x, settings)
            self._weights = np.zeros(x.getLocalSize())
            self._spread(weights)
            if settings.weights == "auto":
                self._scales = FieldScales(host.snes, x, self._places, settings.beta)
        self._is_in_use = False  # whether the history holds anything measured with these weights
        self._matrix = given_matrix(host.snes)
        self._work: list[PETSc.Vec] = []
        if self._matrix is not None:
            _check_layout(self._matrix, x)
        elif settings.norm != "euclidean":
            self._matrix = host.norm_matrix(settings.norm, settings.fields)
        if self._matrix is not None:
            self._work = list(self._matrix.createVecs())
        self.is_euclidean = self._matrix is None and self._weights is None

    def start(self, keeps_history: bool) -> None:
        """Begin a solve."""
        self._is_in_use = self._is_in_use and keeps_history
        if self._scales is not None:
            self._scales.start(keeps_history)

    def rescale(self, residual: Array) -> bool:
        """Look at a residual before the history does. Tell whether M has changed."""
        if self._scales is None:
            return False
        weights = self._scales.update(residual, None if self._matrix is None else self._apply)
        if weights is None:
            return False
        self._spread(weights)
        was_in_use, self._is_in_use = self._is_in_use, True
        return was_in_use

    def _spread(self, weights: Iterable[float]) -> None:
        assert self._weights is not None
        for place, weight in zip(self._places, weights):
            self._weights[place] = weight

    def _apply(self, vector: Array) -> Array:
        assert self._matrix is not None
        with entries(self._work[0]) as source:
            source[:] = vector
        self._matrix.mult(*self._work)
        with entries(self._work[1], readonly=True) as image:
            return np.array(image)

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
        if self._scales is not None:
            self._scales.destroy()
        for vector in self._work:
            vector.destroy()
        if self._matrix is not None:
            self._matrix.destroy()


def _check_layout(matrix: PETSc.Mat, x: PETSc.Vec) -> None:
    size, local = x.getSize(), x.getLocalSize()
    # Each rank must refuse, even one whose own part fits.
    wrong = (matrix.getSize() != (size, size), matrix.getLocalSize() != (local, local))
    wrong_size, wrong_split = capi.mpi_comm(x).allreduce(np.array(wrong, int), MPI.SUM)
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


def _chosen_fields(
    host: Host, x: PETSc.Vec, settings: Settings
) -> tuple[list[Array | slice], list[float]]:
    """Return the place and the given weight of each field that enters the norm."""
    places = host.fields(x)
    count, prefix = len(places), host.snes.getOptionsPrefix()
    weights = settings.weights if isinstance(settings.weights, tuple) else (1.0,) * count
    if len(weights) != count:
        raise ValueError(
            f"{flag('weights', prefix)} needs a number for each of the problem's {count} "
            f"field(s); got {show(weights)}"
        )
    chosen = sorted(set(settings.fields or range(count)))
    if max(chosen) >= count:
        raise ValueError(
            f"{flag('fields', prefix)}: field {max(chosen)} is out of range. The problem has "
            f"{count} field(s), numbered from 0"
        )
    if not any(weights[field] for field in chosen):
        raise ValueError(f"{flag('weights', prefix)} is 0 for all of {flag('fields', prefix)}")
    return [places[field] for field in chosen], [weights[field] for field in chosen]
