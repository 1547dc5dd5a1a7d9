"""Whose KSP, matrices and Newton settings a preconditioner uses. newtonls is the reference."""

import ctypes

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc

from snes_aa_theta import history
from snes_aa_theta._petsc.ffi import capi

from ..helpers import Reason, configure, raises, whole
from .diffusion import POINTS, Steady, Transient, grid, jacobian, residual, tridiagonal

SELF = PETSc.COMM_SELF
NEWTON = "snes_type=aa_theta npc_snes_type=newtonls"
# With no history and a full step, our iterates are Newton's.
PLAIN = f"{NEWTON} aa_m=0 aa_safeguards=0 npc_snes_linesearch_type=basic snes_stol=0"
REFERENCE = "snes_type=newtonls snes_linesearch_type=basic snes_stol=0"
SIDES = pytest.mark.parametrize("side", ["snes_npc_side=right", "snes_npc_side=left"])
COMPOSITE = "composite npc_snes_composite_sneses=newtonls npc_snes_composite_type=multiplicative"


class Jacobi:
    """A preconditioner that only code can give to a KSP."""

    def __init__(self, ksp):
        self.applied = self.set_up = 0
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self)

    def setUp(self, pc):
        self.set_up += 1

    def apply(self, pc, x, y):
        self.applied += 1
        y.pointwiseDivide(x, pc.getOperators()[1].getDiagonal())


def exact_steps():
    return Steady(f"{NEWTON} aa_m=0").solve().snes.getIterationNumber()


def used(solver, name):
    name = solver.getOptionsPrefix() + name
    return bool(capi.get("PetscOptionsUsed", ctypes.c_int, None, name))


@SIDES
@pytest.mark.parametrize("kind", ["newtonls", "newtontr", "ksponly", "vinewtonrsls", "newtonaa"])
@pytest.mark.parametrize("made", ["by options", "in code", "before the DM"])
def test_newton_borrows_the_outer_ksp(kind, made, side):
    dm = grid(SELF)
    named = f"npc_snes_type={kind}" * (made != "in code")
    problem = Steady(f"snes_type=aa_theta aa_m=0 {named} {side}", dm)
    if made == "in code":
        problem.npc.setType(kind)
        problem.npc.setFromOptions()
    elif made == "before the DM":
        problem.snes.setDM(dm)  # which passes it on at once, and nothing else
    problem.snes.appctx = context = object()
    pc = Jacobi(problem.snes.getKSP())
    assert problem.solves() and pc.applied
    assert problem.npc.appctx is context
    assert problem.npc.getJacobian()[:2] == problem.snes.getJacobian()[:2]


@pytest.mark.parametrize("early", [False, True])
@pytest.mark.parametrize(
    "choice",
    [
        "npc_pc_type=ilu",
        "npc_ksp_rtol=1e-9",
        "npc_pc_factor_levels=1",
        lambda npc: npc.getKSP().getPC().setType("ilu"),
        lambda npc: npc.getKSP().setType("gmres"),
        lambda npc: npc.getKSP().setTolerances(rtol=1e-9),
        lambda npc: npc.setKSP(PETSc.KSP().create(SELF)),
    ],
)
def test_a_ksp_that_the_user_configures_is_kept(choice, early):
    def choose(snes):
        if callable(choice):
            choice(snes.getNPC())

    def first(snes):
        snes.setOptionsPrefix("early_")
        choose(snes)

    problem = Steady(
        f"{NEWTON} {'' if callable(choice) else choice}", first=first if early else None
    )
    if not early:
        choose(problem.snes)
    pc = Jacobi(problem.snes.getKSP())
    assert problem.solves() and not pc.applied


def test_the_choice_can_change_between_solves():
    problem = Steady(NEWTON)
    assert problem.solves()
    problem.snes.setKSP(PETSc.KSP().create(SELF))
    pc = Jacobi(problem.snes.getKSP())
    assert problem.solves() and pc.applied
    pc.applied = 0
    configure(problem.snes, "npc_pc_type=lu")
    assert problem.solves() and not pc.applied
    assert problem.npc.getKSP().getPC().getType() == "lu"


