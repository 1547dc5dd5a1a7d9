"""Solver parameters that the Firedrake problems share."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import firedrake as fd

Parameters = dict[str, Any]

MUMPS: Parameters = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,  # room for pivoting
}

# Algorithm 2.1 as printed, stopped by the size of w alone.
PAPER: Parameters = {
    "snes_type": "aa_theta",
    "snes_aa_theta_safeguards": False,
    "snes_aa_theta_damp_first_step": False,
    "snes_aa_theta_residual": "fixed_point",
    "snes_rtol": 0,
    "snes_stol": 0,
    "snes_divergence_tolerance": 1e10,
}

# Keep each factorisation until it is stale, and move to Newton once that is safe. Any steady
# state will do, even one that repels the plain iteration, as the cavity's does at high Re.
FAST: Parameters = {
    "snes_aa_theta_safeguards": True,
    "snes_aa_theta_m": "auto",
    "snes_aa_theta_start": "growing",
    "snes_aa_theta_forward": "never",
    "snes_aa_theta_reuse": True,
    "snes_aa_theta_handover": "auto",
}


def reports(folder: Path) -> Parameters:
    """Show each step, and save it."""
    return {"snes_aa_theta_monitor": None, "snes_aa_theta_csv": str(folder / "history.csv")}


def solver_for(problem: Any, parameters: Parameters) -> Any:
    """Make a solver that the command line reaches. Plain Newton gets no preconditioner."""
    if parameters["snes_type"] == "newtonls":
        ours = ("npc_", "snes_aa_theta_")
        parameters = {k: v for k, v in parameters.items() if not k.startswith(ours)}
    return fd.NonlinearVariationalSolver(problem, solver_parameters=parameters, options_prefix="")


def prefixed(prefix: str, parameters: Parameters) -> Parameters:
    return {prefix + name: value for name, value in parameters.items()}


def picard(operator: type, linear_solver: Parameters) -> Parameters:
    """Make an ``AuxiliaryOperatorSNES`` with a linear form the nonlinear preconditioner."""
    return {
        "npc_snes_type": "python",
        "npc_snes_python_type": f"{operator.__module__}.{operator.__name__}",
        "npc_snes_linesearch_norms": False,  # saves assembling F(g(x)), which nothing reads
        "npc_aux_snes_type": "ksponly",
        **prefixed("npc_aux_", linear_solver),
    }
