"""Use the SNES types aa_theta and newtonaa from programs that do not import it."""

import argparse
import sys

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
    if parser.parse_args().command == "check":
        sys.exit(0 if check() else 1)
    try:
        print(*petsc_options())
    except SetupError as error:
        sys.exit(f"snes_aa_theta: {error}")


if __name__ == "__main__":
    main()
