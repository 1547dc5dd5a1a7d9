"""Where the steps go along the picture's horizontal axis, and which of them share a place."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .run import Array, Run, finite

MOST_PLACES, BINS = 1000, 250  # past about one for each pixel, places share bins
MOST_SOLVES = 30  # that are drawn step by step


class Bins(NamedTuple):
    x: Array  # the middle of each bin
    left: Array
    right: Array
    starts: Array  # the first step of each
    first_solves: Array | None  # of each, if the axis counts solves and not steps
    size: int  # steps or solves in each
    label: str


def bins_of(run: Run) -> Bins:
    by_solve = len(run.starts) > MOST_SOLVES
    if by_solve:
        places, label = run.solves, "solve"
    elif len(run.starts) == 1:
        places, label = run.iteration, "step"
    else:
        places, label = np.arange(len(run)), "steps of all solves, end to end"
    size = 1 if len(places) <= MOST_PLACES else -(-len(places) // BINS)
    firsts = np.arange(0, len(places), size)
    if not by_solve:
        firsts = np.union1d(firsts, run.starts)
    left = places[firsts] - 0.5
    right = places[np.append(firsts[1:], len(places)) - 1] + 0.5
    starts = run.starts[firsts] if by_solve else firsts
    return Bins((left + right) / 2, left, right, starts, firsts if by_solve else None, size, label)


def spread(values: Array, starts: Array) -> tuple[Array, Array, Array]:
    """Return the least, mean and largest finite value of each bin, or NaN if it has none."""
    values = finite(values).clip(max=1e100)  # so that sums and axes do not overflow
    count = np.add.reduceat(~np.isnan(values), starts, dtype=float)
    mean = np.add.reduceat(np.nan_to_num(values), starts) / np.where(count, count, np.nan)
    return np.fmin.reduceat(values, starts), mean, np.fmax.reduceat(values, starts)
