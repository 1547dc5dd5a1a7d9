"""Maps that come as fixed-point iterations: scalar, integral, statistical and linear."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import expit, factorial

from .problem import Array, Function, Problem


def toth_kelley(u: Array) -> Array:
    first = np.cos(u.sum() / 2)
    return np.array([first, first + 1e-8 * np.sin(u[0] ** 2)])


def h_equation(albedo: float, n: int = 200) -> Function:
    mu = (np.arange(n) + 0.5) / n
    kernel = albedo / (2 * n) * mu[:, None] / (mu[:, None] + mu)
    return lambda h: 1 / (1 - kernel @ h)


def poisson_mixture(parameters: Array) -> Array:
    """One EM step for two Poisson laws, on counts of days with 0 to 9 deaths.

    The data are from Hasselblad (JASA, 1969), as given in the examples of the R package SQUAREM.
    """
    days = np.array([162, 267, 271, 185, 111, 61, 27, 8, 3, 1])
    deaths = np.arange(10)
    share, means = np.array([parameters[0], 1 - parameters[0]]), parameters[1:, None]
    likelihood = share[:, None] * np.exp(-means) * means**deaths / factorial(deaths)
    counts = days * likelihood / likelihood.sum(axis=0)
    return np.array([counts[0].sum() / days.sum(), *(counts @ deaths / counts.sum(axis=1))])


def transport_riccati(a: float, c: float, n: int = 64) -> Function:
    nodes, weights = np.polynomial.legendre.leggauss(n)
    nodes, weights = (nodes + 1) / 2, weights / 2
    delta, d = 1 / (c * nodes * (1 + a)), 1 / (c * nodes * (1 - a))
    p, q = (weights / (2 * nodes) / (r[:, None] + s) for r, s in ((delta, d), (d, delta)))
    return lambda z: 1 + z * np.concatenate([p @ z[n:], q @ z[:n]])


def sinkhorn(blur: float, n: int = 100) -> Function:
    t = np.linspace(0, 1, n)
    kernel = np.exp(-((t[:, None] - t) ** 2) / blur)
    source, target = (np.exp(-((t - centre) ** 2) / 0.02) + 0.01 for centre in (0.3, 0.7))
    source, target = source / source.sum(), target / target.sum()
    return lambda f: np.log(source / (kernel @ (target / (kernel @ np.exp(f)))))


def value_iteration(discount: float, states: int = 100) -> Function:
    random = np.random.default_rng(0)
    moves = random.dirichlet(np.full(states, 0.05), (5, states))
    rewards = random.random((5, states))
    return lambda value: np.max(rewards + discount * moves @ value, axis=0)


def logistic_regression(features: int = 50) -> Function:
    random = np.random.default_rng(1)
    data = random.standard_normal((400, features)) * np.geomspace(1, 0.03, features)
    labels = random.random(400) < expit(data @ random.standard_normal(features))
    step = 4 / np.linalg.norm(data, 2) ** 2
    return lambda x: x - step * (data.T @ (expit(data @ x) - labels) + 0.01 * x)


def richardson(condition: float, n: int = 400) -> Function:
    diagonal = np.geomspace(1 / condition, 1, n)
    return lambda x: x + 1 - diagonal * x


def problems() -> Iterator[Problem]:
    yield Problem("cosine", np.cos, np.ones(1))
    yield Problem("x² − 2", lambda x: x**2 - 2, np.array([4.0]))
    yield Problem(
        "Newton for arctan",
        lambda x: x - (1 + x**2) * np.arctan(x),
        np.array([3.0]),
    )
    yield Problem("Toth–Kelley", toth_kelley, np.ones(2))
    for albedo in (0.99, 1.0):
        name = f"H-equation, ω = {albedo:g}"
        yield Problem(name, h_equation(albedo), np.ones(200))
    yield Problem("Poisson mixture", poisson_mixture, np.array([0.3, 1, 2.5]))
    yield Problem("transport Riccati", transport_riccati(1e-4, 0.9999), np.zeros(128))
    yield Problem("Sinkhorn", sinkhorn(0.003), np.zeros(100))
    yield Problem("value iteration", value_iteration(0.99), np.zeros(100))
    yield Problem("logistic regression", logistic_regression(), np.zeros(50))
    yield Problem("Richardson, c = 100", richardson(100), np.zeros(400))
