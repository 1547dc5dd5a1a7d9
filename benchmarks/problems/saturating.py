"""Maps whose steps have a bounded length, started far from their fixed points."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import erf, expit, softmax

from .grids import diffuse, nodes
from .problem import Array, Function, Problem

FAR = 20.0


def normal(seed: int, *shape: int) -> Array:
    return np.random.default_rng(seed).standard_normal(shape)


def robust_fit(influence: Function) -> Function:
    """Gradient descent on a loss with this derivative, for a square system."""
    matrix = np.eye(6) + 0.2 * normal(1, 6, 6)
    return lambda x: x - 0.4 * matrix.T @ influence(matrix @ x - 2)


DATA = normal(2, 80, 5)
LABELS = 1.0 * (DATA @ normal(3, 5) > 2 * normal(4, 80))


def logistic_regression(b: Array) -> Array:
    """Newton, with the Hessian's upper bound in its place."""
    return b - 4 * np.linalg.solve(DATA.T @ DATA, DATA.T @ (expit(DATA @ b) - LABELS))


def poisson_regression(b: Array) -> Array:
    means = np.exp(DATA @ b)
    return b - np.linalg.solve(DATA.T * means @ DATA, DATA.T @ (means - LABELS - 1))


def newton_poisson_boltzmann(u: Array) -> Array:
    """Newton for −u″ + sinh u = 400 sin 2πx."""
    load = 400 * np.sin(2 * np.pi * nodes(40))
    return diffuse(np.ones(40), load + u * np.cosh(u) - np.sinh(u), np.cosh(u))


def median(x: Array) -> Array:
    """Gradient descent on the mean distance to 30 points, smoothed."""
    offsets = x - normal(5, 30, 3)
    return x - np.mean(offsets / np.sqrt(0.1 + np.sum(offsets**2, 1, keepdims=True)), 0)


def prices(u: Array) -> Array:
    """Raise the weight of each choice whose share is below an eighth."""
    return u + 4 * (1 / 8 - softmax(u + normal(6, 8, 8), 1).mean(0)) - 0.01 * u.mean()


def normalised(x: Array) -> Array:
    gradient = np.linspace(0.3, 1, 5) * x
    return x - gradient / np.sqrt(1 + gradient @ gradient)


def within_radius(x: Array) -> Array:
    step = 0.8 * (x - 1) + 0.1 * np.sin(x)
    return x - step / max(1.0, float(np.linalg.norm(step)))


def limited_newton(x: Array) -> Array:
    """Newton for x³ + x = 10, with each change cut to one half."""
    return x - np.clip((x**3 + x - 10) / (3 * x**2 + 1), -0.5, 0.5)


def problems() -> Iterator[Problem]:
    maps: list[tuple[str, Function, int]] = [
        ("Huber's loss", robust_fit(lambda r: np.clip(r, -1, 1)), 6),
        ("logistic regression from afar", logistic_regression, 5),
        ("log-cosh loss", robust_fit(np.tanh), 6),
        ("Newton for Poisson regression", lambda b: 4 * poisson_regression(b / 4), 5),
        ("normalised descent", normalised, 5),
        ("smoothed median", median, 3),
        ("Newton for Poisson–Boltzmann", newton_poisson_boltzmann, 39),
        ("prices for equal shares", prices, 8),
        ("arctangent relaxation", lambda x: x - np.arctan(x - 1), 3),
        ("error-function relaxation", lambda x: x - 0.8 * erf(x - np.arange(4)), 4),
        ("Newton for sinh", lambda x: x - (np.sinh(x) - 1) / np.cosh(x), 7),
        ("Newton for cosh", lambda x: x - (np.cosh(x) - 3) / np.sinh(x), 3),
        ("soft-sign relaxation", lambda x: x - (x - 3) / (1 + abs(x - 3)), 2),
        ("Newton with a limiter", limited_newton, 5),
        ("Halley for an exponential", lambda x: x - 2 * np.tanh(x / 2 - 1), 1),
        ("steps within a radius", within_radius, 10),
    ]
    for seed, (name, g, size) in enumerate(maps, 100):
        yield Problem(name, g, FAR * normal(seed, size))
