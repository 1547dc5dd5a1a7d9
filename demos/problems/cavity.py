"""Steady flow in the lid-driven cavity, with Taylor–Hood elements."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import div, dot, dx, grad, inner
from numpy.typing import ArrayLike, NDArray

from ..common.measure import Run, measured_firedrake
from .one_matrix import OneMatrixSNES
from .parameters import MUMPS, PAPER, Parameters, picard, prefixed

TOLERANCE = 1e-8  # on w, in the H¹ seminorm of the velocity
# For every strategy. In the square, minimum fill orders as well as METIS in a tenth of the time.
SQUARE_ORDERING: Parameters = {"mat_mumps_icntl_6": 0, "mat_mumps_icntl_7": 2}


class CavityPicard(OneMatrixSNES):
    """The Picard operator: the flow that the last iterate's velocity advects."""

    def form(self, snes: Any, previous: Any, state: Any, test: Any) -> tuple[Any, Any]:
        cavity = self.get_appctx(snes)["cavity"]
        return cavity.form(state, test, advected_by=previous), cavity.bcs


class _AtOrigin(fd.DirichletBC):
    """Fixes the pressure's arbitrary constant, at one node."""

    @cached_property
    def nodes(self) -> NDArray[np.int32]:
        points = self.function_space().mesh().coordinates.dat.data_ro_with_halos
        return np.flatnonzero(~points.any(axis=1)).astype(np.int32)


class Cavity:
    """The unit square or cube, with n cells along a side and the lid y = 1 moving along x.

    ``state`` holds the velocity and the pressure.
    """

    def __init__(
        self,
        re: float,
        n: int,
        corners: str = "rest",
        convection: str = "skew",
        comm: Any = fd.COMM_WORLD,
        dimension: int = 2,
    ) -> None:
        self.re, self.n, self.dimension = re, n, dimension
        make_mesh = {2: fd.UnitSquareMesh, 3: fd.UnitCubeMesh}[dimension]
        self.mesh = make_mesh(*[n] * dimension, comm=comm)
        self.viscosity = fd.Constant(1 / re)
        self.skew = convection == "skew"
        self.space = fd.VectorFunctionSpace(self.mesh, "CG", 2) * fd.FunctionSpace(
            self.mesh, "CG", 1
        )
        self.state = fd.Function(self.space)
        lid = fd.DirichletBC(self.space.sub(0), fd.Constant((1, 0, 0)[:dimension]), 4)
        walls = fd.DirichletBC(self.space.sub(0), 0, (1, 2, 3, 5, 6)[: 2 * dimension - 1])
        # The later condition holds where two meet.
        self.bcs = [lid, walls] if corners == "rest" else [walls, lid]
        self.bcs.append(_AtOrigin(self.space.sub(1), 0, 1))

    def form(self, state: Any, test: Any, advected_by: Any) -> Any:
        (u, p), (v, q) = fd.split(state), fd.split(test)
        wind, _ = fd.split(advected_by)
        convection = dot(grad(u), wind)
        if self.skew:
            convection += div(wind) * u / 2
        return (
            self.viscosity * inner(grad(u), grad(v))
            + inner(convection, v)
            - inner(p, div(v))
            - inner(div(u), q)
        ) * dx

    def solver(self, parameters: Parameters, **callbacks: Any) -> Any:
        context: dict[str, Any] = {"cavity": self}
        residual = self.form(self.state, fd.TestFunction(self.space), advected_by=self.state)
        ordering = SQUARE_ORDERING if self.dimension == 2 else {}
        solver = fd.NonlinearVariationalSolver(
            fd.NonlinearVariationalProblem(residual, self.state, bcs=self.bcs),
            solver_parameters={"mat_type": "aij", **MUMPS, **ordering, **parameters},
            options_prefix="",  # so that the command line reaches it
            appctx=context,
            **callbacks,
        )
        context["ksp"] = solver.snes.getKSP()
        return solver

    def solve(self, operator: str = "picard", overrides: Parameters | None = None) -> Run:
        """Accelerate the Picard or the Newton operator from a zero start."""
        newton = {"npc_snes_type": "ksponly", **prefixed("npc_", MUMPS)}
        parameters = {
            **PAPER,
            **(picard(CavityPicard, {}) if operator == "picard" else newton),
            "snes_aa_theta_m": 3,
            "snes_aa_theta_norm": "h1_seminorm",
            "snes_aa_theta_fields": 0,
            "snes_atol": TOLERANCE,
            "snes_max_it": 500,
            **(overrides or {}),
        }
        self.state.zero()
        return measured_firedrake(self.solver(parameters))

    def velocity_at(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.float64]:
        """Return the velocity's components on every rank; in the cube, on the plane z = 0.5."""
        points = np.stack(np.broadcast_arrays(x, y, 0.5)[: self.dimension], axis=-1)
        evaluator = fd.PointEvaluator(self.mesh, points.reshape(-1, self.dimension))
        velocity = np.reshape(evaluator.evaluate(self.state.subfunctions[0]), points.shape)
        return np.moveaxis(velocity, -1, 0)

    def centreline(self, heights: ArrayLike) -> NDArray[np.float64]:
        """Return u(0.5, y), on every rank."""
        return np.asarray(self.velocity_at(0.5, heights)[0])

    def stream_function(self) -> NDArray[np.float64]:
        """Return the square's ψ at the quadratic nodes, indexed by y then x, on every rank."""
        space = fd.FunctionSpace(self.mesh, "CG", 2)
        psi, phi = fd.Function(space), fd.TestFunction(space)
        u = self.state.subfunctions[0]
        curl = u[0] * phi.dx(1) - u[1] * phi.dx(0)
        laplacian = inner(grad(fd.TrialFunction(space)), grad(phi)) * dx
        fd.solve(laplacian == curl * dx, psi, bcs=fd.DirichletBC(space, 0, "on_boundary"))
        nodes = fd.Function(u.function_space()).interpolate(fd.SpatialCoordinate(self.mesh))
        column, row = np.rint(2 * self.n * nodes.dat.data_ro.T).astype(int)
        grid = np.zeros((2 * self.n + 1,) * 2)
        grid[row, column] = psi.dat.data_ro
        return np.asarray(self.mesh.comm.allreduce(grid))
