"""Inputs of the kinds that break Anderson solvers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from snes_aa_theta import fixed_point, set_inner_product

from ..helpers import DOTTIE, Reason, Solver, contraction, dense_matrix, events

pytestmark = pytest.mark.filterwarnings("error")
both_ways = pytest.mark.parametrize("safeguards", [True, False])


@both_ways
@pytest.mark.parametrize("n", [1, 50])
def test_depth_above_the_rank(n, safeguards):
    x, converged, steps = fixed_point(np.cos, np.ones(n), m=20, rtol=1e-13, safeguards=safeguards)
    assert converged
    assert_allclose(x, DOTTIE, rtol=1e-12)
    assert len(steps) < 9
    assert max(step.depth for step in steps) == 1


@pytest.mark.parametrize("value", [0.0, 3.7])
@pytest.mark.parametrize("beta", [1, 0.5])
def test_constant_map(value, beta):
    x, converged, steps = fixed_point(lambda x: np.full(5, value), np.ones(5), beta=beta)
    assert converged
    assert len(steps) <= 2
    assert_allclose(x, value, atol=1e-15)


def test_start_at_the_fixed_point():
    assert fixed_point(lambda x: x / 2 + 1, 2.0) == (2.0, True, [])
    forced = Solver(lambda x: x / 2 + 1, [2.0], "snes_force_iteration").solve()
    assert (forced.reason > 0, forced.steps, forced.solution[0]) == (True, 1, 2)


@both_ways
def test_equal_residuals_in_a_row(safeguards):
    def g(x):
        return x + np.clip([5.5, 7.25] - x, -1, 1)

    x, converged, steps = fixed_point(g, np.zeros(2), safeguards=safeguards)
    assert steps[0].residual_norm == steps[1].residual_norm
    assert "dependent" in steps[1].events
    assert all(np.isfinite(step.alpha).all() for step in steps)
    assert converged
    assert_allclose(x, [5.5, 7.25], atol=1e-7)


def test_field_whose_residual_is_always_zero():
    g = contraction(6)
    start = np.append(0 * g(np.zeros(6)), [2, 3])
    x, converged, steps = fixed_point(lambda x: np.append(g(x[:6]), x[6:]), start)
    assert converged
    assert list(x[6:]) == [2, 3]
    assert len(steps) == len(fixed_point(g, start[:6]).history)


def test_norm_that_sees_none_of_the_residual_leaves_the_plain_iteration():
    solver = Solver(lambda x: np.array([x[0], np.cos(x[1])]), [1.0, 1.0])
    set_inner_product(solver.snes, dense_matrix(np.diag([1.0, 0]), solver.x))
    assert solver.solve().reason > 0
    assert {(step.theta, step.depth) for step in solver.history} == {(1, 0)}
    assert_allclose(solver.solution, [1, DOTTIE], rtol=1e-7)


@both_ways
@pytest.mark.parametrize("rank", [3, 40])
@pytest.mark.parametrize("seed", range(3))
def test_tolerance_below_rounding(rank, seed, safeguards):
    basis = np.linalg.qr(np.random.default_rng(seed).standard_normal((40, rank)))[0]
    inner = contraction(rank, seed)
    options = f"snes_rtol=0 snes_atol=0 snes_stol=0 snes_max_it=200 aa_safeguards={safeguards}"
    solver = Solver(lambda x: basis @ inner(basis.T @ x), np.zeros(40), options).solve()
    assert solver.residual < 1e-12
    assert max(step.residual_norm for step in solver.history[60:] or solver.history[-1:]) < 1e-11
    assert solver.reason == Reason.DIVERGED_MAX_IT or solver.residual == 0


@pytest.mark.parametrize("scale", [1e-290, 1e-160, 1e160, 1e300])
@pytest.mark.parametrize("weighted", [False, True])
def test_extreme_scales(scale, weighted):
    def solve(g):
        solver = Solver(g, np.zeros(20), "snes_atol=0")
        if weighted:
            set_inner_product(solver.snes, dense_matrix(np.diag(np.arange(1.0, 21)), solver.x))
        return solver.solve()

    g = contraction(20)
    unit, scaled = solve(g), solve(lambda x: scale * g(x / scale))
    assert (scaled.reason, scaled.steps) == (Reason.CONVERGED_FNORM_RELATIVE, unit.steps)
    assert_allclose(scaled.solution / scale, unit.solution, rtol=1e-9)


def test_equation_scaled_a_millionfold():
    """The first plain step overshoots by more than PETSc's divergence tolerance."""
    rates = 1e6 * np.linspace(1, 2, 10)
    x, converged, steps = fixed_point(lambda x: x - rates * (x - 1), np.zeros(10))
    assert converged
    assert "retreat" in events(steps)
    assert_allclose(x, 1, rtol=1e-7)
