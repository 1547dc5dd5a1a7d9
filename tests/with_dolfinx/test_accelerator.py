"""`Accelerator` on DOLFINx's Functions, against a monolithic solve and assembled norms."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI

from snes_aa_theta import Accelerator

WORLD = MPI.COMM_WORLD
DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}


def has_right_ghosts(u):
    before = u.x.array.copy()
    u.x.scatter_forward()
    return WORLD.allreduce(np.array_equal(before, u.x.array), MPI.LAND)


@pytest.mark.parallel([1, 2])
def test_staggered_solves():
    """−Δu + u = 0.95 v + x and −Δv + v = u. Their sum with weights solves one equation."""
    square = mesh.create_unit_square(WORLD, 6, 6)
    V = fem.functionspace(square, ("Lagrange", 1))
    u, v, reference = (fem.Function(V) for _ in range(3))
    trial, test, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(square)[0]

    def solver(unknown, reaction, source):
        a = (ufl.inner(ufl.grad(trial), ufl.grad(test)) + reaction * trial * test) * ufl.dx
        options = {"petsc_options": DIRECT, "petsc_options_prefix": f"loop{id(unknown)}_"}
        return LinearProblem(a, source * test * ufl.dx, u=unknown, **options)

    solvers = solver(u, 1, 0.95 * v + x), solver(v, 1, u)
    for step in Accelerator({"u": u, "v": v}, norm="mass").iterate(rtol=1e-9):  # noqa: B007
        assert has_right_ghosts(u) and has_right_ghosts(v)
        for one in solvers:
            one.solve()
    solver(reference, 1 - 0.95**0.5, x).solve()
    np.testing.assert_allclose(u.x.array + 0.95**0.5 * v.x.array, reference.x.array, 1e-7)
    assert step.iteration < 20  # the plain loop gains 5% a pass


@pytest.mark.parallel([1, 2])
def test_mixed_function_norm_and_bounds():
    line = mesh.create_unit_interval(WORLD, 8)
    fields = [basix.ufl.element("P", "interval", 1, shape=shape) for shape in ((2,), ())]
    W = fem.functionspace(line, basix.ufl.mixed_element(fields))
    w, target, upper = (fem.Function(W) for _ in range(3))
    target.sub(0).interpolate(lambda x: np.array([x[0], 2 - x[0]]))
    target.sub(1).interpolate(lambda x: 3 + x[0] ** 2)
    target.x.scatter_forward()

    def solve(accelerator):
        w.x.array[:] = 0
        for _ in accelerator.iterate():
            assert has_right_ghosts(w)
            w.x.array[:] = (w.x.array + target.x.array) / 2
        return accelerator.history[0].residual_norm

    square = WORLD.allreduce(fem.assemble_scalar(fem.form(ufl.inner(target, target) * ufl.dx)))
    assert solve(Accelerator(w, norm="mass", weights=(1, 1))) == pytest.approx(square**0.5 / 2)
    np.testing.assert_allclose(w.x.array, target.x.array, atol=1e-7)
    for bound in (upper, upper.x.array):
        accelerator = Accelerator(w, bounds=(None, bound))
        upper.x.array[:] = 1.5
        solve(accelerator)
        np.testing.assert_allclose(w.x.array, target.x.array.clip(None, 1.5), atol=1e-7)
    Accelerator((w.sub(0), w.sub(1)))
    for twice in ((w, w.sub(1)), (w.sub(0), w.sub(0).sub(1)), (w, w.x.petsc_vec)):
        with pytest.raises(ValueError, match=r"state\[1\] is given twice"):
            Accelerator(twice)
