"""Each control does what its formula says. tests/test_benchmarks.py shows where each one helps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from snes_aa_theta import fixed_point, set_inner_product, set_step_callback

from ..helpers import Solver, contraction, dense_matrix, events, raises, random_array

N = 20
ROOT = random_array(np.random.default_rng(5), N, N) + 6 * np.eye(N)
RATES = np.geomspace(0.02, 1, N)


def slow(x):
    return x + 1 - RATES * x


def solve(options, g=slow, steps=12):
    """Solve in a non-trivial inner product. Return the steps, and the residuals made Euclidean."""
    solver = Solver(g, np.zeros(N), f"aa_m=5 snes_rtol=0 snes_max_it={steps} {options}")
    set_inner_product(solver.snes, dense_matrix(ROOT.conj().T @ ROOT, solver.x))
    solver.solve()
    return solver.history, np.array([ROOT @ (g(x) - x) for x in solver.iterates])


def differences(residuals, k, depth):
    """Newest first."""
    return np.diff(residuals[k - depth : k + 1], axis=0)[::-1].T


def gamma_of(step):
    return np.cumsum(step.alpha)[-2::-1]


def used_columns(step, residuals):
    gamma = gamma_of(step)
    return differences(residuals, step.iteration, len(gamma))[:, np.abs(gamma) > 1e-11]


def test_condition_limit():
    steps, residuals = solve("aa_condition_limit=50")
    assert "condition_limit" in events(steps)
    for step in steps[1:]:
        columns = differences(residuals, step.iteration, min(step.iteration, 5))
        R = np.linalg.qr(columns / np.linalg.norm(columns, axis=0), mode="r")
        within = [np.linalg.cond(R[:j, :j], "fro").real <= 50 for j in range(1, len(R) + 1)]
        assert step.depth == sum(within)


def test_angle_filter():
    steps, residuals = solve("aa_filter_angle=0.4")
    assert "filter_angle" in events(steps)
    for step in steps[1:]:
        kept = np.empty((N, 0))
        for column in differences(residuals, step.iteration, min(step.iteration, 5)).T:
            trial = np.column_stack([kept, column])
            if abs(np.linalg.qr(trial, mode="r")[-1, -1]) > 0.4 * np.linalg.norm(column):
                kept = trial
        assert_allclose(used_columns(step, residuals), kept)


def test_length_filter():
    steps, residuals = solve("aa_filter_length=2")
    assert "filter_length" in events(steps)
    for step in steps[1:]:
        lengths = np.linalg.norm(
            differences(residuals, step.iteration, min(step.iteration, 5)), axis=0
        )
        assert step.depth == np.sum(np.abs(np.log2(lengths / lengths[0])) <= 1)


def test_tikhonov():
    steps, residuals = solve("aa_tikhonov=0.01")
    for step in steps[1:]:
        D, w = differences(residuals, step.iteration, step.depth), residuals[step.iteration]
        normal = D.conj().T @ D + 0.01 * np.linalg.norm(w) ** 2 * np.eye(step.depth)
        assert_allclose(gamma_of(step), np.linalg.solve(normal, D.conj().T @ w), atol=1e-8)
        assert step.events == ("tikhonov",)


def test_bound_gives_the_constrained_minimiser_and_its_gain():
    steps, residuals = solve("aa_alpha_bound=2")
    bounded = [step for step in steps if "alpha_bound" in step.events]
    assert bounded
    assert all(np.linalg.norm(step.alpha) <= 2 + 1e-12 for step in steps)
    for step in bounded:
        k, alpha = step.iteration, np.array(step.alpha)
        W, D = residuals[k - step.depth : k + 1].T, differences(residuals, k, step.depth)
        free = np.linalg.norm(W[:, -1] - D @ np.linalg.lstsq(D, W[:, -1], rcond=None)[0])
        assert free / step.residual_norm < step.theta <= 1
        assert step.theta == pytest.approx(np.linalg.norm(W @ alpha) / step.residual_norm)
        # Optimality: the gradient is a combination of the two constraints' gradients.
        assert np.linalg.norm(alpha) == pytest.approx(2)
        gradient, normals = W.conj().T @ W @ alpha, np.column_stack([alpha, np.ones_like(alpha)])
        multipliers = np.linalg.lstsq(normals, gradient, rcond=None)[0]
        assert_allclose(normals @ multipliers, gradient, rtol=1e-6)
        assert multipliers[0].real < 0


@pytest.mark.parametrize(
    ("control", "depths"),
    [
        ("restart=4", [0, 1, 2, 3, 0, 1, 2, 3, 0, 1]),
        ("delay=3", [0, 0, 0, 0, 1, 2, 3, 4, 5, 5]),
        ("period=3", [0, 0, 2, 0, 0, 5, 0, 0, 5, 0]),
        ("theta_max=0", [0] * 10),
    ],
)
def test_schedules(control, depths):
    steps, _ = solve(f"aa_{control}", steps=10)
    assert [step.depth for step in steps] == depths
    for step in steps:
        acted = step.depth < min(step.iteration, 5)
        assert step.events == ((control.split("=")[0],) if acted else ())


def test_theta_max_skips_only_the_steps_that_promise_little():
    steps, _ = solve("aa_theta_max=0.8", steps=20)
    assert {bool(step.depth) for step in steps[1:]} == {True, False}
    assert all(step.theta <= 0.8 if step.depth else step.alpha == (1,) for step in steps)


def test_adaptive_depth_keeps_the_fast_finish_of_newton():
    A = np.random.default_rng(0).standard_normal((N, N)) / 10 + np.eye(N)

    def newton(x):
        return x - np.linalg.solve(A + np.diag(3 * x**2), A @ x + x**3 - 1)

    def count(**options):
        return len(fixed_point(newton, np.ones(N), rtol=1e-13, **options).history)

    assert count(m=5, adaptive_depth=0.3) <= count(m=0) + 1 < count(m=5)


def test_rejected_step_becomes_the_plain_one():
    def g(x):
        return x - np.arctan(x)

    solver = Solver(g, [12.0], "aa_max_growth=1 aa_beta=0.9").solve()
    assert solver.reason > 0
    rejected = [step for step in solver.history if "max_growth" in step.events]
    assert rejected
    for step in rejected:
        x, following = solver.iterates[step.iteration : step.iteration + 2]
        assert_allclose(following, x + 0.9 * (g(x) - x))
        assert (step.theta, step.depth, step.alpha) == (1, 0, (1,))
    assert Solver(g, [12.0], "aa_safeguards=false aa_beta=0.9 snes_max_it=100").solve().reason < 0


def test_stall_restarts():
    steps = fixed_point(
        lambda x: x + 2 + np.sin(x), np.arange(4.0), m=2, stall=8, max_it=30
    ).history
    stalled = [step for step in steps if "stall" in step.events]
    assert stalled
    assert all(step.depth == 0 and step.iteration >= 8 for step in stalled)


def test_callback_chooses_damping_and_depth():
    g = contraction(N)
    solver = Solver(g, np.zeros(N))
    set_step_callback(solver.snes, lambda step: {"depth": 2})
    expected = Solver(g, np.zeros(N), "aa_m=2").solve()
    assert_allclose(solver.solve().iterates, expected.iterates, atol=1e-10)
    set_step_callback(solver.snes, lambda step: {"beta": 1 - step.theta / 2})
    expected = Solver(g, np.zeros(N), "aa_damping=adaptive").solve()
    assert_allclose(solver.solve().iterates, expected.iterates, atol=1e-10)
    assert events(solver.history) == {"callback"}
    set_step_callback(solver.snes, lambda step: None)
    assert not events(solver.solve().history)


@pytest.mark.parametrize("choice", [0.5, {"beta": 0}, {"depth": -1}, {"depth": 1.5}, {"m": 1}])
def test_callback_with_a_bad_choice(choice):
    with raises(ValueError, "step callback must return"):
        fixed_point(np.cos, 1.0, callback=lambda step: choice)


def test_history_kept_between_solves():
    def later_solves(options):
        solver, counts = Solver(None, np.zeros(N), f"aa_m=20 {options}"), []
        for time in range(4):
            solver.g = lambda x, time=time: slow(x) + 0.1 * np.sin(time + np.arange(N))
            solver.start = solver.solve().solution
            assert solver.residual < 1e-7
            counts.append(solver.steps)
            assert ("keep_history" in events(solver.history)) == bool(options and time)
        return counts

    fresh, kept = later_solves(""), later_solves("aa_keep_history")
    assert kept[0] == fresh[0]
    assert sum(kept[1:]) < sum(fresh[1:]) / 2
