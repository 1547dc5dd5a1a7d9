"""LAPACK for the small matrices, called directly: NumPy's wrappers cost ten times the work."""

from __future__ import annotations

import importlib.machinery
import importlib.util
import sys
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from .space import Array

_PREFIXES = {"f": "s", "d": "d", "F": "c", "D": "z"}
_COMPLEX_NAMES = {"cnrm2": "scnrm2", "znrm2": "dznrm2", "corgqr": "cungqr", "zorgqr": "zungqr"}


@cache
def _routine(name: str, dtype: np.dtype[Any]) -> Any:
    full = _PREFIXES[dtype.char] + name
    library = _library("blas" if name in ("nrm2", "trsv") else "lapack")
    return getattr(library, _COMPLEX_NAMES.get(full, full))


@cache
def _library(name: str) -> Any:
    """Load SciPy's compiled wrappers alone. All of scipy.linalg would cost 0.3 s and 25 MB."""
    if "scipy.linalg" not in sys.modules:
        folder = Path(importlib.import_module("scipy").__path__[0], "linalg")
        if spec := importlib.machinery.PathFinder.find_spec(f"_f{name}", [str(folder)]):
            return importlib.util.module_from_spec(spec)
    return importlib.import_module(f"scipy.linalg.{name}")


@lru_cache(maxsize=4)
def _upper(shape: tuple[int, int]) -> Array:
    return np.tri(*shape[::-1], dtype=np.float32).T


def norm(array: Array) -> float:
    """Return the 2-norm of all the entries, without overflow."""
    return float(_routine("nrm2", array.dtype)(array.ravel("K")))


def cholesky(matrix: Array) -> Array:
    """Return the upper triangular R with RᴴR = ``matrix``."""
    factor: Array
    factor, failed = _routine("potrf", matrix.dtype)(matrix)
    if failed:
        raise np.linalg.LinAlgError("aa_theta: the Gram matrix is not positive definite")
    return factor


def triangular_factor(matrix: Array) -> Array:
    """Return R in the QR factorisation, with as many rows as ``matrix`` has columns, or fewer."""
    packed: Array = _routine("geqrf", matrix.dtype)(matrix)[0][: matrix.shape[1]]
    return packed * _upper(packed.shape)


def solve(triangle: Array, vector: Array, adjoint: bool = False) -> Array:
    """Solve with an upper triangular matrix, or with its adjoint."""
    # By position, which is quicker: stride, offset, lower, transpose.
    solution: Array = _routine("trsv", triangle.dtype)(triangle, vector, 1, 0, 0, 2 * adjoint)
    return solution


def inverse(triangle: Array) -> Array:
    """Invert an upper triangular matrix."""
    result: Array = _routine("trtri", triangle.dtype)(triangle)[0]
    return result


def dependent_columns(matrix: Array) -> tuple[Array, Array, Array]:
    """Split the columns of a wide matrix so that ``matrix[:, rest] = matrix[:, kept] @ shares``.

    Return ``kept``, ``rest`` and ``shares``, where ``kept[i]`` is ``i`` if that column is kept.
    Pivoting on the null space keeps the shares near 1 or below, whatever the matrix's condition.
    """
    (count, width), dtype = matrix.shape, matrix.dtype
    square = np.zeros((width, width), dtype, order="F")
    square[:, :count] = matrix.conj().T
    packed, reflectors, *_ = _routine("geqrf", dtype)(square)
    null = _routine("orgqr", dtype)(packed, reflectors)[0][:, count:]
    rest = _routine("geqp3", dtype)(null.T)[1][: width - count] - 1
    leaving = set(rest.tolist())
    last = (column for column in range(count, width) if column not in leaving)
    kept = np.array([next(last) if column in leaving else column for column in range(count)])
    return kept, rest, -_routine("gesv", dtype)(null[rest].T, null[kept].T)[2].T
