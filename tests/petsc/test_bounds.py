"""Variable bounds, against a closed form and against ``vinewtonrsls``."""

import ctypes
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc

from ..helpers import PythonMap, Reason, Solver, raises, whole
from .diffusion import Transient, tridiagonal
from .obstacle import FLOOR, NONE, String, on_the_floor, waves

RSLS, NEWTON, AA = "snes_type=vinewtonrsls", "snes_type=newtonaa", "snes_type=aa_theta"
KSPONLY = f"{AA} npc_snes_type=ksponly"
MAIN = [NEWTON, AA, KSPONLY]
SOLVERS = [
    *MAIN,
    f"{NEWTON} snes_linesearch_type=basic",
    f"{NEWTON} snes_linesearch_type=cp",
    f"{NEWTON} npc_snes_type=nrichardson",
    f"{AA} npc_snes_type=newtonls",
    f"{AA} npc_snes_type=vinewtonrsls",
    f"{AA} npc_snes_type=nrichardson",
    f"{AA} npc_snes_type=qn npc_snes_max_it=3",
    f"{AA} npc_snes_type=ncg npc_snes_max_it=3",
    f"{AA} aa_handover=0.1",
    f"{AA} aa_residual=fixed_point",
    f"{KSPONLY} aa_reuse",
    f"{KSPONLY} snes_npc_side=left",
]
BOXES = {"lower": (-0.2, NONE), "upper": (-NONE, 0.3), "both": (-0.2, 0.3)}
each_type = pytest.mark.parametrize("options", MAIN)


@pytest.mark.parametrize("options", SOLVERS)
def test_closed_form_from_a_start_outside(options):
    assert_allclose(String(options).within().solve(-1), on_the_floor(17), atol=1e-7)


@pytest.mark.parametrize(
    ("options", "box"),
    [(o, box) for o in SOLVERS for box in BOXES if o in MAIN or box == "both"],
)
def test_nonlinear_problem_as_vinewtonrsls(options, box):
    ours, theirs = (String(o, waves, 50).within(*BOXES[box]).solve() for o in (options, RSLS))
    assert_allclose(ours, theirs, atol=1e-7)
    assert np.isclose(ours[:, None], BOXES[box]).any()


@pytest.mark.parametrize("box", BOXES)
def test_newtonaa_sees_the_same_norm_and_makes_no_more_matrices(box):
    ours, theirs = (String(o, waves, 50, 33).within(*BOXES[box]) for o in (NEWTON, RSLS))
    for string in (ours, theirs):
        string.snes.setConvergenceHistory()
        string.solve()
    assert_allclose(*(s.snes.getConvergenceHistory()[0][:2] for s in (ours, theirs)))
    assert ours.matrices <= theirs.matrices


def test_acceleration_pays():
    fast, plain = (String(f"{AA} {m}") for m in ("", "aa_m=0"))
    for string in (fast, plain):
        string.within().solve()
    assert fast.calls < plain.calls / 2


@pytest.mark.parametrize("options", [NEWTON, KSPONLY])
@pytest.mark.parametrize(
    "linear",
    [
        "ksp_type=preonly pc_type=lu",
        "ksp_type=preonly pc_type=cholesky",
        "pc_type=mg pc_mg_levels=3",
        "ksp_type=cg pc_type=gamg pc_gamg_coarse_eq_limit=5",
    ],
)
def test_linear_solvers(options, linear):
    assert_allclose(String(f"{options} {linear}").within().solve(), on_the_floor(17), atol=1e-7)


@pytest.mark.parametrize("kind", ["baij", "dense"])
def test_matrix_formats(kind):
    def give_matrix(string):
        string.snes.setJacobian(string.jacobian, tridiagonal(string.x).convert(kind))

    string = String(f"{NEWTON} pc_type=lu", host=give_matrix)
    assert_allclose(string.within().solve(), on_the_floor(17), atol=1e-7)


def test_matrix_free_operator_strays_only_by_its_differences():
    string = String(f"{NEWTON} snes_mf_operator").within()
    string.snes.solve(None, string.x)
    assert_allclose(whole(string.x), on_the_floor(17), atol=1e-7)
    assert string.outside < 1e-6


@each_type
@pytest.mark.parametrize("setter", ["SNESVISetComputeVariableBounds", "DMSetVariableBounds"])
def test_computed_bounds_follow_the_program(options, setter):
    string = String(options).computed(setter)
    assert_allclose(string.solve(), on_the_floor(17), atol=1e-7)
    string.lower = -0.1
    assert string.solve(None).real.min() == pytest.approx(-0.1)
    for _ in range(3):  # vectors overrule the callback
        string.within()
    string.lower = -0.1
    assert_allclose(string.solve(None), on_the_floor(17), atol=1e-7)


@each_type
def test_grid_sequence(options):
    string = String(f"{options} snes_grid_sequence=2 pc_type=mg", points=9).computed()
    assert_allclose(string.solve(), on_the_floor(33), atol=1e-7)


@each_type
def test_bounds_come_change_and_go(options):
    string = String(f"{options} snes_atol=1e-12")
    t = np.linspace(0, 1, 17)
    assert_allclose(string.solve(), t * (t - 1), atol=1e-7)
    assert string.within(-0.2).solve(None).real.min() == pytest.approx(-0.2)
    assert_allclose(string.within().solve(None), on_the_floor(17), atol=1e-7)
    assert_allclose(string.within(-NONE).solve(None), t * (t - 1), atol=1e-7)


