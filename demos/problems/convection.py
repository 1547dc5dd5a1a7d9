"""Boussinesq convection in a 2 × 1 box that is heated from below, in free-fall units:

    u′ + u·∇u + ∇p = νΔu + T e_y,   ∇·u = 0,   T′ + u·∇T = κΔT,   ν = √(Pr/Ra),   κ = ν/Pr.

The walls are free-slip and the sides insulated. Linearised about T = 1 − y, a disturbance
cos(πx) sin(πy) exp(σt) then solves the equations if (σ + 2π²ν)(σ + 2π²κ) = 1/2.
"""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
from firedrake import div, dot, grad, inner
from numpy.typing import NDArray

from .cavity import _AtOrigin
from .parameters import MUMPS, Parameters

PRANDTL = 1.0
TIME_STEP = 0.25
DISTURBANCE = 0.01  # of the temperature, at the start
NEWTON: Parameters = {"snes_type": "newtonls", "snes_rtol": 1e-8, "snes_atol": 1e-12, **MUMPS}
dx = fd.dx(degree=5)


class Convection:
    """Taylor–Hood flow and quadratic temperature on 2n × n squares, with the midpoint rule."""

    def __init__(self, rayleigh: float, n: int) -> None:
        self.n, self.mesh = n, fd.RectangleMesh(2 * n, n, 2, 1)
        self.viscosity = (PRANDTL / rayleigh) ** 0.5
        self.diffusivity = self.viscosity / PRANDTL
        vectors = fd.VectorFunctionSpace(self.mesh, "CG", 2)
        space = (
            vectors * fd.FunctionSpace(self.mesh, "CG", 1) * fd.FunctionSpace(self.mesh, "CG", 2)
        )
        self.state, self.previous = fd.Function(space), fd.Function(space)
        self.nodes = fd.Function(vectors).interpolate(fd.SpatialCoordinate(self.mesh)).dat.data_ro
        bcs = [
            fd.DirichletBC(space.sub(0).sub(0), 0, (1, 2)),
            fd.DirichletBC(space.sub(0).sub(1), 0, (3, 4)),
            _AtOrigin(space.sub(1), 0, 1),
            fd.DirichletBC(space.sub(2), 1, 3),
            fd.DirichletBC(space.sub(2), 0, 4),
        ]
        self.problem = fd.NonlinearVariationalProblem(self._residual(), self.state, bcs=bcs)
        self._disturb()

    def _residual(self) -> Any:
        (u1, p, T1), (u0, _, T0) = fd.split(self.state), fd.split(self.previous)
        v, q, s = fd.TestFunctions(self.state.function_space())
        u, T = (u0 + u1) / 2, (T0 + T1) / 2
        nu, kappa, dt = map(fd.Constant, (self.viscosity, self.diffusivity, TIME_STEP))
        momentum = inner((u1 - u0) / dt + dot(grad(u), u), v) + nu * inner(grad(u), grad(v))
        forces = inner(p, div(v)) + inner(T, v[1])
        heat = inner((T1 - T0) / dt + dot(u, grad(T)), s) + kappa * inner(grad(T), grad(s))
        return (momentum - forces - inner(div(u1), q) + heat) * dx

    @property
    def growth_rate(self) -> float:
        """Return the larger σ of the linear theory. It is positive above Ra = 8π⁴."""
        a, b = 2 * np.pi**2 * self.viscosity, 2 * np.pi**2 * self.diffusivity
        return float(np.sqrt((a - b) ** 2 + 2) - a - b) / 2

    def _disturb(self) -> None:
        """Add the linear theory's mode to the conducting state, rising in the middle."""
        velocity, pressure, temperature = (part.dat.data for part in self.state.subfunctions)
        x, y = np.pi * self.nodes.T
        speed = DISTURBANCE * (self.growth_rate + 2 * np.pi**2 * self.diffusivity)
        velocity[:] = speed * np.transpose([np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)])
        temperature[:] = 1 - y / np.pi - DISTURBANCE * np.cos(x) * np.sin(y)
        height = self.mesh.coordinates.dat.data_ro[:, 1]
        pressure[:] = height - height**2 / 2

    def advance(self, solver: Any) -> None:
        """Take one time step with a solver of ``problem``."""
        self.previous.assign(self.state)
        solver.solve()

    def speed(self) -> float:
        """Return the root mean square of the speed at the nodes."""
        with self.state.subfunctions[0].dat.vec_ro as velocity:
            return float(velocity.norm() / (velocity.getSize() / 2) ** 0.5)

    def on_grid(self) -> NDArray[np.float64]:
        """Return u_x, u_y and T at the quadratic nodes, each indexed by y then x, on every rank."""
        velocity, _, temperature = (part.dat.data_ro for part in self.state.subfunctions)
        column, row = np.rint(2 * self.n * self.nodes.T).astype(int)
        grid = np.zeros((3, 2 * self.n + 1, 4 * self.n + 1))
        grid[:, row, column] = [*velocity.T, temperature]
        return np.asarray(self.mesh.comm.allreduce(grid))
