"""The keywords ``monitor`` and ``csv``."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TextIO

from .._core.kinds import FALSE_WORDS, TRUE_WORDS
from .._core.options import OPTIONS
from .._core.ranks import Ranks
from .._core.reporting import Reporter
from .._core.settings import Settings

# As PETSc describes a viewer: type, file, format and mode.
_VIEWER = re.compile(
    r"(?:ascii)?(?::(.*?))?(?::(?:ascii_\w+|default)?(?::(append|write)?)?)?", re.I
)


class Output:
    """The first solve replaces each file, and later ones add to it. Only rank 0 writes."""

    def __init__(self, settings: Settings, ranks: Ranks) -> None:
        self._csv, self._ranks = settings.csv, ranks
        self._solves: dict[str, int] = {}
        self._target: str | None = None
        self._appends = False
        text = "false" if settings.monitor is None else settings.monitor
        if text.lower() not in FALSE_WORDS:
            if not (viewer := _VIEWER.fullmatch("" if text.lower() in TRUE_WORDS else text)):
                raise ValueError(f"monitor must be {OPTIONS['monitor'].kind.allows}; got '{text}'")
            self._target, self._appends = viewer[1] or "stdout", viewer[2] == "append"

    @contextmanager
    def reporter(self) -> Iterator[Reporter]:
        """Open the files for one solve. Closing them involves no other rank."""
        with ExitStack() as files:
            stream = None
            if self._target is not None:
                with self._ranks.together():
                    stream = None if self._ranks.rank else self._open(self._target, files)
            reporter = Reporter(None if stream is None else partial(_print, stream))
            files.callback(reporter.close)
            if self._csv is not None:
                reporter.open_csv(self._csv, self._solves, self._ranks, "csv")
            yield reporter

    def _open(self, target: str, files: ExitStack) -> TextIO:
        if target in ("stdout", "stderr"):
            return sys.stdout if target == "stdout" else sys.stderr
        try:
            stream = files.enter_context(open(target, "a" if self._appends else "w"))  # noqa: SIM115
        except OSError as error:
            raise OSError(
                f"monitor: cannot open the viewer ':{target}': {error.strerror}"
            ) from None
        self._appends = True
        return stream


def _print(stream: TextIO, line: str) -> None:
    print(line, end="", file=stream, flush=True)
