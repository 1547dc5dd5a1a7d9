"""Firedrake's ``solve(bounds=...)``, against ``vinewtonrsls``."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner
from numpy.testing import assert_allclose
from petsc4py import PETSc

RSLS, NEWTON, AA = ({"snes_type": name} for name in ("vinewtonrsls", "newtonaa", "aa_theta"))
KSPONLY = {**AA, "npc_snes_type": "ksponly", "npc_pc_type": "lu"}
FLOOR = -0.05


def diffusion(u, known, v):
    return (inner((1 + 20 * known**2) * grad(u), grad(v)) + inner(fd.Constant(3), v)) * dx


class Picard(fd.AuxiliaryOperatorSNES):
    def form(self, snes, known, u, v):
        return diffusion(u, known, v), fd.DirichletBC(u.function_space(), 0.1, "on_boundary")


PICARD = {
    **AA,
    "npc_snes_type": "python",
    "npc_snes_python_type": f"{__name__}.Picard",
    "npc_aux_snes_type": "ksponly",
    "npc_aux_pc_type": "lu",
}


def solve(parameters, mixed=False, mesh=None):
    space = fd.FunctionSpace(mesh or fd.UnitIntervalMesh(16), "CG", 1)
    state = fd.Function(space * space if mixed else space).assign(-1)
    parts = zip(fd.split(state), fd.TestFunctions(state.function_space()))
    form = sum(diffusion(u, fd.split(state)[0], v) for u, v in parts)
    bcs = [fd.DirichletBC(part, 0.1, "on_boundary") for part in state.function_space()]
    lower, upper = (fd.Function(state.function_space()).assign(c) for c in (FLOOR, np.inf))
    lowest = []
    solver = fd.NonlinearVariationalSolver(
        fd.NonlinearVariationalProblem(form, state, bcs=bcs),
        solver_parameters={"snes_rtol": 1e-10, "snes_max_it": 300, **parameters},
        pre_function_callback=lambda x: lowest.append(x.array_r.min()),
    )
    solver.solve(bounds=(lower, upper))
    assert min(lowest) == FLOOR
    with state.dat.vec_ro as x:
        return x.array_r.copy()


@pytest.fixture(scope="module")
def reference():
    return solve(RSLS)


SOLVERS = {
    "newtonaa": NEWTON,
    "matrix-free": {
        **NEWTON,
        "mat_type": "matfree",
        "ksp_type": "gmres",
        "pc_type": "python",
        "pc_python_type": "firedrake.AssembledPC",
    },
    "no preconditioner": AA,
    "ksponly": KSPONLY,
    "newtonls": {**KSPONLY, "npc_snes_type": "newtonls"},
    "left": {**KSPONLY, "snes_npc_side": "left"},
    "Picard": PICARD,
    "Picard by newtonls": {**PICARD, "npc_aux_snes_type": "newtonls"},
    "Picard, left": {**PICARD, "snes_npc_side": "left"},
    "Picard, mass norm": {**PICARD, "snes_aa_theta_norm": "mass"},
    "reuse": {**PICARD, "snes_aa_theta_reuse": True},
    "handover": {**PICARD, "snes_aa_theta_handover": 0.1},
}


@pytest.mark.parametrize("name", SOLVERS)
def test_as_vinewtonrsls(name, reference):
    assert_allclose(solve(SOLVERS[name]), reference, atol=1e-7)


@pytest.mark.parametrize("name", ["Picard", "Picard by newtonls"])
def test_picard_factorises_each_matrix_once(name):
    PETSc.Log.begin()
    counts = [PETSc.Log.Event(event) for event in ("SNESJacobianEval", "MatLUFactorNum")]
    before = [event.getPerfInfo()["count"] for event in counts]
    solve(SOLVERS[name])
    made, factorised = (e.getPerfInfo()["count"] - old for e, old in zip(counts, before))
    assert made == factorised > 0


@pytest.mark.parametrize("kind", ["aij", "nest"])
@pytest.mark.parametrize("parameters", [NEWTON, {**AA, "npc_snes_type": "ksponly"}], ids=str)
def test_mixed_space(parameters, kind, reference):
    linear = {"mat_type": kind, "ksp_type": "gmres", "pc_type": "fieldsplit"}
    assert_allclose(solve({**parameters, **linear}, True), np.tile(reference, 2), atol=1e-7)


def test_geometric_multigrid():
    mesh = fd.MeshHierarchy(fd.UnitIntervalMesh(4), 2)[-1]
    ours = solve({**NEWTON, "ksp_type": "gmres", "pc_type": "mg"}, mesh=mesh)
    assert_allclose(ours, solve(RSLS, mesh=mesh), atol=1e-7)


@pytest.mark.parallel(2)
def test_two_ranks():
    mesh = fd.UnitIntervalMesh(16)
    theirs = solve(RSLS, mesh=mesh)
    for parameters in (NEWTON, PICARD):
        assert_allclose(solve(parameters, mesh=mesh), theirs, atol=1e-7)
