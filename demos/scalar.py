"""The paper's three scalar maps, plain (m = 0) and accelerated (m = 1), to 1e-12.

Writes summary.json and scalar.png. That the third map diverges at m = 0 is the expected result.
"""

from __future__ import annotations

from .common.cli import Parser, fail, run_main, say, write_json


def main() -> None:
    parser = Parser("demos.scalar", __doc__)
    folder = parser.read().output
    parser.refuse_options("snes_aa_theta_m")

    from .common.measure import Run, outcome
    from .paper.scalar import compare_depths
    from .problems.scalar import solve

    def solve_and_say(name: str, m: int) -> Run:
        run = solve(name, m)
        say(f"{name}, m = {m}: {outcome(run)}")
        return run

    runs = compare_depths(folder, solve_and_say)
    accelerated = [run for by_depth in runs.values() for m, run in by_depth.items() if m == "m = 1"]
    every = [run for by_depth in runs.values() for run in by_depth.values()]
    summary = {
        "converged": all(run["converged"] for run in accelerated),
        "evaluations": sum(run["evaluations"] for run in every),
        "dofs": 1,
        "seconds": sum(run["seconds"] for run in every),
        "problems": runs,
    }
    write_json(folder / "summary.json", summary)
    if not summary["converged"]:
        fail("An accelerated iteration did not converge.", status=1)


if __name__ == "__main__":
    run_main(main)
