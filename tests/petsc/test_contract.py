"""The contract of a SNES type, point by point beside PETSc's own anderson."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc

from snes_aa_theta import history

from ..helpers import EPS, PythonMap, Reason, Solver, configure, contraction, raises, scalars, whole

N = 12
G = contraction(N)
TYPES = ("aa_theta", "anderson")
each_type = pytest.mark.parametrize("kind", TYPES)


def make(kind, options="", g=G):
    return Solver(g, np.ones(N), f"snes_type={kind} {options}")


@pytest.mark.parametrize(
    ("options", "reason", "steps"),
    [
        ("snes_rtol=1e-5", Reason.CONVERGED_FNORM_RELATIVE, None),
        ("snes_atol=1e-3", Reason.CONVERGED_FNORM_ABS, None),
        ("snes_stol=1e-4 snes_rtol=0", Reason.CONVERGED_SNORM_RELATIVE, None),
        ("snes_max_it=3", Reason.DIVERGED_MAX_IT, 3),
        ("snes_max_it=0", Reason.DIVERGED_MAX_IT, 0),
        ("snes_max_funcs=4", Reason.DIVERGED_FUNCTION_COUNT, 3),
        ("snes_atol=1e3", Reason.CONVERGED_FNORM_ABS, 0),
        ("snes_atol=1e3 snes_force_iteration", Reason.CONVERGED_FNORM_ABS, 1),
        ("snes_convergence_test=skip snes_max_it=4", Reason.CONVERGED_ITS, 4),
    ],
)
@each_type
def test_tolerances(kind, options, reason, steps):
    solver = make(kind, options).solve()
    assert solver.reason == reason
    assert steps in (None, solver.steps)
    assert solver.snes.getFunctionEvaluations() == solver.calls == solver.steps + 1
    assert solver.snes.getLinearSolveIterations() == 0
    x = solver.solution
    assert_allclose(whole(solver.snes.getFunction()[0]), x - G(x), atol=1e-14)
    assert solver.snes.getFunctionNorm() == pytest.approx(solver.residual)


@pytest.mark.parametrize("schedule", ["none", "initialonly", "finalonly", "initialfinalonly"])
def test_norm_schedules_skip_the_test(schedule):
    options = f"snes_norm_schedule={schedule} snes_max_it=5 snes_rtol=0.9"
    solver = make("aa_theta", options).solve()
    assert (solver.reason, solver.steps) == (Reason.CONVERGED_ITS, 5)
    if PETSc.Sys.getVersion() >= (3, 20):  # before that, anderson ignored the schedule
        peer = make("anderson", options).solve()
        assert (peer.reason, peer.steps, len(peer.iterates)) == (
            solver.reason,
            5,
            len(solver.iterates),
        )


@pytest.mark.parametrize("growth", [8, 1e6])
@each_type
def test_divergence_tolerance(kind, growth):
    solver = make(kind, "snes_divergence_tolerance=5", g=lambda x: growth * x).solve()
    assert (solver.reason, solver.steps) == (Reason.DIVERGED_DTOL, 1)


def test_default_limits_are_those_of_anderson_until_the_type_changes():
    ours, peer = make("aa_theta").snes, make("anderson").snes
    assert (ours.max_it, ours.max_funcs) == (peer.max_it, peer.max_funcs)
    ours.setType("newtonls")
    assert ours.getTolerances() == make("newtonls").snes.getTolerances()


@pytest.mark.parametrize("npc", ["", "npc_snes_type=nrichardson"])
@each_type
def test_right_hand_side(kind, npc):
    solver = make(kind, npc)
    b = solver.x.duplicate()
    b.setArray(scalars(np.arange(N)))
    x = solver.solve(b).solution
    assert_allclose(x - G(x), np.arange(N), atol=1e-5)
    assert solver.snes.getFunction()[0].norm() < 1e-5 + 1e4 * EPS


@each_type
def test_custom_test_sees_the_norms(kind):
    solver, seen = make(kind), []

    def test(snes, iteration, norms):
        seen.append((iteration, *norms))
        return Reason.CONVERGED_ITS if iteration == 3 else 0

    solver.snes.setConvergenceTest(test)
    assert (solver.solve().reason, solver.steps) == (Reason.CONVERGED_ITS, 3)
    xs, norm = solver.iterates, np.linalg.norm
    expected = [
        (k, norm(xs[k]), norm(xs[k] - xs[k - 1]), norm(G(xs[k]) - xs[k])) for k in (1, 2, 3)
    ]
    assert_allclose(seen, [(0, 0, 0, norm(G(xs[0]) - xs[0])), *expected])


@each_type
def test_update_runs_before_each_step(kind):
    if kind == "anderson" and PETSc.Sys.getVersion() < (3, 25):
        kind = "nrichardson snes_linesearch_type=basic"  # anderson had no update then
    solver, seen = make(kind), []
    solver.snes.setUpdate(lambda snes, iteration: seen.append(iteration))
    assert seen == [] and solver.solve().steps > 3
    assert seen == list(range(solver.steps))
    assert solver.calls == solver.steps + 1


@pytest.mark.parametrize("recompute", [False, True])
def test_update_may_move_the_solution(recompute):
    def update(snes, iteration):
        if iteration == 0:
            snes.getSolution().set(5)
            if recompute:
                snes.computeFunction(snes.getSolution(), snes.getFunction()[0])

    solver = make("aa_theta")
    solver.snes.setUpdate(update)
    assert_allclose(solver.solve().iterates[1], G(np.full(N, 5.0)))


@each_type
def test_convergence_history(kind):
    solver = make(kind)
    solver.snes.setConvergenceHistory(reset=True)
    solver.solve().solve()
    expected = [np.linalg.norm(G(x) - x) for x in solver.iterates]
    assert_allclose(solver.snes.getConvergenceHistory()[0], expected, rtol=1e-6)


@each_type
def test_error_if_not_converged(kind):
    with pytest.raises(PETSc.Error) as error:
        make(kind, "snes_max_it=1 snes_error_if_not_converged").solve()
    assert error.value.ierr == 91  # PETSC_ERR_NOT_CONVERGED


@pytest.mark.parametrize("kind", ["aa_theta", "aa_theta npc_snes_type=nrichardson", "newtonaa"])
def test_error_if_not_converged_lets_a_good_solve_end(kind):
    solver = make(kind, "snes_error_if_not_converged")
    assert solver.solve().reason > 0 and solver.solve().reason > 0


@pytest.mark.parametrize(
    ("options", "watches_w"),
    [
        ("", False),
        ("aa_residual=fixed_point", True),
        ("snes_npc_side=left", True),
        ("snes_npc_side=left aa_residual=function", False),
    ],
)
def test_residual_that_is_watched(options, watches_w):
    g = PythonMap(lambda x: G(G(x)))
    solver = g.precondition(make("aa_theta", options))
    solver.snes.setConvergenceHistory()
    xs = solver.solve().iterates
    assert g.calls == solver.steps + watches_w
    expected = [np.linalg.norm((g.g if watches_w else G)(x) - x) for x in xs]
    assert_allclose(solver.snes.getConvergenceHistory()[0], expected, rtol=1e-5)
    assert_allclose(xs, make("aa_theta", g=g.g).solve().iterates[: len(xs)], atol=1e-12)
    assert_allclose(whole(solver.snes.getFunction()[0]), xs[-1] - G(xs[-1]), atol=1e-14)
    limited = g.precondition(make("aa_theta", f"{options} snes_max_funcs=3")).solve()
    assert limited.reason == Reason.DIVERGED_FUNCTION_COUNT


def test_second_solve_starts_clean_and_takes_new_options():
    solver = make("aa_theta", "aa_m=2 aa_damping=secant")
    first = solver.solve().history
    assert solver.solve().history == first
    for m in (6, 1):
        configure(solver.snes, f"aa_m={m}")
        assert (
            solver.solve().history
            == make("aa_theta", f"aa_m={m} aa_damping=secant").solve().history
        )
        assert max(step.depth for step in solver.history) == m


def test_python_type_is_the_same_solver():
    by_class = make("python", "snes_python_type=snes_aa_theta.AAThetaSNES aa_m=3")
    by_name = make("aa_theta", "aa_m=3")
    assert by_name.snes.getType() == "aa_theta"
    assert by_class.snes.getTolerances() == by_name.snes.getTolerances()
    assert by_class.solve().history == by_name.solve().history
    by_class.snes.setFromOptions()  # makes a new context
    assert by_class.history == by_name.history


def test_prefixes_keep_solvers_apart():
    one, two = make("aa_theta", "aa_m=1"), make("aa_theta", "aa_m=4 aa_beta=0.5")
    alone = one.solve().history
    one.snes.setMonitor(lambda *_: two.solve())
    assert one.solve().history == alone
    assert {step.beta for step in alone} == {1}
    assert {step.beta for step in two.history} == {0.5}


def test_reset_then_another_size():
    solver = make("aa_theta").solve()
    solver.snes.reset()
    solver.snes.monitorCancel()
    solver.snes.setDM(PETSc.DMShell().create(PETSc.COMM_SELF))
    x = PETSc.Vec().createSeq(30, comm=PETSc.COMM_SELF)
    solver.snes.setFunction(
        lambda _, x, f: f.setArray(x.array_r - np.cos(x.array_r)), x.duplicate()
    )
    solver.snes.solve(None, x)
    assert_allclose(x.array_r, np.cos(x.array_r), atol=1e-7)


@pytest.mark.parametrize("places", [([0, 2, 4], [1, 3]), ([4, 0, 1], [3, 2]), ([2, 3, 4], [0, 1])])
@pytest.mark.parametrize("field", [0, 1])
def test_a_nest_has_its_own_index_sets(places, field):
    values, comm = ([1, 2, 2], [300, 400]), PETSc.COMM_SELF
    parts = [PETSc.Vec().createWithArray(scalars(part), comm=comm) for part in values]
    sets = [PETSc.IS().createGeneral(np.array(p, PETSc.IntType), comm=comm) for p in places]
    x, snes = PETSc.Vec().createNest(parts, sets, comm=comm), PETSc.SNES().create(comm)
    snes.setFunction(lambda _, x, f: x.copy(f), x.duplicate())
    configure(snes, f"snes_type=aa_theta aa_fields={field}").solve(None, x)
    assert history(snes)[0].residual_norm == pytest.approx([3, 500][field])
    assert snes.getConvergedReason() > 0 and x.norm() == 0


def test_history_of_another_type_is_refused():
    assert history(make("aa_theta").snes) == []
    with raises(ValueError, "its type is anderson"):
        history(make("anderson").snes)
    with raises(TypeError, "solver.snes"):
        history(object())
