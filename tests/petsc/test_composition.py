"""The solver among PETSc's other objects, on Bratu's equation, which has a closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc

from snes_aa_theta import history, set_inner_product
from snes_aa_theta._petsc.ffi import capi

from ..helpers import DOTTIE, MIDDLE, Solver, configure, contraction, dense_matrix, raises, whole


def jacobi(u, i):
    n = len(u) - 1
    return 0 if i in (0, n) else (u[i - 1] + u[i + 1] + np.exp(u[i]) / n**2) / 2


def residual(snes, x, f):
    u = whole(x)
    f.setArray([u[i] - jacobi(u, i) for i in range(len(u))])


def gauss_seidel(snes, x, b):
    u = whole(x)
    for i in range(len(u)):
        u[i] = jacobi(u, i) + (b[i] if b else 0)
    x.setArray(u)


def bratu(options, points=17, comm=PETSc.COMM_SELF):
    snes = PETSc.SNES().create(comm)
    snes.setDM(PETSc.DMDA().create([points], stencil_width=1, comm=comm))
    snes.setFunction(residual, None)
    snes.setNGS(gauss_seidel)
    configure(snes, options).solve(None, snes.getDM().createGlobalVec())
    assert snes.getConvergedReason() > 0
    assert whole(snes.getSolution()).real.max() == pytest.approx(MIDDLE, abs=1e-4)
    return snes


@pytest.mark.parametrize("side", ["right", "left"])
@pytest.mark.parametrize(
    ("npc", "most"),
    [
        ("npc_snes_type=newtonls", 5),
        ("npc_snes_type=ksponly", 5),
        ("npc_snes_type=ngs", 35),
        ("npc_snes_type=aa_theta npc_snes_max_it=10 npc_aa_m=9", 5),
    ],
)
def test_preconditioners(npc, most, side):
    snes = bratu(f"snes_type=aa_theta snes_npc_side={side} {npc}")
    assert snes.getIterationNumber() <= most


def test_work_is_counted_where_anderson_counts_it():
    def counts(kind):
        options = "snes_max_it=2 snes_convergence_test=skip npc_snes_type=newtonls"
        snes = bratu(f"snes_type={kind} {options}")
        return [
            (s.getFunctionEvaluations(), s.getLinearSolveIterations())
            for s in (snes, snes.getNPC())
        ]

    (evaluations, _), inner = counts("anderson")
    assert counts("aa_theta") == [(evaluations, inner[1]), inner]  # but the outer has the total


@pytest.mark.parametrize(
    "outer",
    [
        "snes_type=ngmres",
        "snes_type=newtonls",
        "snes_type=nrichardson snes_npc_side=left",
        "snes_type=anderson",
    ],
)
def test_as_another_solvers_preconditioner(outer):
    snes = bratu(f"{outer} npc_snes_type=aa_theta npc_snes_max_it=6")
    assert len(history(snes.getNPC())) == 6


@pytest.mark.parametrize("kind", ["additiveoptimal", "multiplicative"])
def test_inside_composite(kind):
    options = "snes_composite_sneses=aa_theta,ngs sub_0_snes_max_it=10 sub_0_aa_m=8"
    snes = bratu(f"snes_type=composite snes_composite_type={kind} snes_max_it=200 {options}")
    assert max(step.depth for step in history(snes.getCompositeSNES(0))) > 1


def test_inside_ts():
    def final_state(options):
        ts = PETSc.TS().create(PETSc.COMM_SELF)
        u = PETSc.Vec().createSeq(4, comm=PETSc.COMM_SELF)
        u.setArray([1, 2, 3, 4])
        ts.setRHSFunction(lambda ts, t, u, f: f.setArray(-(u.array_r**2)), u.duplicate())
        ts.setRHSJacobian(lambda ts, t, u, J, P: P.setDiagonal(-2 * u), dense_matrix(np.eye(4), u))
        configure(ts, f"ts_type=beuler ts_dt=0.25 ts_max_steps=8 snes_rtol=1e-11 {options}").solve(
            u
        )
        return whole(u)

    expected = np.arange(1.0, 5)
    for _ in range(8):  # the backward Euler step for u′ = −u², in closed form
        expected = (np.sqrt(1 + expected) - 1) / 0.5
    assert_allclose(final_state("snes_type=aa_theta aa_beta=0.1"), expected, rtol=1e-8)
    assert_allclose(final_state("snes_type=aa_theta npc_snes_type=newtonls"), expected, rtol=1e-8)


def solve_cosines(x, options="", dm=None):
    def function(snes, x, f):
        with x.getBuffer(True) as point, f.getBuffer() as out:
            out[:] = point - np.cos(point)

    with x.getBuffer() as start:
        start[:] = np.linspace(0, 1, len(start))
    snes = PETSc.SNES().create(x.getComm())
    if dm is not None:
        snes.setDM(dm)
    snes.setFunction(function, x.duplicate())
    configure(snes, f"snes_type=aa_theta {options}").solve(None, x)
    return history(snes)


def plex():
    dm = PETSc.DMPlex().createBoxMesh([2, 2], simplex=False, comm=PETSc.COMM_SELF)
    dm.setNumFields(2)
    set_section = getattr(dm, "setLocalSection", None) or dm.setSection
    set_section(dm.createSection([1, 1], [1, 0, 0, 0, 0, 1]))  # on vertices, and on cells
    return dm


def nest():
    return PETSc.Vec().createNest([PETSc.Vec().createSeq(n) for n in (4, 9)], comm=PETSc.COMM_SELF)


def test_kinds_of_vector():
    expected = solve_cosines(PETSc.Vec().createSeq(13))
    dm, parts = plex(), nest()
    assert solve_cosines(dm.createGlobalVec(), dm=dm) == expected
    assert solve_cosines(PETSc.Vec().createGhost([0, 3], 13, comm=PETSc.COMM_SELF)) == expected
    assert solve_cosines(parts) == expected
    assert_allclose(parts.getNestSubVecs()[1].array_r, DOTTIE, rtol=1e-7)


def test_fields_of_nests_grids_and_meshes():
    def first_norm(x, options, dm=None):
        (step,) = solve_cosines(x, f"snes_max_it=1 {options}", dm)
        assert ("weights" in step.events) == ("weights" in options)
        return step.residual_norm

    w = np.cos(np.linspace(0, 1, 13)) - np.linspace(0, 1, 13)
    assert first_norm(nest(), "aa_fields=1") == pytest.approx(np.linalg.norm(w[4:]))
    dm = plex()  # cells come first among its points
    assert first_norm(dm.createGlobalVec(), "aa_fields=1", dm) == pytest.approx(
        np.linalg.norm(w[:4])
    )
    grid = PETSc.DMDA().create([5], dof=3, comm=PETSc.COMM_SELF)
    w = (np.cos(np.linspace(0, 1, 15)) - np.linspace(0, 1, 15)).reshape(5, 3)
    found = first_norm(grid.createGlobalVec(), "aa_fields=0,2 aa_weights=2,7,0.5", grid)
    assert found == pytest.approx(np.linalg.norm(w * [2, 0, 0.5]))


def test_inner_product_survives_new_contexts_and_can_be_removed():
    options = "snes_type=python snes_python_type=snes_aa_theta.AAThetaSNES"
    solver = Solver(contraction(5), np.zeros(5), options)
    euclidean = solver.solve().history[0].residual_norm
    set_inner_product(solver.snes, dense_matrix(4 * np.eye(5), solver.x))
    solver.snes.setFromOptions()
    assert solver.solve().history[0].residual_norm == pytest.approx(2 * euclidean)
    set_inner_product(solver.snes, None)
    assert solver.solve().history[0].residual_norm == euclidean
    with raises(TypeError, "must be a PETSc.Mat"):
        set_inner_product(solver.snes, np.eye(5))


@pytest.mark.parametrize("own", ["", "npc_pc_type=lu"])
def test_snes_and_its_ksp_agree_on_the_linear_iterations(own):
    """PETSc's tutorial ex5 stops with an error if they do not."""
    snes = bratu(f"snes_type=aa_theta npc_snes_type=newtonls {own}")
    total = capi.get("KSPGetTotalIterations", capi.Int, snes.getKSP())
    assert total == snes.getLinearSolveIterations() > 0