def test_another_outer_type_ends_the_loan():
    problem = Steady(NEWTON).solve()
    problem.snes.setType("ngmres")
    assert problem.solves() and problem.npc.getKSP() != problem.snes.getKSP()


def test_observers_watch_the_borrowed_ksp(capfd):
    observers = "npc_ksp_monitor npc_ksp_converged_reason npc_ksp_view"
    problem = Steady(f"{NEWTON} pc_type=lu ksp_view_final_residual {observers}")
    seen = []
    problem.npc.getKSP().setMonitor(lambda ksp, iteration, norm: seen.append(iteration))
    steps = problem.solve().snes.getIterationNumber() + problem.solve().snes.getIterationNumber()
    ctypes.CDLL(None).fflush(None)
    text = capfd.readouterr().out
    for mark in ("  0 KSP Residual norm", "solve converged due to", "type: lu", "KSP final norm"):
        assert text.count(mark) == steps, mark
    assert seen.count(0) == steps


@pytest.mark.parametrize("prefix", ["", "npc_"])
def test_multigrid_has_the_levels_of_the_dm(prefix):
    problem = Steady(f"{NEWTON} {prefix}pc_type=mg", grid(SELF))
    assert problem.solves() and problem.npc.getKSP().getPC().getMGLevels() == 3


def test_coarse_matrices_are_made_at_the_iterate_after_a_handover():
    problem = Steady(f"{NEWTON} pc_type=mg aa_handover=0.5 aa_m=0", grid(SELF))
    assert problem.solves()
    peaks = [[peak for size, peak in problem.jacobians if size == n] for n in (3, POINTS)]
    assert_allclose(*peaks, atol=1e-3)  # u is largest at the midpoint, which every grid has


@pytest.mark.parametrize(
    ("options", "needed"),
    [
        ("npc_snes_type=newtonls", True),
        ("npc_snes_type=newtonls npc_pc_type=ilu", False),
        ("npc_snes_type=nrichardson", False),
        ("", False),
        ("aa_handover=0.1", True),
    ],
)
def test_options_that_nothing_uses_are_left(options, needed):
    names = ["pc_type=lu", "ksp_rtol=1e-7", "snes_lag_jacobian=2", "snes_linesearch_damping=0.9"]
    problem = Steady(f"snes_type=aa_theta snes_linesearch_order=2 {' '.join(names)} {options}")
    assert problem.solves() and not used(problem.snes, "snes_linesearch_order")
    assert [used(problem.snes, name.split("=")[0]) for name in names] == [needed] * 4
    assert problem.snes.getKSP().getPC().getType() == "lu"


def work(options, solves=2):
    """Return the Jacobians, the set-ups, each Krylov tolerance and the last norm of F."""
    problem, tolerances = Steady(f"{options} snes_max_it=6 snes_convergence_test=skip"), []
    ksp = problem.snes.getKSP()
    pc = Jacobi(ksp)
    ksp.setMonitor(lambda ksp, k, norm: k or tolerances.append(ksp.getTolerances()[0]))
    for _ in range(solves):
        problem.x.setArray(list(np.sin(np.linspace(0, np.pi, POINTS)) * 2))
        problem.snes.solve(None, problem.x)
    return len(problem.jacobians), pc.set_up, tolerances, problem.error


@pytest.mark.parametrize(
    "setting",
    [
        "snes_lag_jacobian=4",
        "snes_lag_jacobian=4 snes_lag_jacobian_persists",
        "snes_lag_jacobian=-2",
        "snes_lag_preconditioner=4",
        "snes_lag_preconditioner=4 snes_lag_preconditioner_persists",
        "snes_lag_jacobian=2 snes_lag_preconditioner=3",
        "ksp_max_it=2 snes_max_linear_solve_fail=20",
        *(f"snes_ksp_ew snes_ksp_ew_version={version}" for version in (1, 2, 3)),
    ],
)
def test_newton_settings_are_followed(setting):
    setting += " snes_linesearch_damping=0.8"
    ours, theirs = work(f"{PLAIN} {setting}"), work(f"{REFERENCE} {setting}")
    assert ours[:2] == theirs[:2]
    assert_allclose([*ours[2], ours[3]], [*theirs[2], theirs[3]], rtol=1e-5)


