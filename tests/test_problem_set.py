"""The problem set and its scoring. Held-out problems meet only the plain iteration and SciPy."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks import robustness
from benchmarks.peers import plain
from benchmarks.problems import HELD_OUT, PROBLEMS, TUNING, mean_field
from benchmarks.problems.equilibria import cournot
from benchmarks.problems.grids import diffuse_square, nodes
from benchmarks.problems.optimisation import nonnegative_least_squares, sparse_system
from benchmarks.problems.statistics import blahut_arimoto, weiszfeld


def iterate(g, x, damping=1):
    for _ in range(5000):
        step = g(x) - x
        x = x + damping * step
        if np.linalg.norm(step) < 1e-11:
            return x
    pytest.fail("the plain iteration did not converge")


def solution(name):
    return iterate(PROBLEMS[name].g, PROBLEMS[name].start)


def test_no_held_out_map_shares_its_name_with_another():
    assert len(PROBLEMS) == len(TUNING) + len(HELD_OUT)


def test_maps_are_pure_and_never_raise():
    random = np.random.default_rng(0)
    for name, g, start in PROBLEMS.values():
        assert 0 < np.linalg.norm(g(start) - start) < np.inf, name
        for scale in (0, 1, 1e3, 1e200, np.nan):
            x = scale * random.standard_normal(len(start))
            x.flags.writeable = False
            assert g(x).shape == x.shape, name
            assert_array_equal(g(x), g(x), name)


def test_basis_pursuit_agrees_with_a_linear_program():
    matrix, truth = sparse_system(4)
    parts = scipy.optimize.linprog(np.ones(200), A_eq=np.c_[matrix, -matrix], b_eq=matrix @ truth).x
    z = solution("basis pursuit, Douglas–Rachford")
    assert_allclose(z - z.clip(-0.1, 0.1), parts[:100] - parts[100:], atol=1e-7)


def test_projected_gradient_agrees_with_scipy():
    random = np.random.default_rng(0)
    matrix, right = random.standard_normal((20, 8)), random.standard_normal(20)
    found = iterate(nonnegative_least_squares(matrix, right), np.zeros(8))
    assert_allclose(found, scipy.optimize.nnls(matrix, right)[0], atol=1e-9)


def test_weiszfeld_finds_where_a_quadrilaterals_diagonals_cross():
    corners = np.array([[-1.0, 0], [0, 2], [5, 0], [0, -1]])
    assert_allclose(iterate(weiszfeld(corners), np.ones(2)), 0, atol=1e-9)


def test_blahut_arimoto_on_the_z_channel():
    # With crossover 1/2, the mutual information H(p/2) − p is greatest at p = 2/5.
    channel = np.array([[1, 0], [0.5, 0.5]])
    assert_allclose(iterate(blahut_arimoto(channel), np.full(2, 0.5)), [0.6, 0.4])


def test_bradley_terry_recovers_the_strengths_behind_its_wins():
    assert_allclose(np.diff(np.log(solution("Bradley–Terry"))), 0.2, rtol=1e-6)


def test_bcs_gap_at_zero_temperature():
    # 1 = V ∫ dξ/E = V arsinh(1/Δ).
    gap = iterate(mean_field.bcs_gap(0.4, 1e-4, reach=np.inf), np.ones(100))
    assert_allclose(gap, 1 / np.sinh(1 / 0.4), rtol=1e-4)


def test_hard_spheres_have_the_percus_yevick_closed_form():
    # In the core, 1 + γ = −c, and c(0) = −(1 + 2η)²/(1 − η)⁴, c(1) = −(1 + η/2)/(1 − η)².
    gamma = iterate(mean_field.hard_spheres(0.25, 8 * nodes(2048)), np.zeros(2047))
    assert 1 + 2 * gamma[0] - gamma[1] == pytest.approx(1.5**2 / 0.75**4, rel=0.003)
    assert 1 + gamma[255] == pytest.approx(1.125 / 0.75**2, rel=0.003)


def test_hard_rods_have_the_bulk_density_of_a_tonks_gas():
    # The activity is P exp(P), with P = ρ/(1 − ρ). The grid's error is of first order.
    pressure = scipy.optimize.brentq(lambda p: p * np.exp(p) - 5, 0, 5)
    assert solution("hard rods")[90:110].mean() == pytest.approx(1 - 1 / (1 + pressure), rel=0.03)


def test_cournot_with_equal_costs():
    # Each of n firms makes (n − 1)/(n² c).
    assert_allclose(iterate(cournot(np.ones(6)), np.full(6, 0.05), damping=0.3), 5 / 36)


def test_bingham_channel_has_its_plug():
    # |u′| = max(|x − 1/2| − τ, 0).
    sheared = np.maximum(np.abs(nodes(80) - 0.5) - 0.06, 0)
    assert_allclose(solution("Bingham channel"), (0.44**2 - sheared**2) / 2, atol=1e-4)


def test_diffusion_on_the_square_is_exact_for_a_quadratic():
    t = np.linspace(0, 1, 9)
    exact = np.add.outer(t**2, 2 * t**2 + t)
    boundary = exact - np.pad(exact[1:-1, 1:-1], 1)
    assert_allclose(diffuse_square(np.full((8, 8), 2.0), -12, boundary), exact[1:-1, 1:-1].ravel())


def test_plain_column_counts_the_start():
    # The residual halves each time, and 2⁻²⁷ is the first power below 1e-8.
    assert robustness.evaluations(plain, PROBLEMS["cosine"]._replace(g=lambda x: x / 2)) == 28
    assert robustness.evaluations(plain, PROBLEMS["x² − 2"]) is None


def test_scoring():
    columns = {
        "aa_theta": (115, 116, None, None),
        "plain": (100, 100, 900, None),
        "peer, m = 3": (1, 1, None, None),
        "peer, m = 5": (230, 232, None, 500),
        "peer, m = 10": (900, 900, None, 900),
    }
    counts = {column: dict(zip("abcd", values)) for column, values in columns.items()}
    assert list(robustness.best_settings(counts)) == ["aa_theta", "plain", "peer, m = 5"]
    assert robustness.harmed(counts, "abcd") == ["b", "c"]
    assert robustness.missed(counts, "abcd") == {"d": ["peer, m = 5", "peer, m = 10"]}
    row = robustness.compare(counts["peer, m = 5"], counts["aa_theta"], "abcd")
    assert row["Solved"] == 3
    assert row["Ratio to ours"] == pytest.approx(1)  # 2 × 2 × 1 × 500/2000
    assert row["Ratio where both solve"] == pytest.approx(2)
    results = robustness.Results(counts, {column: ["a", "e"] for column in counts})
    assert "| d | 2 | peer, m = 5 | 500 |" in robustness.summary(results, "abcd")
    assert "| aa_theta | 2 | 481 | 1 | 1 | 1 |" in robustness.summary(results, "abcd")
