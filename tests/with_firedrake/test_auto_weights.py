"""``weights auto`` on a mixed space."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner
from numpy.testing import assert_allclose

from snes_aa_theta import history


def solve(unit, norm):
    """Two diffusions that feed each other, with each one's matrix solved on its own."""
    space = fd.FunctionSpace(fd.UnitIntervalMesh(16), "CG", 1)
    state, unit = fd.Function(space * space), fd.Constant(unit)
    (u, scaled), (p, q) = fd.split(state), fd.TestFunctions(state.function_space())
    v = scaled / unit
    first = inner(grad(u), grad(p)) - inner(5 + 6 * fd.sin(v), p)
    second = inner(grad(v), grad(q)) - inner(8 * u, q)
    bcs = [fd.DirichletBC(part, 0, "on_boundary") for part in state.function_space()]
    problem = fd.NonlinearVariationalProblem((first + unit * second) * dx, state, bcs=bcs)
    parameters = {
        "snes_type": "aa_theta",
        "snes_aa_theta_weights": "auto",
        "snes_aa_theta_residual": "fixed_point",
        "snes_aa_theta_norm": norm,
        "npc_snes_type": "ksponly",
        "npc_ksp_type": "preonly",
        "npc_pc_type": "fieldsplit",
        "npc_pc_fieldsplit_type": "additive",
        "npc_fieldsplit_pc_type": "lu",
    }
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=parameters)
    solver.solve()
    return np.array([step.residual_norm for step in history(solver.snes)])


@pytest.mark.parametrize("norm", ["l2", "h1_seminorm"])
def test_units_change_nothing_in_a_function_norm(norm):
    norms = solve(1, norm)
    assert norms[0] == pytest.approx(1)  # the second field's residual is zero at first
    for unit in (1e9, 1e-9):
        assert_allclose(solve(unit, norm), norms, rtol=1e-3)
