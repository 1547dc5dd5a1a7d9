"""Steady unsaturated flow in a cube of soil: −∇·(K(h)∇(h + z)) = 0 with Gardner's K = exp(αh).

K itself then obeys the linear equation ΔK + αK_z = 0, which gives the closed form below.
"""

from __future__ import annotations

from typing import Any

import firedrake as fd
from firedrake import exp, grad, inner, pi, sin, sinh

from ..common.measure import Run, measured_firedrake
from .parameters import PAPER, Parameters, picard, solver_for

ALPHA = 2.0
DRY = -2.0  # the pressure head on the sides and the bottom; the top's centre is saturated
dx = fd.dx(degree=2)

MULTIGRID: Parameters = {"ksp_rtol": 1e-3, "pc_type": "gamg"}


class RichardsPicard(fd.AuxiliaryOperatorSNES):
    """The Picard operator, which is symmetric: the conductivity comes from the last iterate."""

    def form(self, snes: Any, previous: Any, h: Any, v: Any) -> tuple[Any, Any]:
        _, bcs = super().form(snes, previous, h, v)
        return inner(exp(ALPHA * previous) * grad(h), grad(v)) * dx, bcs


class Richards:
    """The problem with P1 elements on n × n × n cubes."""

    def __init__(self, n: int) -> None:
        self.mesh = fd.UnitCubeMesh(n, n, n)
        space = fd.FunctionSpace(self.mesh, "CG", 1)
        self.head, v = fd.Function(space), fd.TestFunction(space)
        x, y, z = fd.SpatialCoordinate(self.mesh)
        decay, dry = (ALPHA**2 / 4 + 2 * pi**2) ** 0.5, exp(ALPHA * DRY)
        plume = sin(pi * x) * sin(pi * y) * exp(ALPHA * (1 - z) / 2) * sinh(decay * z) / sinh(decay)
        self.exact = fd.ln(dry + (1 - dry) * plume) / ALPHA
        residual = inner(exp(ALPHA * self.head) * grad(self.head + z), grad(v)) * dx
        boundary = fd.DirichletBC(space, self.exact, "on_boundary")
        self.problem = fd.NonlinearVariationalProblem(residual, self.head, bcs=boundary)

    def solve(self, overrides: Parameters | None = None) -> Run:
        """Accelerate the Picard operator from dry soil, until F has fallen by 1e-8."""
        parameters = {
            **PAPER,
            **picard(RichardsPicard, {"ksp_type": "cg", **MULTIGRID}),
            "snes_aa_theta_m": 3,
            "snes_aa_theta_residual": "function",
            "snes_rtol": 1e-8,
            "snes_max_it": 200,
            "ksp_type": "gmres",  # for Newton's matrix, after a hand-over
            **MULTIGRID,
            **(overrides or {}),
        }
        self.head.assign(DRY)
        run = measured_firedrake(solver_for(self.problem, parameters))
        error = fd.assemble((self.head - self.exact) ** 2 * fd.dx(degree=4)) ** 0.5
        return {**run, "l2_error": float(error), "ranks": self.mesh.comm.size}
