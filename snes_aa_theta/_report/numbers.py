"""From cells to numbers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .run import Array
from .text import ReportError, plain

_WHOLE = ("solve", "iteration", "depth")
_MARKS = {".": "point", ",": "comma"}


class Numbers:
    """Converts columns. A file has one decimal mark, or 1,234 could mean either of two numbers."""

    def __init__(self) -> None:
        self._first_seen: dict[str, tuple[int, str]] = {}  # for each mark, its line and cell

    def convert(self, name: str, cells: Sequence[str], lines: Sequence[int]) -> Array:
        joined = "".join(cells)
        for mark in _MARKS:
            if mark in joined:
                here = next((line, cell) for line, cell in zip(lines, cells) if mark in cell)
                self._first_seen[mark] = min(here, self._first_seen.get(mark, here))
        texts = [cell.replace(",", ".") for cell in cells] if "," in joined else cells
        if name == "kappa":
            texts = [text.strip() or "nan" for text in texts]
        try:
            values = np.fromiter(map(float, texts), float, len(texts))
        except ValueError:
            values = np.array([_number(text) for text in texts])
        wrong = values < 0
        if name in _WHOLE:
            wrong |= ~(values < 2**53) | (values != np.floor(values))
        if wrong.any():
            row = int(wrong.argmax())
            found = f"'{plain(cells[row])}'" if cells[row].strip() else "empty"
            kind = "a whole number" if name in _WHOLE else "a number"
            raise ReportError(f"line {lines[row]}: {name} is {found}, not {kind} of 0 or more")
        return values

    def check_marks(self) -> None:
        if len(self._first_seen) > 1:
            early, late = sorted((*where, mark) for mark, where in self._first_seen.items())
            raise ReportError(
                f"line {late[0]}: '{plain(late[1])}' has a {_MARKS[late[2]]}, but "
                f"'{plain(early[1])}' on line {early[0]} has a {_MARKS[early[2]]}. "
                "Save the file with one decimal mark and no thousands separator"
            )


def _number(text: str) -> float:
    """Return −1, which no column allows, for what is not a number."""
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return -1.0