@pytest.mark.parametrize(
    "options",
    ["snes_ksp_ew snes_npc_side=left", "npc_snes_ksp_ew", "snes_ksp_ew npc_snes_max_it=3"],
)
def test_eisenstat_walker_sees_newtons_steps(options):
    expected = work(f"{REFERENCE} snes_ksp_ew", solves=1)[2][:5]
    assert_allclose(work(f"{PLAIN} {options}", solves=1)[2][:5], expected, rtol=1e-5)


def test_own_settings_come_first():
    settings = "snes_lag_jacobian=4 snes_linesearch_damping=0.5"
    own = "npc_snes_lag_jacobian=1 npc_snes_linesearch_damping=1"
    assert work(f"{PLAIN} {settings} {own}")[:3] == work(PLAIN)[:3]


def test_failures_of_the_linear_solver_add_up():
    problem = Steady(f"{PLAIN} pc_type=none ksp_max_it=1 snes_max_linear_solve_fail=3")
    assert problem.solve().reason < 0 and problem.snes.getIterationNumber() == 2


def test_a_preconditioner_that_the_user_freezes():
    assert work(f"{PLAIN} ksp_reuse_preconditioner")[1] == 1


@pytest.mark.parametrize("owner", ["snes", "npc"])
def test_line_search_checks(owner):
    problem, calls = Steady(NEWTON), []
    getattr(problem, owner).setLineSearchPreCheck(lambda x, y: calls.append(1))
    assert problem.solves() and len(calls) == problem.snes.getIterationNumber()


def test_jacobian_domain_error():
    problem = Steady(f"{NEWTON} snes_check_jacobian_domain_error")

    def outside(snes, x, A, P):
        capi.call("SNESSetJacobianDomainError", snes)

    problem.snes.setJacobian(outside)
    assert problem.solve().reason < 0
    assert problem.npc.getConvergedReason() == Reason.DIVERGED_JACOBIAN_DOMAIN


@SIDES
@pytest.mark.parametrize("dm", [None, "on time", "late"])
@pytest.mark.parametrize("kind", ["snes_mf", "snes_mf_operator"])
def test_matrix_free(kind, dm, side):
    """The matrix is frozen at zero, so only the true operator gives Newton's few steps."""
    problem = Steady(f"{NEWTON} aa_m=0 {kind} {side} ksp_rtol=1e-8", dm and grid(SELF))
    if dm == "late":
        problem.snes.setDM(problem.snes.getDM())
    problem.snes.setJacobian(lambda snes, x, A, P: problem.jacobian(snes, 0 * x, A, P))
    assert problem.solves() and problem.snes.getIterationNumber() <= exact_steps() + 1
    assert bool(problem.jacobians) == (kind == "snes_mf_operator")


@SIDES
def test_a_matrix_free_operator_that_the_program_makes(side):
    problem = Steady(f"{NEWTON} aa_m=0 {side}", matrix=False)
    problem.snes.setUseMF()
    assert problem.solves() and problem.snes.getIterationNumber() <= exact_steps() + 1


@SIDES
@pytest.mark.parametrize("options", [NEWTON, "snes_type=aa_theta aa_handover=0.5"])
def test_the_jacobian_exists_after_set_up(options, side):
    problem = Steady(f"{options} {side}", grid(SELF))
    problem.snes.setUp()
    matrix = problem.snes.getJacobian()[0]
    assert problem.solves()
    assert_allclose(matrix[4, 4], jacobian(whole(problem.x))[4, 4], rtol=1e-2)


def test_matrices_that_are_replaced_between_solves():
    problem = Steady(NEWTON).solve()
    problem.snes.setJacobian(problem.jacobian, matrix := tridiagonal(problem.x))
    assert problem.solves() and problem.npc.getKSP().getOperators()[1] == matrix


