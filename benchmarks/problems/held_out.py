"""Maps that were written once the rules were fixed. No rule may be tuned on them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import expit, i0e, i1e, softmax

from .grids import diffuse, nodes
from .problem import Array, Function, Problem
from .saturating import normal


def _ring(x: Array) -> Array:
    """Return the mean of the two neighbours."""
    return np.asarray((np.roll(x, 1, 0) + np.roll(x, -1, 0)) / 2)


def spin_glass(n: int = 40) -> Function:
    """Naive mean field, just below the temperature at which the first mode orders."""
    bonds = normal(201, n, n) + normal(201, n, n).T
    bonds *= 1.1 / np.linalg.eigvalsh(bonds).max()
    return lambda m: (m + np.tanh(bonds @ m)) / 2


def planar_spins(flat: Array) -> Array:
    """Mean field for a ring of XY spins, with an easy axis."""
    field = 2.5 * _ring(flat.reshape(-1, 2)) * [1, 0.85]
    size = np.linalg.norm(field, axis=1, keepdims=True)
    return np.asarray(field / size * i1e(size) / i0e(size)).ravel()


def turing(flat: Array) -> Array:
    """A semi-implicit step of Schnakenberg's reaction."""
    u, v = flat.reshape(2, -1)
    slope = len(u) * np.diff(np.eye(len(u)), axis=0)
    spread, eye, made = slope.T @ slope, np.eye(len(u)), u**2 * v
    return np.append(
        np.linalg.solve(1.3 * eye + 0.3 * 0.012 * spread, u + 0.3 * (0.1 + made)),
        np.linalg.solve(eye + 0.3 * 0.3 * spread, v + 0.3 * (0.9 - made)),
    )


def phase_retrieval(n: int = 10) -> Function:
    """Wirtinger flow for real measurements."""
    rows = normal(203, 8 * n, n)
    squares = (rows @ np.full(n, n**-0.5)) ** 2
    return lambda x: x - 0.1 * rows.T @ (((rows @ x) ** 2 - squares) * (rows @ x)) / len(rows)


def fast_ica() -> Function:
    data = normal(204, 600, 4) ** 3
    data = np.linalg.svd(data - data.mean(0), full_matrices=False)[0] * 600**0.5

    def g(w: Array) -> Array:
        new = data.T @ (data @ w) ** 3 / 600 - 3 * w
        return np.asarray(new / np.linalg.norm(new))

    return g


def fuzzy_centres() -> Function:
    data = normal(205, 120, 2) + np.repeat([[0, 0], [4, 1], [1, 5]], 40, 0)

    def g(flat: Array) -> Array:
        closeness = 1 / ((data[:, None] - flat.reshape(-1, 2)) ** 2).sum(2)
        weights = (closeness / closeness.sum(1, keepdims=True)) ** 2
        return np.asarray(weights.T @ data / weights.sum(0)[:, None]).ravel()

    return g


def two_regressions() -> Function:
    """EM for a symmetric mixture of linear regressions."""
    rows = normal(206, 200, 5)
    values = np.sign(normal(207, 200)) * (rows @ np.linspace(0.2, 0.7, 5)) + normal(208, 200)
    inverse = np.linalg.pinv(rows)
    return lambda x: inverse @ (np.tanh(values * (rows @ x)) * values)


def quark_mass(mass: Array) -> Array:
    """A ladder gap equation above its critical coupling."""
    p = np.geomspace(1e-3, 1, len(mass))
    kernel = p**2 * np.log(p[1] / p[0]) / np.maximum.outer(p, p)
    return np.asarray(0.6 * kernel @ (mass / (p + mass**2)))


def neural_field(u: Array) -> Array:
    angle = 2 * np.pi * np.arange(len(u)) / len(u)
    kernel = (10 * np.cos(np.subtract.outer(angle, angle)) - 2) / len(u)
    return np.asarray(0.7 * u + 0.3 * (kernel @ (expit(u) - 0.5) + 0.01 * np.cos(angle - 1)))


def snap_through(x: Array) -> Array:
    """Overdamped shallow arches, linked and loaded just past their limit points."""
    return np.asarray(x + 0.2 * (x - x**3 + np.linspace(0.39, 0.42, len(x)) + _ring(x) - x))


def gravitating_gas(potential: Array) -> Array:
    """Lane–Emden in a slab, with a fixed mass."""
    density = len(potential) * softmax(potential)
    return diffuse(np.ones(len(potential) + 1), 25 * density)


def riccati(n: int = 5) -> Function:
    """The discrete equation of an unstable plant. Only one of its solutions stabilises."""
    plant, gain = 1.05 * np.eye(n) + 0.1 * normal(209, n, n), normal(210, n, 2)

    def g(flat: Array) -> Array:
        cost = (flat.reshape(n, n) + flat.reshape(n, n).T) / 2
        pull = gain.T @ cost @ plant
        saving = pull.T @ np.linalg.solve(np.eye(2) + gain.T @ cost @ gain, pull)
        return np.asarray(plant.T @ cost @ plant - saving + 1e-3 * np.eye(n)).ravel()

    return g


