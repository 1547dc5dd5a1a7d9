"""Norms from a function space, and the solver inside Firedrake's."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner
from numpy.testing import assert_allclose

from snes_aa_theta import history

from ..helpers import ROOT, Reason, events, raises, run


def solver_for(residual, u, parameters, bcs=None, **keywords):
    problem = fd.NonlinearVariationalProblem(residual, u, bcs=bcs, **keywords)
    return fd.NonlinearVariationalSolver(problem, solver_parameters=parameters)


def first_norm(**options):
    """‖w₀‖ where w₀ is the pair ((x, 2y), 3x), which the elements hold exactly."""
    mesh = fd.UnitSquareMesh(3, 3)
    space = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    state, (x, y) = fd.Function(space), fd.SpatialCoordinate(mesh)
    residual = inner(state - fd.as_vector([x, 2 * y, 3 * x]), fd.TestFunction(space)) * dx
    parameters = {"snes_type": "aa_theta", "npc_snes_type": "ksponly"}
    parameters.update({f"snes_aa_theta_{name}": value for name, value in options.items()})
    solver = solver_for(residual, state, parameters)
    solver.solve()
    return history(solver.snes)[0].residual_norm


@pytest.mark.parallel([1, 2])
def test_norms_against_their_integrals():
    for options, square in [
        ({"norm": "mass"}, 5 / 3 + 3),
        ({"norm": "H1"}, 5 / 3 + 3 + 5 + 9),
        ({"norm": "h1_seminorm"}, 5 + 9),
        ({"norm": "h1_seminorm", "fields": 0}, 5),
        ({"norm": "mass", "fields": [1]}, 3),
        ({"norm": "mass", "weights": "3,0.5"}, 9 * 5 / 3 + 3 / 4),
        ({"fields": 1}, 4 * (0 + 1 + 4 + 9)),
    ]:
        assert first_norm(**options) ** 2 == pytest.approx(square), options
    with raises(ValueError, "field 2 is out of range"):
        first_norm(norm="h1", fields=2)


class Lagged(fd.AuxiliaryOperatorSNES):
    scale = None  # a Constant on the matrix, where a test wants to spoil it

    def form(self, snes, previous, u, v):
        _, bcs = super().form(snes, previous, u, v)
        operator = u * v + 0.1 * (1 + previous**2) * inner(grad(u), grad(v))
        return (self.scale or 1) * operator * dx, bcs


PICARD = {
    "npc_snes_type": "python",
    "npc_snes_python_type": f"{__name__}.Lagged",
    "npc_aux_snes_type": "ksponly",
}


def heat(parameters, **keywords):
    """Backward Euler for u_t = ∇·((1 + u²)∇u) + 20."""
    space = fd.FunctionSpace(fd.UnitSquareMesh(8, 8), "CG", 1)
    u, old, v = fd.Function(space), fd.Function(space), fd.TestFunction(space)
    residual = ((u - old - 2) * v + 0.1 * (1 + u**2) * inner(grad(u), grad(v))) * dx
    walls = fd.DirichletBC(space, 0.5, "on_boundary")
    return solver_for(residual, u, parameters, walls, **keywords), u, old


def march(parameters, times, **keywords):
    solver, u, old = heat(parameters, **keywords)
    counts = []
    for _ in range(times):
        solver.solve()
        old.assign(u)
        counts.append(solver.snes.getIterationNumber())
    return u.dat.data_ro.copy(), counts


@pytest.mark.parametrize(
    "extra",
    [
        {"npc_snes_type": "newtonls"},
        {"npc_snes_type": "newtonls", "snes_npc_side": "left"},
        PICARD,
        {**PICARD, "snes_aa_theta_norm": "h1", "snes_aa_theta_keep_history": True},
        {**PICARD, "snes_aa_theta_reuse": True},
        {**PICARD, "snes_aa_theta_reuse": True, "snes_npc_side": "left"},
        {**PICARD, "snes_aa_theta_reuse": True, "snes_aa_theta_handover": 0.1},
    ],
    ids=["newton", "left", "picard", "kept", "reuse", "left-reuse", "handover"],
)
def test_time_loop_into_the_steady_state_agrees_with_newton(extra):
    for times in (2, 30):
        ours, counts = march({"snes_type": "aa_theta", "snes_max_it": 40, **extra}, times)
        assert_allclose(ours, march({}, times)[0], atol=1e-7)
        assert max(counts) < 20


def test_restricted_space():
    parameters = {"snes_type": "aa_theta", "snes_aa_theta_norm": "h1", "npc_snes_type": "newtonls"}
    assert_allclose(march(parameters, 1, restrict=True)[0], march({}, 1)[0], atol=1e-7)


@pytest.mark.parametrize(("extra", "expected"), [({}, "lu"), ({"npc_pc_type": "ilu"}, "ilu")])
def test_default_direct_solver_reaches_the_preconditioner(extra, expected):
    solver, _, _ = heat({"snes_type": "aa_theta", "npc_snes_type": "newtonls", **extra})
    solver.solve()
    assert solver.snes.getNPC().getKSP().getPC().getType() == expected


SPLIT = {"ksp_type": "gmres", "pc_type": "fieldsplit"}
ASSEMBLED = {"fieldsplit_pc_type": "python", "fieldsplit_pc_python_type": "firedrake.AssembledPC"}


@pytest.mark.parametrize(
    "linear",
    [
        {**SPLIT, "mat_type": "nest", "fieldsplit_pc_type": "lu"},
        {**SPLIT, "mat_type": "matfree", **ASSEMBLED, "snes_npc_side": "left"},
        {"ksp_type": "gmres", "pc_type": "mg", "mat_type": "aij"},
    ],
    ids=["nest", "matfree", "multigrid"],
)
def test_newton_as_the_preconditioner_does_newtons_linear_solves(linear):
    space = fd.FunctionSpace(fd.MeshHierarchy(fd.UnitSquareMesh(4, 4), 1)[-1], "CG", 1)

    def iterations(parameters):
        z, counts = fd.Function(space * space), []
        pairs = zip(fd.split(z), fd.TestFunctions(z.function_space()))
        residual = sum(((1 + u**2) * inner(grad(u), grad(v)) - 10 * v) * dx for u, v in pairs)
        walls = [fd.DirichletBC(part, 0, "on_boundary") for part in z.function_space()]
        solver = solver_for(residual, z, {**linear, **parameters}, walls)
        solver.snes.getKSP().setMonitor(lambda ksp, iteration, norm: counts.append(iteration))
        solver.solve()
        return counts[:12]

    plain = {"snes_type": "aa_theta", "npc_snes_type": "ksponly", "snes_aa_theta_m": 0}
    assert iterations(plain) == iterations({"snes_npc_side": "right"})


def test_linear_iterations_of_an_auxiliary_operator_are_counted():
    solver, _, _ = heat({"snes_type": "aa_theta", **PICARD})
    solver.snes.setConvergenceHistory()
    solver.solve()
    assert solver.snes.getConvergenceHistory()[1].sum() == solver.snes.getIterationNumber() > 2


@pytest.mark.parametrize("recovers", [True, False])
def test_failure_inside_an_auxiliary_operator(recovers, monkeypatch):
    scale = fd.Constant(1)
    monkeypatch.setattr(Lagged, "scale", fd.exp(scale - 1))
    solver, u, _ = heat({"snes_type": "aa_theta", **PICARD})
    step = Lagged.step

    def spoiled(self, *arguments):
        spoiled.calls += 1
        scale.assign(np.nan if spoiled.calls == 3 or (spoiled.calls > 3 and not recovers) else 1)
        step(self, *arguments)

    spoiled.calls = 0
    monkeypatch.setattr(Lagged, "step", spoiled)
    if recovers:
        solver.solve()
        assert "backtrack" in events(history(solver.snes))
    else:
        with pytest.raises(fd.ConvergenceError, match="DIVERGED_INNER"):
            solver.solve()
        assert solver.snes.getConvergedReason() == Reason.DIVERGED_INNER
    assert_allclose(u.dat.data_ro, march({}, 1)[0], atol=1e-7 if recovers else 0.05)


APP = """
from firedrake import *
V = FunctionSpace(UnitIntervalMesh(8), "CG", 1)
u = Function(V)
solver = NonlinearVariationalSolver(
    NonlinearVariationalProblem((u - cos(u)) * TestFunction(V) * dx, u), options_prefix="")
