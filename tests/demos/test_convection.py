"""The convection demo, and its physics against the linear theory."""

import firedrake as fd
import numpy as np
import pytest

from demos.problems.convection import NEWTON, TIME_STEP, Convection

from .test_demos import assert_pictures, demo

CRITICAL = 8 * np.pi**4  # Rayleigh's (k² + π²)³/k² for free-slip walls, at k = π


@pytest.mark.parametrize("rayleigh", [0.9 * CRITICAL, 1.1 * CRITICAL, 5e4])
def test_disturbance_grows_as_the_linear_theory_says(rayleigh):
    """At Prandtl number 1, the dispersion relation gives σ = (1 − √(Ra_c/Ra))/√2."""
    flow = Convection(rayleigh, 12)
    solver = fd.NonlinearVariationalSolver(flow.problem, solver_parameters=NEWTON)
    start = flow.speed()
    for _ in range(4):
        flow.advance(solver)
    rate = (1 - (CRITICAL / rayleigh) ** 0.5) / 2**0.5
    assert flow.growth_rate == pytest.approx(rate)
    assert np.log(flow.speed() / start) / (4 * TIME_STEP) == pytest.approx(rate, abs=0.003)


def test_demo_on_two_ranks(tmp_path):
    result, summary = demo("convection", tmp_path, "--n 12 --steps 5", ranks=2)
    newton, ours = summary["runs"]["newtonls"], summary["runs"]["newtonaa"]
    assert summary["growth_rate"] == pytest.approx(summary["linear_theory"], rel=0.01)
    assert summary["difference"] < 1e-6
    assert newton["new_matrices"] == newton["iterations"]
    assert 0 < ours["matrices"] < newton["matrices"] / 2
    assert result.stdout.count("step   5 of 5") == 2
    assert_pictures(tmp_path, "flow", "matrices")
