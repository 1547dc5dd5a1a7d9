"""Richards' equation in three dimensions, with algebraic multigrid. Try it under mpiexec.

Writes summary.json, history.csv and convergence.png.
"""

from __future__ import annotations

from .common.cli import Parser, positive_integer, run_main, say


def main() -> None:
    parser = Parser("demos.richards", __doc__)
    add = parser.add_argument
    add("--n", type=positive_integer, default=48, help="cells along a side; default: 48")
    add("--strategy", choices=("paper", "fast"), default="paper", help="as for the cavity")
    arguments = parser.read()

    from .common.finish import finish
    from .problems.parameters import FAST, reports
    from .problems.richards import Richards

    strategy = FAST if arguments.strategy == "fast" else {}
    run = Richards(arguments.n).solve({**strategy, **reports(arguments.output)})
    say(f"L2 error against the closed form: {run['l2_error']:.2e}")
    settings = {"n": arguments.n, "strategy": arguments.strategy}
    finish(arguments.output, {**settings, **run}, "Richards' equation")


if __name__ == "__main__":
    run_main(main)
