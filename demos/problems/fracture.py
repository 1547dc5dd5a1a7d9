"""Phase-field fracture of a notched square plate in tension, in kN and mm. The energy is

    ∫ ((1 − d)² + k) ψ(u) + G/2 (d²/ℓ + ℓ |∇d|²) dx,

with the plane-strain elastic energy ψ, and the damage d between its value at the last load and 1.
The staggered scheme minimises it in u and in d by turns. The notch is damage of 1, from the left
edge to the centre. The length ℓ is two cells.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import dx, grad, inner
from numpy.typing import NDArray

from snes_aa_theta import Accelerator, ConvergenceError

from .parameters import MUMPS

LAME, SHEAR, TOUGHNESS, RESIDUAL_STIFFNESS = 121.15, 80.77, 2.7e-3, 1e-6
LAST_LOAD = 8e-3  # the displacement of the top edge
RTOL, MOST_PASSES = 1e-4, 2000
DIRECT = {**MUMPS, "pc_type": "cholesky"}
WITHIN_BOUNDS = {
    **DIRECT,
    "snes_type": "vinewtonrsls",
    "snes_linesearch_type": "basic",
    "snes_vi_zero_tolerance": 1e-12,
    "snes_rtol": 1e-8,
    "snes_atol": 1e-15,
}


def plain_passes(field: Any, mass: Any, rtol: float) -> Iterator[int]:
    """The loop without acceleration, and with the same test: on the change in the L² norm."""
    before, image = mass.createVecs()
    first = None

    def norm(vector: Any) -> float:
        mass.mult(vector, image)
        return float(abs(vector.dot(image)) ** 0.5)

    for count in range(MOST_PASSES):
        with field.dat.vec_ro as now:
            now.copy(before)
        yield count
        with field.dat.vec_ro as now:
            before.axpy(-1, now)
            change, size = norm(before), norm(now)
        first = change if first is None else first
        if change <= max(rtol * first, 1e-14 * size):
            return
    raise ConvergenceError(f"the plain loop did not converge in {MOST_PASSES} passes")


class Plate:
    """Bilinear elements, n along the crack. The rows are thinnest at the one that it runs in."""

    def __init__(self, n: int) -> None:
        self.columns, self.rows, self.length = n, 2 * (n // 4) + 1, fd.Constant(2 / n)
        self.mesh = fd.UnitSquareMesh(self.columns, self.rows, quadrilateral=True)
        nodes = self.mesh.coordinates.dat.data
        self._places = np.rint(nodes * [self.columns, self.rows]).astype(int)
        height = 2 * nodes[:, 1] - 1
        nodes[:, 1] = 0.5 + (0.3 * height + 0.7 * height**3) / 2
        vectors = fd.VectorFunctionSpace(self.mesh, "CG", 1)
        scalars = fd.FunctionSpace(self.mesh, "CG", 1)
        self.u, self.damage = u, d = fd.Function(vectors), fd.Function(scalars)
        x, y = fd.SpatialCoordinate(self.mesh)
        in_row = abs(y - 0.5) < fd.Constant(0.3 / self.rows)
        d.interpolate(fd.conditional(fd.And(in_row, x < fd.Constant(0.5 + 0.25 / n)), 1, 0))
        self.bounds = d.copy(deepcopy=True), fd.Function(scalars).assign(1)
        self.load = fd.Constant(0)
        self._mass = fd.assemble(
            inner(fd.TrialFunction(scalars), fd.TestFunction(scalars)) * dx
        ).petscmat

        strain = fd.sym(grad(u))
        elastic = LAME / 2 * fd.tr(strain) ** 2 + SHEAR * inner(strain, strain)
        self._stored = ((1 - d) ** 2 + RESIDUAL_STIFFNESS) * elastic * dx(degree=3)
        self._crack = (
            (d**2 / self.length + self.length * inner(grad(d), grad(d))) / 2 * dx(degree=3)
        )
        energy = self._stored + TOUGHNESS * self._crack
        held = [
            fd.DirichletBC(vectors, 0, 3),
            fd.DirichletBC(vectors, fd.as_vector([0, self.load]), 4),
        ]
        self._displacement_solver = fd.NonlinearVariationalSolver(
            fd.NonlinearVariationalProblem(fd.derivative(energy, u), u, held),
            solver_parameters={**DIRECT, "snes_type": "ksponly"},
        )
        self._damage_solver = fd.NonlinearVariationalSolver(
            fd.NonlinearVariationalProblem(fd.derivative(energy, d), d),
            solver_parameters=WITHIN_BOUNDS,
        )
        self.one_pass()  # spreads the notch's damage over the length ℓ, and compiles the kernels
        self.bounds[0].assign(d)

    def one_pass(self) -> None:
        self._displacement_solver.solve()
        self._damage_solver.solve(bounds=self.bounds)

    def pull(
        self, steps: int, options: dict[str, Any] | None, show: Callable[[dict[str, Any]], None]
    ) -> dict[str, Any]:
        """Raise the load in equal steps. With None for the options, use the plain scheme."""
        run: dict[str, Any] = {"converged": True, "outcome": "converged", "seconds": 0.0}
        run |= {"displacements": [], "forces": [], "crack_lengths": [], "passes": []}
        accelerator = Accelerator(self.damage, norm="mass", bounds=self.bounds, **options or {})
        notch = fd.assemble(self._crack)
        for load in np.linspace(0, LAST_LOAD, steps + 1)[1:].tolist():
            self.load.assign(load)
            start, passes = time.process_time(), 0
            try:
                for _ in (
                    plain_passes(self.damage, self._mass, RTOL)
                    if options is None
                    else accelerator.iterate(rtol=RTOL, max_it=MOST_PASSES)
                ):
                    self.one_pass()
                    passes += 1
            except ConvergenceError as error:
                return run | {"converged": False, "outcome": f"at the load {load:g}, {error}"}
            run["seconds"] += time.process_time() - start
            self.bounds[0].assign(self.damage)  # a crack does not heal
            run["displacements"].append(load)
            run["forces"].append(2 * fd.assemble(self._stored) / load)  # Clapeyron's theorem
            run["crack_lengths"].append(fd.assemble(self._crack))
            run["passes"].append(passes)
            show(run)
        # The crack runs by itself where one load takes it across a quarter of the ligament.
        growth = np.diff(run["crack_lengths"], prepend=notch)
        runs_at = run["displacements"][int(growth.argmax())] if growth.max() > 0.125 else None
        return run | {"peak_force": max(run["forces"]), "runs_at": runs_at}

    def on_grid(self) -> NDArray[Any]:
        """Return x, y and the damage at the nodes, each by row and column, on every rank."""
        grid = np.zeros((3, self.rows + 1, self.columns + 1))
        nodes = self.mesh.coordinates.dat.data_ro
        column, row = self._places.T
        grid[:, row, column] = [*nodes.T, self.damage.dat.data_ro]
        return np.asarray(self.mesh.comm.allreduce(grid))
