"""Compare our solvers with their peers, and write a table and a plot for each benchmark.

benchmarks, all by default:
  robustness        problems solved and evaluations (4 minutes; --quick omits the held-out ones)
  rules             the same problems, with each safeguard switched off (4 minutes)
  attraction        the estimate that a fixed point repels, against dense eigenvalues (20 s)
  controls          a problem on which each control helps (seconds)
  bounds            evaluations and matrices with active bounds (seconds)
  coefficients      real or complex coefficients, on complex maps (seconds)
  staggered         Accelerator on fracture and consolidation (about 2 minutes)
  step_cost         time and memory per step (about 10 minutes, 8 GB)
  time_to_solution  reuse and hand-over in Firedrake (about 8 minutes)
  newton            newtonaa on large, short and matrix-free programs (about 45 minutes)

Run nothing else meanwhile. KINSOL comes from Debian's libsundials-dev.
"""

from __future__ import annotations

import importlib

from demos.common.cli import Parser, run_main, say, write_json

NAMES = (
    "robustness",
    "rules",
    "attraction",
    "controls",
    "bounds",
    "coefficients",
    "staggered",
    "step_cost",
    "time_to_solution",
    "newton",
)


def main() -> None:
    parser = Parser("benchmarks", __doc__)
    parser.add_argument("names", nargs="*", metavar="BENCHMARK")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    arguments = parser.read(words=NAMES)
    names = arguments.names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"no benchmark '{unknown.pop()}'; choose from {', '.join(NAMES)}")

    from . import kinsol

    if {"robustness", "step_cost"} & set(names):
        kinsol.library()  # if it is missing, say so now
    for name in names:
        say(f"## {name}\n")
        module = importlib.import_module(f".{name}", __package__)
        results = module.measure(arguments.quick)
        write_json(arguments.output / f"{name}.json", results)
        text = module.report(results, arguments.output)
        (arguments.output / f"{name}.md").write_text(text)
        say(text)


if __name__ == "__main__":
    run_main(main)
