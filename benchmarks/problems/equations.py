"""Systems F(x) = 0 of Moré, Garbow and Hillstrom (1981), with their starts and g = x − F.

Nothing makes these maps contractive. They are what the solver meets with no preconditioner.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .problem import Array, Function, Problem


def rosenbrock(x: Array) -> Array:
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def powell_singular(x: Array) -> Array:
    a, b, c, d = x
    return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def helical_valley(x: Array) -> Array:
    turns = np.arctan(x[1] / x[0]) / (2 * np.pi) + (0.5 if x[0] < 0 else 0)
    return np.array([10 * (x[2] - 10 * turns), 10 * (np.hypot(x[0], x[1]) - 1), x[2]])


def brown_almost_linear(x: Array) -> Array:
    return np.append((x + x.sum() - len(x) - 1)[:-1], x.prod() - 1)


def trigonometric(x: Array) -> Array:
    return len(x) - np.cos(x).sum() + np.arange(1, len(x) + 1) * (1 - np.cos(x)) - np.sin(x)


def _grid(n: int) -> Array:
    return np.arange(1, n + 1) / (n + 1)


def boundary_value(x: Array) -> Array:
    padded = np.pad(x, 1)
    return 2 * x - padded[:-2] - padded[2:] + (x + _grid(len(x)) + 1) ** 3 / (2 * (len(x) + 1) ** 2)


def integral_equation(x: Array) -> Array:
    t = _grid(len(x))
    green = np.minimum.outer(t, t) * (1 - np.maximum.outer(t, t))
    return x + green @ (x + t + 1) ** 3 / (2 * (len(x) + 1))


def broyden_tridiagonal(x: Array) -> Array:
    padded = np.pad(x, 1)
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


def broyden_banded(x: Array) -> Array:
    offset = np.subtract.outer(np.arange(len(x)), np.arange(len(x)))
    band = (offset <= 5) & (offset >= -1) & (offset != 0)
    return x * (2 + 5 * x**2) + 1 - band @ (x * (1 + x))


def _problem(name: str, function: Function, start: Array) -> Problem:
    return Problem(name, lambda x: x - function(x), start)


def problems() -> Iterator[Problem]:
    t = _grid(10)
    yield _problem("Rosenbrock", rosenbrock, np.array([-1.2, 1]))
    yield _problem("Powell singular", powell_singular, np.array([3.0, -1, 0, 1]))
    yield _problem("helical valley", helical_valley, np.array([-1.0, 0, 0]))
    yield _problem("Brown almost linear", brown_almost_linear, np.full(10, 0.5))
    yield _problem("trigonometric", trigonometric, np.full(10, 0.1))
    yield _problem("discrete boundary value", boundary_value, t * (t - 1))
    yield _problem("discrete integral equation", integral_equation, t * (t - 1))
    yield _problem("Broyden tridiagonal", broyden_tridiagonal, np.full(100, -1.0))
    yield _problem("Broyden banded", broyden_banded, np.full(100, -1.0))
