"""Where a solve ends, and what it says about that."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc

from benchmarks.problems.branches import damaged_bar
from snes_aa_theta import Accelerator, fixed_point

from ..helpers import PythonMap, Reason, Solver, contraction


def noisy():
    random, rates = np.random.default_rng(0), np.linspace(0.1, 0.9, 20)
    return lambda x: rates * x + 1 + 1e-4 * random.standard_normal(20), np.zeros(20)


@pytest.mark.parametrize("watched", ["function", "fixed_point"])
@pytest.mark.parametrize(
    ("event", "problem"),
    [
        ("noise", noisy),
        ("no_remedy", lambda: (lambda x: x + 2 + np.sin(x), [0.3, -1.0])),
        ("repels", lambda: (lambda x: x**2 - 2, [4.0])),
    ],
)
def test_last_event_reaches_the_monitor_and_the_file(event, problem, watched, tmp_path):
    g, start = problem()
    files = f"aa_csv={tmp_path / 'steps.csv'} aa_monitor=:{tmp_path / 'steps.txt'}"
    solver = Solver(g, start, f"{files} aa_residual={watched} aa_weights=2").solve()
    rows = list(csv.DictReader((tmp_path / "steps.csv").read_text().splitlines()))
    lines = (tmp_path / "steps.txt").read_text().splitlines()
    assert event in solver.history[-1].events
    assert [tuple(row["events"].split()) for row in rows] == [s.events for s in solver.history]
    assert len(lines) == len(rows) and event in lines[-1].partition("[")[2].strip("]").split()


@pytest.mark.parametrize("start", [4.0, 0.5, -3.0, 2.5])
def test_lets_go_where_the_plain_iteration_finds_nothing(start):
    """Both roots of x = x² − 2 repel. From 0.5 the plain iteration is chaotic."""
    result = fixed_point(lambda x: x**2 - 2, start)
    assert result.converged and "repels" in result.reason
    assert min(abs(result.solution - 2), abs(result.solution + 1)) < 1e-6


def test_view_and_accelerator_say_that_a_point_repels(tmp_path):
    def view(forward):
        solver = Solver(lambda m: np.tanh(2 * m), [0.1], f"aa_forward={forward}").solve()
        viewer = PETSc.Viewer().createASCII(str(tmp_path / "view"), comm=PETSc.COMM_SELF)
        solver.snes.view(viewer)
        viewer.destroy()
        assert solver.reason > 0
        return (tmp_path / "view").read_text()

    assert "repels" in view("never") and "repels" not in view("auto")
    x = np.array([0.1])
    for _ in (anderson := Accelerator(x, forward="never")).iterate():
        x[:] = np.tanh(2 * x)
    assert "repels" in anderson.reason


@pytest.mark.parametrize("largest", [0.5, 0.98, 1.02, 1.5, -0.98, -1.1])
def test_estimate_agrees_with_the_eigenvalues_of_a_linear_map(largest):
    basis = np.eye(12) + 0.2 * np.random.default_rng(0).standard_normal((12, 12))
    matrix = basis * np.append(np.linspace(-0.3, 0.4, 11), largest) @ np.linalg.inv(basis)
    result = fixed_point(lambda x: matrix @ x + 1, np.zeros(12), forward="never")
    assert result.converged and ("repels" in result.reason) == (abs(largest) > 1)


def test_bar_breaks_as_it_does_with_the_plain_iteration():
    g, limit = damaged_bar(2.8), np.zeros(60)
    for _ in range(200):
        limit = g(limit)
    assert limit.max() > 0.9 > fixed_point(g, np.zeros(60), forward="never").solution.max()
    assert_allclose(fixed_point(g, np.zeros(60)).solution, limit, atol=1e-5)


def test_greens_function_is_on_the_physical_branch_or_says_that_it_is_not():
    """Of the roots of G = 1/(ω − G), the one with Im G < 0 attracts."""
    for omega in np.linspace(-3, 3, 25) + 0.01j:
        result = fixed_point(lambda G, omega=omega: 1 / (omega - G), 0j)
        assert result.converged and (result.solution.imag > 0) == ("repels" in result.reason)


def test_no_guard_overrules_a_test_that_has_accepted_x():
    """The preconditioner's fixed point is no root of F, which the default test would refuse."""
    g, accepted = contraction(6), []

    def test(snes, iteration, norms):
        accepted.extend([iteration] * (norms[2] < 1e-6))
        return Reason.CONVERGED_FNORM_ABS if accepted else 0

    def solver():
        outer = Solver(g, np.zeros(6), "snes_npc_side=left snes_max_it=40")
        return PythonMap(lambda x: g(x) + 10).precondition(outer)

    assert solver().solve().reason < 0
    judged = solver()
    judged.snes.setConvergenceTest(test)
    assert judged.solve().reason == Reason.CONVERGED_FNORM_ABS
    assert accepted == [judged.steps]
