"""A positive reason comes with a small F, whoever judges and whatever makes the steps short."""

import numpy as np
import pytest

from ..helpers import EPS, SINGLE, PythonMap, Reason, Solver, contraction, events
from .diffusion import Steady

N = 9
G = contraction(N)
INNER = "npc_snes_type=aa_theta"
SMALL = EPS**0.6


def hard(options):
    """−u″ + 10u³ = 50, not scaled, so the plain step from zero multiplies F by a million."""
    A = (N + 1) ** 2 * (2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1))
    g = lambda x: x - (A @ x + 10 * x**3 - 50)  # noqa: E731
    return Solver(g, np.zeros(N), options, jacobian=lambda x: A + np.diag(30 * x**2))


@pytest.mark.parametrize(
    "inner",
    [
        "aa_theta",
        "aa_theta npc_snes_max_it=2",
        "aa_theta npc_snes_max_it=3 npc_snes_aa_theta_max_retreats=1",
        "aa_theta npc_snes_max_it=4 npc_snes_aa_theta_max_growth=2",
        "aa_theta npc_snes_max_it=4 npc_snes_aa_theta_handover=0.9",
        "aa_theta npc_snes_max_it=2 npc_npc_snes_type=newtonls npc_snes_aa_theta_reuse",
        "newtonaa",
    ],
)
@pytest.mark.parametrize("side", ["left", "right"])
def test_as_another_solvers_preconditioner(inner, side):
    outers = ["qn", "aa_theta", "newtonls"] + ["ngmres", "anderson"] * (not SINGLE)  # they overflow
    for outer in outers + ["nrichardson", "ncg"] * (side == "left"):
        options = f"snes_type={outer} snes_npc_side={side} npc_snes_type={inner} snes_stol=0"
        solver = hard(f"{options} snes_max_it=4 ksp_max_it=3").solve()
        assert solver.reason < 0 or solver.residual < 0.1, outer  # from 150


@pytest.mark.parametrize("outer", ["qn", "ncg", "nrichardson", "anderson"])
def test_failing_as_a_left_preconditioner(outer):
    """We then go back to our best iterate, which may be where we started."""
    for good_calls in range(1, 9):
        solver = Solver(G, np.zeros(N), f"snes_type={outer} snes_npc_side=left {INNER}")
        solver.g = lambda x, s=solver, n=good_calls: G(x) * (1 if s.calls <= n else np.nan)
        assert solver.solve().reason < 0, good_calls


def reads_the_update(snes, iteration, norms):
    small = iteration and snes.getSolutionUpdate().norm() < SMALL
    return Reason.CONVERGED_SNORM_RELATIVE if small else 0


def reads_its_argument(snes, iteration, norms):
    return Reason.CONVERGED_SNORM_RELATIVE if iteration and norms[1] < SMALL else 0


each_test = pytest.mark.parametrize("test", [reads_the_update, reads_its_argument])


def judged_by(test, solver):
    solver.snes.setConvergenceTest(test)
    return solver.solve()


@each_test
@pytest.mark.parametrize(
    "options",
    [
        "snes_type=aa_theta",
        "snes_type=aa_theta npc_snes_type=ksponly snes_npc_side=left",
        "snes_type=aa_theta npc_snes_type=newtonls aa_reuse",
        "snes_type=aa_theta aa_handover=0.5",
        "snes_type=newtonaa",
    ],
)
def test_a_test_of_the_step_ends_a_good_solve(options, test):
    problem = judged_by(test, Steady(options))
    assert problem.reason == Reason.CONVERGED_SNORM_RELATIVE
    assert problem.error < 100 * SMALL


@each_test
def test_short_steps_do_not_pass_a_test_of_the_step(test):
    rotation = np.roll(np.eye(N), 1, axis=0)  # GMRES makes no progress on it for N steps
    limit, start = "snes_max_it=40", np.full(N, 3.0)
    solvers = {
        "damped": Solver(G, start, f"{limit} aa_m=0 aa_beta={SMALL / 100}"),
        "damped, with a history": Solver(G, start, f"{limit} aa_beta={SMALL / 100}"),
        "stalled": Solver(lambda x: x - rotation @ x + np.eye(N)[0], np.zeros(N), limit),
        "no root": Solver(lambda x: x + 2 + np.sin(x), start, limit),
        "retreats": hard(limit),
        "backtracks": Solver(lambda x: np.where(x.real > 3, np.nan, x + SMALL * 30), start, limit),
    }
    for side in ("left", "right"):
        for name, g in {"stuck": lambda x: x, "wrong": lambda x: G(x) + 10}.items():
            solver = Solver(G, start, f"{limit} snes_npc_side={side}")
            solvers[f"{name} on the {side}"] = PythonMap(g).precondition(solver)
    wrong = [
        name
        for name, solver in solvers.items()
        if judged_by(test, solver).reason > 0 and solver.residual > 10 * SMALL
    ]
    assert not wrong
    assert "retreat" in events(solvers["retreats"].history)


@pytest.mark.parametrize("test", [None, reads_the_update, reads_its_argument])
@pytest.mark.parametrize("kind", ["newtonaa", "newtonls"])
def test_a_newton_step_that_its_line_search_shortens(kind, test):
    options = f"snes_linesearch_type=basic snes_linesearch_damping={SMALL / 100} snes_max_it=3"
    problem = Steady(f"snes_type={kind} {options}")
    if test:
        problem.snes.setConvergenceTest(test)
    problem.x.set(1)
    problem.snes.solve(None, problem.x)
    assert problem.reason == Reason.DIVERGED_MAX_IT


@pytest.mark.parametrize(
    "options",
    [
        "npc_snes_type=nrichardson npc_snes_max_it=0",
        "npc_snes_type=newtonls npc_snes_atol=1",  # it stops working when F is below this
        "npc_snes_type=newtonls npc_snes_atol=1 aa_reuse",
        "npc_snes_type=newtonls npc_snes_atol=1 aa_handover=1e-3",
        "npc_snes_type=ksponly ksp_atol=0.1 pc_type=none",
        "npc_snes_type=ksponly ksp_atol=0.1 pc_type=none aa_reuse",
        "npc_snes_type=ksponly ksp_atol=0.1 pc_type=none snes_atol=1e-5",
        "npc_snes_type=newtonls npc_snes_linesearch_type=basic snes_linesearch_damping=1e-9",
    ],
)
def test_a_stuck_preconditioner_on_the_left(options):
    problem = Steady(f"snes_type=aa_theta snes_npc_side=left {options} snes_max_it=30").solve()
    assert problem.reason < 0 or problem.error < 1e-4
