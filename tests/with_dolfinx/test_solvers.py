"""Both types through DOLFINx's NonlinearProblem, against newtonls, on one and two ranks."""

import itertools
import re

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI

import snes_aa_theta
from examples.dolfinx_time_loop import DIRECT, SOLVERS, error, march

from ..helpers import ROOT, run

PREFIXES = itertools.count()
TIGHT = {"snes_rtol": 1e-10, "snes_stol": 0, "snes_error_if_not_converged": True}
# Keep matrices even on problems as small as these.
KEEP = {"snes_aa_theta_refresh_cost": 30}
TYPES = {
    "newtonaa": {"snes_type": "newtonaa", **KEEP},
    "aa_theta": {"snes_type": "aa_theta", "npc_snes_type": "newtonls"},
}
LINEAR = {
    "direct": DIRECT,
    "multigrid": {"ksp_type": "gmres", "ksp_rtol": 1e-9, "pc_type": "gamg"},
    "split": {"ksp_type": "gmres", "ksp_rtol": 1e-9, "pc_type": "fieldsplit"},
}


def assert_same(ours, theirs):
    """The arrays include the ghost entries, which must be up to date too."""
    for u, reference in zip(ours, theirs):
        largest = MPI.COMM_WORLD.allreduce(np.abs(u.x.array - reference.x.array).max(), MPI.MAX)
        assert largest < 1e-8


@pytest.mark.parallel([1, 2])
def test_time_loop():
    newton, newtons_matrices = march({**SOLVERS["newtonls"], **TIGHT}, 16, 20)
    assert error(newton) < 1e-3  # against Barenblatt's solution
    kept, matrices = march({**SOLVERS["newtonaa"], **TIGHT, **KEEP}, 16, 20)
    picard, _ = march({**SOLVERS["aa_theta"], **TIGHT}, 16, 20)
    assert_same([kept, picard], [newton, newton])
    assert 0 < matrices < newtons_matrices / 2


def two_fields(options, kind):
    """Two coupled diffusion equations with a growing source, as a block or a nested system."""
    square = mesh.create_unit_square(MPI.COMM_WORLD, 10, 10)
    spaces = [fem.functionspace(square, ("Lagrange", degree)) for degree in (1, 2)]
    (u, w), (v, z) = map(fem.Function, spaces), map(ufl.TestFunction, spaces)
    square.topology.create_connectivity(1, 2)
    edge = mesh.exterior_facet_indices(square.topology)
    source = fem.Constant(square, 0.0)
    F = [
        ((1 + u**2) * ufl.inner(ufl.grad(u), ufl.grad(v)) + (u * w - source) * v) * ufl.dx,
        (ufl.inner(ufl.grad(w), ufl.grad(z)) + (w**3 - 4 * u) * z) * ufl.dx,
    ]
    problem = NonlinearProblem(
        F,
        [u, w],
        bcs=[fem.dirichletbc(0.5, fem.locate_dofs_topological(V, 1, edge), V) for V in spaces],
        kind=kind,
        petsc_options_prefix=f"two_fields{next(PREFIXES)}_",
        petsc_options={**TIGHT, **options},
    )
    for source.value in (4.0, 5.0, 6.0):
        problem.solve()
    return [u, w], problem


@pytest.mark.parallel([1, 2])
def test_block_and_nested_systems():
    newton, _ = two_fields({"snes_type": "newtonls", **DIRECT}, "mpi")
    for name, options in TYPES.items():
        for kind, linear in [("mpi", "direct"), ("mpi", "multigrid"), ("nest", "split")]:
            fields, problem = two_fields({**options, **LINEAR[linear]}, kind)
            assert problem.solver.getType() == name and snes_aa_theta.history(problem.solver)
            assert_same(fields, newton)


def test_example_runs():
    output = run("python", "examples/dolfinx_time_loop.py", ranks=2).stdout
    errors = dict(re.findall(r"(\w+): error (\S+),", output))
    assert list(errors) == list(SOLVERS)
    assert [float(e) for e in errors.values()] == [
        pytest.approx(float(errors["newtonls"]), 1e-2)
    ] * 3


@pytest.mark.parametrize("ranks", [1, 2])
def test_manual(ranks, tmp_path):
    page = (ROOT / "docs/dolfinx.md").read_text()
    blocks = re.findall(r"^```python dolfinx\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    (tmp_path / "example.py").write_text("\n".join(blocks))
    result = run("python", "example.py", ranks=ranks, cwd=tmp_path)
    assert blocks and "Warning" not in result.stderr
