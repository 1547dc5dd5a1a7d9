"""Measures the fields of a solve, for ``weights auto``."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ..history.space import Array, local_norm
from ..layout import Layout
from .balance import Balance, Sizes

# A seminorm can vanish on a residual. It counts as at least this much of its size on a rough one.
SMOOTHEST = 1e-4


class FieldScales:
    """A weight for each field, such that its weighted residual has no unit."""

    def __init__(self, layout: Layout, places: list[Array | slice], beta: float) -> None:
        self._ranks, self._first = layout.ranks, layout.first
        self._places, self._beta = places, min(beta, 1.0)
        self._start = np.empty(layout.size, layout.dtype)
        self._balance = Balance(len(places), self._start.real.dtype)

    def start(self, keeps_weights: bool) -> None:
        self._balance.start(keeps_weights)

    def save(self) -> dict[str, Array]:
        table, counts = self._balance.save()
        return {"start": self._start, "balance": table, "balance_counts": counts}

    def load(self, saved: Mapping[str, Array]) -> None:
        self._start[:] = saved["start"]
        self._balance.load(saved["balance"].real, saved["balance_counts"].real)

    def update(
        self, x: Array, residual: Array, apply: Callable[[Array], Array] | None
    ) -> Array | None:
        """Return new weights, or None if the old ones stand. ``apply`` is the norm's matrix."""
        if self._balance.is_new:
            self._start[:] = x
        norms = self._norms(residual, x, x - self._start)
        if not np.isfinite(norms).all():
            return None
        if not self._balance.update(Sizes(norms[0], norms[1], norms[2] / self._beta)):
            return None
        if apply is None:
            return self._balance.weights
        rough = np.cos(np.arange(self._first, self._first + len(x), dtype=float) ** 2)
        gains = np.maximum(self._gains(residual, apply), SMOOTHEST * self._gains(rough, apply))
        return self._balance.weights / np.where(gains > 0, gains, np.inf)

    def _norms(self, *vectors: Array) -> Array:
        """Return the 2-norm of each field of each vector, whatever its scale."""
        local = np.array([[local_norm(v[place]) for place in self._places] for v in vectors])
        unit = np.where(local > 0, local, np.finfo(float).tiny)
        self._ranks.largest(unit)
        squares = (local / unit) ** 2
        self._ranks.add(squares)
        return unit * np.sqrt(squares)

    def _gains(self, vector: Array, apply: Callable[[Array], Array]) -> Array:
        """Return the ratio of the chosen norm to the 2-norm, for each field on its own."""
        squares = np.zeros(len(self._places))
        for field, (place, norm) in enumerate(zip(self._places, self._norms(vector)[0])):
            part = np.zeros_like(self._start)
            part[place] = vector[place] / (norm or 1.0)
            squares[field] = np.vdot(part, apply(part)).real
        self._ranks.add(squares)
        return np.sqrt(np.abs(squares))
