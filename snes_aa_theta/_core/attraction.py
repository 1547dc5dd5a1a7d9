"""Whether the fixed point that a solve has found repels the plain iteration.

Near it Δw = (g′ − I)Δx, so the history holds g′ on the span of the last steps. Eigenvalues do not
depend on the inner product, so the Euclidean one serves, and M is not needed.
"""

from __future__ import annotations

import math

import numpy as np

from .history.space import Array
from .history.window import History
from .problem import Problem
from .status import Status

MOST_SECANTS = 10
SINE = 0.02  # a step that is closer to the span of the newer ones would magnify g's curvature
MARGIN = 2e-3  # by which an eigenvalue must exceed 1, beyond its residual
CONTRACTS = 0.7  # a solve whose every step has shown a κ below this has met no such eigenvalue


def repels(status: Status, history: History, problem: Problem, has_w: bool) -> bool:
    """Estimate it, with at most one pass and one reduction. ``has_w`` tells if w is known at x."""
    if not _is_in_doubt(status):
        return False
    most, unit = min(MOST_SECANTS, len(status.steps)), status.step_norm
    with problem.x() as x, problem.residual() as residual, np.errstate(all="ignore"):
        blocks = history.secants(most, x, residual if has_w else None)
        scaled = (rows / np.full((1, 1), unit) for rows in blocks)  # in double precision
        products = history.space.ranks.add(np.asarray(sum(a.conj() @ a.T for a in scaled)))
        if not (products.size and np.isfinite(products).all()):
            return False
        noise = 10 / MARGIN * problem.eps * status.x_norm / unit
        return _excess(products, noise, history.beta) > MARGIN


def _is_in_doubt(status: Status) -> bool:
    """Plain steps need no second opinion, and an old matrix or a hand-over is not the user's g."""
    steps = status.steps
    if not any(step.depth for step in steps[-MOST_SECANTS:]) or not status.step_norm:
        return False
    if status.newton or not status.finding.fresh or not status.led_here:
        return False
    # A step with a large gain may have removed such a mode before κ could show it.
    return steps[0].depth > 0 or any(s.theta < SINE or (s.kappa or 0) > CONTRACTS for s in steps)


def _excess(products: Array, noise: float, beta: float) -> float:
    """Return by how much a Ritz value of the plain iteration exceeds 1, less its residual.

    ``products`` is the Gram matrix of the Δx followed by the Δw.
    """
    count = len(products) // 2
    xx, xw, ww = products[:count, :count], products[:count, count:], products[count:, count:]
    basis = np.zeros((count, 0), products.dtype)  # orthonormal combinations of the Δx
    for j, direction in enumerate(np.eye(count)):
        along = xx[j].dot(basis).conj()
        square = xx[j, j].real - np.vdot(along, along).real
        if square > max(SINE**2 * xx[j, j].real, noise * noise):
            basis = np.column_stack((basis, (direction - basis.dot(along)) / math.sqrt(square)))
    if not basis.size:
        return 0.0
    values, vectors = np.linalg.eig(basis.conj().T @ xw @ basis)
    vectors = basis @ vectors
    squares = (vectors.conj() * (ww @ vectors)).sum(0).real - abs(values) ** 2
    return float((abs(1 + beta * values) - 1 - beta * np.sqrt(squares.clip(0))).max())
