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
from .space import Array, Space, local_dot, local_norm
from .storage import Ring, Term


class Window(NamedTuple):
    """The least-squares problem, in orthonormal coordinates and in units of ‖w‖."""

    residual: Array  # w
    differences: Array  # the columns Δw_j, newest first
    sizes: Array  # for each column, the larger norm of the two residuals that it joins, or 1 for 0
    predicted: Array | None  # the last step's Σ α_j w_j; 0 if that step was taken again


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
        # Coefficients of the accepted residual, the differences newest first, and the prediction.
        self._known = np.empty((2, 0), self.space.dtype)
        self._sizes: list[float] = []
        self._accepted_norm: float | None = None
        self._new: Addition | None = None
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
            self._known[count + 1] = self._known[-1]
            self._sizes, self._known = self._sizes[:count], self._known[: count + 2]
            self._joined = None

    def detach(self) -> None:
        """Form no difference between the accepted residual and the next: the map has changed."""
        if self._accepted_norm is not None:
            self._accepted_norm = self._joined = None
            self._known[0] = self._known[-1] = 0

    def differences(self) -> tuple[Array, Array]:
        """Return copies of the complete Δx and Δw: this rank's entries as rows, newest first."""
        count = len(self._sizes)
        dw = np.matmul(*self._basis.expansion(self._known[1 : count + 1]))
        if self._unseen is not None:
            dw += self._unseen.older(count)
        return self._steps.older(count) - self.beta * dw, dw

    def load(self, dx: Array, dw: Array) -> None:
        """Replace the contents by as many of these differences as fit, for a solve to start from.

        They are as `differences` returns them. One that is not finite is left out.
        """
        self.clear()
        for x_change, w_change in zip(dx[: self.depth][::-1], dw[: self.depth][::-1]):
            # Each is the difference from a residual of 0 at x = 0.
            self._known[0], self._accepted_norm, self.previous[:] = 0, 0.0, 0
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
        return math.nan if self._new is None else self._new.norm

    def window(self) -> Window:
        """Return the small problem for the residual last measured. Repeats are free."""
        return (self._joined or self._join())[2]

    def _join(self) -> tuple[Array, list[float], Window]:
        """Return the coefficients, sizes and window that include the residual last measured."""
        assert self._new is not None
        norm, new, _ = self._new
        known, sizes, accepted = self._known, self._sizes, self._accepted_norm
        if accepted is not None and self.depth:
            known = np.concatenate((known[:1], known))
            known[1] = new - known[0]
            sizes = [max(norm, accepted), *sizes]
        else:
            known = known.copy()
        known[0] = new
        unit = norm or 1.0
        vectors = self._basis.coordinates(known)
        vectors /= unit
        window = Window(
            vectors[0],
            vectors[1:-1].T,
            np.array([size / unit or 1.0 for size in sizes]),
            None if accepted is None else vectors[-1],
        )
        self._joined = known, sizes, window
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
        known[-1] = known[0] - gamma.dot(known[1 : len(gamma) + 1])
        completed = self._turn(self._steps)
        if self._new.unseen is not None or self._unseen is not None:
            self._record_unseen(self._new.unseen)

        terms = self._terms(gamma, beta, known[-1])
        self._known, self._accepted_norm = known, self._new.norm
        self._new = self._joined = None
        if not check:
            self._sweep(x, residual, completed, terms, None)
            return None
        direction = self._basis.image() or (residual, -self._accepted_norm)
        along = self._sweep(x, residual, completed, terms, direction if direction[1] else None)
        along = self.space.sum((along,)).item()
        return along and along / self.space.deferred[1]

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

    def _terms(self, gamma: Array, beta: float, mixed: Array) -> list[Term]:
        """Return the terms that add up to minus the step."""
        weights = np.empty(len(gamma) + 1, self.space.dtype)
        weights[0], weights[1:] = 1, gamma
        if not len(gamma):
            return self._steps.terms(beta / self.beta * weights)
        terms = self._steps.terms(weights)
        if beta != self.beta:
            terms.append(self._basis.expansion((self.beta - beta) * mixed))
            if self._unseen is not None:
                terms += self._unseen.terms((beta - self.beta) * weights)
        return terms

    def _sweep(
        self,
        x: Array,
        residual: Array,
        completed: Array | None,
        terms: list[Term],
        direction: tuple[Array, float] | None,
    ) -> float:
        """Complete the last difference, start the next, and take the terms from ``x``, in one pass.

        Return this rank's part of the step's product with a vector, over a number.
        """
        head = self._steps.rows[self._steps.head]
        (first_weights, first_rows), *others = terms
        x_norm = step_norm = along = 0.0
        for block in self.space.blocks(6):
            here, before = x[block], self.previous[block]
            newest = np.multiply(residual[block], self.beta, out=head[block])
            if completed is not None:
                difference = completed[block]
                difference -= newest
                before -= here  # in place, to keep fewer arrays in the cache
                difference -= before
            before[:] = here
            back = first_weights @ first_rows[:, block]
            for weights, rows in others:
                back += weights @ rows[:, block]
            here -= back
            x_norm = math.hypot(x_norm, local_norm(here))
            step_norm = math.hypot(step_norm, local_norm(back))
            if direction is not None:
                along -= local_dot(back, direction[0][block], direction[1])
        self.space.defer(x_norm, step_norm)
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
