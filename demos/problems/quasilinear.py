"""−(a(u)u′)′ = f on (0, 1), where a jumps two-hundredfold near u = 0.5 and u = 10 sin πx."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
from firedrake import div, grad, inner
from numpy.typing import NDArray

from ..common.measure import Run, measured_firedrake
from .parameters import MUMPS, PAPER, Parameters, picard, solver_for

CELLS = 16384
dx = fd.dx(degree=5)  # the three-point Gauss rule


def conductivity(u: Any) -> Any:
    return 1.01 + fd.tanh((u - 0.5) / 0.1)


class QuasilinearPicard(fd.AuxiliaryOperatorSNES):
    """The Picard operator: the conductivity comes from the last iterate."""

    def form(self, snes: Any, previous: Any, u: Any, v: Any) -> tuple[Any, Any]:
        # Terms without u cancel in this preconditioner, so f can be left out.
        _, bcs = super().form(snes, previous, u, v)
        return inner(conductivity(previous) * grad(u), grad(v)) * dx, bcs


class Quasilinear:
    """The problem with P1 elements on n cells."""

    def __init__(self, n: int = CELLS) -> None:
        self.mesh = fd.UnitIntervalMesh(n)
        space = fd.FunctionSpace(self.mesh, "CG", 1)
        self.u, v = fd.Function(space), fd.TestFunction(space)
        exact = 10 * fd.sin(fd.pi * fd.SpatialCoordinate(self.mesh)[0])
        f = -div(conductivity(exact) * grad(exact))
        residual = (inner(conductivity(self.u) * grad(self.u), grad(v)) - inner(f, v)) * dx
        walls = fd.DirichletBC(space, 0, "on_boundary")
        self.problem = fd.NonlinearVariationalProblem(residual, self.u, bcs=walls)

    def solve(self, overrides: Parameters | None = None) -> Run:
        """Accelerate the Picard operator from a zero start."""
        parameters = {
            **PAPER,
            **picard(QuasilinearPicard, MUMPS),
            "snes_aa_theta_m": 4,
            "snes_aa_theta_start": "full_window",
            "snes_atol": 1e-5,
            "snes_max_it": 200,
            **(overrides or {}),
        }
        self.u.zero()
        run = measured_firedrake(solver_for(self.problem, parameters))
        x, u = self.nodal_values()
        return {**run, "max_error": float(np.abs(u - 10 * np.sin(np.pi * x)).max())}

    def nodal_values(self) -> NDArray[np.float64]:
        """Return x and u in the order of x, on every rank."""
        mine = np.array([self.mesh.coordinates.dat.data_ro.ravel(), self.u.dat.data_ro])
        both = np.hstack(self.mesh.comm.allgather(mine))
        return both[:, both[0].argsort()]
