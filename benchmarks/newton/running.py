"""Runs one program with given PETSc options, in a process of its own, and gathers its figures."""

from __future__ import annotations

import csv
import json
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..launch import clean_environment
from .programs import COMPILED, PROGRAMS, SIZES

Figures = dict[str, Any]

ANSWER, FIGURES, STAGE = "answer.bin", "figures.json", "Solves"  # what the worker writes
# The first of a row's events gives its count, and all of them its time and flops.
EVENTS = {
    "function": ("SNESFunctionEval",),  # with those that colouring makes, inside the Jacobian
    "Jacobian": ("SNESJacobianEval",),
    "PC set-up": ("PCSetUp", "PCSetUpOnBlocks"),
    "Krylov solve": ("KSPSolve",),
}
_HERE = Path(__file__).parent
_COUNTS = re.compile(
    r"(?P<steps>\d+) steps, (?P<iterations>\d+) nonlinear and (?P<linear_iterations>\d+) linear"
)


class Runner:
    """One program at one size. ``folder`` takes its executable and each run's files."""

    def __init__(self, name: str, size: str, folder: Path) -> None:
        self.name, self.size, self.folder = name, size, folder.absolute()
        self.program = PROGRAMS[name]
        self.is_compiled = self.program.kind == COMPILED
        self._executable = self._compile() if self.is_compiled else []
        self._reference: Any = None

    def _compile(self) -> list[str]:
        # Imported late, since the package starts PETSc.
        from snes_aa_theta._loader.build import compile_with, petsc_options
        from snes_aa_theta._loader.installation import find_petsc

        petsc, output = find_petsc(), str(self.folder / self.name)
        source = str(_HERE / "c" / f"{self.program.source or self.name}.c")
        compile_with([*petsc.compiler(), "-O2", "-o", output, source, *petsc.flags, "-lm"])
        return [output, *petsc_options()]

    def _command(self, limit: float, work: Path) -> list[object]:
        ranks = ["mpiexec", "-n", self.program.ranks] if self.program.ranks > 1 else []
        stopwatch = [*ranks, sys.executable, _HERE / "stopwatch.py", work]
        if not self.is_compiled:  # a worker applies the limit itself, to its solves alone
            worker = [sys.executable, "-m", f"{__package__}.worker"]
            return [*stopwatch, 0, *worker, self.name, self.size, limit, work]
        n, end = self.program.sizes[SIZES.index(self.size)]
        size = ["-da_grid_x", n, "-da_grid_y", n, "-ts_max_time", end]
        answer = ["-ts_view_solution", f"binary:{work / ANSWER}"]
        return [*stopwatch, limit, *self._executable, *size, *answer, *self.program.options.split()]

    def run(
        self,
        options: Sequence[str],
        limit: float = 0,
        is_reference: bool = False,
        echo: bool = False,
    ) -> Figures:
        """Run for at most ``limit`` seconds. Later distances are from the reference's answer."""
        with tempfile.TemporaryDirectory(dir=self.folder) as name:
            work = Path(name)
            command = [*self._command(limit, work), *_logged(options, work / "log.csv")]
            status, output = _execute(command, echo)
            if status:
                return _unfinished(status, output, limit)
            ranks = [json.loads(path.read_text()) for path in work.glob("*.used")]
            figures = {key: max(used[key] for used in ranks) for key in ranks[0]}
            if self.is_compiled:
                *_, counts = _COUNTS.finditer(output)
                figures |= {key: int(value) for key, value in counts.groupdict().items()}
                figures["outcome"] = "converged"  # TS makes a failure an error
            else:
                figures |= json.loads((work / FIGURES).read_text())
            figures["events"] = _events(
                work / "log.csv", "Main Stage" if self.is_compiled else STAGE
            )
            figures["converged"] = figures["outcome"] == "converged"
            if figures["converged"]:
                figures["distance"] = self._distance(work / ANSWER, is_reference)
            return dict(figures)

    def _distance(self, path: Path, is_reference: bool) -> float | None:
        from petsc4py import PETSc

        viewer = PETSc.Viewer().createBinary(str(path), comm=PETSc.COMM_SELF)
        answer = PETSc.Vec().load(viewer).getArray().copy()
        viewer.destroy()
        if is_reference:
            self._reference = answer
        if self._reference is None:
            return None
        return float(np.linalg.norm(answer - self._reference) / np.linalg.norm(self._reference))


def _logged(options: Sequence[str], path: Path) -> list[str]:
    """Add a log as CSV, beside any that the options ask for."""
    words, viewers = list(options), [f":{path}:ascii_csv"]
    while "-log_view" in words:
        place = words.index("-log_view")
        del words[place]
        has_value = place < len(words) and not words[place].startswith("-")
        viewers.append(words.pop(place) if has_value else "ascii")
    return [*words, "-log_view", ",".join(viewers)]


def _execute(command: Sequence[object], echo: bool) -> tuple[int, str]:
    lines = []
    with subprocess.Popen(
        list(map(str, command)),
        env=clean_environment(),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        for line in process.stdout or ():
            lines.append(line)
            if echo:
                print(line, end="", flush=True)
    return process.returncode, "".join(lines)


def _unfinished(status: int, output: str, limit: float) -> Figures:
    """Tell a run that was stopped from one that diverged, and both from one that broke."""
    if limit and status == 128 + signal.SIGALRM:
        return {"converged": False, "outcome": f"stopped at {limit:.1f} s"}
    if reason := re.search(r"TSStep has failed due to (\w+)", output):
        return {"converged": False, "outcome": reason[1]}
    return {"converged": False, "outcome": f"error, status {status}", "output": output[-4000:]}


def _events(path: Path, stage: str) -> dict[str, dict[str, float]]:
    """Return each event's count and seconds on the busiest rank, and its flops on all."""
    with path.open() as file:
        rows = [row for row in csv.DictReader(file) if row["Stage Name"] == stage]

    def column(event: str, name: str) -> list[float]:
        return [float(row[name]) for row in rows if row["Event Name"] == event] or [0]

    return {
        label: {
            "count": int(max(column(events[0], "Count"))),
            "seconds": sum(max(column(event, "Time")) for event in events),
            "flops": sum(sum(column(event, "FLOP")) for event in events),
        }
        for label, events in EVENTS.items()
    }
