"""Biot's consolidation of a 10 m square of clay under a strip footing, in SI units:

    −∇·(2μ ε(u) + λ ∇·u I − p I) = 0,   (p/M + ∇·u)′ = ∇·(K ∇p).

The fixed-stress split solves for the pressure with the mean stress held, and then for the
displacement. The two differ by seven orders of magnitude.
"""

from __future__ import annotations

import time
from typing import Any

import firedrake as fd
from firedrake import div, dx, grad, inner

from demos.problems.parameters import MUMPS
from snes_aa_theta import Accelerator

LAME, SHEAR, BIOT_MODULUS, MOBILITY = 4e6, 6e6, 5e9, 1e-12
TIME_STEP, FOOTING = 3600.0, 1e5  # the footing's pressure is reached at the last step
STABILISER = 1 / (LAME + SHEAR)  # one over the drained bulk modulus, in two dimensions
RTOL = 1e-6


class Clay:
    """Quadratic displacements and linear pressures, with backward Euler. Only the top drains."""

    def __init__(self, n: int) -> None:
        self.mesh = fd.SquareMesh(n, n, 10)
        spaces = fd.VectorFunctionSpace(self.mesh, "CG", 2), fd.FunctionSpace(self.mesh, "CG", 1)
        self.u, self.p = u, p = [fd.Function(space) for space in spaces]
        self.load, self._content = fd.Constant(0), fd.Function(fd.FunctionSpace(self.mesh, "DG", 1))
        (new_u, v), (new_p, q) = ((fd.TrialFunction(s), fd.TestFunction(s)) for s in spaces)
        held, drained = self._conditions(*spaces)
        flow = self._flow(u, new_p, q) + STABILISER * (new_p - p) * q * dx
        self._solvers = [_solver(flow, p, drained), _solver(self._balance(new_u, p, v), u, held)]
        self.one_pass()  # compiles the kernels, and factorises

    def _conditions(self, U: Any, P: Any) -> tuple[list[Any], list[Any]]:
        held = [fd.DirichletBC(U.sub(0), 0, (1, 2)), fd.DirichletBC(U, 0, 3)]
        return held, [fd.DirichletBC(P, 0, 4)]

    def _balance(self, u: Any, p: Any, v: Any) -> Any:
        under_footing = fd.conditional(fd.SpatialCoordinate(self.mesh)[0] < 2.5, 1, 0)
        stress = 2 * SHEAR * fd.sym(grad(u)) + (LAME * div(u) - p) * fd.Identity(2)
        return inner(stress, grad(v)) * dx + self.load * under_footing * v[1] * fd.ds(4)

    def _flow(self, u: Any, p: Any, q: Any) -> Any:
        stored = p / BIOT_MODULUS + div(u) - self._content
        return (stored * q + TIME_STEP * MOBILITY * inner(grad(p), grad(q))) * dx

    def one_pass(self) -> None:
        for solver in self._solvers:
            solver.solve()

    def march(self, steps: int, options: dict[str, Any]) -> dict[str, Any]:
        accelerator, passes = Accelerator((self.u, self.p), norm="mass", **options), 0
        start = time.process_time()
        for step in range(1, steps + 1):
            self.load.assign(FOOTING * step / steps)
            self._content.interpolate(self.p / BIOT_MODULUS + div(self.u))
            for _ in accelerator.iterate(rtol=RTOL):
                self.one_pass()
                passes += 1
        return {"passes": passes, "seconds": time.process_time() - start}

    def error(self, steps: int) -> float:
        """Return the larger relative error of the two fields, against monolithic solves."""
        space = self.u.function_space() * self.p.function_space()
        whole, (u, p), (v, q) = (
            fd.Function(space),
            fd.TrialFunctions(space),
            fd.TestFunctions(space),
        )
        form = self._balance(u, p, v) + self._flow(u, p, q)
        held, drained = self._conditions(space.sub(0), space.sub(1))
        solver = _solver(form, whole, held + drained)
        for step in range(1, steps + 1):
            self.load.assign(FOOTING * step / steps)
            self._content.interpolate(whole.sub(1) / BIOT_MODULUS + div(whole.sub(0)))
            solver.solve()
        pairs = zip(whole.subfunctions, (self.u, self.p))
        return float(max(fd.errornorm(exact, ours) / fd.norm(exact) for exact, ours in pairs))


def _solver(form: Any, unknown: Any, bcs: list[Any]) -> Any:
    problem = fd.LinearVariationalProblem(*fd.system(form), unknown, bcs, constant_jacobian=True)
    return fd.LinearVariationalSolver(problem, solver_parameters=MUMPS)
