"""The command: read, say what the steps show, and draw them."""

from __future__ import annotations

import io
import sys
import textwrap
from pathlib import Path

from .advice import advice
from .reading import read
from .run import Run
from .summary import summary
from .text import ReportError, plain

_OPTIONS = "An option such as `m 2` is m=2 as a keyword, or -snes_aa_theta_m 2 in PETSc."
_PATH = 4096  # characters shown, so that no path is shortened


def report(path: Path) -> int:
    """Return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # the terminal may lack a name's letters
    name = plain(str(path), _PATH)
    try:
        run = read(path)
    except ReportError as error:
        return _fail(f"{name}: {error}")
    first, *others = summary(run)
    tips = advice(run)
    print(f"{name}: {first}")
    for line in others:
        _say(line, "")
    for tip in tips:
        _say(tip, "- ")
    if any("`" in tip for tip in tips):
        print(_OPTIONS)
    try:
        print(f"Wrote {plain(str(_save(run, path)), _PATH)}")
    except ReportError as error:
        return _fail(str(error))
    return 0


def _save(run: Run, source: Path) -> Path:
    try:
        from .picture import png
    except ImportError as error:
        is_missing = (error.name or "").partition(".")[0] == "matplotlib"
        why = "is not installed" if is_missing else f"cannot be imported ({error})"
        raise ReportError(
            f"no picture: Matplotlib {why}. Install it with: python -m pip install matplotlib"
        ) from None
    stem = source.stem if source.suffix.lower() == ".csv" else source.name
    target = source.with_name(f"{stem}.png")
    cannot = f"cannot write {plain(str(target), _PATH)}"
    picture = png(run)
    try:
        if target.exists() and target.samefile(source):
            raise ReportError(f"{cannot}: it is the input under another name")
        target.write_bytes(picture)
    except OSError as error:
        raise ReportError(f"{cannot}: {error.strerror}") from None
    return target


def _say(text: str, bullet: str) -> None:
    print(textwrap.fill(bullet + text, 100, subsequent_indent="  ", break_on_hyphens=False))


def _fail(message: str) -> int:
    sys.stdout.flush()
    print(f"snes_aa_theta: {message}", file=sys.stderr)
    return 1
