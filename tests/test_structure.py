"""The rules of docs/architecture.md, from the import statements."""

import ast
import graphlib
from importlib.util import resolve_name

from .helpers import ROOT

FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "snes_aa_theta").rglob("*.py")
}


def imports(module):
    """Return every module that this one names, inside functions too."""
    path = FILES[module]
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    found = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{base}.{alias.name}" for alias in node.names]
            found |= {name if name in FILES else base for name in names}
    return found


IMPORTS = {module: imports(module) for module in FILES}


def test_no_import_circle():
    graphlib.TopologicalSorter(IMPORTS).prepare()  # or it raises, with the circle


def test_core_knows_no_host():
    used = set().union(*(names for module, names in IMPORTS.items() if "._core" in module))
    assert not {name.partition(".")[0] for name in used} & {"petsc4py", "firedrake", "dolfinx"}
    assert all("._core" in name for name in used & FILES.keys())


def test_ctypes_is_in_one_folder():
    users = {module for module, names in IMPORTS.items() if "ctypes" in names}
    # The loader's side in Python runs before the package can be imported.
    assert {name for name in users if "._petsc.ffi." not in name} <= {
        "snes_aa_theta._loader.embedded"
    }
