"""The demos' problems, solved in this process."""

import numpy as np
import pytest
from firedrake import COMM_SELF, COMM_WORLD, PointEvaluator
from numpy.testing import assert_allclose
from petsc4py import PETSc

from demos.problems.cavity import Cavity
from demos.problems.continuation import SIMPLE, solve_by_continuation
from demos.problems.parameters import FAST
from demos.problems.quasilinear import Quasilinear
from demos.problems.richards import Richards


def test_strategies_reach_one_flow_and_fast_halves_the_factorisations():
    cavity = Cavity(3000, 32)
    runs, states = [], []
    for solve in (
        lambda: cavity.solve("picard", FAST),
        lambda: cavity.solve("picard"),
        lambda: solve_by_continuation(cavity),
        lambda: solve_by_continuation(cavity, SIMPLE),
    ):
        runs.append(solve())
        states.append(np.concatenate([part.ravel() for part in cavity.state.dat.data_ro]))
    assert all(run["converged"] for run in runs)
    assert_allclose(states[1:], [states[0]] * 3, atol=1e-7)
    fast, paper, tuned, simple = (run["factorisations"] for run in runs)
    assert 2 * fast <= tuned <= simple < paper


def test_fast_keeps_its_matrices_on_a_mesh_that_hardly_resolves_the_flow():
    cavity = Cavity(8500, 40)
    fast, newton = cavity.solve("picard", FAST), solve_by_continuation(cavity)
    assert fast["converged"] and newton["converged"]
    assert fast["factorisations"] < 0.7 * newton["factorisations"]


@pytest.mark.parallel(2)
def test_cavity_history_is_the_same_on_any_number_of_ranks():
    alone, spread = Cavity(400, 8, comm=COMM_SELF), Cavity(400, 8)
    for options in ({}, FAST):
        one, many = alone.solve("picard", options), spread.solve("picard", options)
        assert_allclose(many["residuals"], one["residuals"], rtol=1e-5, atol=1e-12)
    assert_allclose(spread.stream_function(), alone.stream_function(), atol=1e-10)


@pytest.mark.parallel(2)
def test_strategies_reach_one_flow_in_the_cube_on_any_number_of_ranks():
    flows = []
    for comm in (COMM_SELF, COMM_WORLD):
        cube = Cavity(100, 3, comm=comm, dimension=3)
        states = []
        for solve in (Cavity.solve, lambda c: c.solve("picard", FAST), solve_by_continuation):
            assert solve(cube)["converged"]
            states.append(np.concatenate([part.ravel() for part in cube.state.dat.data_ro]))
        assert_allclose(states[1:], [states[0]] * 2, atol=1e-7)
        flows.append(cube.velocity_at(0.5, [0, 0.3, 0.9, 1]))
    assert_allclose(*flows, atol=1e-7)
    floor, below, above, lid = flows[0][0]
    assert (floor, lid) == pytest.approx((0, 1)) and below < 0 < above


def test_picard_and_newton_share_one_analysis_unless_picard_has_its_own_solver():
    def analyses():
        return PETSc.Log.Event("MatLUFactorSym").getPerfInfo()["count"]

    PETSc.Log.begin()
    cavity, start = Cavity(400, 8), analyses()
    shared = cavity.solve("picard", FAST)
    assert any("handover" in step["events"] for step in shared["history"])
    assert analyses() == start + 1
    own = cavity.solve("picard", {**FAST, "npc_aux_pc_type": "lu"})
    assert analyses() == start + 3
    assert_allclose(own["residuals"], shared["residuals"], rtol=1e-5, atol=1e-12)


def test_continuation_takes_a_solver_that_keeps_its_matrix():
    cavity = Cavity(800, 12)
    fresh = solve_by_continuation(cavity)
    expected = cavity.state.dat.data_ro[0].copy()
    options = {"npc_snes_type": "ksponly", "snes_aa_theta_reuse": True}
    kept = solve_by_continuation(cavity, snes_type="aa_theta", overrides=options)
    assert kept["converged"] and kept["factorisations"] < fresh["factorisations"]
    assert_allclose(cavity.state.dat.data_ro[0], expected, atol=1e-7)


def test_corners():
    for corners, speed in (("rest", 0), ("moving", 1)):
        cavity = Cavity(1, 2, corners)
        cavity.solve()
        lid = PointEvaluator(cavity.mesh, [(0, 1), (0.5, 1)]).evaluate(cavity.state.subfunctions[0])
        assert_allclose(lid[:, 0], [speed, 1], atol=1e-12)


@pytest.mark.parametrize("m", [0, 1, 6])
def test_secant_damping_keeps_up_with_the_best_constant(m):
    def count(**options):
        options = {f"snes_aa_theta_{name}": value for name, value in {"m": m, **options}.items()}
        run = Quasilinear(4096).solve({"snes_max_it": 45, **options})
        return run["evaluations"] if run["converged"] else np.inf

    assert count(damping="secant") <= min(count(beta=beta) for beta in (1, 0.8, 0.6)) + 2


def test_richards_converges_to_the_closed_form():
    coarse, fine = (Richards(n).solve()["l2_error"] for n in (6, 12))
    assert fine < coarse / 2.5
