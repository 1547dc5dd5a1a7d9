"""Old matrices, and the hand-over to Newton, with PETSc's own preconditioners."""

import ctypes

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc

from snes_aa_theta import history

from ..helpers import (
    PythonMap,
    Reason,
    Solver,
    configure,
    dense_matrix,
    events,
    loosened,
    scalars,
    whole,
)

N = 30
A = 2.01 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)
EXACT = 1 + np.sin(np.arange(N))
LOAD = A @ EXACT + EXACT**3
DIRECT = "ksp_type=preonly pc_type=lu npc_ksp_type=preonly npc_pc_type=lu snes_rtol=1e-11"


def picard(x):
    return np.linalg.solve(A + np.diag(x**2), LOAD)


def cubic(options, start=2.0):
    """Ax + x³ = LOAD. ``matrices`` counts the Jacobians."""

    def jacobian(x):
        solver.matrices += 1
        return A + np.diag(3 * x**2)

    g = lambda x: x - (A @ x + x**3 - LOAD)  # noqa: E731
    solver = Solver(g, np.full(N, start), f"{DIRECT} {options}", jacobian=jacobian)
    solver.matrices = 0
    return solver


@pytest.mark.parametrize("npc", ["newtonls", "ksponly"])
@pytest.mark.parametrize("side", ["right", "left"])
def test_reuse_needs_fewer_matrices_and_leaves_the_preconditioner_as_it_was(npc, side):
    options = f"npc_snes_type={npc} snes_npc_side={side}"
    fresh, solver = cubic(options).solve(), cubic(f"{options} aa_reuse").solve()
    assert_allclose(solver.solution, EXACT, atol=1e-9)
    assert solver.matrices < fresh.matrices / 2 < solver.steps
    refreshes = [step for step in solver.history if "refresh" in step.events]
    assert all(step.depth == 0 for step in refreshes)
    # A matrix that only confirms a small w is followed by no step.
    assert 0 <= solver.matrices - len(refreshes) <= (side == "left")
    first = solver.history
    assert solver.solve().history == first
    configure(solver.snes, "aa_reuse=false")
    assert solver.solve().history == fresh.history


@pytest.mark.parametrize("residual", ["function", "fixed_point"])
def test_stale_matrix_cannot_fake_convergence(residual):
    """At the start the first row of the matrix is 1e12 times too large for anywhere near 0."""

    def stiffness(x):
        return 1 + 1e12 * np.exp(-50 * x[1].real ** 2)

    def g(x):
        return x - [x[0] - 1, x[1] - 3]

    options = f"{DIRECT} npc_snes_type=ksponly aa_reuse aa_residual={residual} snes_rtol=1e-8"
    solver = Solver(g, np.zeros(2), options, jacobian=lambda x: np.diag([stiffness(x), 1])).solve()
    assert solver.reason > 0
    assert_allclose(solver.solution, [1, 3], atol=1e-6)


@pytest.mark.parametrize("reuse", [False, True])
def test_hand_over_finishes_with_newton(reuse):
    alone = PythonMap(picard)
    alone.precondition(cubic("")).solve()
    robust = PythonMap(picard)
    solver = robust.precondition(cubic(f"aa_handover=0.05 aa_reuse={reuse}")).solve()
    assert_allclose(solver.solution, EXACT, atol=1e-9)
    (first,) = [step.iteration for step in solver.history if "handover" in step.events]
    assert robust.calls == first < alone.calls / 2
    assert solver.history[first - 1].residual_norm < 0.05 * solver.history[0].residual_norm
    assert solver.snes.getLinearSolveIterations() == solver.steps - first
    x = solver.iterates[first]
    newton = x - np.linalg.solve(A + np.diag(3 * x**2), A @ x + x**3 - LOAD)
    assert_allclose(solver.iterates[first + 1], newton)


@pytest.mark.parametrize("residual", ["function", "fixed_point"])
@pytest.mark.parametrize("trouble", ["overshoots", "singular"])
def test_unsafe_hand_over_goes_back(trouble, residual):
    """Newton for x/√(1 + x²) maps x to −x³, so it is safe only below 1."""

    def jacobian(x):
        return np.diag((1 + x**2) ** -1.5 * (trouble == "overshoots" or abs(x[0]) < 1))

    options = f"{DIRECT} aa_m=0 aa_handover=0.95 aa_residual={residual}"
    solver = Solver(lambda x: x - x / np.sqrt(1 + x**2), [6.0], options, jacobian=jacobian)
    PythonMap(lambda x: 0.8 * x).precondition(solver).solve()
    assert solver.reason > 0
    assert abs(solver.solution[0]) < loosened(1e-10)
    assert {"handover", "go_back"} <= events(solver.history)
    assert solver.steps < 25
    assert np.abs(solver.iterates).max() <= 6 or residual == "function"


@pytest.mark.parametrize("options", ["", "aa_reuse"])
def test_snes_set_picard(options):
    """petsc4py has no setPicard, so this calls PETSc's."""
    x = PETSc.Vec().createSeq(N, comm=PETSc.COMM_SELF)
    x.set(2)
    f, matrix = x.duplicate(), dense_matrix(A, x)
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    library = ctypes.CDLL(PETSc.__file__)
    held = x.duplicate()

    @ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 5)
    def operator(_, point, *rest):
        library.VecCopy(ctypes.c_void_p(point), ctypes.c_void_p(held.handle))
        diagonal = held.duplicate()
        diagonal.setArray(scalars(A.diagonal() + held.array_r**2))
        matrix.setDiagonal(diagonal)
        matrix.assemble()
        return 0

    handles = [ctypes.c_void_p(item.handle) for item in (snes, f, matrix)]
    assert not library.SNESSetPicard(*handles[:2], None, handles[2], handles[2], operator, None)
    b = x.duplicate()
    b.setArray(scalars(LOAD))
    configure(snes, f"snes_type=aa_theta npc_snes_type=ksponly {DIRECT} {options}").solve(b, x)
    assert snes.getConvergedReason() == Reason.CONVERGED_FNORM_RELATIVE
    assert_allclose(whole(x), EXACT, atol=1e-8)
    assert history(snes)[0].residual_norm == pytest.approx(
        np.linalg.norm(picard(np.full(N, 2.0)) - 2)
    )


@pytest.mark.parametrize("side", ["right", "left"])
@pytest.mark.parametrize(("linear", "cube"), [(300, 0), (0, 10)])
def test_map_that_overshoots_with_any_matrix(side, linear, cube):
    """The matrix leaves out the reaction, so the plain iteration diverges and no new one helps."""
    diffusion = N**2 * (A - 0.01 * np.eye(N))

    def g(u):
        return u - (diffusion @ u + linear * u + cube * u**3 - 50)

    options = f"{DIRECT} npc_snes_type=ksponly snes_npc_side={side} aa_reuse aa_refresh_cost=10"
    solver = Solver(g, np.zeros(N), f"{options} snes_rtol=1e-8", jacobian=lambda u: diffusion)
    assert solver.solve().reason > 0 and solver.residual < loosened(1e-6) * 300
    assert sum("refresh" in step.events for step in solver.history) <= 5
