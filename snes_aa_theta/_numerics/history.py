"""The last few iterates and residuals, held as differences between neighbours.

With Δy = Δx + β₀Δw for a fixed β₀, the paper's update is

    x + β₀w − Σ γ_j Δy_j + (β − β₀)(w − Σ γ_j Δw_j).

Every term after x is as small as a step, so large coefficients never multiply x itself. Constant
damping takes one pass over the Δy; any other β takes one over the basis as well.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .basis import Addition, Basis
from .space import BLOCK, Array, Rows, Space, local_cosine, local_norm

# Rows of the basis beyond those that the window needs. They put off its rebuilding.
SPARE_ROWS = 4


class Window(NamedTuple):
    """The least-squares problem, in orthonormal coordinates and in units of ‖w‖."""

    residual: Array  # w
    differences: Array  # the columns Δw_j, newest first
    sizes: Array  # for each column, the larger norm of the two residuals that it joins
    predicted: Array | None  # the last step's Σ α_j w_j, if the history was asked to keep it


def footprint(size: int, itemsize: int, depth: int) -> int:
    """Return the bytes that a full history takes on a rank with ``size`` entries."""
    return itemsize * ((2 * depth + SPARE_ROWS + 6) * size + 8 * depth**2)


class History:
    """At most ``depth`` differences.

    ``measure`` looks at a new residual and ``advance`` accepts it, so a bad point leaves no trace.
    """

    def __init__(self, space: Space, depth: int, beta: float, keep_prediction: bool = True) -> None:
        self.space = space
        self.depth = depth
        self.beta = beta
        self.keep_prediction = keep_prediction
        self.previous = space.empty()  # the iterate that the last step started from
        self._basis = Basis(space, depth + 1 + SPARE_ROWS)
        # A ring. Row `_head` holds −β₀w until the next residual completes it to a Δy.
        self._store = Rows(space, depth + 1)
        self.trusted = False  # whether the next solve may start from it
        self.clear()

    @property
    def _steps(self) -> Array:
        return self._store.array[: self.depth + 1]

    def _resize(self, depth: int) -> None:
        self._store.reserve(depth + 1)
        self._basis.resize(depth + 1 + SPARE_ROWS)
        self.depth = depth

    def grow(self, depth: int) -> None:
        """Raise the depth, keeping the differences. Only now is the memory for it taken."""
        before, added = self.depth, depth - self.depth
        if added <= 0:
            return
        self._resize(depth)
        # The gap opens just after the head, between the newest row and the oldest.
        for row in range(before, self._head, -1):
            self._steps[row + added] = self._steps[row]
        if self._unseen is not None:
            self._unseen = np.insert(self._unseen, [self._head + 1] * added, 0, axis=0)
        if not before:  # the last residual was not kept
            self.detach()
        self._window = None

    def clear(self, depth: int | None = None) -> None:
        """Return to the state of a new history, of this depth if given, keeping the memory."""
        self._basis.clear()
        if depth is not None:
            self._resize(depth)
        self._window: Window | None = None
        self._head = 0
        # A like ring for the parts of Δw that the basis lacks. Only a singular M can need it.
        self._unseen: Array | None = None
        # Coefficients of the accepted residual, the differences, and the prediction.
        self._known = np.empty((0, 2), self.space.dtype)
        self._sizes = np.empty(0)
        self._accepted_norm: float | None = None
        self._new: Addition | None = None

    def __len__(self) -> int:
        """Return the number of differences, counting the one that a new residual makes."""
        return min(self.depth, len(self._sizes) + (self._accepted_norm is not None))

    def truncate(self, count: int) -> None:
        """Keep the newest ``count`` complete differences."""
        if len(self._sizes) > count:
            self._sizes, self._window = self._sizes[:count], None
            self._known = np.hstack([self._known[:, : count + 1], self._known[:, -1:]])

    def detach(self) -> None:
        """Form no difference between the accepted residual and the next: the map has changed."""
        if self._accepted_norm is not None:
            self._accepted_norm = self._window = None
            self._known[:, [0, -1]] = 0

    def measure(self, residual: Array) -> float:
        """Take ``residual``, which is x − g(x) = −w, and return its norm, or NaN."""
        if self._accepted_norm is not None:
            self.truncate(max(self.depth - 1, 0))
        if not self.depth:
            self._known[:, 0] = 0
        self._known = self._basis.retain(self._known)
        self._new, self._window = self._basis.add(residual), None
        if self._new is None:
            return math.nan
        if len(self._new.coefficients) > len(self._known):
            self._known = np.vstack(
                [self._known, np.zeros_like(self._known, shape=(1, self._known.shape[1]))]
            )
        return self._new.norm

    def _differences(self) -> tuple[Array, Array]:
        assert self._new is not None
        if self._accepted_norm is None or not self.depth:
            return self._known[:, 1:-1], self._sizes
        differences = self._known[:, :-1].copy()
        differences[:, 0] = self._new.coefficients - differences[:, 0]
        size = max(self._new.norm, self._accepted_norm)
        return differences, np.concatenate([[size], self._sizes])

    def window(self) -> Window:
        """Return the small problem for the residual last measured. Repeats are free."""
        if self._window is None:
            self._window = self._make_window()
        return self._window

    def _make_window(self) -> Window:
        assert self._new is not None
        differences, sizes = self._differences()
        unit = self._new.norm or 1.0
        columns = np.column_stack([self._new.coefficients, differences, self._known[:, -1]])
        columns = self._basis.coordinates(columns) / unit
        known = self.keep_prediction and self._accepted_norm is not None
        return Window(
            columns[:, 0], columns[:, 1:-1], sizes / unit, columns[:, -1] if known else None
        )

    def advance(
        self, x: Array, residual: Array, gamma: Array, beta: float, check: bool = False
    ) -> float | None:
        """Accept the residual last measured, and overwrite ``x`` with the next iterate.

        The norms of the new ``x`` and of the step ride on the space's next reduction. With
        ``check``, make it now, and return Re⟨s, w⟩ / (‖s‖₂‖Mw‖₂) for the step s.
        """
        assert self._new is not None
        differences, self._sizes = self._differences()
        mixed = self._new.coefficients - differences[:, : len(gamma)] @ gamma
        completed = self._head if self._accepted_norm is not None and self.depth else None
        if self._accepted_norm is not None:
            self._head = (self._head + 1) % len(self._steps)
        self._record_unseen(completed)

        weights = np.concatenate([[1], gamma]).astype(self.space.dtype)
        if not len(gamma):
            terms = self._ring_terms(self._steps, -beta / self.beta * weights)
        else:
            terms = self._ring_terms(self._steps, -weights)
            if beta != self.beta:
                terms.append(self._basis.expansion((beta - self.beta) * mixed))
                if self._unseen is not None:
                    terms += self._ring_terms(self._unseen, (self.beta - beta) * weights)
        cosine = self._sweep(x, residual, completed, terms, check)

        prediction = mixed if self.keep_prediction else np.zeros_like(mixed)
        self._known = np.column_stack([self._new.coefficients, differences, prediction])
        self._accepted_norm, self._new = self._new.norm, None
        return cosine

    def _record_unseen(self, completed: int | None) -> None:
        assert self._new is not None
        unseen = self._new.unseen
        if unseen is not None and self._unseen is None:
            self._unseen = np.zeros(self._steps.shape, self.space.dtype)
        if self._unseen is not None:
            self._unseen[self._head] = 0 if unseen is None else -unseen
            if completed is not None:
                self._unseen[completed] -= self._unseen[self._head]

    def _ring_terms(self, ring: Array, weights: Array) -> list[tuple[Array, Array]]:
        """Pair weights, newest first, with at most two runs of rows that end at the head."""
        head, weights = self._head + 1, weights[::-1].copy()
        wrapped = len(weights) - head
        if wrapped <= 0:
            return [(weights, ring[-wrapped:head])]
        if len(weights) == len(ring):
            return [(np.concatenate([weights[wrapped:], weights[:wrapped]]), ring)]
        return [(weights[wrapped:], ring[:head]), (weights[:wrapped], ring[-wrapped:])]

    def _sweep(
        self,
        x: Array,
        residual: Array,
        completed: int | None,
        terms: list[tuple[Array, Array]],
        check: bool,
    ) -> float | None:
        """Complete the last difference, start the next, and add the terms to ``x``, in one pass."""
        head = self._steps[self._head]
        scratch = np.empty(min(BLOCK, len(x)), x.dtype)
        x_norm = step_norm = 0.0
        image, parts = self._basis.image, []
        for block in self.space.blocks:
            here, before = x[block], self.previous[block]
            step = scratch[: len(here)]
            np.multiply(residual[block], self.beta, out=head[block])
            if completed is not None:
                difference = self._steps[completed, block]
                difference -= head[block]
                before -= here  # in place, to keep fewer arrays in the cache
                difference -= before
            before[:] = here
            np.matmul(terms[0][0], terms[0][1][:, block], out=step)
            for weights, rows in terms[1:]:
                step += weights @ rows[:, block]
            here += step
            x_norm = math.hypot(x_norm, local_norm(here))
            length = local_norm(step)
            step_norm = math.hypot(step_norm, length)
            if check:
                other = residual[block] if image is None else image[block]
                size = local_norm(other)
                parts.append((local_cosine(step, other, length, size), length, size))
        self.space.defer(x_norm, step_norm)
        if not check:
            return None
        return self.space.cosine(parts) * (-1 if image is None else 1)

    def halve(self, x: Array) -> None:
        """Cut the last step to half its length."""
        self._retake(x, 0.5 * (x - self.previous))

    def retake_plain(self, x: Array, beta: float) -> None:
        """Replace the last step by the plain one, x + βw."""
        self._retake(x, -beta / self.beta * self._steps[self._head])

    def _retake(self, x: Array, step: Array) -> None:
        np.add(self.previous, step, out=x)
        self._known[:, -1] = 0
        self.space.defer(local_norm(x), local_norm(step))
