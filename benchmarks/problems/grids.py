"""Finite differences on uniform grids of the unit interval and square."""

from __future__ import annotations

import numpy as np
from scipy.fft import dstn, idstn
from scipy.linalg import solve_banded, solveh_banded

from .problem import Array


def nodes(cells: int) -> Array:
    """The inner nodes."""
    return np.arange(1, cells) / cells


def tridiagonal(lower: Array, diagonal: Array, upper: Array, right: Array) -> Array:
    bands = np.array([np.append(0, upper), diagonal, np.append(lower, 0)])
    try:
        return np.asarray(solve_banded((1, 1), bands, right, check_finite=False))
    except np.linalg.LinAlgError:
        return np.full_like(right, np.nan)


def diffuse(coefficient: Array, load: Array, reaction: Array | float = 0) -> Array:
    """Solve −(a u′)′ + c u = f on (0, 1) with zero ends: a on cells, c and f at inner nodes."""
    a = coefficient * len(coefficient) ** 2
    return tridiagonal(-a[1:-1], a[:-1] + a[1:] + reaction, -a[1:-1], load)


def inverse_laplacian(right: Array) -> Array:
    n = len(right)
    eigenvalues = (2 * (n + 1) * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2))) ** 2
    return np.asarray(idstn(dstn(right, 1) / np.add.outer(eigenvalues, eigenvalues), 1))


def squared_gradient(u: Array) -> Array:
    """|∇u|² on the cells of the square, given u at all nodes."""
    rising, falling = u[1:, 1:] - u[:-1, :-1], u[1:, :-1] - u[:-1, 1:]
    return (rising**2 + falling**2) * len(rising) ** 2 / 2


def diffuse_square(coefficient: Array, load: float, boundary: Array) -> Array:
    """Solve −∇·(a ∇u) = f, given a on the cells. ``boundary`` is zero at the inner nodes."""
    n = len(coefficient) - 1
    down = (coefficient[:, 1:] + coefficient[:, :-1]) / 2
    across = (coefficient[1:] + coefficient[:-1]) / 2
    right = load / (n + 1) ** 2 + down[:-1] * boundary[:-2, 1:-1] + down[1:] * boundary[2:, 1:-1]
    right += across[:, :-1] * boundary[1:-1, :-2] + across[:, 1:] * boundary[1:-1, 2:]
    bands = np.zeros((n + 1, n, n))
    bands[0] = down[:-1] + down[1:] + across[:, :-1] + across[:, 1:]
    bands[1, :, :-1], bands[n, :-1] = -across[:, 1:-1], -down[1:-1]
    return solveh_banded(bands.reshape(n + 1, -1), right.ravel(), lower=True, check_finite=False)
