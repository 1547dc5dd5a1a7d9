"""The end of a demo that makes one solve."""

from __future__ import annotations

from pathlib import Path

from . import plots
from .cli import fail, say, write_json
from .measure import Run, outcome


def finish(folder: Path, run: Run, title: str) -> None:
    """Save the summary and the convergence plot, and exit non-zero if the solve failed."""
    write_json(folder / "summary.json", run)
    say(f"Wrote {folder / 'summary.json'}")
    plots.convergence(folder / "convergence.png", run, title)
    if not run["converged"]:
        fail(f"{title}: {outcome(run)}", status=1)
    say(f"{title}: {outcome(run)}")
