"""The operator M of the inner product, from the user's matrix or from the options."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..history.space import Array, Space
from ..layout import Layout
from ..options import show
from ..problem import Problem
from ..settings import Settings
from .field_scales import FieldScales


class InnerProduct:
    """M = D·A·D, where D holds the fields' weights. Either factor may be absent."""

    def __init__(self, layout: Layout, settings: Settings) -> None:
        self._space = Space(layout.ranks, layout.size, layout.dtype)
        self._weights: Array | None = None
        self._scales: FieldScales | None = None
        if settings.fields is not None or settings.weights is not None:
            self._places, weights = _chosen_fields(layout, settings)
            self._weights = np.zeros(layout.size)
            self._spread(weights)
            if settings.weights == "auto":
                self._scales = FieldScales(layout, self._places, settings.beta)
        self._is_in_use = False  # whether the history holds anything measured with these weights
        self._matrix = layout.norm_matrix(settings.norm, settings.fields)
        self.is_euclidean = self._matrix is None and self._weights is None
        self.is_automatic = self._scales is not None

    def start(self, keeps_history: bool) -> None:
        """Begin a solve."""
        self._is_in_use = self._is_in_use and keeps_history
        if self._scales is not None:
            self._scales.start(keeps_history)

    def rescale(self, residual: Array, problem: Problem) -> bool:
        """Look at a residual before the history does. Tell whether M has changed."""
        assert self._scales is not None
        apply = None if self._matrix is None else self._apply
        with problem.x() as x:
            weights = self._scales.update(x, residual, apply)
        if weights is None:
            return False
        self._spread(weights)
        was_in_use, self._is_in_use = self._is_in_use, True
        return was_in_use

    def unweighted(self, vector: Array) -> float:
        """Return the norm that the chosen fields of a vector have in their own units."""
        chosen = np.zeros_like(vector)
        for place in self._places:
            chosen[place] = vector[place]
        return self._norm(chosen, None if self._matrix is None else self._matrix.multiply)

    def norm(self, vector: Array) -> float:
        return self._norm(vector, None if self.is_euclidean else self.multiply)

    def _norm(self, vector: Array, multiply: Callable[[Array, Array], None] | None) -> float:
        length = self._space.norm(vector)
        if multiply is None or not 0 < length < math.inf:
            return length
        multiply(unit := vector / length, image := np.empty_like(vector))
        square = float(np.vdot(unit, image).real)
        return length * math.sqrt(abs(self._space.sum([square])[0]))

    def save(self) -> dict[str, Array]:
        """Return the state of the automatic weights, if there are any yet."""
        if self._scales is None or not self._is_in_use:
            return {}
        return {"weights": self._latest, **self._scales.save()}

    def load(self, saved: Mapping[str, Array], goes_on: bool) -> None:
        """Take what `save` returned, for the same solve if it ``goes_on``, or else for the next."""
        if self._scales is not None and "weights" in saved:
            self._scales.load(saved)
            self._spread(saved["weights"].real)
            if not goes_on:
                self._scales.start(keeps_weights=True)
        self._is_in_use = True

    def _spread(self, weights: Array | Sequence[float]) -> None:
        assert self._weights is not None
        self._latest = np.array(weights)
        for place, weight in zip(self._places, weights):
            self._weights[place] = weight

    def _apply(self, vector: Array) -> Array:
        assert self._matrix is not None
        image = np.empty_like(vector)
        self._matrix.multiply(vector, image)
        return image

    def multiply(self, vector: Array, out: Array) -> None:
        if self._weights is not None:
            vector = np.multiply(vector, self._weights, out=out)
        if self._matrix is not None:
            self._matrix.multiply(vector, out)
        if self._weights is not None:
            out *= self._weights

    def destroy(self) -> None:
        if self._matrix is not None:
            self._matrix.destroy()


def _chosen_fields(layout: Layout, settings: Settings) -> tuple[list[Array | slice], list[float]]:
    """Return the place and the given weight of each field that enters the norm."""
    places = layout.fields()
    count, name = len(places), layout.name
    weights = settings.weights if isinstance(settings.weights, tuple) else (1.0,) * count
    if len(weights) != count:
        raise ValueError(
            f"{name('weights')} needs a number for each of the problem's {count} "
            f"field(s); got {show(weights)}"
        )
    chosen = sorted(set(settings.fields or range(count)))
    if max(chosen) >= count:
        raise ValueError(
            f"{name('fields')}: field {max(chosen)} is out of range. The problem has "
            f"{count} field(s), numbered from 0"
        )
    if not any(weights[field] for field in chosen):
        raise ValueError(f"{name('weights')} is 0 for all of {name('fields')}")
    return [places[field] for field in chosen], [weights[field] for field in chosen]
