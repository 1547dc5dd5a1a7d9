"""PETSc's settings for Newton's method, where the linear solves are ours. The peer is newtonls."""

import ctypes

import numpy as np
import pytest
from numpy.testing import assert_allclose

from snes_aa_theta import history
from snes_aa_theta._petsc.ffi import capi

from ..helpers import EPS, Reason, events, whole
from .diffusion import POINTS, Steady, put

NEWTON = "snes_type=newtonls snes_linesearch_type=basic"
# Two steps that hardly move lead to Newton's, from where `work` starts newtonls too.
HANDOVER = "snes_type=aa_theta aa_m=0 aa_beta=1e-2 aa_handover=0.9999"
KEEPING = [
    "snes_type=aa_theta npc_snes_type=newtonls aa_reuse",
    "snes_type=aa_theta npc_snes_type=ksponly aa_reuse snes_npc_side=left",
    "snes_type=aa_theta aa_handover=0.5 aa_reuse",
    "snes_type=aa_theta npc_snes_type=ksponly aa_handover=0.1 aa_reuse",
    "snes_type=newtonaa",
]
each_kind = pytest.mark.parametrize("options", [*KEEPING, "snes_type=aa_theta aa_handover=0.5"])
START = 2 * np.sin(np.linspace(0, np.pi, POINTS))


class Watched(Steady):
    """Its KSP has a Jacobi preconditioner that counts, and a monitor that takes notes."""

    def __init__(self, options):
        super().__init__(options)
        self.set_ups, self.tolerances, self.linear, self.iterates = 0, [], 0, []
        ksp = self.snes.getKSP()
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(Jacobi(self))
        ksp.setMonitor(self._note)
        self.snes.setMonitor(lambda snes, *_: self.iterates.append(whole(snes.getSolution())))

    def _note(self, ksp, iteration, norm):
        self.linear += iteration > 0
        if not iteration:
            self.tolerances.append(ksp.getTolerances()[0])

    def solve(self, start=START):
        put(start, self.x)
        self.snes.solve(None, self.x)
        return self


class Jacobi:
    def __init__(self, problem):
        self._problem = problem

    def setUp(self, pc):
        self._problem.set_ups += 1
        self._diagonal = pc.getOperators()[1].getDiagonal()

    def apply(self, pc, x, y):
        y.pointwiseDivide(x, self._diagonal)


LAGS = [
    "snes_lag_jacobian=3",
    "snes_lag_jacobian=3 snes_lag_jacobian_persists",
    "snes_lag_jacobian=-2",
    "snes_lag_preconditioner=3",
    "snes_lag_preconditioner=3 snes_lag_preconditioner_persists",
    "snes_lag_preconditioner=-2",
    "snes_lag_jacobian=2 snes_lag_preconditioner=3",
]
FORCING = [f"snes_ksp_ew snes_ksp_ew_version={version}" for version in (1, 2, 3, 4)]


@pytest.mark.parametrize(
    "setting",
    [
        *LAGS,
        *FORCING,
        "ksp_max_it=2 snes_max_linear_solve_fail=20",
        "snes_mf_operator",
    ],
)
def test_newtons_steps_after_a_handover_are_those_of_newtonls(setting):
    setting += " snes_linesearch_damping=0.8 snes_convergence_test=skip"
    ours = Watched(f"{HANDOVER} {setting} snes_max_it=6")
    peer = Watched(f"{NEWTON} {setting} snes_max_it=4")
    for _ in range(3):
        assert "handover" in history(ours.solve().snes)[2].events
        peer.solve(ours.iterates[-5])
        assert_allclose(ours.iterates[-5:], peer.iterates[-5:], atol=EPS**0.4)
        assert (len(ours.jacobians), ours.set_ups) == (len(peer.jacobians), peer.set_ups)
        assert ours.snes.getLinearSolveIterations() == peer.snes.getLinearSolveIterations()
        assert ours.snes.getKSPFailures() == peer.snes.getKSPFailures()
    assert_allclose(ours.tolerances, peer.tolerances, rtol=EPS**0.25)


