"""The solver against the paper's definition, its bound, and published histories."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from snes_aa_theta import fixed_point, set_inner_product
from snes_aa_theta._core.history import space

from ..helpers import (
    Solver,
    by_definition,
    contraction,
    dense_matrix,
    events,
    one_step,
    random_array,
)


def assert_follows_definition(g, n, steps, m, beta, root, options="", rtol=1e-7, **variant):
    rule = "aa_damping=adaptive" if beta == "adaptive" else f"aa_beta={beta}"
    options += " aa_forward=never"
    solver = Solver(g, np.zeros(n), f"aa_m={m} {rule} snes_max_it={steps} snes_rtol=0 {options}")
    if root is not None:
        set_inner_product(solver.snes, dense_matrix(root.conj().T @ root, solver.x))
    solver.solve()
    iterates, records = by_definition(g, np.zeros(n), steps, m, beta, root, **variant)
    assert_allclose(solver.iterates, iterates, rtol=0, atol=rtol / 100 * np.abs(iterates).max())
    assert len(solver.history) == steps
    for step, (norm, theta, damping, alpha) in zip(solver.history, records):
        assert_allclose([step.residual_norm, step.theta, step.beta], [norm, theta, damping], rtol)
        assert step.depth == len(alpha) - 1
        assert_allclose(step.alpha, alpha, rtol=0, atol=rtol * np.abs(alpha).max())
    assert not events(solver.history)


@pytest.mark.parametrize("m", [0, 1, 3, 5])
@pytest.mark.parametrize("beta", [1, 0.3, 1.2, "adaptive"])
@pytest.mark.parametrize("rank", [None, 30, 12], ids=["euclidean", "definite", "semidefinite"])
def test_iterates_gain_and_coefficients(m, beta, rank):
    root = rank and random_array(np.random.default_rng(1), rank, 30)
    assert_follows_definition(contraction(30), 30, 12, m, beta, root)


@pytest.mark.parametrize("beta", [0.5, "adaptive"])
def test_variants_of_the_paper(beta):
    options = "aa_start=FULL_Window aa_damp_first_step=FALSE"
    variant = {"damp_first_step": False, "full_window": True}
    assert_follows_definition(contraction(30), 30, 9, 4, beta, None, options, **variant)


@pytest.mark.parametrize("beta", [1, "adaptive"])
@pytest.mark.parametrize("weighted", [False, True])
def test_nearly_parallel_residuals_over_many_windows_and_blocks(beta, weighted, monkeypatch):
    """A slow map makes the basis orthogonalise and rebuild, again and again."""
    monkeypatch.setattr(space, "BLOCK", 64)
    rates = np.geomspace(1e-4, 1e-2, 300)
    root = np.diag(np.linspace(1, 3 if weighted else 1, 300))
    rule = "aa_forward=never" + " aa_damping=adaptive" * (beta == "adaptive")
    solver = Solver(lambda x: x + 1 - rates * x, np.zeros(300), f"aa_m=4 snes_max_it=40 {rule}")
    if weighted:
        set_inner_product(solver.snes, dense_matrix(root @ root, solver.x))
    xs = np.array(solver.solve().iterates)
    ws = solver.g(xs) - xs
    # Rounding soon parts two runs of this iteration, so each step is checked from our iterates.
    for k, step in enumerate(solver.history):
        window = slice(max(k - 4, 0), k + 1)
        x, (_, theta, _, alpha) = one_step(xs[window].T, ws[window].T, root, beta)
        rounding = 1e-7 + 1e-14 * np.abs(alpha).sum()
        assert step.theta == pytest.approx(theta, abs=rounding)
        assert np.linalg.norm(xs[k + 1] - x) < 100 * rounding * np.linalg.norm(x - xs[k])


def test_part_outside_the_norm_is_damped_when_the_rest_is_dependent():
    """In the norm the history has rank 2, but its other entries must still be mixed right."""
    inner, outer = contraction(2, bend=0.3), contraction(6, seed=1)
    g = lambda x: np.concatenate([inner(x[:2]), outer(x)[2:]])  # noqa: E731
    solver = Solver(g, np.zeros(6), "aa_m=2 aa_beta=0.7 aa_damping=adaptive snes_max_it=6")
    set_inner_product(solver.snes, dense_matrix(np.diag([1.0, 1, 0, 0, 0, 0]), solver.x))
    iterates, _ = by_definition(g, np.zeros(6), solver.solve().steps, 2, "adaptive", np.eye(6)[:2])
    assert solver.steps >= 5
    assert_allclose(solver.iterates, iterates, atol=1e-8)


@pytest.mark.parametrize("m", [0, 1, 4])
@pytest.mark.parametrize("rule", [{"beta": 1}, {"beta": 0.4}, {"damping": "adaptive"}])
def test_bound_of_the_paper_on_linear_contractions(m, rule):
    kappa = 0.95
    g = contraction(25, seed=m, kappa=kappa, bend=0)
    steps = fixed_point(g, 0 * g(np.zeros(25)), m=m, **rule).history
    assert len(steps) > 10
    for step, following in zip(steps, steps[1:]):
        bound = step.theta * (1 - step.beta + kappa * step.beta) * step.residual_norm
        assert following.residual_norm <= bound * (1 + 1e-6)
        assert following.kappa <= kappa * (1 + 1e-6)


def test_estimates_are_exact_for_a_scalar_multiple():
    steps = fixed_point(lambda x: 0.8 * x + 1, 0.0, m=0, beta=0.5, max_it=5).history
    assert (steps[0].rate, steps[0].kappa, steps[0].error_estimate) == (None, None, None)
    assert_allclose(
        [steps[3].rate, steps[3].kappa, steps[3].error_estimate], [0.9, 0.8, 5 * 0.9**3]
    )
    expanding = fixed_point(lambda x: 1.5 * x, 1.0, m=0, max_it=3).history[-1]
    assert expanding.kappa == pytest.approx(1.5)
    assert expanding.error_estimate is None


def test_depth_one_is_the_secant_method():
    def f(x):
        return np.exp(-x) - x

    xs = [3.0, 3 + f(3.0)]
    for _ in range(4):
        xs.append(xs[-1] - f(xs[-1]) * (xs[-1] - xs[-2]) / (f(xs[-1]) - f(xs[-2])))
    solver = Solver(lambda x: np.exp(-x), [3.0], "aa_m=1 snes_max_it=5 snes_rtol=0").solve()
    assert_allclose(np.ravel(solver.iterates), xs, rtol=1e-12)
    assert all(step.theta < 1e-15 for step in solver.history[1:])


# Measured with an independent, plain implementation of the method, to 1e-12.
@pytest.mark.parametrize(
    ("g", "start", "plain", "accelerated", "residuals"),
    [
        (lambda x: 1 + 2 / x, 2.1, 39, 6, [1.476e-1, 7.201e-2, 1.171e-3, 9.441e-6, 1.228e-9]),
        (
            lambda x: x + (np.cos(x) - np.sin(x)) / (np.sin(x) + np.cos(x)),
            *(1.0, 4, 5, [2.180e-1, 3.356e-3, 5.089e-5, 1.940e-10]),
        ),
        (lambda x: x**2 - 2, 4.0, None, 11, [10, 180, 6.228, 4.162, 0.8747, 0.1969, 1.552e-2]),
    ],
)
def test_scalar_histories(g, start, plain, accelerated, residuals):
    runs = [fixed_point(g, start, m=m, atol=1e-12, rtol=0, forward="never") for m in (0, 1)]
    assert [len(r.history) + 1 if r.converged else None for r in runs] == [plain, accelerated]
    found = [step.residual_norm for step in runs[1].history]
    assert_allclose(found[: len(residuals)], residuals, rtol=5e-4)


def test_toth_and_kelley():
    """Table 1 of Toth and Kelley (2015), as SIAMFANLEquations.jl transcribes it."""
    published = [0.650111, 0.448661, 2.6148e-2, 7.25389e-2, 1.53107e-4, 1.18513e-5, 1.82466e-8]

    def g(u):
        return np.cos(u.sum() / 2) + np.array([0, 1e-8 * np.sin(u[0] ** 2)])

    steps = fixed_point(g, np.ones(2), m=2, rtol=1e-10, safeguards=False).history
    found = [step.residual_norm for step in steps[:7]]
    assert_allclose(found[:5], published[:5], rtol=1e-4)
    assert_allclose(found[5:], published[5:], rtol=2e-2)


# An independent GMRES takes 109, 216 and 284 evaluations; PETSc's anderson stalls on the last two.
@pytest.mark.parametrize(("condition", "most"), [(1e2, 1.1 * 109), (1e3, 1.25 * 216), (1e4, 468)])
def test_full_depth_keeps_up_with_gmres(condition, most):
    diagonal = np.geomspace(1 / condition, 1, 400)
    x, converged, steps = fixed_point(
        lambda x: x + 1 - diagonal * x, np.zeros(400), m=600, rtol=1e-10
    )
    assert converged
    assert np.linalg.norm(1 - diagonal * x) <= 1.01e-10 * 20
    assert len(steps) + 1 <= most