solver.solve()
PETSc.Sys.Print(solver.snes.getType(), round(assemble(u * dx), 7))
"""


@pytest.mark.parametrize("imports_first", [False, True])
def test_script_takes_the_type_from_the_command_line(imports_first, tmp_path):
    """Either through the loader alone, or with our import before Firedrake's."""
    (tmp_path / "app.py").write_text("import snes_aa_theta" * imports_first + APP)
    loader = run("python", "-m", "snes_aa_theta", "petsc-options").stdout.split()
    options = [
        "-snes_type",
        "aa_theta",
        "-npc_snes_type",
        "newtonls",
        *loader * (not imports_first),
    ]
    environment = {"PYTHONPATH": str(ROOT) if imports_first else None}
    result = run("python", "app.py", *options, ranks=2, cwd=tmp_path, env=environment)
    assert result.stdout.split() == ["aa_theta", "0.7390851"]
    assert "Warning" not in result.stderr


EARLY = """
import warnings
import snes_aa_theta
warnings.resetwarnings()  # as pytest does
warnings.filterwarnings("error", message=".*initialised")
"""


def test_import_before_firedrake(tmp_path):
    """PETSc gets the command line and what Firedrake adds, but not the program's --options."""
    (tmp_path / "app.py").write_text(EARLY + APP)
    options = "-snes_type aa_theta -npc_snes_type ksponly -snes_converged_reason --size 8 -stray"
    environment = {"FIREDRAKE_DISABLE_OPTIONS_LEFT": "1"}
    result = run("python", "app.py", *options.split(), cwd=tmp_path, env=environment)
    assert "solve converged" in result.stdout and "aa_theta 0.7390851" in result.stdout
    assert "stray" not in result.stdout + result.stderr
