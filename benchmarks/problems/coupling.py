"""Partitioned solves, in which each part takes the other's last answer."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .grids import diffuse, nodes, tridiagonal
from .problem import Array, Function, Problem


def added_mass(n: int = 60) -> Function:
    """One time step of a stiffening tube. Its fluid is heavier than its wall, so this diverges."""
    inlet, ones = 1 - nodes(n), np.ones(n)

    def g(wall: Array) -> Array:
        pressure = inlet - diffuse((1 + wall.mean()) ** 2 * ones, 100 * wall)
        return diffuse(1e-3 * ones, pressure, 1 + 10 * wall**2)

    return g


def dirichlet_neumann(n: int = 40) -> Function:
    """The interface temperature of two slabs, one with conductivity 1 + T/2, relaxed by a half."""
    k = np.pi * np.arange(1, n)
    modes = np.sqrt(2 / n) * np.sin(np.outer(nodes(n), k))
    flux = modes * (k / np.tanh(0.1 * k)) @ modes.T
    response = modes * (np.tanh(k) / k) @ modes.T
    heating = 40 * np.exp(-30 * (nodes(n) - 0.3) ** 2)
    # Kirchhoff's transform T + T²/4 makes the first slab linear.
    return lambda t: (t + response @ (heating - flux @ (t + t**2 / 4))) / 2


def radiation(n: int = 50) -> Function:
    """Conduction in a heated grey slab, with emission linearised and absorption lagged."""
    ones = np.ones(n)

    def g(t: Array) -> Array:
        absorbed = diffuse(ones / 30, 10 * t**4, 10)
        return diffuse(0.05 * ones, 1 + 10 * absorbed + 30 * t**4, 40 * t**3)

    return g


def criticality(n: int = 80) -> Function:
    """Power iteration for a reactor's flux and k, where heat raises the absorption."""
    fission, ones = 1.1 + 0.02 * np.sign(np.sin(9 * nodes(n))), np.ones(n)

    def g(x: Array) -> Array:
        source = fission * x[:-1]
        heat = diffuse(0.01 * ones, source, 1)
        flux = diffuse(0.001 * ones, source / x[-1], 1 + 0.02 * np.sqrt(1 + heat))
        power = np.mean(fission * flux)
        return np.append(flux / power, x[-1] * power / source.mean())

    return g


def source_iteration(n: int = 100) -> Function:
    """Transport in a slab 20 mean free paths thick, which scatters 99% of what it stops."""
    cosines, weights = np.polynomial.legendre.leggauss(8)
    cosines, weights = (cosines + 1) / 2, weights / 2
    edges = (np.arange(n) + 0.5) * 20 / n
    beyond = np.exp(-edges[:, None] / cosines) @ weights
    by_distance = np.append(1 - beyond[0], -np.diff(beyond) / 2)
    kernel = by_distance[np.abs(np.arange(n)[:, None] - np.arange(n))]
    return lambda flux: kernel @ (0.99 * flux + (np.arange(n) < n // 4))


def schwarz(n: int = 96, size: int = 12) -> Function:
    """Overlapping blocks for −u″ = 60 u(1 − u), with the reaction lagged. u = 0 repels."""
    off, diagonal = np.full(size - 1, -1.0), np.full(size, 2 + 60 / n**2)
    inverse = np.array([tridiagonal(off, diagonal, off, unit) for unit in np.eye(size)])

    def g(x: Array) -> Array:
        u = np.pad(x, 1)
        for first in range(1, n - size + 2, size // 2):
            block = u[first : first + size]
            right = 60 * block * (2 - block) / n**2
            right[[0, -1]] += u[[first - 1, first + size]]
            block[:] = inverse @ right
        return u[1:-1]

    return g


def problems() -> Iterator[Problem]:
    yield Problem("added mass", added_mass(), np.zeros(59))
    yield Problem("Dirichlet–Neumann", dirichlet_neumann(), np.zeros(39))
    yield Problem("radiation and conduction", radiation(), np.zeros(49))
    yield Problem("k-eigenvalue with feedback", criticality(), np.ones(80))
    yield Problem("source iteration", source_iteration(), np.zeros(100))
    yield Problem("Schwarz for Fisher's equation", schwarz(), np.full(96, 0.01))
