"""The paper's quasilinear equation, by accelerated Picard iteration at m = 4, to 1e-5.

Writes summary.json, history.csv, convergence.png and solution.png.
"""

from __future__ import annotations

from .common.cli import Parser, positive_integer, run_main, say


def main() -> None:
    parser = Parser("demos.quasilinear", __doc__)
    parser.add_argument("--n", type=positive_integer, default=16384, help="cells; default: 16384")
    arguments = parser.read()
    folder = arguments.output

    import numpy as np

    from .common import plots
    from .common.finish import finish
    from .problems.parameters import reports
    from .problems.quasilinear import Quasilinear

    problem = Quasilinear(arguments.n)
    run = problem.solve(reports(folder))
    say(f"Largest error at a node, against 10 sin(pi x): {run['max_error']:.2e}")
    x, u = problem.nodal_values()
    with plots.figure(folder / "solution.png", columns=2) as (left, right):
        left.plot(x, u)
        left.set(title="Solution", xlabel="x", ylabel="u")
        right.plot(x, u - 10 * np.sin(np.pi * x))
        right.set(title="Error", xlabel="x", ylabel="u − 10 sin πx")
    finish(folder, {"n": arguments.n, **run}, "Quasilinear equation")


if __name__ == "__main__":
    run_main(main)
