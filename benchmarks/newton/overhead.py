"""What ``newtonaa`` adds to a solve that takes microseconds, in petsc4py.

python -m benchmarks.newton.overhead
"""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

import snes_aa_theta  # noqa: F401
from demos.common.cli import say

from ..report import table
from .comparison import NEWTON, OURS

SIZE, SOLVES, ROUNDS = 6, 200, 15


def _timer(kind: str) -> Callable[[], float]:
    """Return a function that gives the seconds of a solve of x + x³ = 2."""
    x = PETSc.Vec().createSeq(SIZE, comm=PETSc.COMM_SELF)
    slopes, matrix = x.duplicate(), PETSc.Mat().createAIJ(SIZE, nnz=1, comm=PETSc.COMM_SELF)

    def jacobian(snes: PETSc.SNES, x: PETSc.Vec, A: PETSc.Mat, P: PETSc.Mat) -> None:
        slopes.setArray(1 + 3 * x.array_r**2)
        P.setDiagonal(slopes)

    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    snes.setFunction(lambda _, x, f: f.setArray(x.array_r + x.array_r**3 - 2), x.duplicate())
    snes.setJacobian(jacobian, matrix)
    snes.setType(kind)
    start = np.linspace(0.9, 1.1, SIZE)

    def seconds() -> float:
        began = time.perf_counter()
        for _ in range(SOLVES):
            x.setArray(start)
            snes.solve(None, x)
        return (time.perf_counter() - began) / SOLVES

    return seconds


def measure() -> dict[str, float]:
    """Return the median milliseconds of each type, from rounds that take them in turn."""
    timers = {kind: _timer(kind) for kind in (NEWTON, OURS)}
    rounds = [{kind: timer() for kind, timer in timers.items()} for _ in range(ROUNDS)]
    times = {kind: 1e3 * statistics.median(one[kind] for one in rounds) for kind in timers}
    return {**times, "added": times[OURS] - times[NEWTON]}


if __name__ == "__main__":
    say(table([{"ms for a solve": f"{SIZE} unknowns", **measure()}]))
