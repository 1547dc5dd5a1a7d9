"""Programs that an old matrix could mislead. The reference is a closed form, or F itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc

from ..helpers import SINGLE, Solver, loosened
from .diffusion import Steady, fill, jacobian, tridiagonal, whole

DIRECT = "ksp_type=preonly pc_type=lu"
REUSE = "aa_reuse aa_refresh_cost=30"
each_way = pytest.mark.parametrize(
    "options",
    [
        f"{REUSE} npc_snes_type=newtonls",
        f"{REUSE} npc_snes_type=ksponly",
        f"{REUSE} npc_snes_type=ksponly aa_handover=auto",
    ],
    ids=["newtonls", "ksponly", "handover"],
)


def laplacian(n):
    return 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)


def solver_of(function, derivative, start, options):
    return Solver(lambda x: x - function(x), start, f"{DIRECT} {options}", jacobian=derivative)


def cubic(options, load):
    """−u″ + 10u³ = load[0]."""
    matrix = 900 * laplacian(30)
    return solver_of(
        lambda u: matrix @ u + 10 * u**3 - load[0],
        lambda u: matrix + np.diag(30 * u**2),
        np.zeros(30),
        options,
    )


@each_way
def test_automatic_weights_make_a_small_field_as_accurate_as_a_large_one(options):
    """Two equations u³ + u = b, of which the second has units 1e9 times smaller."""
    units, exact = np.array([1, 1e-4 if SINGLE else 1e-9]), np.array([1.0, 1.5])
    solver = solver_of(
        lambda x: units * ((x / units) ** 3 + x / units - exact**3 - exact),
        lambda x: np.diag(3 * (x / units) ** 2 + 1),
        units * [1.3, 2.5],
        f"{options} aa_weights=auto",
    )
    solver.x.setBlockSize(2)
    assert solver.solve().reason > 0
    assert_allclose(solver.solution / units, exact, rtol=loosened(1e-6))


@each_way
def test_function_that_is_rebuilt_only_after_a_jacobian(options):
    old, cache = np.sin(np.linspace(0.1, 3, 20)), []

    def function(u):
        cache[:] = cache or [1.6 * laplacian(20) * (1 + u**2)]
        return u - old + cache[0] @ u

    solver = solver_of(function, lambda u: np.eye(20) + cache.pop(), old, options).solve()
    cache.clear()
    assert solver.reason > 0
    assert np.linalg.norm(function(solver.solution)) < loosened(1e-7)


@each_way
def test_held_entry_stays_put(options):
    def function(u):
        return np.r_[0, (laplacian(8) @ u + u**3 - 2)[1:]]

    def derivative(u):
        return np.vstack([np.eye(8)[0], (laplacian(8) + np.diag(3 * u**2))[1:]])

    solver = solver_of(function, derivative, np.full(8, 0.75), options).solve()
    assert solver.reason > 0 and solver.steps > 3
    assert abs(solver.solution[0] - 0.75) < loosened(1e-14)


@each_way
def test_matrix_that_the_callback_replaces(options):
    def replace(snes, x, *_):
        matrix = tridiagonal(x)
        fill(jacobian(whole(x)), matrix, matrix)
        snes.setJacobian(replace, matrix, matrix)

    problem = Steady(f"{DIRECT} snes_type=aa_theta {options}")
    never_assembled = PETSc.Mat().createAIJ(problem.x.getSize(), nnz=3, comm=PETSc.COMM_SELF)
    problem.snes.setJacobian(replace, never_assembled)
    assert problem.solves()


@each_way
@pytest.mark.parametrize("guess", ["ksp_initial_guess_nonzero", "ksp_guess_type=fischer"])
@pytest.mark.parametrize("linear", ["ksp_type=gmres pc_type=ilu", "ksp_type=cg pc_type=jacobi"])
def test_krylov_guess_with_a_persisting_lag(options, guess, linear):
    """The guess dates from an F far from the present one, and the KSP takes that for divergence."""
    load, lag = [0], "snes_lag_preconditioner=-2 snes_lag_preconditioner_persists"
    solver = cubic(f"{options} {linear} {guess} {lag} aa_refresh_cost=auto", load)
    limit = solver.snes.getKSP().divtol
    for load[0] in (500, 1000, 1500):
        assert solver.solve().reason > 0
        assert solver.residual < loosened(1e-7) * load[0]
        solver.start = solver.solution
    assert solver.snes.getKSP().divtol == limit


@each_way
def test_linear_solve_that_fails_with_an_old_matrix_is_counted(options):
    solver = cubic(f"{options} ksp_type=gmres pc_type=jacobi ksp_rtol=1e-3", [50])
    counted, solves = [], []

    def test(ksp, iteration, norm):
        """The second solve, which is the first with an old matrix, fails after two iterations."""
        solves.extend([norm] * (not iteration))
        counted.extend([1] * bool(iteration))
        if len(solves) == 2 and iteration == 2:
            return PETSc.KSP.ConvergedReason.DIVERGED_BREAKDOWN
        return PETSc.KSP.ConvergedReason.CONVERGED_RTOL if norm < 1e-3 * solves[-1] else 0

    solver.snes.getKSP().setConvergenceTest(test)
    assert solver.solve().reason > 0
    assert solver.snes.getLinearSolveIterations() == len(counted)
