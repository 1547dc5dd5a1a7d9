"""Redraw the figures and the table of arXiv:1810.08455.

experiments, all by default:
  scalar       three scalar maps at m = 0 and 1
  streamlines  the cavity at Re 2500 and 6000
  convergence  Picard and Newton at those Re, for m = 0 to 3
  theta        box plots of the gain
  table        Re 1000 to 10000 by m = 0 to 3, beside the paper's counts
  quasilinear  depth by damping
  theorem      the observed rate against the predicted one
  newton       a divergent Newton iteration, made to converge

Each run is saved under DIR/runs, so the same command resumes after an interruption.
"""

from __future__ import annotations

import importlib

from ..common.cli import Parser, depth, positive_integer, positive_number, run_main, say, write_json
from ..problems.published import PICARD_TABLE

# The module of each experiment, which is the function of the same name.
EXPERIMENTS = {
    "scalar": "scalar",
    "streamlines": "cavity",
    "convergence": "cavity",
    "theta": "cavity",
    "table": "cavity",
    "quasilinear": "quasilinear",
    "theorem": "theorem",
    "newton": "cavity",
}


def main() -> None:
    parser = Parser("demos.paper", __doc__)
    add = parser.add_argument
    add("experiments", nargs="*", metavar="EXPERIMENT")
    add("--n", type=positive_integer, default=32, help="the cavity's mesh; default: 32, paper: 256")
    add("--cells", type=positive_integer, default=16384, help="the quasilinear equation's mesh")
    add("--corners", choices=("moving", "rest"), default="moving", help="the two ends of the lid")
    add("--convection", choices=("skew", "convective"), default="skew", help="the nonlinear term")
    add("--re", type=positive_number, nargs="+", default=list(PICARD_TABLE), help="table rows")
    add("--m", type=depth, nargs="+", default=[0, 1, 2, 3], help="table columns")
    arguments = parser.read(words=EXPERIMENTS)
    names = list(dict.fromkeys(arguments.experiments or EXPERIMENTS))
    for name in names:
        if name not in EXPERIMENTS:
            parser.error(f"no experiment '{name}'; choose from {', '.join(EXPERIMENTS)}")
    parser.refuse_options("snes_aa_theta_m", "snes_aa_theta_beta", "snes_aa_theta_damping")

    from .runs import Runs

    mesh = {key: getattr(arguments, key) for key in ("n", "cells", "corners", "convection")}
    runs = Runs(arguments.output, **mesh, reynolds_numbers=arguments.re, depths=arguments.m)
    results = {}
    for number, name in enumerate(names, 1):
        say(f"[{number}/{len(names)}] {name}")
        module = importlib.import_module(f".{EXPERIMENTS[name]}", __package__)
        results[name] = getattr(module, name)(runs)
        made = runs.used.values()
        summary = {
            **mesh,
            "petsc_options": runs.petsc_options,
            "converged": all(run["converged"] for run in made),
            "runs": len(made),
            "converged_runs": sum(run["converged"] for run in made),
            "evaluations": sum(run["evaluations"] for run in made),
            "dofs": max(run["dofs"] for run in made),
            "seconds": sum(run["seconds"] for run in made),
            "experiments": results,
        }
        write_json(arguments.output / "summary.json", summary)
    say(f"Wrote {arguments.output / 'summary.json'}")


if __name__ == "__main__":
    run_main(main)
