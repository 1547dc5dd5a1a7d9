"""A history.csv for Newton's method, in the columns of ``-snes_aa_theta_csv``."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import Path

from snes_aa_theta import Step

from .cli import IS_ROOT

# A plain step is an accelerated one of depth 0, which gains nothing and is not damped.
_PLAIN = {"theta": 1.0, "beta": 1.0, "depth": 0, "alpha": 1.0}


def write_history(path: Path, solves: Iterable[Sequence[float]]) -> None:
    """Write a row for each step of each solve, given the steps' lengths."""
    if not IS_ROOT:
        return
    with path.open("w") as file:
        columns = ["solve", *(field.name for field in fields(Step))]
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        for solve, lengths in enumerate(solves):
            for k, length in enumerate(lengths):
                rate = length / lengths[k - 1] if k else None
                row = {"solve": solve, "iteration": k, "residual_norm": length, "rate": rate}
                writer.writerow({**row, **_PLAIN})
