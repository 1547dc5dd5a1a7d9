"""A solve and what it cost, in a form that can be saved as JSON."""

from __future__ import annotations

import resource
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

import snes_aa_theta

Run = dict[str, Any]

REASONS = {
    code: name
    for name, code in vars(PETSc.SNES.ConvergedReason).items()
    if name.startswith(("CONVERGED", "DIVERGED"))
}
_COUNTED = {
    "evaluations": "AAThetaMap",
    "matrices": "SNESJacobianEval",
    "factorisations": "MatLUFactorNum",
}


@contextmanager
def cost() -> Iterator[Run]:
    """Fill a dict with the seconds and the counts that PETSc's log shows for a block."""
    PETSc.Log.begin()

    def counts() -> dict[str, int]:
        return {key: PETSc.Log.Event(name).getPerfInfo()["count"] for key, name in _COUNTED.items()}

    result: Run = {}
    before, start = counts(), time.perf_counter()
    yield result
    result["seconds"] = time.perf_counter() - start
    result.update({key: count - before[key] for key, count in counts().items()})


def peak_memory_mb() -> float:
    """Return the most memory that each process has held since it began, added over the ranks."""
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return float(MPI.COMM_WORLD.allreduce(peak)) / 1e6


def measured(snes: PETSc.SNES, solve: Callable[[], object]) -> Run:
    """Call ``solve``, and describe what the SNES did."""
    snes.setConvergenceHistory(reset=True, length=100_000)
    with cost() as spent:
        solve()
    reason = snes.getConvergedReason()
    is_ours = snes.getType() == "aa_theta" or (
        snes.getType() == "python"
        and isinstance(snes.getPythonContext(), snes_aa_theta.AAThetaSNES)
    )
    if not is_ours:
        spent["evaluations"] = snes.getIterationNumber()
    return {
        "converged": reason > 0,
        "reason": REASONS[reason],
        "iterations": snes.getIterationNumber(),
        "dofs": snes.getSolution().getSize(),
        **spent,
        "residuals": snes.getConvergenceHistory()[0].tolist(),
        "history": [asdict(step) for step in snes_aa_theta.history(snes)] if is_ours else [],
    }


def measured_firedrake(solver: Any) -> Run:
    """Run a Firedrake solver. Failing to converge is a result, not an error."""
    from firedrake import ConvergenceError

    def solve() -> None:
        try:
            solver.solve()
        except ConvergenceError:
            if solver.snes.getConvergedReason() >= 0:
                raise

    return measured(solver.snes, solve)


@contextmanager
def default_options(defaults: Mapping[str, object]) -> Iterator[None]:
    """Put in PETSc's database, for a while, those options that the user has not given."""
    database = PETSc.Options()
    missing = [name for name in defaults if not database.hasName(name)]
    for name in missing:
        database[name] = defaults[name]
    try:
        yield
    finally:
        for name in missing:
            del database[name]


def outcome(run: Run) -> str:
    verdict = "converged" if run["converged"] else f"did not converge ({run['reason']})"
    return f"{verdict} after {run['evaluations']} evaluations, {run['seconds']:.1f} s"
