"""What has to happen before PETSc is imported."""

import sys
import warnings


def is_own_command() -> bool:
    """Tell whether Python is importing the package on its way to ``python -m snes_aa_theta``."""
    # At that stage sys.argv is "-m" and the command's arguments.
    if sys.argv[:1] != ["-m"] or len(sys.orig_argv) <= len(sys.argv):
        return False
    return sys.orig_argv[-len(sys.argv)] in ("snes_aa_theta", "-msnes_aa_theta")


def start_petsc() -> None:
    """Start PETSc with the command line, unless the program has started it already."""
    if "petsc4py.PETSc" in sys.modules:
        return
    import petsc4py

    # PETSc would report Python's own -c or -m, and the program's --options, as unused.
    arguments = [argument for argument in sys.argv[1:] if not argument.startswith("--")]
    petsc4py.init(["".join(sys.argv[:1]).lstrip("-") or "python", *arguments])
    # Firedrake, imported later, would warn that the command line has been ignored.
    warnings.filterwarnings("ignore", message=".*already been initiali[sz]ed.*command line")
