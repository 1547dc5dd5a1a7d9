"""``weights auto``: a unit for each field, from its own residuals.

A field's scale is its first residual. A field that starts later than the others gets the largest
residual that it has had, but only as far as it has really moved, so a spike is soon forgotten and
cannot loosen the tolerance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..history.space import Array

# New weights cost the history, so they wait until one is wrong by this factor.
SLACK = 10.0
# Kept weights stand for this many residuals, by which time late fields have started.
KEPT_FOR = 3
# A value within this many units of rounding of the largest field may be mere noise.
NOISE_UNITS = 1e3
# Such a field is left out once it has behaved like noise in this many steps.
NOISE_STEPS = 3


class Sizes(NamedTuple):
    """Three norms for each field."""

    residual: Array
    value: Array  # of x
    distance: Array  # from the start to x, in steps of unit damping


class Balance:
    """The reciprocals of the fields' scales, for the solves that share a history."""

    def __init__(self, count: int, dtype: DTypeLike) -> None:
        self.weights = np.zeros(count)  # 0 until a field has had a residual
        limits = np.finfo(np.dtype(dtype).char)
        self._eps = float(limits.eps)
        self._least = float(limits.tiny) / self._eps  # a smaller scale would overflow M
        self._noisy = np.zeros(count, int)  # steps in which each field has behaved like noise
        self.start(keeps_weights=False)

    def start(self, keeps_weights: bool) -> None:
        """Begin a solve."""
        self._kept = keeps_weights and bool(self.weights.any())
        self._peak = np.zeros_like(self.weights)
        self._noisy *= self._kept
        self._cuts = np.zeros_like(self._noisy)  # how often each weight has been lowered
        self._count = 0  # of residuals
        self._next_cut = np.zeros_like(self._noisy)

    def save(self) -> tuple[Array, Array]:
        """Return a table with a column for each field, and three numbers. Checkpoints hold them."""
        sizes = self.weights, self._peak, self._base
        counts = self._noisy, self._cuts, self._next_cut, self._is_tiny, self._was_quiet
        return np.array([*sizes, *counts]), np.array([self._kept, self._count, self._level])

    def load(self, table: Array, numbers: Array) -> None:
        self.weights, self._peak, self._base = table[:3].astype(float)
        self._noisy, self._cuts, self._next_cut = table[3:6].astype(int)
        self._is_tiny, self._was_quiet = table[6:].astype(bool)
        self._kept, self._count, self._level = bool(numbers[0]), int(numbers[1]), numbers[2]

    @property
    def is_new(self) -> bool:
        return not self._count

    def update(self, sizes: Sizes) -> bool:
        """Take in the sizes at a new iterate. Tell whether the weights have changed."""
        if self.is_new:
            self._begin(sizes)
        else:
            self._notice_late_fields(sizes)
            self._count_noise(sizes)
        self._count += 1
        self._peak = np.maximum(self._peak, sizes.residual)
        rounding = NOISE_UNITS * self._eps * max(sizes.value.max(), sizes.residual.max())
        self._is_tiny = np.maximum(self._peak, sizes.value) <= rounding
        self._was_quiet = self._peak <= rounding
        wanted = self._wanted(sizes)
        if self._count == 1 and not self._kept:
            self.weights = wanted
            return True
        # Too little weight could pass for convergence, so that is put right at once.
        is_low = wanted > SLACK * self.weights
        is_high = (self.weights > SLACK * wanted) & (self._count >= self._next_cut)
        if self._kept and self._count <= KEPT_FOR:
            is_low, is_high = is_low & (self.weights == 0), np.zeros_like(is_high)
        if not (is_low | is_high).any():
            return False
        # Each cut puts off the next for longer, or an unstable field would never be accelerated.
        self._cuts += is_high | (is_low & (self.weights == 0))
        self._next_cut = np.where(is_high, self._count + self._cuts, self._next_cut)
        self.weights = wanted
        return True

    def _begin(self, sizes: Sizes) -> None:
        # Below this floor, a field's rounding errors would weigh as much as the tolerance.
        base = np.maximum(sizes.residual, self._eps ** (1 / 3) * sizes.value)
        largest = _ratio(sizes.residual, base).max() or 1.0
        # A field whose residual equals its scale has the weighted norm `_level`.
        self._base, self._level = base * largest, largest
        if self._kept:
            self._level = (self.weights * sizes.residual).max() or largest

    def _notice_late_fields(self, sizes: Sizes) -> None:
        """Take the first residual that is not zero or noise for a field's first."""
        is_late = self._was_quiet & (self._peak < self._eps ** (2 / 3) * sizes.residual)
        if is_late.any():
            # What the others have gained by a wild step is no part of this field's scale.
            others = (self.weights * sizes.residual)[~is_late].max(initial=self._level)
            first = sizes.residual * (self._level / others)
            self._base = np.where(is_late, np.maximum(self._base, first), self._base)

    def _wanted(self, sizes: Sizes) -> Array:
        credible = np.minimum(self._peak, np.maximum(sizes.distance, sizes.residual))
        scales = np.maximum(self._base, credible)
        # Growth that all fields share is divergence, which the guards must see.
        growth = _ratio(scales, self._base)[self._peak > 0]
        scales = np.maximum(self._base, scales / (growth.min() if growth.size else 1))
        wanted = np.where(scales > 0, self._level / np.maximum(scales, self._least), 0)
        if self._kept:
            wanted = np.where(self._peak > 0, wanted, self.weights)
        # A field whose solution is zero may hold nothing but the others' rounding errors.
        return np.where(self._is_tiny & (self._noisy >= NOISE_STEPS), 0, wanted)

    def _count_noise(self, sizes: Sizes) -> None:
        """Count the steps in which a field has no correct digit, and only the others gain."""
        residual, size = sizes.residual, np.maximum(sizes.value, sizes.distance)
        is_level = (self._peak / SLACK < residual) & (residual < 2 * self._peak)
        others = (self.weights * residual)[~self._is_tiny].max(initial=0)
        self._noisy += is_level & (residual > size) & (others < self._level / 3)
        self._noisy[(residual > 0) & (residual < sizes.value / 100)] = 0


def _ratio(a: Array, b: Array) -> Array:
    """Return a / b, or 0 where b is 0."""
    return np.divide(a, b, out=np.zeros_like(a), where=b > 0)
