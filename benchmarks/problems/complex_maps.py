"""Complex maps: those that are complex-linear near their solution, and those that are not."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from .problem import Array

Case = tuple[str, Callable[[Array], Array], Array]


def _noise(seed: int, *shape: int) -> Array:
    random = np.random.default_rng(seed)
    return random.standard_normal(shape) + 1j * random.standard_normal(shape)


def _wave(n: int, strength: complex, kerr: float) -> Callable[[Array], Array]:
    """The Born series, damped by a half, for a slab whose index may depend on the intensity."""
    x = np.linspace(0, 1, n)
    green = 6j * np.exp(12j * np.abs(x[:, None] - x)) / n
    return lambda u: (u + np.exp(12j * x) + green @ ((strength + kerr * np.abs(u) ** 2) * u)) / 2


def _affine(a: Array, b: Array | None = None) -> Callable[[Array], Array]:
    return lambda z: a @ z + 1 + (0 if b is None else b @ z.conj())


def _dyson(n: int, omega: complex, seed: int) -> Callable[[Array], Array]:
    """The Green's function of a random matrix with a profile of variances."""
    random = np.random.default_rng(seed)
    variances, levels = random.random((n, n)) ** 4 * 5 / n, random.uniform(-1, 1, n)
    return lambda g: 1 / (omega - levels - (variances + variances.T) @ g / 2)


def _lead(n: int, omega: complex) -> Callable[[Array], Array]:
    """The surface Green's function of a strip."""
    h = np.eye(n, k=1) + np.eye(n, k=-1)
    return lambda g: np.linalg.inv(omega * np.eye(n) - h - g)


def _power_flow(n: int, load: float) -> Callable[[Array], Array]:
    """Gauss's method for the voltages along a feeder."""
    admittance = (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) * (3 - 9j)
    admittance[-1, -1] /= 2
    impedance, demand = np.linalg.inv(admittance), load * (1 + 0.4j) / n**2
    return lambda v: 1 - impedance @ np.conj(demand / v)


def _condensate(n: int, repulsion: float, flux: float) -> Callable[[Array], Array]:
    """Imaginary time for the Gross–Pitaevskii equation on a ring with a flux through it."""
    k, x = np.fft.fftfreq(n, 1 / n), np.linspace(0, 2 * np.pi, n, endpoint=False)

    def g(psi: Array) -> Array:
        psi = psi * np.exp(-0.05 * (np.cos(x) + repulsion * np.abs(psi) ** 2))
        psi = np.fft.ifft(np.fft.fft(psi) * np.exp(-0.025 * (k - flux) ** 2))
        return psi / np.sqrt(np.mean(np.abs(psi) ** 2))

    return g


def _resonator(n: int, pump: float) -> Callable[[Array], Array]:
    """Ikeda's map for round trips in a Kerr ring, with dispersion."""
    k, shape = np.fft.fftfreq(n), np.exp(-(np.linspace(-2, 2, n) ** 2))

    def g(e: Array) -> Array:
        e = 0.85 * e * np.exp(1j * (0.4 + np.abs(e) ** 2))
        return pump * shape + np.fft.ifft(np.fft.fft(e) * np.exp(8j * k**2))

    return g


def _retrieval(n: int, seed: int) -> tuple[Callable[[Array], Array], Array]:
    """Gerchberg and Saxton's projections, from a rough guess."""
    frame, signal = _noise(seed, 5 * n, n), _noise(seed + 1, n)
    moduli, inverse = np.abs(frame @ signal), np.linalg.pinv(frame)
    start = signal + 0.5 * _noise(seed + 2, n)
    return lambda z: inverse @ (moduli * np.exp(1j * np.angle(frame @ z))), start


def complex_linear(seed: int = 0) -> Iterator[Case]:
    for n in (4, 8, 30):
        turns = np.diag(0.95 * np.exp(2j * np.arange(n) + 1j * seed))
        yield f"rotations {n}", _affine(turns), np.zeros(n, complex)
    for name, spectrum in {
        "arc": 0.95 * np.exp(1j * np.linspace(0.1, 1.5 + seed / 3, 100)),
        "segment": np.linspace(0, 0.97, 100) * np.exp(0.3j + 0.2j * seed),
        "cluster": 0.6j + 0.2 + 0.1 * _noise(seed, 100),
    }.items():
        yield name, _affine(np.diag(spectrum)), np.zeros(100, complex)
    yield "disc", _affine(_noise(seed, 60, 60) * 0.075), np.zeros(60, complex)
    for strength in (0.2, 0.5 + 0.1j):
        yield f"Born {strength}", _wave(80, strength * (1 + seed / 5), 0), np.zeros(80, complex)
    for omega in (0.5 + 0.02j, 1.8 + 0.05j):
        yield f"Dyson {omega}", _dyson(50, omega, seed), np.full(50, -1j)
    yield "lead", _lead(5, 0.7 + seed / 3 + 0.05j), -1j * np.eye(5)
    yield "cosine", lambda z: np.cos(z) + 0.3j, 0.3 * _noise(seed, 10)


def not_complex_linear(seed: int = 0) -> Iterator[Case]:
    for n, share in ((3, 0.5), (8, 0.5), (40, 1.0), (40, 0.5), (40, 0.1)):
        a, b = _noise(seed, 2, n, n) * 0.6 / np.sqrt(n)
        g = _affine(np.sqrt(1 - share**2) * a, share * b)
        yield f"conjugate {n} {share}", g, np.zeros(n, complex)
    turns = 0.9 * np.exp(2j * np.arange(8) + 1j * seed)
    yield "reflections", lambda z: turns * z.conj() + 1, np.zeros(8, complex)
    rates = np.linspace(0.1, 0.95, 30)
    yield "real part", lambda z: rates * z.real - 0.5j * z.imag + 1 + 1j, _noise(seed, 30)
    yield "modulus", lambda z: 0.6j * rates * z + 0.35 * np.abs(z) + 1, _noise(seed, 30)
    for kerr in (0.02, 0.1, 0.25):
        yield f"Kerr {kerr}", _wave(80, 0.1 + seed / 20, kerr), np.zeros(80, complex)
    for load in (2, 3.2):
        yield (
            f"power flow {load}",
            _power_flow(20 + 5 * seed, load),
            np.ones(20 + 5 * seed, complex),
        )
    for repulsion in (1, 10):
        start = 1 + 0.2 * _noise(seed, 64)
        yield f"Gross–Pitaevskii {repulsion}", _condensate(64, repulsion, 0.3), start
    for pump in (0.1, 0.3):
        yield f"resonator {pump}", _resonator(32, pump * (1 + seed / 10)), np.zeros(32, complex)
    for n in (10, 40):
        yield f"phase retrieval {n}", *_retrieval(n, seed)
