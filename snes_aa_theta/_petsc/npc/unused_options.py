"""Keeps -options_left true. PETSc reads options for a KSP and a line search that may never run."""

from __future__ import annotations

from petsc4py import PETSc

from ..ffi.database import Database
from ..problem.state import state_of

_LINEAR = r"ksp_|pc_|mg_|fieldsplit_|sub_(?:ksp|pc)_"
_NEWTON = r"snes_(?:lag_|ksp_ew|max_linear_solve_fail|check_jacobian_domain_error)"
_SEARCH = r"snes_linesearch_"
_FOLLOWED = ("snes_linesearch_damping", "snes_linesearch_precheck")

# By database and full name, because several solvers may share a prefix.
_in_use: set[tuple[int | None, str]] = set()
_hidden: set[tuple[int | None, str]] = set()


def note_unread(snes: PETSc.SNES) -> None:
    """Remember the options that nothing has read yet: no other solver has a claim on them."""
    database = Database(snes)
    names = {name for name in database.names(f"{_LINEAR}|{_SEARCH}") if not database.is_used(name)}
    state_of(snes).unread_options |= names


def mark(snes: PETSc.SNES, *, linear: bool, newton: bool, damping: bool, search: bool) -> None:
    """Mark the options of the parts that will not run as unused, and undo that for the others."""
    database, unread = Database(snes), state_of(snes).unread_options
    runs = {name: linear for name in database.names(_LINEAR) if name in unread}
    runs |= dict.fromkeys(database.names(_NEWTON), newton)
    for name in unread.intersection(database.names(_SEARCH)):
        runs[name] = damping if name.startswith(_FOLLOWED) else search
    for name, needed in runs.items():
        key = (database.handle.value, database.prefix + name)
        if needed:
            if key in _hidden:
                database.read(name)
            _in_use.add(key)
        elif key not in _in_use and database.is_used(name):
            database.mark_unused(name)
            _hidden.add(key)
