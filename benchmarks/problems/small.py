"""Newton maps, and small maps that each isolate one difficulty."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .grids import diffuse, nodes
from .problem import Array, Function, Problem


def bottleneck(n: int = 16) -> Function:
    """The residual nearly vanishes at 0, on the way to 2."""
    gap = np.linspace(0.001, 0.003, n)
    return lambda x: x + 0.25 * (gap + x**2) * (2 - x) / (1 + x**2)


def single_precision(n: int = 24) -> Function:
    """A contraction whose rounding is above the benchmark's tolerance."""
    weights = np.random.default_rng(40).normal(0, 0.08, (n, n))
    bias = np.linspace(0.2, 1, n)
    return lambda x: np.tanh(weights @ x.astype("f") + bias).astype("f").astype(float)


def newton_square_root(matrix: Array) -> Function:
    """Newton for X² = A, by the full Jacobian. From afar it only halves X."""
    eye = np.eye(len(matrix))

    def g(flat: Array) -> Array:
        x = flat.reshape(eye.shape)
        jacobian = np.kron(x, eye) + np.kron(eye, x.T)
        return np.linalg.solve(jacobian, (x @ x + matrix).ravel())

    return g


def newton_absorption(n: int = 50) -> Function:
    """Newton for −u″ + eᵘ = 200 sin πx. The first step overshoots, and each next one takes 1."""
    load = 200 * np.sin(np.pi * nodes(n))
    return lambda u: diffuse(np.ones(n), load + np.exp(u) * (u - 1), np.exp(u))


def newton_freudenstein_roth(x: Array) -> Array:
    """Newton for two cubics with the root (5, 4)."""
    a, b = x
    f = [a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b]
    return x - np.linalg.solve([[1, (10 - 3 * b) * b - 2], [1, (3 * b + 2) * b - 14]], f)


def kepler(eccentricity: float, n: int = 20) -> Function:
    return lambda anomaly: np.linspace(0.01, 3, n) + eccentricity * np.sin(anomaly)


def problems() -> Iterator[Problem]:
    yield Problem("power law from rest", lambda s: np.hypot(1e-6, s) ** 0.7, np.zeros(1))
    yield Problem("Kepler", kepler(0.97), np.zeros(20))
    yield Problem("bottleneck", bottleneck(), np.full(16, -1.0))
    matrix = np.diag(np.geomspace(1, 1e4, 5)) + np.random.default_rng(41).random((5, 5))
    yield Problem("Newton for a matrix root", newton_square_root(matrix), np.eye(5).ravel())
    yield Problem("logarithm near its edge", lambda x: 0.45 * x - 0.01 * np.log(x), np.array([8.0]))
    yield Problem("Newton for absorption", newton_absorption(), np.zeros(49))
    yield Problem("single precision", single_precision(), np.zeros(24))
    yield Problem("Newton for Freudenstein–Roth", newton_freudenstein_roth, np.array([6.0, 3]))
