"""Where the PETSc behind petsc4py is, found without starting it."""

from __future__ import annotations

import re
import shlex
import shutil
import sysconfig
from dataclasses import dataclass
from pathlib import Path


class SetupError(Exception):
    """Something is missing. The text says how to mend it."""


@dataclass(frozen=True)
class Installation:
    directory: Path
    arch: str
    library: Path
    variables: dict[str, str]  # from PETSc's makefile

    def compiler(self, variable: str = "CC") -> list[str]:
        command = shlex.split(self.variables.get(variable, ""))
        if not command or shutil.which(command[0]) is None:
            raise SetupError(
                f"PETSc's compiler {variable} = '{' '.join(command)}' is not on this machine. "
                "Install it, or do without a compiler: "
                "-python -snes_type python -snes_python_type snes_aa_theta.AAThetaSNES"
            )
        return command

    @property
    def flags(self) -> list[str]:
        """Return what a compiler needs after its sources, to include and link this PETSc."""
        own = {self.directory / "include", self.directory / self.arch / "include"}
        others = [
            flag for flag in self.variables.get("PETSC_CC_INCLUDES", "").split() if "$" not in flag
        ]
        includes = [*(f"-I{folder}" for folder in sorted(own)), *others]
        return [*includes, str(self.library), f"-Wl,-rpath,{self.library.parent}"]


def find_petsc() -> Installation:
    try:
        import petsc4py
    except ImportError as error:
        raise SetupError(
            f"cannot import petsc4py ({error}). Install it for this Python. With Debian's "
            "packages, set PETSC_DIR to the build you want, under /usr/lib/petscdir"
        ) from None
    config = petsc4py.get_config()
    directory = Path(config["PETSC_DIR"])
    arch = config.get("PETSC_ARCH", "").split(":")[0]
    if not (directory / arch / "lib").is_dir():
        arch = ""
    lib = directory / arch / "lib"
    makefile = lib / "petsc" / "conf" / "petscvariables"
    # The longest name has the version in it. A wheel's plain libpetsc.so is only a linker script.
    found = [*lib.glob("libpetsc*.so*"), *lib.glob("libpetsc*.dylib")]
    libraries = sorted(found, key=lambda path: (-len(path.name), path))
    if not makefile.is_file() or not libraries:
        raise SetupError(
            f"petsc4py was built on the PETSc in {directory}, but its shared library or its "
            "development files are not there. Install them (on Debian, the libpetsc-*-dev package)"
        )
    variables = dict(re.findall(r"^(\w+)[ \t]*=[ \t]*(.*)$", makefile.read_text(), re.MULTILINE))
    return Installation(directory, arch, libraries[0].resolve(), variables)


def python_library() -> Path | None:
    """Return this Python as a shared library, which a compiled program needs to start it."""
    variable = sysconfig.get_config_var
    names = [variable("INSTSONAME"), variable("LDLIBRARY")]
    names += [f"libpython{variable('LDVERSION')}.{kind}" for kind in ("so", "dylib")]
    folder = Path(variable("LIBDIR") or "")
    paths = [
        place / name
        for name in names
        if name
        for place in (folder, folder / (variable("MULTIARCH") or ""))
    ]
    return next((path for path in paths if path.suffix != ".a" and path.is_file()), None)
