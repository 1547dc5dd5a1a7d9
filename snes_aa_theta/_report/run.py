"""The steps of a file, as arrays."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .events import TROUBLE

Array = NDArray[Any]


@dataclass
class Run:
    """Each array has an entry for each step, unless it says otherwise. NaN is no value."""

    name: str
    iteration: Array
    residual: Array
    theta: Array
    beta: Array
    depth: Array
    kappa: Array
    event_set: Array  # an index into event_sets
    event_sets: list[frozenset[str]]
    starts: Array  # for each solve, its first step
    solves: Array  # for each solve, its number
    other_columns: dict[str, str]  # those that this release does not write, with their last cell
    notes: list[str]  # about the file itself

    def __len__(self) -> int:
        return len(self.iteration)

    @cached_property
    def lengths(self) -> Array:
        """The number of steps in each solve."""
        return np.diff(self.starts, append=len(self))

    @cached_property
    def ends(self) -> Array:
        """The last step of each solve."""
        return self.starts + self.lengths - 1

    @cached_property
    def decades(self) -> Array:
        """The logarithm of the residual, where it is finite."""
        with np.errstate(divide="ignore"):
            return finite(np.log10(self.residual))

    @cached_property
    def events(self) -> dict[str, int]:
        """The number of steps with each event: signs of trouble first, then the most frequent."""
        counts: Counter[str] = Counter()
        for names, count in zip(self.event_sets, np.bincount(self.event_set).tolist()):
            counts.update(dict.fromkeys(names, count))
        order = sorted(counts, key=lambda name: (name not in TROUBLE, -counts[name], name))
        return {name: counts[name] for name in order}

    def steps_with(self, *events: str) -> Array:
        """Mark the steps that have any of these events."""
        wanted = frozenset(events)
        return np.array([not wanted.isdisjoint(names) for names in self.event_sets])[self.event_set]

    def solves_with(self, *events: str) -> Array:
        """Mark the solves that have any of these events."""
        return np.logical_or.reduceat(self.steps_with(*events), self.starts)


def finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)


def median(values: Array) -> float:
    """Return the median of the finite values, or NaN."""
    values = values[np.isfinite(values)]
    return float(np.median(values)) if len(values) else np.nan
