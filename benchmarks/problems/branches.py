"""Maps with several fixed points, started near one that the plain iteration leaves."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import expit, softmax

from .grids import diffuse, nodes
from .problem import Array, Function, Problem
from .saturating import normal


def _neighbours(flat: Array) -> Array:
    """Add up the four neighbours on a square torus."""
    square = flat.reshape(int(len(flat) ** 0.5), -1)
    return np.asarray(sum(np.roll(square, by, axis) for by in (1, -1) for axis in (0, 1))).ravel()


def _second_difference(n: int) -> Array:
    """Return −d²/dx² on n cells of the unit interval, with no flux at its ends."""
    slope = n * np.diff(np.eye(n), axis=0)
    return slope.T @ slope


def porous_layer(rayleigh: float, n: int = 10) -> Function:
    """Picard for a porous square heated from below. x is the temperature less that at rest."""
    eye, shift = np.eye(n), np.eye(n, k=1)
    ends = np.diag(eye[0] - eye[-1])
    # Slopes on cells: of a field that is 0 on the walls, and of one with no flux through them.
    held, free = (n / 2 * (shift - shift.T + sign * ends) for sign in (1, -1))
    insulated = _second_difference(n)
    fixed = insulated + 2 * n**2 * abs(ends)
    dx, dz = np.kron(free, eye), np.kron(eye, held)
    stream = rayleigh * np.linalg.solve(np.kron(fixed, eye) + np.kron(eye, fixed), dx)
    across, up = dz @ stream, -np.kron(held, eye) @ stream
    laplace = np.kron(insulated, eye) + np.kron(eye, fixed)

    def g(heat: Array) -> Array:
        u, v = across @ heat, up @ heat
        return np.linalg.solve(laplace + u[:, None] * dx + v[:, None] * dz, v)

    return g


def swift_hohenberg(n: int = 40) -> Function:
    """A semi-implicit time step. The rolls have wavenumber 1."""
    operator = np.eye(n) - _second_difference(n) / (4 * np.pi) ** 2
    inverse = np.linalg.inv(np.eye(n) + operator @ operator)
    return lambda u: inverse @ (1.3 * u - u**3)


def damaged_bar(stretch: float, n: int = 60, length: float = 0.1) -> Function:
    """Alternate minimisation for phase-field fracture, in a bar with a slight flaw."""
    toughness = 1 - 1e-3 * np.exp(-(((np.arange(n) + 0.5) / n - 0.4) ** 2) / 0.01)
    matrix = np.diag(toughness / length) + length * _second_difference(n)

    def g(damage: Array) -> Array:
        compliance = 1 / ((1 - damage) ** 2 + 1e-6)
        drive = (stretch * compliance / compliance.mean()) ** 2
        return np.linalg.solve(matrix + np.diag(drive), drive)

    return g


def epidemic(n: int = 40) -> Function:
    contacts = 1.0 * (normal(11, n, n) > 1)
    contacts *= 1.4 / np.abs(np.linalg.eigvals(contacts)).max()
    return lambda ill: contacts @ ill / (1 + contacts @ ill)


def soft_means(data: Array) -> Function:
    """EM for the means of a mixture of Gaussians with unit variance."""

    def g(flat: Array) -> Array:
        means = flat.reshape(-1, data.shape[1])
        shares = softmax(-0.5 * ((data[:, None] - means) ** 2).sum(2), 1)
        return np.asarray(shares.T @ data / shares.sum(0)[:, None]).ravel()

    return g


def power_method(v: Array) -> Array:
    image = np.linspace(1, 0.05, len(v)) ** 2 * v
    return np.asarray(image / np.linalg.norm(image))


def antiferromagnet(spin: Array) -> Array:
    """Hartree–Fock for a half-filled Hubbard chain."""
    hopping = np.eye(len(spin), k=1) + np.eye(len(spin), k=-1)
    levels, states = np.linalg.eigh(-hopping - 1.5 * np.diag(spin))
    return np.asarray(2 * states**2 @ expit(-10 * levels) - 1)


def peierls(bonds: Array) -> Array:
    """The bonds of a ring follow the electrons' bond orders."""
    hopping = np.roll(np.diag(1 + bonds), 1, 1)
    levels, states = np.linalg.eigh(-hopping - hopping.T)
    orders = (states * np.roll(states, -1, 0)) @ expit(-20 * levels)
    return np.asarray(1.2 * (orders - orders.mean()))


