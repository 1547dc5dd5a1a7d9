"""What a run shows, in a few lines."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .events import KNOWN
from .run import Array, Run, median
from .text import counted, listed, plain


def extent(run: Run) -> str:
    steps = counted(len(run), "step")
    return steps if len(run.starts) == 1 else f"{counted(len(run.starts), 'solve')}, {steps}"


def summary(run: Run) -> Iterator[str]:
    lengths = run.lengths
    if len(lengths) == 1:
        yield f"{extent(run)}."
        yield (
            f"The residual is {run.residual[0]:.2e} at first, "
            f"and {run.residual[-1]:.2e} before the last step."
        )
    else:
        longest = f"Solve {run.solves[lengths.argmax()]} is the longest, with {lengths.max():,}."
        usual = f"{extent(run)}: {'typically ' * bool(np.ptp(lengths))}{median(lengths):g} a solve."
        yield f"{usual} {longest}" if np.ptp(lengths) else usual
        if lengths.max() > 1:
            yield (
                f"The residual is typically {median(run.residual[run.starts]):.1e} at first, "
                f"and {median(run.residual[run.ends]):.1e} before a solve's last step."
            )
    accelerated = run.depth > 0
    gain = "No step is accelerated."
    if accelerated.any():
        gain = (
            f"Acceleration acts in {counted(int(accelerated.sum()), 'step')}, with a median theta "
            f"of {median(run.theta[accelerated]):.2g} and a depth of up to {run.depth.max():.0f}."
        )
    yield gain
    yield f"Beta is {_span(run.beta)}."
    if run.events:
        events = [
            f"{plain(name)} {count:,}{'' if name in KNOWN else ' (unknown to this release)'}"
            for name, count in run.events.items()
        ]
        yield f"Steps with events: {listed(events, len(KNOWN))}."
    if run.other_columns:
        columns = [f"{plain(name)} '{plain(cell)}'" for name, cell in run.other_columns.items()]
        yield f"Other columns, with their last values: {listed(columns, 20)}."
    yield from run.notes


def _span(values: Array) -> str:
    low, high = (f"{end.reduce(values):.3g}" for end in (np.fmin, np.fmax))
    return low if low == high else f"between {low} and {high}"
