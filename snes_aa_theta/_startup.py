"""What has to happen before PETSc is imported."""

import functools
import importlib.util
import itertools
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any


def is_own_command() -> bool:
    """Tell whether Python is importing the package on its way to ``python -m snes_aa_theta``."""
    # At that stage sys.argv is "-m" and the command's arguments.
    if sys.argv[:1] != ["-m"] or len(sys.orig_argv) <= len(sys.argv):
        return False
    return sys.orig_argv[-len(sys.argv)] in ("snes_aa_theta", "-msnes_aa_theta")


def start_petsc() -> Exception | None:
    """Start PETSc and MPI. Return the error if either cannot be imported."""
    try:
        _read_command_line()
        importlib.import_module("petsc4py.PETSc")
        importlib.import_module("mpi4py.MPI")
    except Exception as error:
        if sys.modules.get("petsc4py.PETSc"):  # so the program may well ask for a type by name
            message = f"the SNES types aa_theta and newtonaa are not registered: {error}"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        return error
    return None


def _read_command_line() -> None:
    """Start PETSc with the command line, unless the program has started it already."""
    if "petsc4py.PETSc" in sys.modules:
        return
    import petsc4py

    # PETSc would report Python's own -c or -m as unused.
    petsc4py.init(["".join(sys.argv[:1]).lstrip("-") or "python", *_for_petsc(sys.argv[1:])])
    if importlib.util.find_spec("petsctools"):
        _expect_firedrake(list(sys.argv))


def _for_petsc(arguments: Sequence[str]) -> list[str]:
    """Leave out the program's own --options, and their values."""
    kept, keeping = [], True
    for argument in arguments:
        if _is_name(argument):
            keeping = not argument.startswith("--")
        if keeping:
            kept.append(argument)
    return kept


def _expect_firedrake(command_line: list[str]) -> None:
    """Firedrake starts PETSc through petsctools, which would warn that the command line is lost.

    A lasting filter on warnings would not survive pytest's, so the call itself is wrapped, once.
    """
    import petsctools  # type: ignore[import-untyped]
    from petsc4py import PETSc

    original = petsctools.init

    @functools.wraps(original)
    def init(argv: Sequence[str] | None = None, **keywords: Any) -> Any:
        petsctools.init = original
        given = list(sys.argv if argv is None else argv)
        if given[: len(command_line)] == command_line:
            given = given[len(command_line) :]
        else:
            given = given[1:]
        # What PETSc has not seen, such as the "-options_left no" that Firedrake may add.
        for name, value in itertools.pairwise([*_for_petsc(given), "-end"]):
            if _is_name(name):
                PETSc.Options().setValue(name, None if _is_name(value) else value)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*already been initiali[sz]ed")
            return original(argv, **keywords)

    petsctools.init = init


def _is_name(argument: str) -> bool:
    return bool(re.match(r"-[-A-Za-z]", argument))  # and not a negative number
