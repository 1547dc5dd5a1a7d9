"""What holds for any problem."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from snes_aa_theta import fixed_point, set_inner_product

from ..helpers import Solver, clean_up, contraction, dense_matrix, random_array

seeds = st.integers(0, 10**6)
controls = st.fixed_dictionaries(
    {},
    optional={
        "damping": st.sampled_from(["adaptive", "secant"]),
        "filter_angle": st.just(0.3),
        "filter_length": st.just(5),
        "condition_limit": st.just(10),
        "tikhonov": st.just(0.01),
        "alpha_bound": st.just(1.1),
        "adaptive_depth": st.just(0.1),
        "period": st.just(2),
        "restart": st.just(4),
    },
)


@given(seeds, st.integers(1, 12), st.integers(0, 15), st.floats(0.1, 3), controls)
def test_gain_is_a_fraction_and_is_that_of_coefficients_that_add_to_one(seed, n, m, kappa, extra):
    g, evaluated, residuals = contraction(n, seed, kappa, bend=0.5), [], []

    def recording(x):
        evaluated.append(g(x) - x)
        return g(x)

    options = {"m": m, "max_it": 20, "safeguards": False, **extra}
    options["callback"] = lambda step: residuals.append(evaluated[-1])  # and not a probe's
    steps = fixed_point(recording, 0 * g(np.zeros(n)), **options).history
    for k, step in enumerate(steps):
        size = np.abs(step.alpha).sum()
        assert 0 <= step.theta <= 1
        assert abs(sum(step.alpha) - 1) <= 1e-13 * size
        assert step.depth <= min(k, m, len(step.alpha) - 1)
        window = np.array(residuals[k + 1 - len(step.alpha) : k + 1])
        mixed = np.linalg.norm(np.array(step.alpha) @ window)
        slack = 1e-7 * step.residual_norm + 1e-11 * size * np.abs(window).max()
        assert abs(mixed - step.theta * step.residual_norm) <= slack


@given(seeds, st.integers(-280, 280), controls)
def test_scaling_changes_nothing(seed, exponent, extra):
    g, scale = contraction(15, seed), 10.0**exponent
    start = 0 * g(np.zeros(15))
    unit = fixed_point(g, start, m=4, max_it=10, **extra)
    scaled = fixed_point(lambda x: scale * g(x / scale), start, m=4, max_it=10, **extra)
    assert_allclose(scaled.solution / scale, unit.solution, atol=1e-9)
    assert_allclose([s.theta for s in scaled.history], [s.theta for s in unit.history], rtol=1e-6)


@given(seeds, controls)
def test_change_of_basis_with_the_matching_inner_product_changes_nothing(seed, extra):
    g = contraction(12, seed)
    T = random_array(np.random.default_rng(seed), 12, 12) + 8 * np.eye(12)
    options = "aa_m=3 snes_max_it=8 " + " ".join(f"aa_{k}={v}" for k, v in extra.items())
    plain = Solver(g, np.zeros(12), options).solve()
    changed = Solver(lambda y: np.linalg.solve(T, g(T @ y)), np.zeros(12), options)
    set_inner_product(changed.snes, dense_matrix(T.conj().T @ T, changed.x))
    assert_allclose(np.array(changed.solve().iterates) @ T.T, plain.iterates, atol=1e-8)
    clean_up()
