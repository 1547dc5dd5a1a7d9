"""newtonaa beside newtonls, which is the reference throughout."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc

from ..helpers import SINGLE, Reason, Solver, configure, dense_matrix, events, whole

N = 24
LAPLACE = (2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)) * (N + 1) ** 2
KINDS = "newtonaa", "newtonls"
DIRECT = "ksp_type=preonly pc_type=lu"


class Program(Solver):
    """F and its Jacobian, with a count of the matrices."""

    def __init__(self, kind, function, jacobian, start, options=DIRECT, **keywords):
        self.matrices = 0

        def counted(x):
            self.matrices += 1
            return jacobian(x.real)

        dear = "aa_refresh_cost=30" * (kind == "newtonaa")  # or so small a problem is handed over
        options = f"snes_type={kind} {dear} {options}"
        super().__init__(
            lambda x: x - function(x.real), start, options, jacobian=counted, **keywords
        )

    def _jacobian(self, snes, x, J, P):
        super()._jacobian(snes, x, J, P)
        if J != P:
            J.assemble()


class Heat(Program):
    """Backward Euler for u_t = u_xx − u³ + 30(1 + sin t)."""

    def __init__(self, kind, options=DIRECT, **keywords):
        self.dt, self.time, self.counts = 0.02, 0.0, []

        def function(u):
            return (
                u - self.start.real + self.dt * (LAPLACE @ u + u**3 - 30 * (1 + np.sin(self.time)))
            )

        def jacobian(u):
            return np.eye(N) + self.dt * (LAPLACE + np.diag(3 * u**2))

        super().__init__(kind, function, jacobian, np.ones(N), options, **keywords)

    def march(self, steps):
        for _ in range(steps):
            self.time += self.dt
            assert self.solve().reason > 0
            self.start = self.solution
            self.counts.append(self.steps)
        return self


@pytest.mark.parametrize(
    "options",
    [
        DIRECT,
        f"{DIRECT} snes_linesearch_type=cp",
        f"{DIRECT} aa_m=0",
        "pc_type=jacobi",
        "snes_ksp_ew",
        "snes_mf_operator",
    ],
)
def test_time_loop_has_newtons_answer_from_fewer_matrices(options):
    ours, newton = (Heat(kind, options).march(20) for kind in KINDS)
    assert_allclose(ours.solution, newton.solution, rtol=1e-7)
    assert ours.matrices < newton.matrices / 3
    assert sum(ours.counts) == pytest.approx(sum(newton.counts), rel=0.25)
    if "ew" not in options:
        assert ours.snes.getKSP().getTolerances() == newton.snes.getKSP().getTolerances()


@pytest.mark.parallel(2)
def test_ranks_and_runs_decide_alike():
    runs = [Heat("newtonaa", "", comm=PETSc.COMM_WORLD).march(15) for _ in range(2)]
    assert runs[0].history == runs[1].history
    assert len(set(PETSc.COMM_WORLD.tompi4py().allgather(tuple(runs[0].history)))) == 1
    assert_allclose(runs[0].solution, Heat("newtonls").march(15).solution, rtol=1e-7)
    assert runs[0].matrices < 10


def test_monitors_see_each_iteration_at_a_true_point_and_change_nothing():
    solver, seen = Heat("newtonaa"), []

    def monitor(snes, iteration, norm):
        x = whole(snes.getSolution())
        seen.append(iteration)
        assert norm == pytest.approx(np.linalg.norm(x - solver.g(x)), abs=1e-12)

    solver.snes.setMonitor(monitor)
    solver.snes.setConvergenceHistory(reset=True)
    for _ in range(8):
        seen.clear()
        count = solver.march(1).steps
        assert seen == list(range(count + 1))
        assert len(solver.snes.getConvergenceHistory()[0]) == count + 1
    assert count > 1 and "refresh" not in events(solver.history)
    unwatched = Heat("newtonaa")
    unwatched.snes.monitorCancel()
    assert unwatched.march(8).history == solver.history


def test_view_counts_matrices_steps_and_solves(tmp_path):
    solver, steps = Heat("newtonaa"), 0
    for _ in range(5):
        steps += len(solver.march(1).history)
    viewer = PETSc.Viewer().createASCII(str(tmp_path / "view"), comm=PETSc.COMM_SELF)
    solver.snes.view(viewer)
    viewer.destroy()
    text = (tmp_path / "view").read_text()
    assert f"{solver.matrices} matrices for {steps} steps in 5 solves" in text
    assert "type: newtonaa" in text and "type: bt" in text and "type: lu" in text


@pytest.mark.parametrize("change", ["time step", "written", "operators", "reset"])
def test_matrix_that_no_longer_applies_is_replaced(change):
    def run(kind):
        solver = Heat(kind).march(8)
        ksp, matrix = solver.snes.getKSP(), solver.snes.getJacobian()[0]
        if change == "time step":
            solver.dt *= 1000
        elif change == "written":
            matrix.scale(1.001)
        elif change == "operators":
            ksp.setOperators(dense_matrix(np.eye(N), solver.x))
        else:
            ksp.reset()
        return solver.march(1)

    ours = run("newtonaa")
    solved = [step for step in ours.history if "guess" not in step.events]
    assert "refresh" in events(solved[: 1 + (change == "time step")])
    assert_allclose(ours.solution, run("newtonls").solution, rtol=1e-7)


def test_solve_with_no_step_does_not_adopt_anothers_matrix():
    solver = Heat("newtonaa").march(3)
    solver.snes.getJacobian()[0].scale(1.001)
    solver.snes.setTolerances(atol=1e9)
    assert solver.march(1).steps == 0
    solver.snes.setTolerances(atol=1e-30)
    before = solver.matrices
    assert solver.march(1).matrices > before


@pytest.mark.parametrize("search", ["bt", "basic"])
@pytest.mark.parametrize("n", [1, 4])
def test_whatever_newton_solves_it_solves_in_as_many_iterations_and_at_that_root(search, n):
    """Many roots, random starts, and one solver of each type, which keeps its last matrix."""
    random = np.random.default_rng(n)
    coupling = 0.3 * random.standard_normal((n, n))

    def make(kind):
        function = lambda x: np.sin(x) + coupling @ np.cos(2 * x) / 2 - 0.2  # noqa: E731
        jacobian = lambda x: np.diag(np.cos(x)) - coupling * np.sin(2 * x)  # noqa: E731
        options = f"{DIRECT} snes_linesearch_type={search} snes_max_it=12"
        return Program(kind, function, jacobian, np.zeros(n), options)

    ours, newton, solved = make("newtonaa"), make("newtonls"), 0
    for _ in range(80):
        ours.start = newton.start = random.uniform(-6, 6, n)
        if newton.solve().reason > 0:
            solved += 1
            ours.snes.setTolerances(max_it=newton.steps)
            assert ours.solve().reason > 0
            assert_allclose(ours.solution, newton.solution, atol=1e-6)
    assert solved > 20


@pytest.mark.parametrize("origin", [0.0, 300.0])
def test_root_does_not_depend_on_the_origin_of_x(origin):
    """As with a temperature in kelvins, every step is short beside x."""
    function = lambda x: (x - origin) ** 3 - (x - origin) - 0.05  # noqa: E731
    jacobian = lambda x: np.diag(3 * (x - origin) ** 2 - 1)  # noqa: E731
    ours, newton = (Program(kind, function, jacobian, [0.0]) for kind in KINDS)
    for start in np.random.default_rng(0).uniform(-3, 3, (150, 1)):
        ours.start = newton.start = origin + start
        if newton.solve().reason > 0:
            assert_allclose(ours.solve().solution, newton.solution, atol=0.01)


def test_load_steps_through_a_bifurcation_follow_newtons_branch():
    def path(kind):
        load, found = [0.0], []
        function = lambda x: x**3 - (load[0] - np.arange(3)) * x - 0.01  # noqa: E731
        jacobian = lambda x: np.diag(3 * x**2 - load[0] + np.arange(3))  # noqa: E731
        solver = Program(kind, function, jacobian, np.zeros(3))
        for load[0] in np.arange(-2, 4, 0.37):
            solver.start = solver.solve().solution
            found.append([solver.reason > 0, *solver.start])
        return found

    assert_allclose(path("newtonaa"), path("newtonls"), atol=1e-6)


@pytest.mark.parametrize("trouble", ["domain", "linear solve"])
def test_failure_with_an_old_matrix_is_tried_again(trouble):
    """The old matrix is 50 times too small for the second solve."""
    stiffness, target = [1.0], [10.0]

    def function(x):
        return stiffness[0] * (x - target[0]) + 0 * np.log(x if trouble == "domain" else 1)

    options = "pc_type=lu ksp_error_if_not_converged snes_error_if_not_converged"
    solver = Program("newtonaa", function, lambda x: stiffness[0] * np.eye(2), [9.0, 8.0], options)
    solver.start = solver.solve().solution
    stiffness[0], target[0] = 50.0, 9.99
    if trouble == "linear solve":
        ksp = solver.snes.getKSP()
        ksp.setConvergenceTest(lambda ksp, k, norm: -3 if solver.matrices == 1 else 2 * (k > 0))
    assert solver.solve().reason > 0
    assert_allclose(solver.solution, 9.99)
    assert (solver.matrices, solver.steps) == (2, 1)


@pytest.mark.parametrize("test", ["stol", "update"])
@pytest.mark.parametrize("other", [0.0, 0.01])
def test_short_step_with_an_old_matrix_is_not_convergence(test, other):
    stiffness, target = np.array([1e12, 1.0]), np.ones(2)
    function = lambda x: stiffness * (x - target)  # noqa: E731
    solver = Program("newtonaa", function, lambda x: np.diag(stiffness), np.zeros(2))
    if test == "update":
        solver.snes.setConvergenceTest(
            lambda s, k, _: 4 * (k and s.getSolutionUpdate().norm() < 1e-8)
        )
    solver.start = solver.solve().solution
    stiffness[0] = 1
    target += [1e-3, other]
    assert solver.solve().reason > 0
    assert_allclose(solver.solution, target, atol=1e-9)


def test_steady_state_needs_no_new_matrices():
    solver = Heat("newtonaa")
    solver.dt = 2 * np.pi  # so that the source is constant
    before = solver.march(12).matrices
    assert solver.march(20).matrices - before <= 2


@pytest.mark.parametrize(
    "kind",
    [
        "newtonaa",
        "aa_theta npc_snes_type=newtonls",
        "aa_theta npc_snes_type=ksponly snes_npc_side=left",
        "aa_theta npc_snes_type=newtonls aa_reuse",
        "aa_theta npc_snes_type=newtonls aa_handover=0.5",
    ],
)
def test_time_loop_goes_on_once_f_is_below_the_linear_solvers_tolerance(kind):
    options = "pc_type=jacobi ksp_atol=1e-8 snes_rtol=1e-14"
    ours, newton = Heat(kind, options), Heat("newtonls", options)
    ours.dt = newton.dt = 2 * np.pi  # so that the source is constant
    assert_allclose(ours.march(10).solution, newton.march(10).solution, rtol=1e-6)
    assert ours.reason == newton.reason == Reason.CONVERGED_SNORM_RELATIVE and ours.calls < 10


def test_limit_on_evaluations_that_newton_meets_is_met():
    ours, newton = (Heat(kind, f"{DIRECT} snes_max_funcs=7").march(8) for kind in KINDS)
    assert ours.snes.getFunctionEvaluations() == ours.calls > newton.calls


@pytest.mark.parametrize(
    "options",
    [
        "snes_max_it=2",
        "snes_max_it=2 snes_convergence_test=skip",
        "snes_lag_jacobian=3",
        "ksp_type=gmres snes_lag_preconditioner=2 snes_lag_preconditioner_persists",
    ],
)
def test_iterates_are_newtons_where_the_user_counts_them(options):
    function, jacobian = np.arctan, lambda x: np.diag(1 / (1 + x**2))
    ours, newton = (
        Program(kind, function, jacobian, [8.0, 3.0], f"{DIRECT} {options}").solve()
        for kind in KINDS
    )
    assert (ours.reason, ours.steps, ours.matrices) == (
        newton.reason,
        newton.steps,
        newton.matrices,
    )
    assert_allclose(ours.iterates, newton.iterates, atol=1e-14)


def test_failures_have_newtons_reasons():
    def reason(kind, function, jacobian):
        return Program(kind, function, jacobian, [1.0]).solve().reason

    singular = (lambda x: x, lambda x: np.zeros((1, 1)))
    uphill = (lambda x: x, lambda x: -np.eye(1))
    assert reason("newtonaa", *singular) == reason("newtonls", *singular) < 0
    assert reason("newtonaa", *uphill) == reason("newtonls", *uphill) == Reason.DIVERGED_LINE_SEARCH


def test_line_search_check_sees_every_step():
    solver, checked = Heat("newtonaa").march(8), []
    if not hasattr(solver.snes, "setLineSearchPreCheck"):
        pytest.skip("this petsc4py cannot set a check")
    solver.snes.setLineSearchPreCheck(lambda x, y: checked.append(1))
    assert len(solver.march(1).history) == len(checked) > 1


def test_with_a_nonlinear_preconditioner_it_is_newtonls():
    options = f"{DIRECT} npc_snes_type=nrichardson"
    ours, newton = (Heat(kind, options).march(2) for kind in KINDS)
    assert_allclose(ours.iterates, newton.iterates, atol=1e-10)


def test_grid_sequence_with_a_coloured_jacobian():
    def solve(kind):
        def function(snes, x, f):
            u, h = x.array_r, 1 / (x.getSize() - 1)
            f.array = np.r_[u[0], -np.diff(u, 2) / h + h * (u[1:-1] ** 3 - 50), u[-1]]

        snes = PETSc.SNES().create(PETSc.COMM_SELF)
        snes.setDM(PETSc.DMDA().create([9], stencil_width=1, comm=PETSc.COMM_SELF))
        snes.setFunction(function, None)
        configure(snes, f"snes_type={kind} snes_grid_sequence=2 pc_type=mg")
        snes.solve(None, snes.getDM().createGlobalVec())
        assert snes.getConvergedReason() > 0
        found = whole(snes.getSolution())
        snes.destroy()
        return found

    assert_allclose(solve("newtonaa"), solve("newtonls"), atol=1e-7)


@pytest.mark.parametrize("scheme", ["beuler", "cn"])
def test_ts_and_its_adjoint_then_another_run(scheme):
    matrices = {"newtonaa": 0, "newtonls": 0}

    def run(kind):
        def jacobian(ts, t, u, A, P):
            matrices[kind] += 1
            P.setValues([0], [0], -2 * u.array_r)
            P.assemble()

        ts, u = PETSc.TS().create(PETSc.COMM_SELF), PETSc.Vec().createSeq(1, comm=PETSc.COMM_SELF)
        ts.setRHSFunction(lambda ts, t, u, f: f.setArray(1 - u.array_r**2), u.duplicate())
        ts.setRHSJacobian(jacobian, dense_matrix(np.eye(1), u))
        ts.setSaveTrajectory()
        stepping = "ts_max_steps=20 ts_trajectory_type=memory snes_rtol=1e-11"
        configure(ts, f"ts_type={scheme} {stepping} snes_type={kind} aa_refresh_cost=30")
        found, adjoint = [], u.duplicate()
        for start in (3.0, 2.0):
            u.set(start)
            ts.setTime(0), ts.setStepNumber(0), ts.setTimeStep(0.02)
            ts.solve(u)
            end = u.array_r[0]
            adjoint.set(1)
            ts.setCostGradients([adjoint])
            ts.adjointSolve()
            found += [end, adjoint.array_r[0]]
        ts.destroy()
        return found

    assert_allclose(run("newtonaa"), run("newtonls"), rtol=1e-8)
    assert SINGLE or matrices["newtonaa"] < 0.8 * matrices["newtonls"]
