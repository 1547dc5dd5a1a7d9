"""Rules that choose which differences enter the least-squares problem.

Each takes the chosen columns, newest first, and returns those that it keeps.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .basis import NOISE
from .settings import Settings
from .space import Array


def triangular_factor(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


class Columns(NamedTuple):
    """Some of the window's differences, each scaled to unit length."""

    places: Array  # in the window
    lengths: Array
    noise: Array  # their rounding errors, relative to their lengths
    factor: Array  # R in the QR factorisation of the columns followed by w

    def keep(self, wanted: Array) -> Columns:
        if wanted.all():
            return self
        factor = self.factor[:, np.append(wanted, True)]
        if not wanted[: wanted.sum()].all():  # dropping the oldest leaves it triangular
            factor = triangular_factor(factor)
        return Columns(self.places[wanted], self.lengths[wanted], self.noise[wanted], factor)


def factorise(differences: Array, sizes: Array, residual: Array, eps: float) -> Columns:
    """Scale and factorise the columns, leaving out any that is zero to rounding."""
    lengths = np.linalg.norm(differences / sizes, axis=0) * sizes
    noise = NOISE * eps * sizes / lengths
    (index,) = np.nonzero(noise < 1)
    matrix = np.column_stack([differences[:, index] / lengths[index], residual])
    return Columns(index, lengths[index], noise[index], triangular_factor(matrix))


def _drop_close(columns: Columns, least_sine: Callable[[Columns], Array | float]) -> Columns:
    """Drop, newest first, each column that is too close to the span of the newer ones kept."""
    while True:
        count = len(columns.places)
        sines = np.zeros(count)
        diagonal = np.abs(columns.factor.diagonal()[:count])
        sines[: len(diagonal)] = diagonal
        least = least_sine(columns)
        (close,) = np.nonzero(sines <= least)
        if not len(close):
            return columns
        # Later sines are measured against a column that is about to go, so only those columns
        # go with it that are already close to the span before it.
        first = close[0]
        wanted = np.linalg.norm(columns.factor[first:, :count], axis=0) > least
        wanted[:first], wanted[first] = True, False
        columns = columns.keep(wanted)


def by_length(columns: Columns, settings: Settings) -> Columns:
    if not settings.filter_length:
        return columns
    ratio = columns.lengths / columns.lengths[:1]
    return columns.keep(np.maximum(ratio, 1 / ratio) <= settings.filter_length)


def by_angle(columns: Columns, settings: Settings) -> Columns:
    if not settings.filter_angle:
        return columns
    return _drop_close(columns, lambda _: settings.filter_angle)


def by_dependence(columns: Columns, settings: Settings) -> Columns:
    """Always on: what such a column adds to the newer ones is rounding error."""
    return _drop_close(columns, lambda kept: kept.noise)


def by_condition(columns: Columns, settings: Settings) -> Columns:
    """Keep the most columns whose condition number, in the Frobenius norm, is within the limit."""
    count = len(columns.places)
    if not settings.condition_limit or count < 2:
        return columns
    # The inverse of a leading block of R is the leading block of R's inverse.
    inverse = np.linalg.inv(columns.factor[:count, :count])
    squares = np.cumsum(np.linalg.norm(inverse, axis=0) ** 2) * np.arange(1, count + 1)
    wanted = np.sqrt(squares) <= settings.condition_limit
    wanted[0] = True
    return columns.keep(wanted)


# In the order applied, by the name of the event that each reports.
FILTERS: dict[str, Callable[[Columns, Settings], Columns]] = {
    "filter_length": by_length,
    "filter_angle": by_angle,
    "dependent": by_dependence,
    "condition_limit": by_condition,
}