@SIDES
@pytest.mark.parametrize("on_grid", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        "npc_snes_type=newtonls",
        "npc_snes_type=composite npc_snes_composite_sneses=newtonls,nrichardson",
        "npc_snes_type=nrichardson aa_handover=0.5",
    ],
)
def test_a_missing_jacobian_is_differenced(options, on_grid, side):
    dm = grid(SELF) if on_grid else None
    assert Steady(f"snes_type=aa_theta {options} {side}", dm, matrix=False).solves()


def test_a_handover_that_is_switched_on_later():
    problem = Steady("snes_type=aa_theta", matrix=False).solve()
    configure(problem.snes, "aa_handover=0.5")
    assert problem.solves() and problem.snes.getLinearSolveIterations()


def test_a_jacobian_that_cannot_be_differenced():
    problem = Steady(NEWTON, matrix=False)
    shell = PETSc.Mat().create(SELF)
    shell.setSizes(POINTS)
    shell.setType("shell")
    capi.call("SNESSetJacobian", problem.snes, shell, shell, None, None)
    with raises(ValueError, "needs a Jacobian"):
        problem.solve()


@SIDES
@pytest.mark.parametrize("extra", ["", "aa_reuse", "aa_handover=0.1", "ts_type=cn"])
def test_adjoint(extra, side):
    def gradient(options):
        problem = Transient(f"{options} {extra} pc_type=lu snes_rtol=1e-11")
        problem.ts.setSaveTrajectory()
        configure(problem.ts, "ts_trajectory_type=memory")
        adjoint = problem.solve().x.duplicate()
        adjoint.set(1)
        problem.ts.setCostGradients([adjoint])
        problem.ts.adjointSolve()
        return whole(adjoint)

    expected = gradient("snes_type=newtonls")
    assert_allclose(gradient(f"{NEWTON} {side}"), expected, rtol=1e-7)
    if not extra:
        assert_allclose(gradient(f"{NEWTON} {side} npc_snes_type=qn"), expected, rtol=1e-7)


@SIDES
@pytest.mark.parametrize("kind", ["snes_mf", "snes_mf_operator"])
def test_matrix_free_time_steps(kind, side):
    problem = Transient(f"{NEWTON} {kind} {side}").solve()
    assert problem.reason > 0 and problem.error < 1e-6


@pytest.mark.parametrize("watched", ["function", "fixed_point"])
@pytest.mark.parametrize("kind", ["newtonls", "ksponly", "qn", "aa_theta"])
def test_pseudo_time_steps(kind, watched):
    def state(options):
        return whole(
            Transient(f"ts_type=pseudo ts_max_steps=3 snes_rtol=1e-10 {options}").solve().x
        )

    ours = state(f"snes_type=aa_theta npc_snes_type={kind} aa_residual={watched}")
    assert_allclose(ours, state("snes_type=newtonls"), atol=1e-7)


@pytest.mark.parametrize(
    "npc",
    [
        "npc_snes_type=newtonls",
        "npc_snes_type=nrichardson npc_npc_snes_type=newtonls npc_npc_snes_max_funcs=6",
    ],
)
def test_counters_restart_and_the_limit_is_for_one_application(npc):
    problem, counts = Steady(f"snes_type=aa_theta npc_snes_max_funcs=6 {npc} aa_beta=0.5"), set()
    inner = problem.npc.getNPC() if problem.npc.hasNPC() else problem.npc
    inner.setNormSchedule(PETSc.SNES.NormSchedule.ALWAYS)  # or it would not test the limit
    for _ in range(3):
        assert problem.solves()
        counts.add((inner.getFunctionEvaluations(), inner.getLinearSolveIterations()))
    assert len(counts) == 1 and counts.pop()[0] > 6


