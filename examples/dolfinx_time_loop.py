"""The porous medium equation uₜ = Δ(u²) in DOLFINx, by backward Euler. See docs/dolfinx.md.

    mpiexec -n 2 python examples/dolfinx_time_loop.py

Nothing here is ours but the import and the options. Barenblatt's solution gives the error.
"""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI
from petsc4py import PETSc

import snes_aa_theta  # noqa: F401 (registers the types)

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
SOLVERS: dict[str, dict[str, Any]] = {
    "newtonls": {"snes_type": "newtonls"},
    "newtonaa": {"snes_type": "newtonaa"},
    # Anderson acceleration of Picard's iteration: one linear solve with the matrix J below.
    "aa_theta": {"snes_type": "aa_theta", "npc_snes_type": "ksponly"},
}


def barenblatt(x: Any, t: float) -> Any:
    """The exact solution. Its front stays outside the square, so it is smooth there."""
    return (0.2 - (x[0] ** 2 + x[1] ** 2) / (16 * np.sqrt(t))) / np.sqrt(t)


def march(options: dict[str, Any], cells: int = 64, steps: int = 40) -> tuple[fem.Function, int]:
    """Go from t = 1 to t = 2. Return the solution, and how many matrices were assembled."""
    square = mesh.create_rectangle(MPI.COMM_WORLD, [[-1, -1], [1, 1]], [cells, cells])
    V = fem.functionspace(square, ("Lagrange", 1))
    u, old, outside = fem.Function(V), fem.Function(V), fem.Function(V)
    u.interpolate(lambda x: barenblatt(x, 1))

    square.topology.create_connectivity(1, 2)
    edge = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(square.topology))
    v, dt = ufl.TestFunction(V), fem.Constant(square, PETSc.ScalarType(1 / steps))

    def form(w: Any) -> Any:
        return (ufl.inner(w, v) + dt * 2 * u * ufl.inner(ufl.grad(w), ufl.grad(v))) * ufl.dx

    problem = NonlinearProblem(
        form(u) - ufl.inner(old, v) * ufl.dx,
        u,
        bcs=[fem.dirichletbc(outside, edge)],
        J=form(ufl.TrialFunction(V)) if options["snes_type"] == "aa_theta" else None,
        petsc_options_prefix=f"{options['snes_type']}_",  # options stay, under their prefix
        petsc_options={**DIRECT, "snes_error_if_not_converged": True, **options},
    )
    PETSc.Log.begin()
    assemblies = PETSc.Log.Event("SNESJacobianEval")
    before = assemblies.getPerfInfo()["count"]
    for t in np.linspace(1, 2, steps + 1)[1:]:
        old.x.array[:] = u.x.array
        outside.interpolate(lambda x, t=t: barenblatt(x, t))
        problem.solve()
    return u, assemblies.getPerfInfo()["count"] - before


def error(u: fem.Function) -> float:
    """Return the largest error at a node, at t = 2."""
    exact = barenblatt(u.function_space.tabulate_dof_coordinates().T, 2)
    return MPI.COMM_WORLD.allreduce(np.abs(u.x.array - exact).max(), MPI.MAX)


if __name__ == "__main__":
    for options in SOLVERS.values():
        march(options, cells=4, steps=1)  # compiles the forms, which the times leave out
    for name, options in SOLVERS.items():
        start = time.perf_counter()
        u, matrices = march(options)
        seconds = time.perf_counter() - start
        PETSc.Sys.Print(f"{name}: error {error(u):.3e}, {matrices} matrices, {seconds:.1f} s")
