"""newtonaa's guess from earlier solves. The references are closed forms and newtonls."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ..helpers import events, loosened
from .test_newtonaa import DIRECT, LAPLACE, Heat, N, Program


def guessed(solver):
    return "guess" in solver.history[0].events


@pytest.mark.parametrize("scale", [1e-12, 1e6])
def test_linear_problem_whose_load_repeats_starts_at_the_solution(scale):
    loads, load = np.random.default_rng(0).standard_normal((3, N)), np.zeros(N)
    matrix = np.eye(N) + LAPLACE / LAPLACE[0, 0]
    solver = Program(
        "newtonaa",
        lambda x: matrix @ x - load,
        lambda x: matrix,
        np.zeros(N),
        "snes_rtol=1e-4 ksp_rtol=1e-6",
    )
    for load[:] in scale * np.array([loads[2] ** 2, *loads, [2, -1, 0.5] @ loads]):
        assert solver.solve().reason > 0
    guess, *others = solver.history
    assert guessed(solver) and solver.steps == 1
    assert all(step.residual_norm < 1e-4 * guess.residual_norm for step in others)
    assert_allclose(solver.solution / scale, np.linalg.solve(matrix, load) / scale, atol=1e-3)


def test_smooth_time_loop_starts_close_to_each_solution():
    ours, newton = (Heat(kind).march(20) for kind in ("newtonaa", "newtonls"))
    guess, correction = ours.history[:2]
    assert guessed(ours) and correction.residual_norm < 0.01 * guess.residual_norm
    assert_allclose(ours.solution, newton.solution, rtol=loosened(1e-7))


def test_misleading_guess_is_refused_and_is_then_tried_less():
    """Every solve begins with the same F, but ends on the other side."""
    sign = [1.0]
    solver = Program(
        "newtonaa", lambda x: sign[0] * (x - 50) + 1, lambda x: sign[0] * np.eye(2), [50.0, 50.0]
    )
    tried, function = [], solver.g

    def watching(x):
        tried[-1] |= bool(sign[0] * (x[0].real - 50) > 0)
        return function(x)

    solver.g = watching
    for _ in range(30):
        sign[0] *= -1
        tried.append(False)
        assert_allclose(solver.solve().solution, 50 - sign[0], rtol=loosened(1e-9))
        assert not guessed(solver) or "undo" in solver.history[0].events
    assert 0 < sum(tried) < 10


def test_guess_outside_the_domain_is_undone():
    slope, edge = [1.0], [0.0]
    solver = Program(
        "newtonaa",
        lambda x: slope[0] * (x - 50) + 1 + 0 * np.log(x - edge[0]),
        lambda x: slope[0] * np.eye(1),
        [50.0],
    )
    solver.solve().solve()  # the second shows that a new matrix leaves F alone
    slope[0], edge[0] = 1.2, 49.1
    assert_allclose(solver.solve().solution, 50 - 1 / 1.2, rtol=loosened(1e-9))
    assert solver.history[0].events == ("guess", "undo")


def test_guess_at_another_root_is_refused():
    """The last solve's move leads exactly to a root, but not to Newton's."""
    function, jacobian = [lambda x: x + 2], [lambda x: np.eye(1)]
    solver = Program("newtonaa", lambda x: function[0](x), lambda x: jacobian[0](x), [0.0])
    solver.solve().solve()
    function[0], jacobian[0] = lambda x: (x + 2) * (1 - x) * (1 - x / 5), None
    jacobian[0] = lambda x: np.diag(0.6 * x**2 - 1.6 * x - 1.4)
    assert_allclose(solver.solve().solution, 1, rtol=loosened(1e-7))


@pytest.mark.parametrize(
    "options",
    [
        "aa_reuse=false",
        "snes_linesearch_damping=0.9",
        "snes_lag_jacobian=2",
        "aa_residual=fixed_point",
    ],
)
def test_no_guess_where_the_user_shapes_the_steps(options):
    assert "guess" not in events(Heat("newtonaa", f"{DIRECT} {options}").march(10).history)


def test_failed_solve_is_not_learnt_from():
    solver = Heat("newtonaa").march(10)
    solver.snes.setConvergenceTest(lambda snes, k, _: -3 * (k > 0))
    assert solver.solve().reason < 0
    solver.snes.setConvergenceTest(lambda snes, k, norms: 2 * (norms[2] < loosened(1e-8)))
    assert not guessed(solver.march(1))
