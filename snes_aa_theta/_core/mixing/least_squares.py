"""The coefficients and the gain, from a small dense problem that is the same on every rank.

Minimising ‖Σ α_j w_j‖ with Σ α_j = 1 is minimising ‖w − Σ γ_j Δw_j‖ with no constraint.
"""

from __future__ import annotations

import math
from operator import sub
from typing import NamedTuple

import numpy as np

from ..history import dense
from ..history.space import Array
from ..history.window import Window
from ..settings import Settings
from .filters import FILTERS, Columns, nonzero_columns


class Mix(NamedTuple):
    """A combination of the residuals."""

    gamma: Array  # newest first, with 0 for a dropped column
    theta: float
    depth: int
    events: tuple[str, ...] = ()

    @property
    def alpha(self) -> tuple[complex, ...]:
        """Return the coefficients of the iterates, oldest first."""
        return _alpha(self.gamma)


PLAIN = Mix(np.empty(0), 1.0, 0)


def _alpha(gamma: Array) -> tuple[complex, ...]:
    padded = [0.0, *gamma.tolist()[::-1], 1.0]
    return tuple(map(sub, padded[1:], padded))


def minimise(window: Window, depth: int, settings: Settings, eps: float) -> Mix:
    """Return the best combination that uses at most ``depth`` differences."""
    if not depth:
        return PLAIN
    matrix, sizes = window.columns, window.sizes
    if depth < len(sizes):
        matrix, sizes = matrix[:, [*range(depth), -2, -1]], sizes[:depth]
    lapack = dense.routines(matrix.dtype)
    packed = lapack.geqrf(matrix[:, :-1])[0]

    # Usually no control can act, because the columns are far from dependent.
    controlled = settings.filter_length or settings.filter_angle or settings.tikhonov
    if len(packed) > depth and not (controlled or settings.alpha_bound):
        triangle = packed[:depth, :depth]
        inverse, singular = lapack.trtri(triangle)
        # A bound, since the columns are at most 2 long. LAPACK's Q below the diagonal adds little.
        condition = 2 * math.sqrt(depth) * lapack.nrm2(inverse.ravel("K"))
        limit = min(eps**-0.5, settings.condition_limit or math.inf)
        if not singular and condition <= limit and (theta := abs(packed.item(depth, depth))):
            return Mix(lapack.trsv(triangle, packed[:depth, depth]) / sizes, min(theta, 1.0), depth)
    return _with_controls(dense.upper_part(packed), sizes, settings, eps)


def _with_controls(factor: Array, sizes: Array, settings: Settings, eps: float) -> Mix:
    """Solve the problem, given R in the QR factorisation of the scaled columns followed by w."""
    if not (length := dense.norm(factor[:, -1])):
        return PLAIN
    depth, columns = len(sizes), nonzero_columns(factor, sizes, eps)
    events = ["dependent"] if len(columns.places) < depth else []
    for name, rule in FILTERS.items():
        before, columns = columns, rule(columns, settings)
        if columns is not before and name not in events:
            events.append(name)
    count = len(columns.places)
    if not count:
        return PLAIN._replace(events=tuple(events))

    matrix, target = columns.factor[:, :count], columns.factor[:, count]
    if settings.tikhonov:
        events.append("tikhonov")
        matrix = np.vstack([matrix, np.diag(math.sqrt(settings.tikhonov) / columns.sizes)])
        target = np.concatenate([target, np.zeros(count)])
        solution = _solve(matrix, target)
    else:
        solution = dense.solve(matrix[:count], target[:count])
    if 0 < settings.alpha_bound < np.linalg.norm(_alpha(_gamma(columns, solution))):
        events.append("alpha_bound")
        solution = _bounded(columns, matrix, target, settings.alpha_bound)

    # From the residual vector: √(1 − ‖Qᴴw‖²) would lose half the digits of a small gain.
    rows = len(columns.factor)
    theta = dense.norm((target - matrix.dot(solution))[:rows]) / length
    if not theta <= 1 + math.sqrt(eps):  # rounding has swamped the solution
        return PLAIN._replace(events=("dependent",))
    return Mix(_gamma(columns, solution), min(theta, 1.0), count, tuple(events))


def _gamma(columns: Columns, solution: Array) -> Array:
    kept: Array = solution / columns.sizes
    if len(kept) > columns.places[-1]:  # no gaps
        return kept
    gamma = np.zeros(columns.places[-1] + 1, kept.dtype)
    gamma[columns.places] = kept
    return gamma


def _solve(matrix: Array, target: Array) -> Array:
    count = matrix.shape[1]
    factor = dense.triangular_factor(np.column_stack([matrix, target]))
    return dense.solve(factor[:count, :count], factor[:count, count])


def _bounded(columns: Columns, matrix: Array, target: Array, bound: float) -> Array:
    """Minimise subject to ‖α‖₂ ≤ bound, by bisection on the Lagrange multiplier."""
    places, count = np.array(columns.places), len(columns.places)
    # α = newest + to_alpha @ solution
    to_alpha = np.zeros((places[-1] + 2, count))
    to_alpha[places, np.arange(count)] = -1 / columns.sizes
    to_alpha[places + 1, np.arange(count)] = 1 / columns.sizes
    newest = np.eye(len(to_alpha))[0]

    feasible = np.zeros(count, matrix.dtype)
    low, high = -50.0, 50.0  # logarithms of the multiplier's square root
    for _ in range(50):
        middle = (low + high) / 2
        weight = np.exp(middle)
        solution = _solve(
            np.vstack([matrix, weight * to_alpha]), np.append(target, -weight * newest)
        )
        if np.linalg.norm(newest + to_alpha @ solution) <= bound:
            feasible, high = solution, middle
        else:
            low = middle
    return feasible
