"""The last few iterates and residuals, held as differences between neighbours.

With Δy = Δx + β₀Δw for a fixed β₀, the paper's update is

    x + β₀w − Σ γ_j Δy_j + (β − β₀)(w − Σ γ_j Δw_j).

Every term after x is as small as a step, so large coefficients never multiply x itself. Constant
damping takes one pass over the Δy; any other β takes one over the basis as well.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .basis import Basis
from .space import Array, Space, local_dot, local_norm
from .storage import Ring, Term


@dataclass(slots=True)
class Window:
    """The least-squares problem, in orthonormal coordinates and in units of ‖w‖."""

    # The Δw_j, newest first and each over its size; then w; then the prediction.
    columns: Array
    sizes: Array  # for each Δw_j, the larger norm of the two residuals that it joins, or 1 for 0
    is_linked: bool  # whether a step has led here

    @property
    def residual(self) -> Array:
        return self.columns[:, -2]

    @property
    def differences(self) -> Array:
        """Return the columns Δw_j, newest first."""
        return self.columns[:, :-2] * self.sizes

    @property
    def predicted(self) -> Array | None:
        """Return the last step's Σ α_j w_j; 0 if that step was taken again."""
        return self.columns[:, -1] if self.is_linked else None


@lru_cache(maxsize=128)
def _order(count: int, repeat: bool) -> Array:
    """Index so many differences and the last two vectors, after a copy of w if ``repeat``."""
    return np.array([-2] * repeat + [*range(count), -2, -1])


def _basis_rows(depth: int) -> int:
    """Count the residual, its differences, the prediction, and spare rows.

    Each spare row puts off compaction but lengthens every pass, so a short basis has fewer.
    """
    return depth + 2 + (2 if depth < 10 else 3)


def footprint(size: int, itemsize: int, depth: int) -> int:
    """Return the bytes that a full history takes on a rank with ``size`` entries."""
    return itemsize * ((_basis_rows(depth) + depth + 5) * size + 8 * depth**2)


