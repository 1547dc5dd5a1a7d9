"""The Firedrake programs. Each takes its size and a maker of solvers, and returns its answer."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import div, dot, grad, inner

from demos.problems.cavity import Cavity
from demos.problems.convection import NEWTON, Convection
from demos.problems.parameters import Parameters
from demos.problems.richards import DRY, MULTIGRID, Richards

MakeSolver = Callable[[Any, Parameters], Any]

BACKTRACKING: Parameters = {"snes_linesearch_type": "bt"}  # Firedrake's default is a full step
KRYLOV: Parameters = {"snes_type": "newtonls", "snes_rtol": 1e-8, "ksp_type": "gmres"}


def convection(n: int, steps: int, make_solver: MakeSolver) -> Any:
    """A plume rises from a small disturbance: the program of ``demos.convection``."""
    flow = Convection(5e4, n)
    solver = make_solver(flow.problem, NEWTON)
    for _ in range(steps):
        flow.advance(solver)
    return flow.state


def heat(n: int, steps: int, make_solver: MakeSolver) -> Any:
    """A moving source heats a block whose conductivity is 1 + T², by backward Euler."""
    mesh = fd.UnitCubeMesh(n, n, n)
    space = fd.FunctionSpace(mesh, "CG", 1)
    T, previous, v = fd.Function(space), fd.Function(space), fd.TestFunction(space)
    dt, position = 0.01, fd.Constant(0)
    x, y, z = fd.SpatialCoordinate(mesh)
    source = fd.Function(space)
    torch = 400 * fd.exp(-30 * ((x - position) ** 2 + (y - 0.5) ** 2 + (z - 1) ** 2))
    flux = (1 + T**2) * grad(T)
    residual = (inner((T - previous) / dt - source, v) + inner(flux, grad(v))) * fd.dx(degree=2)
    problem = fd.NonlinearVariationalProblem(residual, T, bcs=fd.DirichletBC(space, 0, 5))
    solver = make_solver(problem, {**KRYLOV, "ksp_rtol": 1e-5, "pc_type": "gamg"})
    for step in range(steps):
        position.assign(0.25 + 2.5 * dt * step)
        source.interpolate(torch)
        previous.assign(T)
        solver.solve()
    return T


def phase_separation(n: int, steps: int, make_solver: MakeSolver) -> Any:
    """A noisy mixture separates under the Cahn–Hilliard equation, by Crank–Nicolson."""
    scalars = fd.FunctionSpace(fd.UnitSquareMesh(n, n), "CG", 1)
    state, previous = fd.Function(scalars * scalars), fd.Function(scalars * scalars)
    (c, mu), (c0, mu0) = fd.split(state), fd.split(previous)
    q, v = fd.TestFunctions(state.function_space())
    dt, stiffness = 5e-6, 1e-2
    well = 200 * c * (1 - c) * (1 - 2 * c)  # the derivative of 100 c²(1 − c)²
    transport = inner(c - c0, q) + dt * inner(grad(mu + mu0) / 2, grad(q))
    potential = inner(mu - well, v) - stiffness * inner(grad(c), grad(v))
    problem = fd.NonlinearVariationalProblem((transport + potential) * fd.dx, state)
    concentration = state.subfunctions[0].dat.data
    concentration[:] = np.random.default_rng(0).uniform(0.62, 0.64, concentration.shape)
    solver = make_solver(problem, NEWTON)
    for _ in range(steps):
        previous.assign(state)
        solver.solve()
    return state.subfunctions[0]


def beam(n: int, steps: int, make_solver: MakeSolver) -> Any:
    """A neo-Hookean cantilever sags under a growing weight, with quadratic elements."""
    space = fd.VectorFunctionSpace(fd.BoxMesh(5 * n, n, n, 5, 1, 1), "CG", 2)
    u, weight = fd.Function(space), fd.Constant(0)
    shear, lame = 1.0, 1.5
    F = fd.Identity(3) + grad(u)
    swelling = fd.ln(fd.det(F))
    stored = shear / 2 * (inner(F, F) - 3) - shear * swelling + lame / 2 * swelling**2
    residual = fd.derivative((stored + weight * u[2]) * fd.dx(degree=4), u)
    problem = fd.NonlinearVariationalProblem(residual, u, bcs=fd.DirichletBC(space, 0, 1))
    solver = make_solver(problem, {**NEWTON, "pc_type": "cholesky"})
    for step in range(1, steps + 1):
        weight.assign(0.0015 * step)
        solver.solve()
    return u


def richards(n: int, steps: int, make_solver: MakeSolver) -> Any:
    """Water enters dry soil: the problem of ``demos.richards``, with its linear solver."""
    soil = Richards(n)
    soil.head.assign(DRY)
    make_solver(soil.problem, {**KRYLOV, **BACKTRACKING, **MULTIGRID}).solve()
    return soil.head


def shear_thinning(n: int, steps: int, make_solver: MakeSolver) -> Any:
    """A Carreau fluid of index 1/2 in the lid-driven cavity, from rest."""
    cavity = Cavity(20, n)
    (u, p), (v, q) = fd.split(cavity.state), fd.TestFunctions(cavity.space)
    strain = fd.sym(grad(u))
    stress = 2 * cavity.viscosity * (1 + 2 * inner(strain, strain)) ** -0.25 * strain
    momentum = inner(stress, grad(v)) + inner(dot(grad(u), u), v) - inner(p, div(v))
    residual = (momentum - inner(div(u), q)) * fd.dx(degree=5)
    problem = fd.NonlinearVariationalProblem(residual, cavity.state, bcs=cavity.bcs)
    make_solver(problem, {**NEWTON, **BACKTRACKING}).solve()
    return cavity.state.subfunctions[0]


def burgers(n: int, steps: int, make_solver: MakeSolver) -> Any:
    """A wave steepens under Burgers' equation, by backward Euler with quadratic elements."""
    mesh = fd.UnitSquareMesh(n, n)
    space = fd.VectorFunctionSpace(mesh, "CG", 2)
    u, previous, v = fd.Function(space), fd.Function(space), fd.TestFunction(space)
    dt, viscosity = 0.02, 5e-3
    x, y = fd.SpatialCoordinate(mesh)
    u.interpolate(fd.sin(fd.pi * x) * fd.sin(fd.pi * y) * fd.as_vector([1, 0.5]))
    residual = inner((u - previous) / dt + dot(grad(u), u), v) + viscosity * inner(grad(u), grad(v))
    walls = fd.DirichletBC(space, 0, "on_boundary")
    solver = make_solver(fd.NonlinearVariationalProblem(residual * fd.dx, u, bcs=walls), NEWTON)
    for _ in range(steps):
        previous.assign(u)
        solver.solve()
    return u


