"""The loader's side in Python: it imports the package, and carries Python over a PetscFinalize.

The loader runs this file by its path, so it can import from the package only after `load`.
"""

import ctypes
import gc
import importlib.util
import os
import sys

_PACKAGE = "snes_aa_theta"

# PETSc numbers its classes anew at each start, and petsc4py wraps a handle by that number.
# Each row is petsc4py's class, PETSc's package, and the variable that holds the number.
_CLASSES = [
    ("Object", "PetscSys", "PETSC_OBJECT"),
    ("Viewer", "PetscViewer", "PETSC_VIEWER"),
    ("Random", "PetscRandom", "PETSC_RANDOM"),
    ("IS", "IS", "IS"),
    ("LGMap", "IS", "IS_LTOGM"),
    ("Section", "IS", "PETSC_SECTION"),
    ("SF", "PetscSF", "PETSCSF"),
    ("Vec", "Vec", "VEC"),
    ("Mat", "Mat", "MAT"),
    ("NullSpace", "Mat", "MAT_NULLSPACE"),
    ("DM", "DM", "DM"),
    ("PC", "PC", "PC"),
    ("KSP", "KSP", "KSP"),
    ("SNES", "SNES", "SNES"),
    ("SNESLineSearch", "SNES", "SNESLINESEARCH"),
    ("TS", "TS", "TS"),
    ("TAO", "Tao", "TAO"),
]


def start() -> None:
    """Spare the garbage collector what has been imported so far, which stays to the end."""
    gc.freeze()


def load() -> None:
    """Import the copy of the package that holds this file, unless the program has one."""
    if _PACKAGE in sys.modules:
        return
    path = os.path.join(os.path.dirname(os.path.dirname(__file__)), "__init__.py")
    spec = importlib.util.spec_from_file_location(_PACKAGE, path)
    assert spec and spec.loader
    sys.modules[_PACKAGE] = module = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[_PACKAGE]
        raise


def carry_over(handle: int, matrices: int, steps: int, handed_over: dict[str, int]) -> None:
    """Give a newtonaa the counts of the solves that it has made in C."""
    from snes_aa_theta._petsc.problem.nesting import wrap

    wrap(handle).getPythonContext()._carry_over(matrices, steps, handed_over)


def leave() -> None:
    """Let go of this PETSc, which is ending. The package holds its events, so it goes too."""
    for name in [name for name in sys.modules if name.partition(".")[0] == _PACKAGE]:
        del sys.modules[name]
    gc.collect()
    sys.stdout.flush()


def resume() -> None:
    """Do for a new PETSc what petsc4py does only for the first."""
    from petsc4py import PETSc

    library = ctypes.PyDLL(PETSc.__file__)
    # _finalize empties petsc4py's caches. It would end PETSc too, unless that seems to have ended.
    ended = ctypes.c_bool.in_dll(library, "PetscFinalizeCalled")
    ended.value = True
    try:
        PETSc._finalize()
    finally:
        ended.value = False
    PETSc._initialize()

    classes = PETSc.__type_registry__
    classes[0] = None
    for name, package, variable in _CLASSES:
        if code := getattr(library, f"{package}InitializePackage")():
            raise PETSc.Error(code)
        number = ctypes.c_int.in_dll(library, f"{variable}_CLASSID").value
        classes[number] = getattr(PETSc, name, PETSc.Object)
    if code := library.PetscPythonRegisterAll():
        raise PETSc.Error(code)
