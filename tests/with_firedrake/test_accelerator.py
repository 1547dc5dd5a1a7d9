"""`Accelerator` on Firedrake's Functions, against monolithic solves and assembled norms."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner

from snes_aa_theta import Accelerator


@pytest.mark.parallel([1, 2])
def test_joule_heating_in_a_mixed_function():
    """The potential is in microvolts, so it is far larger than the temperature."""
    V = fd.FunctionSpace(fd.UnitSquareMesh(6, 6), "CG", 1)
    state, whole = fd.Function(V * V), fd.Function(V * V)

    def equations(p, t, q, s):
        conductivity = 1 / (1 + t * t)
        power = conductivity * inner(grad(p), grad(p)) / 1e12
        return (
            inner(conductivity * grad(p), grad(q)) / 1e6 * dx(degree=2),
            (inner(grad(t), grad(s)) - power * s) * dx(degree=2),
        )

    def conditions(P, T):
        return [fd.DirichletBC(P, 0, 1), fd.DirichletBC(P, 4e6, 2)], [fd.DirichletBC(T, 0, 3)]

    tests = [fd.TestFunction(V)] * 2
    potential, heat = fields = fd.Function(V), fd.Function(V)
    bcs = conditions(V, V)
    lagged = fd.Function(V)
    forms = equations(potential, lagged, *tests)[0], equations(potential, heat, *tests)[1]
    solvers = [
        fd.NonlinearVariationalSolver(
            fd.NonlinearVariationalProblem(*problem), solver_parameters={"snes_type": "ksponly"}
        )
        for problem in zip(forms, fields, bcs)
    ]
    for _ in Accelerator(state, norm="mass").iterate(rtol=1e-7):
        lagged.interpolate(state.sub(1))
        for solver, field, part in zip(solvers, fields, state.subfunctions):
            solver.solve()
            part.interpolate(field)
    whole.assign(state * 0.9)
    W = whole.function_space()
    first, second = equations(*fd.split(whole), *fd.TestFunctions(W))
    fd.solve(first + second == 0, whole, sum(conditions(W.sub(0), W.sub(1)), []))
    for ours, theirs in zip(state.subfunctions, whole.subfunctions):
        assert fd.errornorm(theirs, ours) < 1e-5 * fd.norm(theirs)


@pytest.mark.parallel([1, 2])
def test_norm_halos_components_and_bounds():
    mesh = fd.UnitIntervalMesh(8)
    (x,) = fd.SpatialCoordinate(mesh)
    vectors = fd.VectorFunctionSpace(mesh, "CG", 1, dim=2)
    u, target = fd.Function(vectors), fd.Function(vectors).interpolate(fd.as_vector([x, 2 - x]))
    for norm, name in (("mass", "L2"), ("h1", "H1")):
        accelerator = Accelerator(u.zero(), norm=norm)
        for step in accelerator.iterate():
            if step.iteration == 2:  # the first accelerated point is the solution, halo and all
                assert np.allclose(u.dat.data_ro_with_halos, target.dat.data_ro_with_halos)
            u.assign((u + target) / 2)
            assert len(u.dat.data_ro_with_halos)  # so that Firedrake holds the halo to be right
        assert accelerator.history[0].residual_norm == pytest.approx(fd.norm(target, name) / 2)

    number, upper = fd.Function(fd.FunctionSpace(mesh, "R", 0)), fd.Constant(0)
    state = {"y": u.zero().sub(1), "number": number}
    accelerator = Accelerator(state, norm="mass", bounds=({"y": target.sub(0)}, {"number": upper}))
    upper.assign(0.5)
    for _ in accelerator.iterate():
        u.sub(1).dat.data[:] /= 2
        number.assign(float(number) / 2 + 1)
    assert fd.norm(u - fd.as_vector([0, x])) < 1e-7 and float(number) == pytest.approx(0.5)
    with pytest.raises(ValueError, match=r"state\[1\] is given twice"):
        Accelerator((u, u.sub(0)))
    mixed = fd.Function(vectors * vectors)
    with pytest.raises(ValueError, match=r"state\[1\] is given twice.*state\[0\].sub\(1\)"):
        Accelerator((mixed, mixed.sub(1)))
