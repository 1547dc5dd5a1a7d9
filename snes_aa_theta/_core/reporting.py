"""What the solver prints and saves."""

from __future__ import annotations

import csv
from collections.abc import Callable, Iterable
from dataclasses import astuple, fields
from typing import TextIO

from .options import OPTIONS, show
from .ranks import Ranks
from .record import Step
from .settings import Settings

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


def view_lines(settings: Settings, given: Iterable[str]) -> list[str]:
    """Describe the settings: the method's own, those that are set, and any control that is on."""
    always = {"damp_first_step", "m", "fields", *given}
    return [
        f"{name}: {option.default if value is None else show(value)}"
        for name, option in OPTIONS.items()
        if (value := getattr(settings, name)) or name in always
    ]


class Reporter:
    """Sends each step of one solve to the monitor, and to the CSV file once that is open."""

    def __init__(self, monitor: Callable[[str], None] | None) -> None:
        self._count = 0  # of the steps reported
        self._monitor = monitor
        self._file: TextIO | None = None

    def open_csv(self, path: str, saved: dict[str, int], ranks: Ranks, option: str) -> None:
        """``saved`` counts the solves in each file. The first replaces it."""
        self._solve = saved.get(path, 0)
        problem = None
        if ranks.rank == 0:
            try:
                # Line buffered, so that an interrupted solve has saved what it did.
                self._file = open(path, "a" if self._solve else "w", buffering=1)  # noqa: SIM115
                if not self._solve:
                    self._write(CSV_COLUMNS)
            except OSError as error:
                problem = error.strerror
        if problem := ranks.gather(problem)[0]:
            raise OSError(f"{option}: cannot write {path}: {problem}")
        saved[path] = self._solve + 1

    def _write(self, row: Iterable[object]) -> None:
        assert self._file is not None
        csv.writer(self._file, lineterminator="\n").writerow(row)

    def catch_up(self, steps: list[Step]) -> None:
        if self._monitor is not None or self._file is not None:
            for step in steps[self._count :]:
                self._report(step)
            self._count = len(steps)

    def _report(self, step: Step) -> None:
        if self._monitor is not None:
            self._monitor(monitor_line(step) + "\n")
        if self._file is not None:
            cells = [" ".join(map(str, v)) if isinstance(v, tuple) else v for v in astuple(step)]
            self._write([self._solve, *cells])

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