def queue_levels(n: int = 4) -> Function:
    """G = A₋ + A₀G + A₊G² for a quasi-birth–death process. The least solution is wanted."""
    blocks = abs(normal(211, 3, n, n)) * np.array([0.9, 1, 1.1])[:, None, None]
    down, same, up = blocks / blocks.sum((0, 2))[:, None]
    return lambda x: (down + (same + up @ x.reshape(n, n)) @ x.reshape(n, n)).ravel()


def power_flow(pairs: Array) -> Array:
    """Z-bus iteration for a feeder near its limit. The low-voltage solution is not wanted."""
    place = np.arange(1, len(pairs) // 2 + 1)
    drop = (0.01 + 0.02j) * np.minimum.outer(place, place)
    voltage = pairs[::2] + 1j * pairs[1::2]
    return np.asarray(1 - drop @ np.conj((0.25 + 0.1j) / voltage)).view(float)


def view_factors(n: int = 30) -> Function:
    seen = softmax(normal(212, n, n), 1)
    return lambda t: (0.97 * seen @ t**4 + np.linspace(0, 1, n)) ** 0.25


def erlang_loss(blocking: Array) -> Array:
    """The reduced load of a ring of links with 20 circuits each."""
    load = np.linspace(15, 25, len(blocking)) * (1 - _ring(blocking))
    lost = np.ones_like(load)
    for circuits in range(1, 21):
        lost = load * lost / (circuits + load * lost)
    return lost


def hard_thresholding(n: int = 60) -> Function:
    rows = normal(213, 40, n) / 40**0.5
    values = rows[:, :4] @ [2, -1.5, 1, 3]

    def g(x: Array) -> Array:
        moved = x + 0.3 * rows.T @ (values - rows @ x)
        return np.asarray(moved * (abs(moved) >= np.sort(abs(moved))[-4]))

    return g


def problems() -> Iterator[Problem]:
    def small(seed: int, size: int) -> Array:
        return 1e-3 * normal(seed, size)

    t, weights = nodes(50), normal(214, 40, 40) / 40**0.5
    rewards, moves = normal(215, 3, 25), softmax(3 * normal(216, 3, 25, 25), 2)
    maps: list[tuple[str, Function, Array]] = [
        ("spin glass", spin_glass(), small(1, 40)),
        ("planar spins", planar_spins, small(2, 24)),
        ("Turing pattern", turing, np.repeat([1, 0.9], 20) + small(4, 40)),
        ("phase retrieval", phase_retrieval(), small(5, 10)),
        ("FastICA", fast_ica(), np.full(4, 0.5)),
        ("fuzzy centres", fuzzy_centres(), 1.8 + 10 * small(6, 6)),
        ("two regressions", two_regressions(), small(7, 5)),
        ("quark mass", quark_mass, np.full(30, 1e-4)),
        ("neural field", neural_field, small(8, 32)),
        ("snap-through", snap_through, -np.ones(8)),
        ("stabilising Riccati", riccati(), np.zeros(25)),
        ("queue levels", queue_levels(), np.zeros(16)),
        ("power flow", power_flow, np.tile([1.0, 0], 8)),
        ("Allee effect", lambda u: u + (u - 0.3) * u * (1 - u) + (_ring(u) - u) / 4, 0.25 + t / 8),
        ("growth from a poverty trap", lambda k: 0.8 * k + 0.5 * k**2 / (1 + k**2), 0.51 + t[:6]),
        (
            "replicator",
            lambda p: (q := p * np.linspace(1, 1.3, 8)) / q.sum(),
            0.2 ** np.arange(8.0),
        ),
        ("ferroelectric", lambda p: p + 0.2 * (p - p**3 + 2 * (_ring(p) - p)), 0.01 + small(9, 30)),
        ("gravitating gas", gravitating_gas, np.zeros(49)),
        ("view factors", view_factors(), np.ones(30)),
        ("Erlang loss network", erlang_loss, np.zeros(12)),
        ("hard thresholding", hard_thresholding(), np.zeros(60)),
        ("equilibrium layer", lambda z: np.maximum(1.1 * weights @ z + t[:40], 0), np.zeros(40)),
        (
            "soft Bellman equation",
            lambda v: np.logaddexp.reduce(rewards + 0.97 * moves @ v, 0),
            np.zeros(25),
        ),
        ("thermal runaway", lambda u: diffuse(np.ones(50), 6 * np.exp(u / (1 + u / 5))), 0 * t),
        ("catalyst pellet", lambda c: 1 - diffuse(np.ones(50), 30 * c / (1 + abs(c))), 1 + 0 * t),
        ("Ricker chain", lambda x: x * np.exp(2.3 * (1 - 0.8 * x - 0.2 * _ring(x))), 0.5 + t[:10]),
        ("Lambert's function", lambda w: np.geomspace(0.1, 20, 12) * np.exp(-w), np.zeros(12)),
        ("sign-like descent", lambda x: x - 0.5 * np.tanh(x - _ring(x) / 2 - 1), 40 * t[::7]),
    ]
    for name, g, start in maps:
        yield Problem(name, g, start)