class History:
    """At most ``depth`` differences.

    ``measure`` looks at a new residual and ``advance`` accepts it, so a bad point leaves no trace.
    """

    def __init__(self, space: Space, depth: int, beta: float) -> None:
        self.space = space
        self.beta = beta
        self.previous = space.empty()  # the iterate that the last step started from
        self.trusted = False  # whether the next solve may start from it
        self.is_real = False  # whether windows take complex vectors as pairs of real ones
        self.depth = depth
        self._basis = Basis(space, _basis_rows(depth))
        # The head holds −β₀w until the next residual completes it to a Δy.
        self._steps = Ring(space, depth + 1)
        self.clear()

    def clear(self, depth: int | None = None) -> None:
        """Return to the state of a new history, of this depth if given, keeping the memory."""
        self.depth = self.depth if depth is None else depth
        self._basis.clear()
        self._basis.resize(_basis_rows(self.depth))
        self._steps.resize(self.depth + 1)
        self._steps.head = self.depth
        # A like ring for the parts of Δw that the basis lacks. Only a singular M can need it.
        self._unseen: Ring | None = None
        # Coefficients of the differences newest first, the accepted residual, and the prediction.
        self._known = np.empty((2, 0), self.space.dtype)
        self._sizes: list[float] = []
        self._accepted_norm: float | None = None
        self._new: tuple[float, Array] | None = None  # the measured norm, and coefficients
        self._joined: tuple[Array, list[float], Window] | None = None

    def grow(self, depth: int) -> None:
        """Raise the depth, keeping the differences. Only now is the memory for it taken."""
        if depth > self.depth:
            self._basis.resize(_basis_rows(depth))
            self._steps.grow(depth + 1)
            if self._unseen is not None:
                self._unseen.grow(depth + 1)
            self.depth, self._joined = depth, None

    def __len__(self) -> int:
        """Return the number of differences, counting the one that a new residual makes."""
        return min(self.depth, len(self._sizes) + (self._accepted_norm is not None))

    def truncate(self, count: int) -> None:
        """Keep the newest ``count`` complete differences."""
        if len(self._sizes) > count:
            self._sizes, self._known = (
                self._sizes[:count],
                self._known.take(_order(count, False), 0),
            )
            self._joined = None

    def detach(self) -> None:
        """Form no difference between the accepted residual and the next: the map has changed."""
        if self._accepted_norm is not None:
            self._accepted_norm = self._joined = None
            self._known[-2:] = 0

    def differences(self) -> tuple[Array, Array]:
        """Return copies of the complete Δx and Δw: this rank's entries as rows, newest first."""
        count = len(self._sizes)
        dw = self._known[:count] @ self._basis.rows
        if self._unseen is not None:
            dw += self._unseen.older(count)
        return self._steps.older(count) - self.beta * dw, dw

    def secants(self, most: int, x: Array, residual: Array | None) -> Iterator[Array]:
        """Yield the newest Δx and then their Δw as rows, for one run of entries after another.

        They begin with the last step's, if ``residual`` is the one at its end, ``x``.
        """
        last = int(residual is not None and self._accepted_norm is not None)
        count, ring = min(most - last, len(self._sizes)), self._steps
        places = (ring.head + 1 + np.arange(count)) % len(ring.rows)
        rings = [ring.rows] if self._unseen is None else [ring.rows, self._unseen.rows]
        ends = x, self.previous, x if residual is None else residual
        for here, before, minus_w, basis, steps, *unseen in self.space.blocks(
            8 * most, *ends, self._basis.rows, *rings
        ):
            dx, dw = rows = np.empty((2, last + count, len(here)), self.space.dtype)
            dw[last:] = self._known[:count] @ basis[: self._known.shape[1]]
            if self._unseen is not None:
                dw[last:] += unseen[0][(places - ring.head + self._unseen.head) % len(steps)]
            dx[last:] = steps[places] - self.beta * dw[last:]
            if last:
                dx[0], dw[0] = here - before, steps[ring.head] / self.beta - minus_w
            yield rows.reshape(2 * (last + count), len(here))

    def load(self, dx: Array, dw: Array) -> None:
        """Replace the contents by as many of these differences as fit, for a solve to start from.

        They are as `differences` returns them. One that is not finite is left out.
        """
        self.clear()
        for x_change, w_change in zip(dx[: self.depth][::-1], dw[: self.depth][::-1]):
            # Each is the difference from a residual of 0 at x = 0.
            self._known[-2], self._accepted_norm, self.previous[:] = 0, 0.0, 0
            for ring in filter(None, (self._steps, self._unseen)):
                ring.rows[ring.head] = 0
            x, residual = x_change.astype(self.space.dtype), -w_change.astype(self.space.dtype)
            if math.isfinite(self.space.norm(x)) and math.isfinite(self.measure(residual)):
                self.advance(x, residual, np.empty(0), self.beta)
        self.detach()
        self.trusted = True

    def measure(self, residual: Array) -> float:
        """Take ``residual``, which is x − g(x) = −w, and return its norm, or NaN."""
        if self._accepted_norm is not None:
            self.truncate(max(self.depth - 1, 0))
        self._known = self._basis.retain(self._known)
        self._new, self._joined = self._basis.add(residual, self._known), None
        return math.nan if self._new is None else self._new[0]

    def window(self) -> Window:
        """Return the small problem for the residual last measured. Repeats are free."""
        return (self._joined or self._join())[2]

    def _join(self) -> tuple[Array, list[float], Window]:
        """Return the coefficients, sizes and window that include the residual last measured."""
        assert self._new is not None
        (norm, new), sizes, accepted = self._new, self._sizes, self._accepted_norm
        if accepted is not None and self.depth:
            known = self._known.take(_order(len(sizes), True), 0)
            newest = known[0]
            np.subtract(new, newest, newest)
            sizes = [max(norm, accepted), *sizes]
        else:
            known = self._known.copy()
        known[-2] = new
        unit = norm or 1.0
        columns = self._basis.gram.coordinates(known)
        scales = np.array([size or unit for size in sizes] + [unit, unit])
        columns /= scales
        if self.is_real:
            columns = np.concatenate((columns.real, columns.imag))
        self._joined = known, sizes, Window(columns, scales[:-2] / unit, accepted is not None)
        return self._joined

    def advance(
        self, x: Array, residual: Array, gamma: Array, beta: float, check: bool = False
    ) -> float | None:
        """Accept the residual last measured, and overwrite ``x`` with the next iterate.

        The norms of the new ``x`` and of the step ride on the space's next reduction. With
        ``check``, make it now, and return Re⟨s, w⟩ / (‖s‖₂‖w‖) for the step s.
        """
        assert self._new is not None
        known, self._sizes, _ = self._joined or self._join()
        space, basis, norm = self.space, self._basis, self._new[0]
        mixed = np.subtract(known[-2], gamma.dot(known[: len(gamma)]), known[-1])
        completed = self._turn(self._steps)
        if basis.unseen is not None or self._unseen is not None:
            self._record_unseen(basis.unseen)
        self._known, self._accepted_norm = known, norm
        self._new = self._joined = None

        terms = self._terms([1.0, *gamma.tolist()], beta, mixed)
        image, unit = (residual, -norm) if basis.image is None else (basis.image, basis.length)
        along = self._sweep(x, residual, completed, terms, image, unit if check else 0.0)
        if not check:
            return None
        along = space.add(along)
        return along and along / space.deferred[1]

    def _turn(self, ring: Ring) -> Array | None:
        """Move the head on. Return the row that the new residual completes, if any."""
        if self._accepted_norm is None or not self.depth:
            return None
        completed: Array = ring.rows[ring.head]
        ring.turn()
        return completed

    def _record_unseen(self, unseen: Array | None) -> None:
        if self._unseen is None:
            self._unseen = Ring(self.space, self.depth + 1)
            self._unseen.rows[:] = 0
        completed, ring = self._turn(self._unseen), self._unseen
        ring.rows[ring.head] = 0 if unseen is None else -unseen
        if completed is not None:
            completed -= ring.rows[ring.head]

    def _terms(self, weights: list[complex], beta: float, mixed: Array) -> list[Term]:
        """Return the terms that add up to minus the step, given 1 and the γ_j."""
        if beta == self.beta:
            return self._steps.terms(weights)
        if len(weights) == 1:
            return self._steps.terms([beta / self.beta])
        terms = [*self._steps.terms(weights), ((self.beta - beta) * mixed, self._basis.rows)]
        if self._unseen is not None:
            terms += self._unseen.terms([(beta - self.beta) * weight for weight in weights])
        return terms

    def _sweep(
        self,
        x: Array,
        residual: Array,
        completed: Array | None,
        terms: list[Term],
        direction: Array,
        unit: float,
    ) -> float:
        """Complete the last difference, start the next, and take the terms from ``x``, in one pass.

        Return this rank's part of the step's product with ``direction / unit``, or 0 for no unit.
        """
        space, head = self.space, self._steps.rows[self._steps.head]
        weights, rows = zip(*terms)
        vectors = x, self.previous, residual, head, head if completed is None else completed
        x_norm = step_norm = along = 0.0
        for here, before, minus_w, newest, difference, towards, *parts in space.blocks(
            4, *vectors, direction, *rows
        ):
            np.multiply(minus_w, self.beta, newest)
            if completed is not None:
                difference -= newest
                before -= here  # in place, to keep fewer arrays in the cache
                difference -= before
            before[:] = here
            back = space.product(weights[0], parts[0])
            for i in range(1, len(parts)):
                back += space.product(weights[i], parts[i])
            here -= back
            x_norm = math.hypot(x_norm, local_norm(here))
            step_norm = math.hypot(step_norm, local_norm(back))
            if unit:
                along -= local_dot(back, towards, unit)
        space.defer(x_norm, step_norm)
        return along

    def shorten(self, x: Array, fraction: float) -> None:
        """Cut the last step to a fraction of its length."""
        self._retake(x, fraction * (x - self.previous))

    def retake_plain(self, x: Array, beta: float) -> None:
        """Replace the last step by the plain one, x + βw."""
        self._retake(x, -beta / self.beta * self._steps.rows[self._steps.head])

    def _retake(self, x: Array, step: Array) -> None:
        np.add(self.previous, step, out=x)
        self._known[-1] = 0
        self.space.defer(local_norm(x), local_norm(step))