@pytest.mark.parametrize("options", [*MAIN, *(o for o in SOLVERS if "nrichardson" in o)])
def test_right_hand_side(options):
    string = String(options, load=0).within()
    b = string.vector(np.pad(np.full(15, -1 / 16**2), 1))
    assert_allclose(string.solve(b=b), on_the_floor(17), atol=1e-7)


@each_type
def test_time_stepper(options):
    def last_state(options):
        run = Transient(f"{options} snes_rtol=1e-10 ts_max_steps=4")
        lower, upper = run.x.duplicate(), run.x.duplicate()
        lower.set(0)
        upper.set(1)
        run.snes.setVariableBounds(lower, upper)  # all that TSVISetVariableBounds does
        assert run.solve().reason > 0
        return whole(run.x)

    assert_allclose(ours := last_state(options), last_state(RSLS), atol=1e-7)
    assert ours.max() == pytest.approx(1)


def test_users_map_is_only_called_inside():
    def sweep(u):
        assert u.real.min() >= FLOOR
        return np.convolve(u, [0.5, 0, 0.5], "same") - 1 / 16**2

    solver = PythonMap(sweep).precondition(Solver(sweep, -np.ones(15), "snes_rtol=1e-10"))
    lower, upper = solver.x.duplicate(), solver.x.duplicate()
    lower.set(FLOOR)
    upper.set(np.inf)
    solver.snes.setVariableBounds(lower, upper)
    assert_allclose(solver.solve().solution, on_the_floor(17)[1:-1], atol=1e-7)


def test_users_gauss_seidel():
    def sweep(snes, x, b):
        u = x.array
        for i in range(1, 16):
            u[i] = max((u[i - 1] + u[i + 1]).real / 2 - 1 / 16**2, FLOOR)

    string = String(f"{AA} npc_snes_type=ngs", host=lambda string: string.snes.setNGS(sweep))
    assert_allclose(string.within().solve(), on_the_floor(17), atol=1e-7)


@each_type
def test_equal_bounds_fix_an_entry(options):
    fixed = np.arange(17) == 8
    string = String(options, load=0).within(np.where(fixed, 1, -NONE), np.where(fixed, 1, NONE))
    assert_allclose(string.solve(), 1 - abs(np.linspace(-1, 1, 17)), atol=1e-7)


@each_type
def test_a_start_that_solves_it_takes_no_step(options):
    string = String(options).within(0)
    assert not string.solve(-1).any()
    assert string.snes.getConvergedReason() == Reason.CONVERGED_FNORM_ABS
    assert string.snes.getIterationNumber() == 0


@each_type
def test_zero_tolerance_suits_small_units(options):
    string = String(f"{options} snes_vi_zero_tolerance=1e-20", load=-2e-10).within(1e-10 * FLOOR)
    assert_allclose(1e10 * string.solve(), on_the_floor(17), atol=1e-7)


def test_vi_monitor_prints_what_petsc_does(capfd):
    def counts(options):
        String(f"{options} snes_vi_monitor", waves).within(*BOXES["both"]).solve()
        ctypes.CDLL(None).fflush(None)
        return re.findall(r"\d+/\d+", capfd.readouterr().out)

    assert counts(f"{NEWTON} aa_reuse=false") == counts(RSLS) != []


@each_type
def test_bounds_are_freed_with_the_solver(options):
    string = String(options)
    lower = string.vector(FLOOR)
    string.snes.setVariableBounds(lower, string.vector(NONE))
    string.solve()
    string.snes.destroy()
    assert lower.getRefCount() == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (f"{AA} npc_snes_type=anderson", "npc_snes_type anderson would leave the variable bounds"),
        (f"{AA} npc_snes_type=ngs", "npc_snes_type ngs would leave the variable bounds"),
        (f"{NEWTON} snes_linesearch_type=nleqerr", "nleqerr would leave the variable bounds"),
        (f"{NEWTON} snes_vi_zero_tolerance=tiny", "snes_vi_zero_tolerance must be a number"),
    ],
)
def test_bad_options(options, message):
    with raises(ValueError, message):
        String(options).within().solve()


@pytest.mark.parallel(2)
def test_two_ranks():
    world = PETSc.COMM_WORLD
    for options in [f"{NEWTON} pc_type=mg pc_mg_levels=2", AA, KSPONLY]:
        # Only the first rank has entries on a bound.
        alone, split = (String(options, waves, 50, comm=c) for c in (PETSc.COMM_SELF, world))
        assert_allclose(split.within(-0.2).solve(), alone.within(-0.2).solve(), atol=1e-7)
    string = String(NEWTON, comm=world).within(FLOOR, np.where(np.arange(17) == 15, -1, 1))
    with raises(ValueError, "entry 15 has lower bound -0.0625 and upper bound -1"):
        string.solve()
    assert string.calls == 0
    assert_allclose(string.within().solve(), on_the_floor(17), atol=1e-7)


@pytest.mark.parallel(2)
def test_separate_preconditioning_matrix_leaves_no_vector_behind(capfd):
    def both(snes, x, A, P):
        for matrix in (A, P):
            string.jacobian(snes, x, matrix, matrix)

    def separate(string):
        string.snes.setJacobian(both, string.dm.createMat(), string.dm.createMat())

    string = String(KSPONLY, comm=PETSc.COMM_WORLD, host=separate).within()
    string.solve()
    PETSc.garbage_cleanup(PETSc.COMM_WORLD)
    assert_allclose(string.solve(), on_the_floor(17), atol=1e-7)
    PETSc.garbage_view(PETSc.COMM_WORLD)
    assert PETSc.COMM_WORLD.rank or "Rank 0:: Total entries: 0" in capfd.readouterr().out
