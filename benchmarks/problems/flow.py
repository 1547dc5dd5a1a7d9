"""Picard iterations for flow and transport, most of them from rest."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import exprel

from .grids import diffuse, diffuse_square, inverse_laplacian, nodes, squared_gradient, tridiagonal
from .problem import Array, Function, Problem


def shear_thinning(n: int = 16) -> Function:
    """−∇·(|∇u|^(−2/3) ∇u) = 4 in a square duct."""
    walls = np.zeros((n + 1, n + 1))

    def g(u: Array) -> Array:
        rate = squared_gradient(np.pad(u.reshape(n - 1, n - 1), 1))
        return diffuse_square((1e-10 + rate) ** (-1 / 3), 4, walls)

    return g


def ice_stream(n: int = 100) -> Function:
    """Flow along a stream with Glen's law, over a plastic bed that is weak in the middle."""
    strength = 0.2 + 30 * (nodes(n) - 0.55) ** 2

    def g(u: Array) -> Array:
        viscosity = 0.05 * (1e-8 + (np.diff(np.pad(u, 1)) * n) ** 2) ** (-1 / 3)
        return diffuse(viscosity, 1 + nodes(n), strength / np.hypot(u, 1e-3))

    return g


def bingham(yield_stress: float, n: int = 80) -> Function:
    """−((1 + τ/|u′|) u′)′ = 1 in a channel."""
    return lambda u: diffuse(
        1 + yield_stress / np.hypot(np.diff(np.pad(u, 1)) * n, 1e-4), np.ones(n - 1)
    )


def richards(n: int = 50, step: float = 0.05) -> Function:
    """One time step of ponded water entering dry soil, by Picard on the mixed form."""

    def saturation(head: Array) -> Array:
        return (1 + np.minimum(head, 0) ** 2) ** -0.5

    def g(head: Array) -> Array:
        column = np.concatenate([[0], head, [-5]])
        s = saturation(column)
        k = np.convolve(np.sqrt(s) * (1 - np.sqrt(1 - s**2)) ** 2, [0.5, 0.5], "valid")
        gain = (s[1:-1] - s[-1]) / step
        imbalance = np.diff(k * (np.diff(column) * n - 1)) * n - gain
        return head + diffuse(k, imbalance, -np.minimum(head, 0) * s[1:-1] ** 3 / step)

    return g


def minimal_surface(n: int = 16) -> Function:
    """∇·(∇u/√(1 + |∇u|²)) = 0 over a wavy wire."""
    t = np.linspace(0, 1, n + 1)
    wire = 0.6 * np.add.outer(np.sin(2 * np.pi * t), np.cos(np.pi * t) ** 2)
    wire[1:-1, 1:-1] = 0

    def g(u: Array) -> Array:
        slope = squared_gradient(wire + np.pad(u.reshape(n - 1, n - 1), 1))
        return diffuse_square((1 + slope) ** -0.5, 0, wire)

    return g


def gummel(bias: float = 30, n: int = 60) -> Function:
    """A diode's potential: solve for both carriers, then linearise Poisson's equation."""
    doping = np.tanh(40 * (np.linspace(0, 1, n + 1) - 0.5))
    contacts = np.arcsinh(doping / 0.02) - bias * np.linspace(-0.5, 0.5, n + 1)
    line = np.linspace(contacts[0], contacts[-1], n + 1)

    def carriers(potential: Array, charge: Array) -> Array:
        # Scharfetter–Gummel fluxes, between neutral contacts.
        up, down = 1 / exprel(np.diff(potential)), 1 / exprel(-np.diff(potential))
        neutral, right = charge / 2 + np.hypot(charge / 2, 0.01), np.zeros(n - 1)
        right[0], right[-1] = down[0] * neutral[0], up[-1] * neutral[-1]
        return tridiagonal(-down[1:-1], up[:-1] + down[1:], -up[1:-1], right)

    def g(u: Array) -> Array:
        potential = line + np.pad(u, 1)
        electrons, holes = carriers(potential, doping), carriers(-potential, -doping)
        total = electrons + holes
        return diffuse(np.full(n, 1e-3), doping[1:-1] + holes - electrons + total * u, total)

    return g


def poisson_boltzmann(n: int = 100) -> Function:
    """−u″ + 100 sinh u = a layer of charge, with sinh(u)/u lagged."""
    charge = 2000 * np.exp(-(((nodes(n) - 0.3) / 0.05) ** 2))
    return lambda u: diffuse(np.ones(n), charge, 50 * (exprel(u) + exprel(-u)))


def cavity(reynolds: float = 400, n: int = 16) -> Function:
    """The driven cavity's vorticity, with convection and the walls' values lagged and relaxed."""

    def g(x: Array) -> Array:
        inside = x.reshape(n - 1, n - 1)
        psi, omega = np.pad(inverse_laplacian(inside), 1), np.pad(inside, 1)
        omega[[0, -1]], omega[:, [0, -1]] = -2 * n**2 * psi[[1, -2]], -2 * n**2 * psi[:, [1, -2]]
        omega[-1] -= 2 * n
        (psi_y, psi_x), (omega_y, omega_x) = np.gradient(psi, 1 / n), np.gradient(omega, 1 / n)
        convection = reynolds * (psi_y * omega_x - psi_x * omega_y)[1:-1, 1:-1]
        laplacian = n**2 * (np.diff(omega, 2, axis=0)[:, 1:-1] + np.diff(omega, 2)[1:-1])
        return x + 0.1 * inverse_laplacian(laplacian - convection).ravel()

    return g


def problems() -> Iterator[Problem]:
    yield Problem("shear-thinning duct", shear_thinning(), np.zeros(15**2))
    yield Problem("ice stream", ice_stream(), np.zeros(99))
    yield Problem("Bingham channel", bingham(0.06), np.zeros(79))
    yield Problem("Richards", richards(), np.full(49, -5.0))
    yield Problem("minimal surface", minimal_surface(), np.zeros(15**2))
    yield Problem("Gummel", gummel(), np.zeros(59))
    yield Problem("Poisson–Boltzmann", poisson_boltzmann(), np.zeros(99))
    yield Problem("driven cavity", cavity(), np.zeros(15**2))
