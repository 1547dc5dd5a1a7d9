"""The combinations of tests/petsc/combinations.py, with Firedrake as the host."""

import functools

import firedrake as fd
import pytest
from firedrake import dx, grad, inner

from ..petsc.combinations import ANYWHERE, ON_A_HIERARCHY, faults

ONLY_HERE = [
    f"python npc_snes_python_type={__name__}.Picard npc_aux_snes_type=ksponly",
    "python npc_snes_python_type=firedrake.PatchSNES npc_patch_snes_patch_construct_type=star "
    "npc_patch_snes_patch_construct_dim=0 npc_patch_sub_snes_max_it=1",
]


def form(u, frozen, v):
    """Scaled to a diagonal near 1, so that the types with no matrix can run too."""
    return (inner(grad(u), grad(v)) + (10 * frozen**2 * u - 50) * v) / 16 * dx


class Picard(fd.AuxiliaryOperatorSNES):
    def form(self, snes, previous, u, v):
        return form(u, previous, v), super().form(snes, previous, u, v)[1]


@functools.cache
def problem():
    overlap = {"overlap_type": (fd.DistributedMeshOverlapType.VERTEX, 1)}
    mesh = fd.MeshHierarchy(fd.UnitIntervalMesh(4, distribution_parameters=overlap), 1)[-1]
    space = fd.FunctionSpace(mesh, "CG", 1)
    u, ends = fd.Function(space), fd.DirichletBC(space, 0, "on_boundary")
    return fd.NonlinearVariationalProblem(form(u, u, fd.TestFunction(space)), u, ends)


def solve(options):
    parameters = dict(
        item.split("=") for item in options.replace(" aa_", " snes_aa_theta_").split()
    )
    problem().u.zero()
    solver = fd.NonlinearVariationalSolver(problem(), solver_parameters=parameters)
    try:
        solver.solve()
    except fd.ConvergenceError:
        return min(solver.snes.getConvergedReason(), -1), None
    with fd.assemble(problem().F, bcs=problem().bcs).dat.vec_ro as residual:
        return solver.snes.getConvergedReason(), residual.norm()


@pytest.mark.parallel([1, 2])
def test_combinations():
    kinds = ANYWHERE + ON_A_HIERARCHY + ONLY_HERE
    found = faults(solve, kinds, sample=6, seed=fd.COMM_WORLD.size)
    assert not found, "\n".join(found)
