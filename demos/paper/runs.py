"""Runs that are made once and saved, each under a name that stands for all of its settings."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from ..common.cli import IS_ROOT, say, write_json
from ..common.measure import Run, outcome

# Part of every saved run's name. Change it only when older files can no longer be used: doing so
# discards hours of a user's runs. It is not the package's version, though it began as that.
FORMAT_VERSION = "0.1.0"

# Options that only print. Every other PETSc option is taken to change the result.
_HARMLESS = ("monitor", "view", "converged_reason", "options_left", "options_file")


def _user_options() -> dict[str, str]:
    options = PETSc.Options().getAll()
    return {key: options[key] for key in options if not any(word in key for word in _HARMLESS)}


@dataclass
class Runs:
    """The settings of one command, and its way to a run."""

    folder: Path
    n: int
    cells: int
    corners: str
    convection: str
    reynolds_numbers: list[float]
    depths: list[int]
    petsc_options: dict[str, str] = field(default_factory=_user_options)
    used: dict[str, Run] = field(default_factory=dict)

    def scalar(self, name: str, m: int) -> Run:
        from ..problems.scalar import solve

        return self._once({"problem": "scalar", "map": name, "m": m}, lambda: solve(name, m))

    def cavity(self, re: float, m: int, operator: str = "picard", damping: str = "constant") -> Run:
        def solve() -> Run:
            from ..problems.cavity import Cavity

            cavity = Cavity(re, self.n, self.corners, self.convection)
            options = {"snes_aa_theta_m": m, "snes_aa_theta_damping": damping}
            if operator == "newton":
                options["snes_max_it"] = 60
            run = cavity.solve(operator, options)
            if run["converged"]:
                stride = max(1, self.n // 64)  # enough for a picture
                psi = cavity.stream_function()
                run["least_stream_function"] = psi.min()
                run["stream_function"] = psi[::stride, ::stride] if self.n % stride == 0 else psi
                run["stream_function"] = run["stream_function"].tolist()
            return run

        mesh = {"n": self.n, "corners": self.corners, "convection": self.convection}
        method = {"map": operator, "re": float(re), "m": m, "damping": damping}
        return self._once({"problem": "cavity", **method, **mesh}, solve)

    def quasilinear(self, m: int, beta: float | str) -> Run:
        def solve() -> Run:
            from ..problems.quasilinear import Quasilinear

            option = "snes_aa_theta_damping" if isinstance(beta, str) else "snes_aa_theta_beta"
            return Quasilinear(self.cells).solve({"snes_aa_theta_m": m, option: beta})

        return self._once({"problem": "quasilinear", "m": m, "beta": beta, "n": self.cells}, solve)

    def _once(self, settings: dict[str, Any], solve: Callable[[], Run]) -> Run:
        label = ", ".join(f"{name} {value}" for name, value in settings.items())
        settings = {**settings, "petsc_options": self.petsc_options, "version": FORMAT_VERSION}
        digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]
        if digest not in self.used:
            path = self.folder / "runs" / f"{settings['problem']}-{digest}.json"
            run = MPI.COMM_WORLD.bcast(_load(path, settings) if IS_ROOT else None)
            if run is None:
                say(f"  {label} ...")
                run = {"settings": settings, **solve()}
                write_json(path, run)
                say(f"    {outcome(run)}")
                PETSc.garbage_cleanup()
            else:
                say(f"  {label}: saved earlier, {outcome(run)}")
            self.used[digest] = run
        return self.used[digest]


def _load(path: Path, settings: dict[str, Any]) -> Run | None:
    path.parent.mkdir(exist_ok=True)
    try:
        run = json.loads(path.read_text())
    except (OSError, ValueError):
        return None
    return run if isinstance(run, dict) and run.get("settings") == settings else None


def count(run: Run) -> int | None:
    """Return the evaluations of g, or None for a failure."""
    return int(run["evaluations"]) if run["converged"] else None


def cell(evaluations: int | None) -> str:
    return "F" if evaluations is None else str(evaluations)
