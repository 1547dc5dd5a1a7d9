"""What the solver prints and saves."""

from __future__ import annotations

import csv
from collections.abc import Iterable
from dataclasses import astuple, fields
from typing import TextIO

from petsc4py import PETSc

from ..._core.record import Step
from ..._core.options import OPTIONS, Settings, flag, show
from ..ffi import capi

CSV_COLUMNS = ("solve", *(item.name for item in fields(Step)))


def monitor_line(step: Step) -> str:
    def optional(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    line = (
        f"{step.iteration:3d} AA |w| {step.residual_norm:.6e}  theta {step.theta:.4f}  "
        f"beta {step.beta:<6.4g}  depth {step.depth:<2d}  rate {optional(step.rate, '.4g'):<6}  "
        f"kappa {optional(step.kappa, '.4g'):<6}"
    )
    if step.error_estimate is not None:
        line += f"  error estimate {step.error_estimate:.1e}"
    if step.events:
        line += f"  [{' '.join(step.events)}]"
    return line.rstrip()


def help_text(prefix: str | None) -> str:
    lines = [
        f"  {flag(name, prefix)} <{option.default}>: {option.meaning} ({option.kind.allows})"
        for name, option in OPTIONS.items()
    ]
    return "\n".join(["  SNES aa_theta options:", *lines])


def view_lines(settings: Settings, given: Iterable[str]) -> list[str]:
    """Describe the settings: the method's own, those that are set, and any control that is on."""
    always = {"damp_first_step", "m", "fields", *given}
    return [
        f"{name}: {option.default if value is None else show(value)}"
        for name, option in OPTIONS.items()
        if (value := getattr(settings, name)) or name in always
    ]


class Reporter:
    """Sends each step of one solve to the monitor and the CSV file."""

    def __init__(
        self, snes: PETSc.SNES, viewer: PETSc.Viewer | None, path: str | None, saved: dict[str, int]
    ) -> None:
        self.count = 0  # of the steps reported
        self._viewer = viewer
        self._tabs = snes.getTabLevel()
        self._file: TextIO | None = None
        if path is None:
            return
        self._solve = saved.get(path, 0)
        comm = capi.mpi_comm(snes)
        problem = None
        if comm.rank == 0:
            try:
                # Line buffered, so that an interrupted solve has saved what it did.
                self._file = open(path, "a" if self._solve else "w", buffering=1)  # noqa: SIM115
                if not self._solve:
                    self._write(CSV_COLUMNS)
            except OSError as error:
                problem = error.strerror
        if problem := comm.bcast(problem):
            raise OSError(f"{flag('csv', snes.getOptionsPrefix())}: cannot write {path}: {problem}")
        saved[path] = self._solve + 1

    def _write(self, row: Iterable[object]) -> None:
        assert self._file is not None
        csv.writer(self._file, lineterminator="\n").writerow(row)

    def catch_up(self, steps: list[Step]) -> None:
        if self._viewer is not None or self._file is not None:
            for step in steps[self.count :]:
                self._report(step)
        self.count = len(steps)

    def _report(self, step: Step) -> None:
        if self._viewer is not None:
            self._viewer.addASCIITab(self._tabs)
            self._viewer.printfASCII(monitor_line(step) + "\n")
            self._viewer.subtractASCIITab(self._tabs)
        if self._file is not None:
            cells = [" ".join(map(str, v)) if isinstance(v, tuple) else v for v in astuple(step)]
            self._write([self._solve, *cells])

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
