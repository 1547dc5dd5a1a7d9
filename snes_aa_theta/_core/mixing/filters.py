"""Rules that choose which differences enter the least-squares problem.

Each takes the chosen columns, newest first, and returns those that it keeps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..history import dense
from ..history.basis import NOISE
from ..history.space import Array
from ..settings import Settings


class Columns(NamedTuple):
    """Some of the window's differences, each over the size of the residuals that it joins.

    At that scale each is at most 2 long, and all have the same rounding error.
    """

    places: Sequence[int]  # in the window
    sizes: Array
    noise: float
    factor: Array  # R in the QR factorisation of the columns followed by w

    @property
    def lengths(self) -> Array:
        return np.asarray(np.linalg.norm(self.factor[:, :-1], axis=0))

    def is_independent(self) -> bool:
        """Tell whether each column adds more than rounding error to the newer ones."""
        distances = self.factor.diagonal().tolist()[: len(self.places)]
        return len(distances) == len(self.places) and (
            not distances or min(map(abs, distances)) > self.noise
        )

    def keep(self, wanted: Array) -> Columns:
        if wanted.all():
            return self
        factor = self.factor[:, np.append(wanted, True)]
        if not wanted[: wanted.sum()].all():  # dropping the oldest leaves it triangular
            factor = dense.triangular_factor(factor)
        places = list(compress(self.places, wanted.tolist()))
        return Columns(places, self.sizes[wanted], self.noise, factor)


def nonzero_columns(factor: Array, sizes: Array, eps: float) -> Columns:
    """Return the factorised columns, leaving out any that is zero to rounding."""
    columns = Columns(range(len(sizes)), sizes, NOISE * eps, factor)
    if columns.is_independent():
        return columns
    return columns.keep(columns.lengths > columns.noise)


def _drop_close(columns: Columns, least_distance: Callable[[Columns], Array | float]) -> Columns:
    """Drop, newest first, each column that is too close to the span of the newer ones kept."""
    while True:
        count = len(columns.places)
        distances = np.zeros(count)
        diagonal = np.abs(columns.factor.diagonal()[:count])
        distances[: len(diagonal)] = diagonal
        least = least_distance(columns)
        (close,) = np.nonzero(distances <= least)
        if not len(close):
            return columns
        # Later distances are measured against a column that is about to go, so only those columns
        # go with it that are already close to the span before it.
        first = close[0]
        wanted = np.linalg.norm(columns.factor[first:, :count], axis=0) > least
        wanted[:first], wanted[first] = True, False
        columns = columns.keep(wanted)


def by_length(columns: Columns, settings: Settings) -> Columns:
    if not settings.filter_length:
        return columns
    lengths = columns.lengths * columns.sizes
    ratio = lengths / lengths[:1]
    return columns.keep(np.maximum(ratio, 1 / ratio) <= settings.filter_length)


def by_angle(columns: Columns, settings: Settings) -> Columns:
    if not settings.filter_angle:
        return columns
    return _drop_close(columns, lambda kept: settings.filter_angle * kept.lengths)


def by_dependence(columns: Columns, settings: Settings) -> Columns:
    """Always on: what such a column adds to the newer ones is rounding error."""
    return columns if columns.is_independent() else _drop_close(columns, lambda kept: kept.noise)


def by_condition(columns: Columns, settings: Settings) -> Columns:
    """Keep the most columns whose condition number, in the Frobenius norm, is within the limit."""
    count = len(columns.places)
    if not settings.condition_limit or count < 2:
        return columns
    inverse = dense.inverse(columns.factor[:count, :count])
    if 2 * math.sqrt(count) * dense.norm(inverse) <= settings.condition_limit:
        return columns
    inverse *= columns.lengths[:, None]  # for columns of unit length
    # The inverse of a leading block of R is the leading block of R's inverse.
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
