"""Recovery where it is possible, and an honest end where it is not."""

import ctypes
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc

from snes_aa_theta import set_inner_product, set_step_callback

from ..helpers import (
    EPS,
    NOT_FINITE,
    PythonMap,
    Reason,
    Solver,
    contraction,
    dense_matrix,
    events,
    raises,
    whole,
)

N = 9
G = contraction(N)


def spoiled(bad_calls, value=np.nan):
    """G, but with a bad entry on the last rank at some of its calls."""
    calls = itertools.count()

    def g(x):
        result = G(x)
        if next(calls) in bad_calls and PETSc.COMM_WORLD.rank == PETSc.COMM_WORLD.size - 1:
            result[-1] = value
        return result

    return g


def assert_ends_at_best(solver, reason):
    assert solver.reason == reason
    best = min(solver.iterates, key=lambda x: np.linalg.norm(G(x) - x))
    assert list(solver.solution) == list(best)


@pytest.mark.parallel([1, 2])
def test_values_that_are_not_finite():
    world, start = PETSc.COMM_WORLD, np.zeros(N)
    for value, residual in itertools.product((np.nan, np.inf), ("function", "fixed_point")):

        def makers(bad, value=value, options=f"aa_residual={residual}"):
            yield Solver(spoiled(bad, value), start, options, world)
            yield PythonMap(spoiled(bad, value)).precondition(Solver(G, start, options, world))

        for solver in makers({4, 5}):
            assert solver.solve().reason > 0
            assert events(solver.history) <= {"backtrack", "dependent", "restart"}
            assert "backtrack" in events(solver.history)
            assert np.linalg.norm(G(solver.solution) - solver.solution) < 1e-6 + 500 * EPS
        for solver in makers(range(4, 999)):
            assert_ends_at_best(solver.solve(), NOT_FINITE)
            assert solver.calls < 20
        for solver in makers(range(999)):
            assert (solver.solve().reason, solver.steps) == (NOT_FINITE, 0)
            assert not solver.solution.any()


def test_best_iterate_need_not_be_the_last():
    def g(x):
        return np.where(x > 50, np.nan, np.where(x < 0.5, x + 1, 3 * x - 1.9))

    solver = Solver(g, [0.0], "aa_m=0 aa_max_backtracks=0").solve()
    assert (solver.reason, solver.solution[0]) == (NOT_FINITE, 1)
    assert solver.steps > 4
    assert solver.snes.getFunctionNorm() == pytest.approx(0.1)
    assert_allclose(whole(solver.snes.getFunction()[0]), -0.1)


@pytest.mark.parallel([1, 2])
def test_domain_error():
    def with_domain_errors(bad_calls, kind="aa_theta"):
        solver = Solver(G, np.zeros(N), f"snes_type={kind}", PETSc.COMM_WORLD)

        def g(x):
            if solver.calls in bad_calls and PETSc.COMM_WORLD.rank == 0:
                handle = ctypes.c_void_p(solver.snes.handle)
                ctypes.CDLL(PETSc.__file__).SNESSetFunctionDomainError(handle)
            return G(x)

        solver.g = g
        return solver.solve()

    assert with_domain_errors({4}).reason > 0
    assert_ends_at_best(with_domain_errors(range(4, 99)), Reason.DIVERGED_FUNCTION_DOMAIN)
    assert with_domain_errors({1}).reason == with_domain_errors({1}, "anderson").reason


def test_backing_off_from_the_edge_of_the_domain():
    solver = Solver(lambda x: x - 5 * np.log(x.real), [3.0]).solve()
    assert "backtrack" in solver.history[0].events
    assert_allclose(solver.solution, 1)


