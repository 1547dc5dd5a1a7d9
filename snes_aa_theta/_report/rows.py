"""From bytes to rows of cells, whether the solver saved them or a spreadsheet did."""

from __future__ import annotations

import codecs
import csv
import itertools
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, TextIO

from .text import ReportError, plain

MAX_BYTES, MAX_LINES = 4 * 10**9, 10**7
MAX_LINE = 10**7  # characters; alpha takes about 45 for each complex coefficient
MAX_TITLE = 100  # lines above the header
NEEDED = ("solve", "iteration", "residual_norm", "theta", "beta", "depth", "events")
_DELIMITERS = ",;\t|"


def open_text(path: Path) -> TextIO:
    """Open a file that is within the limits, in the encoding that its first bytes show."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise ReportError("this is not a regular file")
    if status.st_size > MAX_BYTES:
        raise _too_large(f"{MAX_BYTES / 1e9:g} GB")
    with path.open("rb") as file:
        start = file.read(4)
        if _has_too_many_lines(file):
            raise _too_large(f"{MAX_LINES:,} lines")
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ReportError("this is a workbook or an archive. Save or unpack it as CSV")
    is_wide = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return path.open(encoding="utf-16" if is_wide else "utf-8-sig", errors="backslashreplace")


def _has_too_many_lines(file: BinaryIO) -> bool:
    file.seek(0)
    lines = 0
    while lines <= MAX_LINES and (block := file.read(2**20)):
        lines += block.count(b"\n") or block.count(b"\r")
    return lines > MAX_LINES


def _too_large(limit: str) -> ReportError:
    return ReportError(
        f"the file is over the limit of {limit}. Report on a part: the header and some of the rows"
    )


class Rows:
    """Finds the header, and then gives each row that is not empty with the number of its line."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._number = 0
        self.is_cut = False  # the last row read has no line end
        self._lines = self._read()
        self._delimiter, self.header = self._find_header()

    def _read(self) -> Iterator[str]:
        while line := self._file.readline(MAX_LINE):
            self._number += 1
            if len(line) == MAX_LINE:
                raise ReportError(f"line {self._number}: longer than {MAX_LINE:,} characters")
            yield line

    def _find_header(self) -> tuple[str, list[str]]:
        first = ""
        for line in itertools.islice(self._lines, MAX_TITLE):
            for delimiter in _DELIMITERS:
                try:
                    header = [cell.strip() for cell in next(_reader([line], delimiter))]
                except csv.Error:
                    continue
                names = [name.lower() for name in header]
                missing = [name for name in NEEDED if name not in names]
                if len(missing) > len(NEEDED) / 2:
                    continue
                where = f"line {self._number}: the header has"
                if missing:
                    raise ReportError(f"{where} no column {', '.join(missing)}")
                if twice := [name for name in NEEDED if names.count(name) > 1]:
                    raise ReportError(f"{where} the column {twice[0]} twice")
                return delimiter, header
            if not first and line.strip():
                first = f"line {self._number}: found '{plain(line.strip())}'"
        if not first:
            raise ReportError("the file is empty")
        raise ReportError(
            f"{first}, not the header that the option csv writes: {','.join(NEEDED[:4])},..."
        )

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        delimiter = self._delimiter
        for line in self._lines:
            number = self._number
            # Splitting is several times faster than the csv module, which only quotes need.
            cells = self._unquote(line) if '"' in line else line.rstrip("\n").split(delimiter)
            if cells[0].isdigit() or not self._is_filler(cells):
                self.is_cut = number == self._number and line[-1] != "\n"
                yield number, cells

    def _unquote(self, line: str) -> list[str]:
        number = self._number
        lines = itertools.chain([line], self._lines)
        try:
            return next(_reader(lines, self._delimiter, strict=line[-1] == "\n"))
        except csv.Error as error:
            raise ReportError(f"line {number}: a quotation mark is not closed ({error})") from None

    def _is_filler(self, cells: list[str]) -> bool:
        """An empty row, what a crash or DOS leaves at the end, or the header of a joined file."""
        cells = [cell.strip(" \t\0\x1a\xa0\ufeff") for cell in cells]
        return not any(cells) or cells == self.header


def _reader(lines: list[str] | Iterator[str], by: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=by, skipinitialspace=True, strict=strict)
