"""Run one program of the Newton benchmark with any PETSc options, and print what it cost.

    python -m benchmarks.newton beam --size small -snes_type newtonaa -snes_aa_theta_monitor

Writes NAME.json. Under -log_view, a Firedrake program's solves are the stage "Solves".
"""

from __future__ import annotations

import importlib
import sys
import tempfile
from pathlib import Path

from demos.common.cli import Parser, fail, run_main, say, write_json

from .comparison import NEWTON
from .programs import PROGRAMS, SIZES
from .running import Runner
from .tables import runs_table, split_table


def main() -> None:
    parser = Parser("benchmarks.newton", __doc__)
    add = parser.add_argument
    add("name", choices=PROGRAMS, metavar="NAME", help=", ".join(PROGRAMS))
    add("--size", choices=SIZES, default="full", help="default: full")
    add("--paired", action="store_true", help="run newtonls first, and compare the answers")
    # PETSc's options are for the program. Started now, this process's PETSc does not see them.
    importlib.import_module("petsc4py.PETSc")

    arguments = parser.read(words=PROGRAMS)
    name, options, runs = arguments.name, sys.argv[1:], {}
    with tempfile.TemporaryDirectory() as folder:
        runner = Runner(name, arguments.size, Path(folder))
        if arguments.paired:
            runs[NEWTON] = runner.run([], is_reference=True)
        runs["as given"] = given = runner.run(options, echo=True)
    write_json(arguments.output / f"{name}.json", runs)
    say(f"\n{runs_table(name, runs)}".rstrip())
    if logged := {label: run for label, run in runs.items() if "events" in run}:
        say(f"\n{split_table(logged)}".rstrip())
    if not given["converged"]:
        fail(f"{name}: {given['outcome']}", status=1)


if __name__ == "__main__":
    run_main(main)
