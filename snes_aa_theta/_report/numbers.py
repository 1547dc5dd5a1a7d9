"""From cells to numbers, with a decimal point or a decimal comma."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from .run import Array
from .text import ReportError, plain

_WHOLE = ("solve", "iteration", "depth")
# 1,234 is one of two numbers. And a spreadsheet that takes a point for a thousands separator
# turns 1.2345678901234 into 1,23E+13.
_DOUBTFUL = re.compile(r"\s*[1-9]\d{0,2}[.,]\d{3}\s*|.*E\+.*")


def numbers(name: str, cells: Sequence[str], lines: Sequence[int]) -> Array:
    texts = [cell.replace(",", ".") for cell in cells] if "," in "".join(cells) else cells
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


def check_marks(columns: Mapping[str, Sequence[str]], lines: Sequence[int]) -> None:
    """Among both decimal marks, refuse a number that a thousands separator could explain."""
    text = "".join(map("".join, columns.values()))
    if "," not in text or "." not in text:
        return
    for line, *cells in zip(lines, *columns.values()):
        for name, cell in zip(columns, cells):
            if _DOUBTFUL.fullmatch(cell):
                raise ReportError(
                    f"line {line}: {name} '{plain(cell)}' is in doubt, as the file has both "
                    "points and commas in its numbers. Import the original with a decimal point, "
                    "and save it with no thousands separator"
                )


def _number(text: str) -> float:
    """Return −1, which no column allows, for what is not a number."""
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return -1.0