def bethe_lattice(pairs: Array) -> Array:
    """G = 1/(ω − G) at a few frequencies, as real and imaginary parts."""
    omega = np.linspace(-2.5, 2.5, len(pairs) // 2) + 0.1j
    return np.asarray(1 / (omega - pairs[::2] - 1j * pairs[1::2])).view(float)


def oscillators(order: Array) -> Array:
    """Kuramoto's order parameters, for coupled groups with Lorentzian frequencies."""
    field = 2.6 * (0.7 * order + 0.3 * np.roll(order, 1)) * np.linspace(0.8, 1.2, len(order))
    return np.asarray(field / (1 + np.sqrt(1 + field**2)))


def rank_one_fit(x: Array) -> Array:
    """Gradient descent on ‖xxᵀ − A‖², which has a saddle for each eigenvector but the first."""
    return np.asarray(x + 0.3 * (np.linspace(1, -1, len(x)) - x @ x) * x)


def toggle_switch(x: Array) -> Array:
    """Pairs of genes that repress each other, in cells that leak into their neighbours."""
    made = 2.6 / (1 + x.reshape(2, -1)[::-1] ** 2)
    return np.asarray(0.5 * x + (0.4 * made + 0.1 * np.roll(made, 1, 1)).ravel())


def aggregation(density: Array) -> Array:
    """Particles that attract each other, in an interval."""
    place = nodes(len(density) + 1)
    kernel = np.exp(-(np.subtract.outer(place, place) ** 2) / 0.05)
    return np.asarray(len(density) * softmax(6 * (kernel @ (density - 1)) / len(density)))


def competition(n: int = 12) -> Function:
    """Beverton–Holt species. Any that is absent stays so, but each can invade."""
    crowding = np.eye(n) + 0.04 * abs(normal(12, n, n))
    return lambda x: np.linspace(1.7, 2.2, n) * x / (1 + crowding @ x)


def problems() -> Iterator[Problem]:
    def small(seed: int, size: int, bias: float = 0.0) -> Array:
        return 1e-3 * (bias + normal(seed, size))

    patterns = np.sign(normal(13, 3, 60))
    memory = patterns.T * [1.5, 0.9, 0.8] @ patterns / 60
    data = normal(14, 150, 2) + np.repeat([[-1.5, 0], [1.5, 0], [0.5, 3]], 50, 0)
    payoffs = 4 * np.eye(3) + 0.01 * normal(15, 3, 3)
    phases = np.linalg.inv(np.eye(50) + 0.02 * _second_difference(50))
    gap = np.linalg.inv(np.eye(30) + 0.05 * _second_difference(30))
    bonds = 0.45 + 0.05 * normal(16, 49)
    maps: list[tuple[str, Function, Array]] = [
        ("Ising lattice", lambda m: np.tanh(0.29 * _neighbours(m)), small(1, 64, 0.5)),
        ("Hopfield memory", lambda m: np.tanh(memory @ m), small(2, 60)),
        ("porous layer, heated", porous_layer(60), small(3, 100)),
        ("Swift–Hohenberg rolls", swift_hohenberg(), small(4, 40)),
        ("bar that breaks", damaged_bar(2.8), np.zeros(60)),
        ("buckled column", lambda a: diffuse(np.ones(40), 13 * np.sin(a)), small(5, 39)),
        ("Allen–Cahn", lambda u: phases @ (1.3 * u - 0.3 * u**3), small(6, 50, 0.3)),
        ("epidemic on a network", epidemic(), abs(small(7, 40))),
        ("two means from one", soft_means(data[:100]), 0.5 + small(8, 4)),
        ("power method from the second mode", power_method, np.eye(20)[1] + small(9, 20)),
        ("antiferromagnet", antiferromagnet, small(10, 12)),
        ("Peierls ring", peierls, small(11, 12)),
        ("Bethe lattice", bethe_lattice, np.zeros(12)),
        ("percolation", lambda p: 1 - np.exp(-0.75 * bonds * _neighbours(p)), np.full(49, 1e-3)),
        ("coupled oscillators", oscillators, abs(small(12, 8))),
        ("coordination game", lambda p: softmax(payoffs @ p), 1 / 3 + small(13, 3)),
        ("rank-one fit", rank_one_fit, small(14, 10)),
        ("toggle switches", toggle_switch, 1 + small(15, 12, 0.3)),
        (
            "superconducting film",
            lambda d: gap @ (np.linspace(0.6, 1.5, 30) * d / np.sqrt(1 + d**2)),
            small(16, 30, 1),
        ),
        ("aggregation", aggregation, 1 + small(17, 40)),
        ("invading species", competition(), np.where(np.arange(12) % 4, 0.5, 1e-4)),
        ("three means from one", soft_means(data), small(18, 6)),
        (
            "magnet in a weak field",
            lambda m: np.tanh(0.27 * _neighbours(m) + 1e-3),
            np.zeros(36) + small(19, 36),
        ),
        ("laser above threshold", lambda e: 1.1 * e / (1 + e**2 + e.mean() ** 2), np.full(4, 0.01)),
    ]
    for name, g, start in maps:
        yield Problem(name, g, start)
