"""The command line of a demo. Import this before PETSc, which should see only its own options."""

from __future__ import annotations

import argparse
import importlib
import json
import math
import re
import sys
import tempfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NoReturn

from mpi4py import MPI

IS_ROOT = MPI.COMM_WORLD.rank == 0


def say(text: str) -> None:
    if IS_ROOT:
        print(text, flush=True)


def fail(message: str, status: int = 2) -> NoReturn:
    if IS_ROOT:
        print(message, file=sys.stderr, flush=True)
    MPI.COMM_WORLD.Barrier()  # mpiexec may stop the others once one rank exits
    sys.exit(status)


def _checked(convert: Callable[[str], Any], allows: str, least: float) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            if least <= (value := convert(text)) < math.inf:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"must be {allows}; got '{text}'")

    return parse


positive_number = _checked(float, "a number above 0", sys.float_info.min)
positive_integer = _checked(int, "an integer, 1 or more", 1)
depth = _checked(int, "an integer, 0 or more", 0)


class Parser(argparse.ArgumentParser):
    """Takes ``--output`` and PETSc options, and refuses bad input in one line."""

    def __init__(self, module: str, description: str | None) -> None:
        super().__init__(
            prog=f"python -m {module}",
            description=description,
            epilog="PETSc options, such as -snes_monitor, need no prefix and override the demo's.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        default = Path("output", module.split(".")[-1])
        self.add_argument(
            "--output", type=Path, default=default, metavar="DIR", help=f"default: {default}"
        )

    def error(self, message: str) -> NoReturn:
        fail(f"{self.prog}: error: {message}")

    def print_help(self, file: Any = None) -> None:
        say(self.format_help())

    def read(self, words: Collection[str] = ()) -> argparse.Namespace:
        """Parse, make the output folder, and start PETSc with its own options.

        ``words`` are positional arguments, wherever they stand.
        """
        positional: list[str] = []
        ours: list[str] = []
        petsc: list[str] = []
        wants_value = False
        for token in sys.argv[1:]:
            is_petsc = bool(re.match(r"-[A-Za-z]\w", token))
            is_value = wants_value and not token.startswith("--") and token not in ("-h", *words)
            if token in words and ours[-1:] != ["--output"]:
                positional.append(token)  # in front, where no option's list can swallow it
            else:
                (petsc if is_petsc or is_value else ours).append(token)
            wants_value = is_petsc
        arguments = self.parse_args(positional + ours)
        sys.argv[1:] = petsc

        problem = None
        if IS_ROOT:
            try:
                arguments.output.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=arguments.output).close()
            except OSError as error:
                problem = f"argument --output: cannot write in {arguments.output}: {error.strerror}"
        if problem := MPI.COMM_WORLD.bcast(problem):
            self.error(problem)

        importlib.import_module("snes_aa_theta")  # starts PETSc with what is left
        return arguments

    def refuse_options(self, *names: str) -> None:
        """Refuse to override options that the demo varies: its labels would be wrong."""
        from petsc4py import PETSc

        for name in names:
            if PETSc.Options().hasName(name):
                self.error(f"-{name} cannot be set here, because the experiments vary it")


def run_main(main: Callable[[], None]) -> None:
    """Run a demo, and turn the solver's refusal of an option into one line."""
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Interrupted.")
    except Exception as error:
        if "snes_aa_theta" not in sys.modules:  # importing it now would start PETSc
            raise
        from snes_aa_theta._petsc.ffi.errors import root_cause

        cause = root_cause(error)
        if isinstance(cause, KeyboardInterrupt):
            sys.exit("Interrupted.")
        if "snes_aa_theta_" not in str(cause):
            raise
        fail(f"error: {cause}")


def write_json(path: Path, content: object) -> None:
    """Write strict JSON from the first rank, so that the file is never seen half done."""
    if IS_ROOT:
        finite = json.loads(json.dumps(content), parse_constant=lambda _: None)
        partial = path.with_name(path.name + ".partial")
        partial.write_text(json.dumps(finite, indent=1) + "\n")
        partial.replace(path)
