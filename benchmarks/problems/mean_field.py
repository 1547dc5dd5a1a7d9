"""Self-consistent fields of electrons, spins, condensates and liquids."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.fft import dst
from scipy.special import expit

from .grids import nodes, tridiagonal
from .problem import Array, Function, Problem


def bcs_gap(coupling: float, temperature: float, n: int = 100, reach: float = 1) -> Function:
    """Δ = ∫ V Δ tanh(E/2T)/E dξ over (0, 1), with E² = ξ² + Δ². Δ = 0 is the normal state."""
    xi = (np.arange(n) + 0.5) / n
    kernel = coupling / n * np.exp(-(((xi[:, None] - xi) / reach) ** 2))

    def g(gap: Array) -> Array:
        energy = np.hypot(xi, gap)
        return kernel @ (gap * np.tanh(energy / (2 * temperature)) / energy)

    return g


def hartree(n: int = 32) -> Function:
    """The density of four orbitals in a trap, with a soft Coulomb repulsion. Charge sloshes."""
    x, h = np.linspace(-8, 8, n, retstep=True)
    bare = np.diag(1 / h**2 + 0.1 * x**2 + 0.1 * x) - np.eye(n, k=-1) / (2 * h**2)
    repulsion = 2 / np.hypot(x[:, None] - x, 1)

    def g(density: Array) -> Array:
        orbitals = np.linalg.eigh(bare + np.diag(repulsion @ density))[1]
        return (orbitals[:, :4] ** 2).sum(axis=1)

    return g


def hubbard(repulsion: float = 2.5, n: int = 16) -> Function:
    """Hartree–Fock spin densities of a disordered chain near half filling."""
    bare = np.diag(np.random.default_rng(20).normal(0, 0.2, n)) - np.eye(n, k=-1)

    def g(x: Array) -> Array:
        fields = repulsion * (x.reshape(2, n, 1)[::-1] - 0.5)
        energies, orbitals = np.linalg.eigh(bare + fields * np.eye(n))
        return (orbitals**2 @ expit(-energies / 0.05)[..., None]).ravel()

    return g


def gross_pitaevskii(n: int = 128) -> Function:
    """Inverse iteration for a condensate in a trap with an optical lattice."""
    x, h = np.linspace(-10, 10, n, retstep=True)
    trap, off = x**2 / 2 + 10 * np.sin(2 * x) ** 2, np.full(n - 1, -0.5 / h**2)

    def g(psi: Array) -> Array:
        new = tridiagonal(off, 1 / h**2 + trap + 20 * psi**2, off, psi)
        return new / np.sqrt(h * new @ new)

    return g


def hard_rods(n: int = 200, width: int = 20) -> Function:
    """Percus's density functional for rods of length 1 between walls, mixed by a tenth."""
    window = np.ones(width) / width

    def g(density: Array) -> Array:
        free = 1 - np.convolve(density, window)
        excess = np.convolve(np.pad(density, (0, width - 1)) / free, window, "valid")
        return 0.9 * density + 0.1 * 5 * free[width - 1 :] * np.exp(-excess)

    return g


def ornstein_zernike(density: float, closure: Function, radii: Array) -> Function:
    """The indirect correlation γ = h − c of a liquid, given the closure c(γ)."""
    h = radii[0]
    k = np.pi * nodes(len(radii) + 1) / h

    def g(gamma: Array) -> Array:
        c = 2 * np.pi * h * dst(radii * closure(gamma), 1) / k
        return k[0] * dst(k * density * c**2 / (1 - density * c), 1) / (4 * np.pi**2 * radii)

    return g


def hard_spheres(packing: float, radii: Array) -> Function:
    """The Percus–Yevick closure, for spheres of diameter 1."""
    core = (1 - np.sign(radii - 1)) / 2
    return ornstein_zernike(6 * packing / np.pi, lambda gamma: -core * (1 + gamma), radii)


def lennard_jones(density: float, temperature: float, radii: Array) -> Function:
    """The hypernetted-chain closure."""
    potential = 4 * (radii**-12 - radii**-6) / temperature
    return ornstein_zernike(density, lambda gamma: np.expm1(gamma - potential) - gamma, radii)


def dyson(n: int = 64) -> Function:
    """G = 1/(z − ε − S G) for a random band matrix, just above the real axis."""
    t = np.linspace(-1, 1, n)
    variance = np.exp(-np.abs(t[:, None] - t) / 0.3) / (0.3 * n)
    return lambda x: (1 / (0.3 + 0.02j - t - variance @ (x[::2] + 1j * x[1::2]))).view(float)


def maier_saupe(strength: float = 4.8) -> Function:
    """Nematic order in layers that feel their neighbours. It spreads from one wall as a front."""
    cosines, weights = np.polynomial.legendre.leggauss(24)
    legendre = 1.5 * cosines**2 - 0.5

    def g(order: Array) -> Array:
        field = np.convolve(np.concatenate([[1], order, order[-1:]]), [0.25, 0.5, 0.25], "valid")
        law = weights * np.exp(strength * np.outer(field, legendre))
        return law @ legendre / law.sum(axis=1)

    return g


def problems() -> Iterator[Problem]:
    yield Problem("Ising, Curie–Weiss", lambda m: np.tanh(1.8 * m), np.array([0.05]))
    yield Problem("BCS gap", bcs_gap(0.4, 0.03), np.full(100, 1e-4))
    yield Problem("Hartree", hartree(), np.full(32, 4 / 32))
    yield Problem("Hubbard", hubbard(), np.random.default_rng(21).normal(0.5, 0.01, 32))
    yield Problem("Gross–Pitaevskii", gross_pitaevskii(), np.full(128, 20**-0.5))
    yield Problem("hard rods", hard_rods(), np.full(200, 0.1))
    radii = 8 * nodes(256)
    yield Problem("Lennard-Jones, HNC", lennard_jones(0.7, 1.5, radii), np.zeros(255))
    yield Problem("Dyson equation", dyson(), np.tile([0.0, -1], 64))
    yield Problem("hard spheres, PY", hard_spheres(0.25, radii), np.zeros(255))
    yield Problem("Maier–Saupe", maier_saupe(), np.exp(-(np.linspace(0, 5, 40) ** 2)))
