"""Runs a part of a benchmark in processes of its own."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from typing import Any


def clean_environment() -> dict[str, str]:
    """Return a child's environment, which keeps the user's PETSC_OPTIONS out of a benchmark."""
    # os.environ lacks the marks that MPI has put on this process, which would stop mpiexec.
    return {**os.environ, "PETSC_OPTIONS": "-options_left 0"}


def in_new_process(ranks: int, module: str, *arguments: object) -> Any:
    """Run a module under mpiexec, and return the JSON on its last line."""
    command = ["mpiexec", "-n", str(ranks), sys.executable, "-m", module, *map(str, arguments)]
    result = subprocess.run(command, env=clean_environment(), stdout=subprocess.PIPE, check=True)
    return json.loads(result.stdout.splitlines()[-1])
