"""Linear maps that need far more steps than a window holds. They show what a restart is worth."""

from __future__ import annotations

import numpy as np

from .problem import Problem


def _richardson(least: float, most: float) -> Problem:
    rates = np.geomspace(least, most, 300)
    name = f"Richardson, rates {least:g} to {most:g}"
    return Problem(name, lambda x: x + 1 - rates * x, np.zeros(300))


SLOW_LINEAR = [
    _richardson(1e-4, 1e-2),
    _richardson(1e-3, 1),
    Problem(
        "Jacobi for Poisson", lambda u: np.convolve(u, [0.5, 0, 0.5], "same") + 1, np.zeros(40)
    ),
]
