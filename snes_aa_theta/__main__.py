"""Use the SNES types aa_theta and newtonaa from any program, and look at a run."""

import argparse
import sys
from pathlib import Path

from ._loader.build import petsc_options
from ._loader.check import check
from ._loader.installation import SetupError


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m snes_aa_theta", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser(
        "petsc-options", help="print the options that give any PETSc program our two types"
    )
    commands.add_parser("check", help="report the versions, and try each way into the solver")
    about = "draw the steps in FILE.csv as FILE.png, and say what they show"
    commands.add_parser("report", help=about, description=about).add_argument(
        "file", metavar="FILE.csv", type=Path, help="a file that the option csv has written"
    )
    arguments = parser.parse_args()
    if arguments.command == "report":
        from ._report.command import report  # here, so that the others start without NumPy

        sys.exit(report(arguments.file))
    if arguments.command == "check":
        sys.exit(0 if check() else 1)
    try:
        print(*petsc_options())
    except SetupError as error:
        sys.exit(f"snes_aa_theta: {error}")


if __name__ == "__main__":
    main()
