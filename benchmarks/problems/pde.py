"""Picard and Jacobi iterations for differential equations on uniform grids."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .grids import diffuse, inverse_laplacian, tridiagonal
from .problem import Array, Function, Problem


def bratu_picard(strength: float, n: int = 32) -> Function:
    return lambda u: inverse_laplacian(strength * np.exp(u.reshape(n, n))).ravel()


def bratu_jacobi(strength: float, n: int = 16) -> Function:
    def g(flat: Array) -> Array:
        u = np.pad(flat.reshape(n, n), 1)
        neighbours = (u[:-2, 1:-1] + u[2:, 1:-1] + u[1:-1, :-2] + u[1:-1, 2:]).ravel()
        return np.asarray(neighbours + strength * np.exp(flat) / (n + 1) ** 2) / 4

    return g


def convection_diffusion(speed: float = 20, n: int = 31) -> Function:
    """−Δu + C u (u_x + u_y) = f, preconditioned by the Laplacian."""
    t = np.arange(1, n + 1) / (n + 1)
    exact = 10 * np.outer(t * (1 - t) * np.exp(t**4.5), t * (1 - t))

    def preconditioned(u: Array) -> Array:
        p = np.pad(u, 1)
        slopes = (p[2:, 1:-1] - p[:-2, 1:-1] + p[1:-1, 2:] - p[1:-1, :-2]) * (n + 1) / 2
        return u + inverse_laplacian(speed * u * slopes)

    right = preconditioned(exact)
    return lambda u: u - (preconditioned(u.reshape(n, n)) - right).ravel()


def quasilinear(n: int = 1024) -> Function:
    """The paper's equation, with P1 elements and the three-point Gauss rule."""
    points, weights = np.polynomial.legendre.leggauss(3)
    points, weights = (points + 1) / 2, weights / 2
    angle = np.pi * (np.arange(n)[:, None] + points) / n
    exact, slope = 10 * np.sin(angle), 10 * np.pi * np.cos(angle)
    switch = np.tanh((exact - 0.5) / 0.1)
    f = (1.01 + switch) * np.pi**2 * exact - 10 * (1 - switch**2) * slope**2
    load = f[:-1] @ (weights * points) + f[1:] @ (weights * (1 - points))

    def g(u: Array) -> Array:
        nodes = np.pad(u, 1)
        inside = np.outer(nodes[:-1], 1 - points) + np.outer(nodes[1:], points)
        return diffuse((1.01 + np.tanh((inside - 0.5) / 0.1)) @ weights, load)

    return g


def p_laplacian(p: float, n: int = 200) -> Function:
    def g(u: Array) -> Array:
        slope = np.diff(np.pad(u, 1)) * n
        return diffuse((1e-10 + slope**2) ** (p / 2 - 1), np.ones(n - 1))

    return g


def burgers(viscosity: float, n: int = 200) -> Function:
    """u u′ = ν u″ + sin 2πx with zero ends, advected by the last iterate."""
    load = np.sin(2 * np.pi * np.arange(1, n) / n)
    d = viscosity * n**2
    return lambda u: tridiagonal(
        -d - u[1:] * n / 2, np.full(n - 1, 2 * d), -d + u[:-1] * n / 2, load
    )


def kerr_helmholtz(kerr: float, k: float = 8, n: int = 1000) -> Function:
    """u″ + k²(1 + ε|u|²)u = 0 on (0, 10), lit from the left. Real and imaginary parts alternate."""
    h = 10 / n

    def g(pairs: Array) -> Array:
        u = np.ascontiguousarray(pairs).view(complex)
        diagonal = (k * h) ** 2 * (1 + kerr * np.abs(u) ** 2) - 2 + 0j
        diagonal[[0, -1]] = diagonal[[0, -1]] / 2 + 1j * k * h
        right = np.zeros_like(u)
        right[0] = 2j * k * h
        return tridiagonal(np.ones(n), diagonal, np.ones(n), right).view(float)

    return g


def problems() -> Iterator[Problem]:
    yield Problem("Bratu, Picard, λ = 6.8", bratu_picard(6.8), np.zeros(32**2))
    yield Problem("Bratu, Jacobi, λ = 6", bratu_jacobi(6), np.zeros(16**2))
    yield Problem("convection–diffusion", convection_diffusion(), np.zeros(31**2))
    yield Problem("quasilinear", quasilinear(), np.zeros(1023))
    t = np.arange(1, 200) / 200
    for p in (1.1, 5):
        yield Problem(f"p-Laplacian, p = {p}", p_laplacian(p), t * (1 - t))
    yield Problem("Burgers", burgers(0.005), np.zeros(199))
    wave = np.exp(8j * np.linspace(0, 10, 1001)).view(float)
    for kerr in (0.1, 0.2):
        yield Problem(f"Kerr Helmholtz, ε = {kerr}", kerr_helmholtz(kerr), wave)