@pytest.mark.parametrize(
    ("npc", "prefixes"),
    [
        ("newtonls", [""]),
        (COMPOSITE, ["sub_0_", "sub_1_"]),  # each reading of the options adds another
        ("fas npc_fas_levels_snes_type=newtonls", ["fas_levels_", "fas_coarse_"]),
        ("nrichardson npc_npc_snes_type=ksponly", ["npc_"]),
    ],
)
def test_linear_iterations_of_inner_solvers_are_counted(npc, prefixes, capfd):
    monitors = " ".join(f"npc_{prefix}ksp_converged_reason" for prefix in prefixes)
    problem = Steady(f"snes_type=aa_theta npc_snes_type={npc} {monitors}", grid(SELF))
    for _ in range(2):
        problem.snes.setConvergenceHistory(reset=True)
        assert problem.solves()
        ctypes.CDLL(None).fflush(None)
        printed = sum(int(line.split()[-1]) for line in capfd.readouterr().out.splitlines())
        assert problem.snes.getConvergenceHistory()[1].sum() == printed > 0
        assert problem.snes.getLinearSolveIterations() == printed


@pytest.mark.parametrize("npc", ["newtonls", "ksponly", COMPOSITE])
@pytest.mark.skipif(not hasattr(Reason, "DIVERGED_USER"), reason="this PETSc has no such reason")
def test_a_reason_that_a_callback_sets_on_the_preconditioner(npc):
    problem = Steady(f"snes_type=aa_theta npc_snes_type={npc}")

    def stopping(snes, x, A, P):
        problem.jacobian(snes, x, A, P)
        if len(problem.jacobians) == 2:
            snes.setConvergedReason(Reason.DIVERGED_USER)

    problem.snes.setJacobian(stopping)
    assert problem.solve().reason == Reason.DIVERGED_USER and len(problem.jacobians) == 2
    assert problem.solves()


@pytest.mark.parametrize("in_code", [False, True])
def test_a_private_options_database(in_code, tmp_path):
    database = ctypes.c_void_p(capi.get("PetscOptionsCreate", ctypes.c_void_p))
    options = (
        f"-snes_type aa_theta -snes_aa_theta_beta 0.75 -snes_aa_theta_monitor :{tmp_path}/steps "
        "-npc_pc_type jacobi -npc_snes_linesearch_damping 0.5 -npc_snes_max_it 2"
    )
    capi.call(
        "PetscOptionsInsertString", database, options + " -npc_snes_type newtonls" * (not in_code)
    )
    problem = Steady("", first=lambda snes: None)
    problem.snes.setOptionsPrefix(None)
    capi.call("PetscObjectSetOptions", problem.snes, database)
    problem.snes.setFromOptions()
    npc = problem.npc
    assert problem.solves() and history(problem.snes)[0].beta == 0.75
    assert (npc.getKSP().getPC().getType(), npc.getTolerances()[3]) == ("jacobi", 2)
    search = ctypes.c_void_p(capi.get("SNESGetLineSearch", ctypes.c_void_p, npc))
    assert capi.get("SNESLineSearchGetDamping", capi.Real, search) == 0.5
    assert "AA |w|" in (tmp_path / "steps").read_text()


@pytest.mark.parametrize(
    "name", ["snes_type=aa_theta", "snes_type=python snes_python_type=snes_aa_theta.AAThetaSNES"]
)
@pytest.mark.parametrize(
    ("earlier", "by_user"),
    [("qn", False), ("nrichardson", False), ("ncg", False), (None, True), ("newtonls", True)],
)
def test_only_a_side_that_the_user_set_stays(earlier, by_user, name):
    def first(snes):
        if earlier:
            snes.setType(earlier)
        if by_user:
            snes.setNPCSide(PETSc.PC.Side.LEFT)

    problem = Steady(f"{name} npc_snes_type=ksponly pc_type=lu snes_view=:/dev/null", first=first)
    for _ in range(2):
        problem.snes.setConvergenceHistory(reset=True)
        assert problem.solves() and problem.npc.getKSP().getPC().getType() == "lu"
        watched = problem.snes.getConvergenceHistory()[0][0]
        assert np.isclose(watched, np.linalg.norm(residual(np.zeros(POINTS)))) != by_user
        problem.snes.setFromOptions()