def magnet(n: int, steps: int, make_solver: MakeSolver) -> Any:
    """A growing current saturates a square iron core, whose reluctivity rises a hundredfold."""
    mesh = fd.UnitSquareMesh(n, n)
    space = fd.FunctionSpace(mesh, "CG", 2)
    potential, v, current = fd.Function(space), fd.TestFunction(space), fd.Constant(0)
    x, y = fd.SpatialCoordinate(mesh)
    radius, square = (
        fd.max_value(abs(x - 0.5), abs(y - 0.5)),
        inner(grad(potential), grad(potential)),
    )
    iron = 0.01 + 0.99 * square**2 / (square**2 + 100)
    reluctivity = fd.conditional(abs(radius - 0.3125) < 0.0625, iron, 1)
    coil = fd.conditional(radius < 0.125, current, 0)
    residual = (reluctivity * inner(grad(potential), grad(v)) - inner(coil, v)) * fd.dx(degree=4)
    far = fd.DirichletBC(space, 0, "on_boundary")
    problem = fd.NonlinearVariationalProblem(residual, potential, bcs=far)
    solver = make_solver(problem, {**NEWTON, **BACKTRACKING, "pc_type": "cholesky"})
    for step in range(1, steps + 1):
        current.assign(step)
        solver.solve()
    return potential


