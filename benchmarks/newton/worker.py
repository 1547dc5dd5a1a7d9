"""One Firedrake program in this process. ``running`` starts it, with PETSc options at the end."""

from __future__ import annotations

import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

# PETSc starts as these are imported, and should see only its own options.
_ARGUMENTS, sys.argv[1:] = sys.argv[1:5], sys.argv[5:]

import firedrake as fd  # noqa: E402
from petsc4py import PETSc  # noqa: E402

import snes_aa_theta  # noqa: E402, F401
from demos.common.cli import write_json  # noqa: E402
from demos.common.measure import REASONS  # noqa: E402
from demos.problems.parameters import Parameters  # noqa: E402

from . import forms  # noqa: E402
from .programs import PROGRAMS, SIZES  # noqa: E402
from .running import ANSWER, FIGURES, STAGE  # noqa: E402


class Meter:
    """Stands between a program and its solver, and adds up what the solves cost."""

    def __init__(self, limit: float) -> None:
        self.limit, self.stage = limit, PETSc.Log.Stage(STAGE)
        names = ("seconds", "cpu_seconds", "steps", "iterations", "linear_iterations")
        self.totals: dict[str, float] = dict.fromkeys(names, 0)

    def attach(self, problem: Any, parameters: Parameters) -> Meter:
        # With an empty prefix, the command line overrides the program's parameters.
        self.solver = fd.NonlinearVariationalSolver(
            problem, solver_parameters=parameters, options_prefix=""
        )
        return self

    def solve(self) -> None:
        totals, snes = self.totals, self.solver.snes
        fd.COMM_WORLD.Barrier()
        if self.limit:  # the signal ends the process, even in the middle of a factorisation
            signal.setitimer(signal.ITIMER_REAL, max(self.limit - totals["seconds"], 1e-6))
        wall, cpu = time.perf_counter(), time.process_time()
        try:
            with self.stage:
                self.solver.solve()
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            totals["seconds"] += time.perf_counter() - wall
            totals["cpu_seconds"] += time.process_time() - cpu
            totals["steps"] += 1
            totals["iterations"] += snes.getIterationNumber()
            totals["linear_iterations"] += snes.getLinearSolveIterations()


def _out_of_reach(problem: Any, parameters: Parameters) -> Any:
    """Make a solver that the command line does not reach."""
    return fd.NonlinearVariationalSolver(problem, solver_parameters=parameters)


def main(name: str, size: str, limit: str, folder: str) -> None:
    program, sizes = getattr(forms, PROGRAMS[name].source or name), PROGRAMS[name].sizes
    with suppress(fd.ConvergenceError):
        program(sizes[0][0], 1, _out_of_reach)  # loads the kernels
    meter, outcome = Meter(float(limit)), "converged"
    try:
        answer = program(*sizes[SIZES.index(size)], meter.attach)
    except fd.ConvergenceError:
        outcome = REASONS[meter.solver.snes.getConvergedReason()]
    else:
        viewer = PETSc.Viewer().createBinary(str(Path(folder, ANSWER)), "w")
        with answer.dat.vec_ro as values:
            values.view(viewer)
        viewer.destroy()
    ranks = fd.COMM_WORLD.allgather(meter.totals)
    slowest = {key: max(totals[key] for totals in ranks) for key in meter.totals}
    write_json(Path(folder, FIGURES), {"outcome": outcome, **slowest})


if __name__ == "__main__":
    main(*_ARGUMENTS)