@pytest.mark.parametrize("kind", ["aa_theta", "anderson"])
def test_linear_solve_that_fails_in_the_preconditioner(kind):
    def solve(bad_calls):
        calls = itertools.count()
        options = f"snes_type={kind} npc_snes_type=ksponly npc_ksp_type=preonly npc_pc_type=lu"
        jacobian = lambda x: np.eye(N) * (next(calls) not in bad_calls)  # noqa: E731
        solver = Solver(G, np.zeros(N), options, jacobian=jacobian)
        return solver.solve()

    assert solve(range(3, 99)).reason == Reason.DIVERGED_INNER
    if kind == "aa_theta":
        assert_ends_at_best(solve(range(3, 99)), Reason.DIVERGED_INNER)
        assert solve({3}).reason > 0


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize("place", ["function", "npc", "monitor", "update", "test", "callback"])
def test_exception_reaches_the_caller_and_the_solver_lives_on(place, error):
    countdown = itertools.count(-3)

    def fuse(*_):
        if next(countdown) == 0:
            raise error("mine")

    solver = Solver(G, np.zeros(N), "aa_m=10" + " npc_snes_type=nrichardson" * (place == "npc"))
    expected = solver.solve().history
    snes = solver.snes
    {
        "function": lambda: setattr(solver, "g", lambda x: fuse() or G(x)),
        "npc": lambda: snes.getNPC().setUpdate(fuse),
        "monitor": lambda: snes.setMonitor(fuse),
        "update": lambda: snes.setUpdate(fuse),
        "test": lambda: snes.setConvergenceTest(lambda s, k, norms: fuse() or k == len(expected)),
        "callback": lambda: set_step_callback(snes, fuse),
    }[place]()
    with raises(error, "mine"):
        solver.solve()
    assert solver.solve().history == expected


@pytest.mark.parametrize("stol", [1e-20, 1e-8, 1e-2, 1e3])
def test_short_steps_alone_are_not_convergence(stol):
    options = f"snes_stol={stol} snes_max_it=60"
    start = np.full(N, 100.0)
    solvers = [
        Solver(G, start, f"{options} aa_m=0 aa_beta=1e-12"),
        Solver(lambda x: x + 2 + np.sin(x), start, options),  # no solution
        Solver(lambda x: x + 0.7, start * np.sin(np.arange(N)), options),
        Solver(lambda x: x + 0.7, start * np.sin(np.arange(N)), f"{options} aa_safeguards=false"),
        PythonMap(lambda x: x).precondition(Solver(G, start, options)),
        PythonMap(lambda x: G(x) + 10).precondition(Solver(G, start, options)),
    ]
    for solver in solvers:
        assert solver.solve().reason < 0
        assert solver.snes.stol == PETSc.RealType(stol)


@pytest.mark.parametrize(
    "options", ["", "npc_snes_type=newtonls", "npc_snes_type=newtonls snes_npc_side=left"]
)
def test_start_that_is_converged_to_rounding(options):
    """A time loop meets this at a steady state, where no relative tolerance can be reached."""
    g = contraction(40, bend=0)
    jacobian = np.eye(40) - np.transpose([g(e) - g(0 * e) for e in np.eye(40)])
    x = np.zeros(40)
    for _ in range(200):
        x = g(x)
    solver = Solver(g, x * (1 + 2 * EPS), options, jacobian=lambda x: jacobian).solve()
    assert solver.reason > 0
    assert solver.steps < 15
    assert solver.residual < 45 * EPS


@pytest.mark.parallel([1, 2])
def test_bad_inner_products():
    solver = Solver(G, np.zeros(N), comm=PETSc.COMM_WORLD)
    set_inner_product(solver.snes, dense_matrix(np.eye(4), PETSc.Vec().createMPI(4)))
    with raises(ValueError, "wrong size: 4 x 4, for 9 unknowns"):
        solver.solve()
    for diagonal in (-np.ones(N), [1] * (N - 1) + [-1]):
        set_inner_product(solver.snes, dense_matrix(np.diag(diagonal), solver.x))
        with raises(ValueError, "indefinite"):
            solver.solve()
    set_inner_product(solver.snes, None)
    assert solver.solve().reason > 0


def test_newton_is_left_alone_while_its_line_search_acts():
    def make(options):
        start, jacobian = np.full(N, 10.0), lambda x: np.diag(1 / (1 + x**2))
        return Solver(lambda x: x - np.arctan(x), start, options, jacobian=jacobian).solve()

    newton, ours = make("snes_type=newtonls"), make("npc_snes_type=newtonls")
    plain = [step.iteration for step in ours.history if "line_search" in step.events]
    assert ours.reason > 0 and plain[:2] == [0, 1]
    assert_allclose(ours.iterates[:3], newton.iterates[:3])
    assert make("npc_snes_type=newtonls aa_safeguards=false").history[1].depth == 1