def soliton(n: int, steps: int, make_solver: MakeSolver) -> Any:
    """A pulse travels under the Benjamin–Bona–Mahony equation, by the midpoint rule."""
    mesh = fd.PeriodicIntervalMesh(n, 100)
    space = fd.FunctionSpace(mesh, "CG", 2)
    u, previous, v = fd.Function(space), fd.Function(space), fd.TestFunction(space)
    u.interpolate(1 / fd.cosh((fd.SpatialCoordinate(mesh)[0] - 30) / 4) ** 2)
    rate, middle = (u - previous) / 0.2, (u + previous) / 2
    residual = inner(rate + (1 + middle) * middle.dx(0), v) + inner(grad(rate), grad(v))
    solver = make_solver(fd.NonlinearVariationalProblem(residual * fd.dx, u), NEWTON)
    for _ in range(steps):
        previous.assign(u)
        solver.solve()
    return u


def thinning_layer(n: int, steps: int, make_solver: MakeSolver) -> Any:
    """A boundary layer thins as the diffusivity falls. Only the preconditioner is assembled."""
    mesh = fd.UnitSquareMesh(n, n)
    space = fd.FunctionSpace(mesh, "CG", 2)
    u, v, diffusivity = fd.Function(space), fd.TestFunction(space), fd.Constant(1)
    x, y = fd.SpatialCoordinate(mesh)
    carried = dot(fd.as_vector([1 + y, 0.5 - x]), grad(u))
    residual = diffusivity * (1 + u**2) * inner(grad(u), grad(v)) + inner(carried - 1, v)
    walls = fd.DirichletBC(space, 0, "on_boundary")
    problem = fd.NonlinearVariationalProblem(residual * fd.dx(degree=4), u, bcs=walls)
    assembled = {"pc_python_type": "firedrake.AssembledPC", "assembled_pc_type": "lu"}
    solver = make_solver(
        problem, {**KRYLOV, "mat_type": "matfree", "pc_type": "python", **assembled}
    )
    for step in range(steps):
        diffusivity.assign(0.5**step)
        solver.solve()
    return u


def spin_up(n: int, steps: int, make_solver: MakeSolver) -> Any:
    """The lid sets the cavity's fluid in motion at Re 500, by backward Euler."""
    cavity = Cavity(500, n)
    state, test = cavity.state, fd.TestFunction(cavity.space)
    previous = fd.Function(cavity.space)
    rate = (fd.split(state)[0] - fd.split(previous)[0]) / 0.1
    residual = inner(rate, fd.split(test)[0]) * fd.dx + cavity.form(state, test, advected_by=state)
    solver = make_solver(fd.NonlinearVariationalProblem(residual, state, bcs=cavity.bcs), NEWTON)
    for _ in range(steps):
        previous.assign(state)
        solver.solve()
    return state.subfunctions[0]


def electrolyte(n: int, steps: int, make_solver: MakeSolver) -> Any:
    """Ions screen a charge, under the Poisson–Boltzmann equation with quadratic elements."""
    mesh = fd.UnitCubeMesh(n, n, n)
    space = fd.FunctionSpace(mesh, "CG", 2)
    potential, v = fd.Function(space), fd.TestFunction(space)
    offset = fd.SpatialCoordinate(mesh) - fd.Constant((0.5, 0.4, 0.6))
    charge = 600 * fd.exp(-30 * dot(offset, offset))
    residual = inner(grad(potential), grad(v)) + inner(10 * fd.sinh(potential) - charge, v)
    far = fd.DirichletBC(space, 0, "on_boundary")
    problem = fd.NonlinearVariationalProblem(residual * fd.dx(degree=4), potential, bcs=far)
    make_solver(problem, {**NEWTON, **BACKTRACKING, "pc_type": "cholesky"}).solve()
    return potential