@each_kind
@pytest.mark.parametrize(
    "setting",
    [
        "",
        *LAGS,
        *FORCING,
        "ksp_max_it=4 snes_max_linear_solve_fail=1000",
        "snes_linesearch_damping=0.5",
        "snes_mf_operator",
        "snes_mf_operator snes_lag_jacobian=-2",
    ],
)
def test_what_newtonls_solves_is_solved_with_no_more_matrices(setting, options):
    ours, peer = Watched(f"{options} {setting}"), Watched(f"{NEWTON} {setting}")
    for _ in range(2):
        ours.linear = 0
        assert peer.solves() and ours.solves()
        assert ours.snes.getLinearSolveIterations() == ours.linear
    if "handover" not in options or "lag_jacobian=-2" in setting:  # that starts with a new one
        assert len(ours.jacobians) <= len(peer.jacobians)
        assert ours.set_ups <= peer.set_ups
    if "ksp_ew" in setting:
        assert ours.tolerances[0] == peer.tolerances[0] > min(ours.tolerances)
    if "lag_preconditioner=-2" in setting:
        assert ours.set_ups == 1


@each_kind
def test_no_matrix_at_all(options):
    problem = Steady(f"{options} snes_mf")
    assert problem.solves() and not problem.jacobians


@each_kind
def test_a_lag_of_minus_one_keeps_the_programs_matrix(options):
    problem = Watched(options)
    problem.jacobian(None, problem.solve().x, *problem.snes.getJacobian()[:2])
    problem.jacobians.clear()
    capi.call("SNESSetLagJacobian", problem.snes, capi.Int(-1))
    assert problem.solves() and not problem.jacobians


@each_kind
def test_a_lag_of_minus_one_keeps_the_preconditioner_until_it_is_lifted(options):
    problem = Watched(options).solve()
    for lag in (-1, 1):
        problem.set_ups = 0
        capi.call("SNESSetLagPreconditioner", problem.snes, capi.Int(lag))
        assert problem.solve(0 * START).reason > 0 and bool(problem.set_ups) == (lag == 1)


@pytest.mark.parametrize("options", [*KEEPING[:-1], "snes_type=aa_theta aa_handover=0.5"])
def test_a_preconditioner_that_the_user_freezes(options):
    problem = Watched(f"{options} ksp_reuse_preconditioner")
    for _ in range(2):
        assert problem.solves() and problem.set_ups == 1
        assert capi.get("KSPGetReusePreconditioner", ctypes.c_int, problem.snes.getKSP())
    capi.call("KSPSetReusePreconditioner", problem.snes.getKSP(), 0)
    assert problem.solve(0 * START).reason > 0 and problem.set_ups > 1


@pytest.mark.parametrize("options", [KEEPING[0], *KEEPING[2:]])  # ksponly has no line search
def test_damping_shortens_the_steps(options):
    """With half steps Newton's method halves the error, and so does a good old matrix."""
    problem = Watched(f"{options} aa_m=0 snes_linesearch_damping=0.5 snes_rtol=1e-4").solve()
    last = history(problem.snes)[-2:]
    assert last[1].residual_norm / last[0].residual_norm == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("allowed", [1, 3])
@pytest.mark.parametrize("options", [KEEPING[0], KEEPING[1], KEEPING[-1]])
def test_too_many_failures_of_the_linear_solver(options, allowed):
    setting = f"snes_rtol=0 ksp_max_it=1 snes_max_linear_solve_fail={allowed}"
    assert Watched(f"{NEWTON} {setting}").solve().reason == Reason.DIVERGED_LINEAR_SOLVE
    problem = Watched(f"{options} {setting}").solve()
    assert problem.reason in (Reason.DIVERGED_LINEAR_SOLVE, Reason.DIVERGED_INNER)
    assert len(problem.jacobians) >= allowed


@each_kind
def test_a_jacobian_that_is_out_of_its_domain_is_never_used(options):
    problem = Watched(f"{options} snes_check_jacobian_domain_error")
    problem.snes.setJacobian(lambda snes, *_: capi.call("SNESSetJacobianDomainError", snes))
    problem.solve()
    assert not problem.tolerances
    if "handover" in options and "npc" not in options:  # the robust map needs no matrix
        assert "go_back" in events(history(problem.snes)) and problem.error < 1e-4
    else:
        assert problem.reason in (Reason.DIVERGED_JACOBIAN_DOMAIN, Reason.DIVERGED_INNER)
