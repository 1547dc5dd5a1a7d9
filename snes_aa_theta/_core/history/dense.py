"""LAPACK for the small matrices, called directly: NumPy's wrappers cost ten times the work."""

from __future__ import annotations

import importlib.machinery
import importlib.util
import sys
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from .space import Array

_PREFIXES = {"f": "s", "d": "d", "F": "c", "D": "z"}
_COMPLEX_NAMES = {"cnrm2": "scnrm2", "znrm2": "dznrm2", "corgqr": "cungqr", "zorgqr": "zungqr"}


class Routines:
    """BLAS and LAPACK for one type of scalar. Arguments go by position, which is quicker."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        def find(library: str, *names: str) -> list[Any]:
            full = (_PREFIXES[dtype.char] + name for name in names)
            return [getattr(_library(library), _COMPLEX_NAMES.get(name, name)) for name in full]

        self.nrm2, self.trsv, self.trmm = find("blas", "nrm2", "trsv", "trmm")
        self.swap, self.gemm = find("blas", "swap", "gemm")
        self.posv, self.potrf, self.trtri = find("lapack", "posv", "potrf", "trtri")
        self.geqrf, self.orgqr = find("lapack", "geqrf", "orgqr")
        self.geqp3, self.gesv = find("lapack", "geqp3", "gesv")


routines = cache(Routines)


@cache
def _library(name: str) -> Any:
    """Load SciPy's compiled wrappers alone. All of scipy.linalg would cost 0.3 s and 25 MB."""
    if "scipy.linalg" not in sys.modules and (scipy := importlib.util.find_spec("scipy")):
        folders = [str(Path(top, "linalg")) for top in scipy.submodule_search_locations or ()]
        if spec := importlib.machinery.PathFinder.find_spec(f"_f{name}", folders):
            with suppress(ImportError):  # some builds find their BLAS only once scipy is imported
                return importlib.util.module_from_spec(spec)
    return importlib.import_module(f"scipy.linalg.{name}")


@lru_cache(maxsize=4)
def _upper(shape: tuple[int, int]) -> Array:
    return np.tri(*shape[::-1], dtype=np.float32).T


def norm(array: Array) -> float:
    """Return the 2-norm of all the entries, without overflow."""
    return float(routines(array.dtype).nrm2(array.ravel("K")))


def cholesky(matrix: Array) -> Array:
    """Return the upper triangular R with RᴴR = ``matrix``."""
    factor: Array
    factor, failed = routines(matrix.dtype).potrf(matrix)
    if failed:
        raise np.linalg.LinAlgError("aa_theta: the Gram matrix is not positive definite")
    return factor


def triangular_factor(matrix: Array) -> Array:
    """Return R in the QR factorisation, with as many rows as ``matrix`` has columns, or fewer."""
    return upper_part(routines(matrix.dtype).geqrf(matrix)[0])


def upper_part(packed: Array) -> Array:
    """Return R, given the matrix in which LAPACK packs Q and R."""
    packed = packed[: packed.shape[1]]
    return packed * _upper(packed.shape)


def solve(triangle: Array, vector: Array, adjoint: bool = False) -> Array:
    """Solve with an upper triangular matrix, or with its adjoint."""
    # Stride, offset, lower, transpose.
    solution: Array = routines(triangle.dtype).trsv(triangle, vector, 1, 0, 0, 2 * adjoint)
    return solution


def inverse(triangle: Array) -> Array:
    """Invert an upper triangular matrix."""
    result: Array = routines(triangle.dtype).trtri(triangle)[0]
    return result


def dependent_columns(matrix: Array) -> tuple[Array, Array, Array]:
    """Split the columns of a wide matrix so that ``matrix[:, rest] = matrix[:, kept] @ shares``.

    Return ``kept``, ``rest`` and ``shares``. The first two are in the order that swaps leave.
    Pivoting on the null space keeps the shares near 1 or below, whatever the matrix's condition.
    """
    (count, width), lapack = matrix.shape, routines(matrix.dtype)
    square = np.zeros((width, width), matrix.dtype, order="F")
    square[:, :count] = matrix.conj().T
    packed, reflectors, *_ = lapack.geqrf(square)
    null = lapack.orgqr(packed, reflectors)[0][:, count:]
    leaving = (lapack.geqp3(null.T)[1][: width - count] - 1).tolist()
    order = np.arange(width)
    last = (column for column in range(count, width) if column not in leaving)
    for column, other in zip((column for column in leaving if column < count), last):
        order[column], order[other] = other, column
    kept, rest = order[:count], order[count:]
    return kept, rest, -lapack.gesv(null[rest].T, null[kept].T)[2].T
