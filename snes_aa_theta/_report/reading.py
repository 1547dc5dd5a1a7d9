"""From rows of cells to a run, or to an error that names the line."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from operator import itemgetter
from pathlib import Path

import numpy as np

from .events import KNOWN
from .numbers import check_marks, numbers
from .rows import NEEDED, Rows, open_text
from .run import Array, Run
from .text import ReportError, counted, plain

_WRITTEN = {*NEEDED, "alpha", "rate", "kappa", "error_estimate"}
_MAY_BE_EMPTY = {"rate", "kappa", "error_estimate", "events"}
_BATCH = 1024  # rows held as text at a time


def read(path: Path) -> Run:
    try:
        with open_text(path) as file:
            return _Reader(Rows(file)).run(path.name)
    except OSError as error:
        raise ReportError(f"cannot read it: {error.strerror}") from None


class _Reader:
    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._names = [name.lower() for name in rows.header]
        self._filled = max(i for i, n in enumerate(self._names) if n in _WRITTEN - _MAY_BE_EMPTY)
        self._last: list[str] = []
        self._notes: list[str] = []
        self._event_sets: dict[str, int] = {}

    def run(self, name: str) -> Run:
        columns = self._columns()
        starts = _starts(columns["solve"], columns["iteration"], columns["line"])
        solves = columns["solve"][starts].astype(int)
        if (np.diff(solves) <= 0).any():
            self._notes.append("The solves' numbers do not rise, so they are numbered anew from 0.")
            solves = np.arange(len(starts))
        others = zip(self._rows.header, self._last)
        return Run(
            name=name,
            iteration=columns["iteration"],
            residual=columns["residual_norm"],
            theta=columns["theta"],
            beta=columns["beta"],
            depth=columns["depth"],
            kappa=columns.get("kappa", np.broadcast_to(np.nan, len(columns["line"]))),
            event_set=columns["events"],
            event_sets=[frozenset(cell.split()) for cell in self._event_sets],
            starts=starts,
            solves=solves,
            other_columns={n: cell for n, cell in others if n and n.lower() not in _WRITTEN},
            notes=self._notes,
        )

    def _columns(self) -> dict[str, Array]:
        wanted = [name for name in (*NEEDED, "kappa") if name in self._names]
        pick = itemgetter(*map(self._names.index, wanted))
        steps = ((line, *pick(cells)) for line, cells in self._whole_rows())
        parts = defaultdict(list)
        while batch := list(islice(steps, _BATCH)):
            lines, *cells = zip(*batch)
            columns = dict(zip(wanted, cells))
            parts["line"].append(np.array(lines, np.int32))
            parts["events"].append(self._events(columns.pop("events"), lines))
            for name, column in columns.items():
                parts[name].append(numbers(name, column, lines))
            check_marks(columns, lines)
        if not parts:
            raise ReportError(" ".join(["there are no steps below the header.", *self._notes]))
        return {name: np.concatenate(parts.pop(name)) for name in list(parts)}

    def _events(self, cells: tuple[str, ...], lines: tuple[int, ...]) -> Array:
        known = self._event_sets
        for cell in dict.fromkeys(cells):
            if "\n" in cell:  # stray quotation marks have swallowed rows
                line = lines[cells.index(cell)]
                raise ReportError(f"line {line}: a quotation mark in events is not closed")
            known.setdefault(cell, len(known))
        return np.fromiter(map(known.__getitem__, cells), np.int32, len(cells))

    def _whole_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Give the rows at the header's width. Only the last may stop short of its values."""
        rows, width, filled = self._rows, len(self._names), self._filled
        short = None
        for line, cells in rows:
            if short:
                raise ReportError(f"line {short[0]}: the row {short[1]}")
            if len(cells) != width or not cells[filled] or rows.is_cut:
                if any(cell.strip() for cell in cells[width:]):
                    found = counted(len(cells), "cell")
                    raise ReportError(f"line {line}: the row has {found}, and the header {width}")
                if not any(cells[filled:]) or (rows.is_cut and len(cells) < width):
                    used = max(i for i, cell in enumerate(cells) if cell)
                    short = line, f"stops at the column {plain(self._names[used])}"
                    continue
                # Spreadsheets may leave out the empty cells at the end of a row.
                cells = (cells + [""] * width)[:width]
                if rows.is_cut and self._names[-1] == "events":
                    cells[-1] = self._without_stump(line, cells[-1])
            self._last = cells
            yield line, cells
        if short:
            self._notes.append(f"Line {short[0]} is cut off, and is left out.")

    def _without_stump(self, line: int, cell: str) -> str:
        """Cut short, noise_test would read as noise, which is a failure."""
        *names, last = cell.rstrip("\0").split(" ")
        if not (last and any(name.startswith(last) for name in KNOWN - {*names, last})):
            return " ".join([*names, last])
        self._notes.append(f"Line {line} may be cut off in its event '{last}', which is left out.")
        return " ".join(names)


def _starts(solve: Array, iteration: Array, lines: Array) -> Array:
    """Return the first row of each solve. Rows may be missing, but must be in order."""
    begins = (iteration[1:] == 0) | (solve[1:] > solve[:-1])
    follows = (solve[1:] == solve[:-1]) & (iteration[1:] > iteration[:-1])
    if (wrong := ~(begins | follows)).any():
        row = int(wrong.argmax()) + 1
        this, last = (f"step {iteration[i]:.0f} of solve {solve[i]:.0f}" for i in (row, row - 1))
        raise ReportError(
            f"line {lines[row]}: {this} comes after {last}. "
            "Sort the rows by solve and iteration, and give each solver a file of its own"
        )
    return np.flatnonzero(np.append(True, begins))
