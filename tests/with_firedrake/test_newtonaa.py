"""newtonaa in Firedrake, with newtonls as the reference."""

import importlib

import firedrake as fd
import pytest
from firedrake import dx, grad, inner
from numpy.testing import assert_allclose

from demos.common.measure import cost

adjoint = importlib.import_module("firedrake.adjoint")  # the package has a function of that name


def march(kind, parameters=None, source=2.0):
    """Backward Euler for u_t = ∇·((1 + u²)∇u) + source."""
    space = fd.FunctionSpace(fd.UnitSquareMesh(8, 8), "CG", 1)
    u, old, v = fd.Function(space), fd.Function(space), fd.TestFunction(space)
    load = fd.Function(space).assign(source)
    control = adjoint.Control(load) if adjoint.annotate_tape() else None
    residual = ((u - old - 0.1 * load) * v + 0.1 * (1 + u**2) * inner(grad(u), grad(v))) * dx
    problem = fd.NonlinearVariationalProblem(residual, u, fd.DirichletBC(space, 0.5, "on_boundary"))
    parameters = {"snes_type": kind, "snes_aa_theta_refresh_cost": 30, **(parameters or {})}
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=parameters)
    with cost() as spent:
        for _ in range(8):
            solver.solve()
            old.assign(u)
    return u, control, spent["matrices"]


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"ksp_type": "gmres", "pc_type": "gamg", "ksp_rtol": 1e-10},
        {"mat_type": "matfree", "ksp_type": "gmres", "pc_type": "none", "ksp_rtol": 1e-10},
    ],
    ids=["direct", "multigrid", "matfree"],
)
def test_time_loop(parameters):
    """A loose multigrid solve would move the Dirichlet values, which F cannot see."""
    (ours, _, few), (newton, _, many) = (march(k, parameters) for k in ("newtonaa", "newtonls"))
    assert_allclose(ours.dat.data_ro, newton.dat.data_ro, rtol=1e-7)
    assert few < many / 2


def test_gradient_by_pyadjoint():
    def gradient(kind):
        adjoint.continue_annotation()
        try:
            with adjoint.set_working_tape():
                u, control, _ = march(kind)
                reduced = adjoint.ReducedFunctional(fd.assemble(u**2 * dx), control)
                adjoint.pause_annotation()
                reduced(fd.Function(u.function_space()).assign(3.0))
                return reduced.derivative().dat.data_ro.copy()
        finally:
            adjoint.pause_annotation()

    assert_allclose(gradient("newtonaa"), gradient("newtonls"), rtol=1e-9, atol=1e-15)
