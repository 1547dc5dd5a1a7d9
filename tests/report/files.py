"""Files to report on."""

from pathlib import Path

from snes_aa_theta._report.reading import read

# Written by release 0.1.0, and never to be changed: three steps in time of a nonlinear diffusion.
SAVED = Path(__file__).parent / "saved_by_0_1_0" / "steps.csv"
HEADER = "solve,iteration,residual_norm,theta,beta,depth,alpha,rate,kappa,error_estimate,events\n"


def solve(number=0, steps=12, rate=0.5, theta=0.5, depth=2, beta=1.0, kappa="", events=None):
    """Rows in which the residual is rate**k. ``events`` gives the cell of some steps."""
    return "".join(
        f"{number},{k},{rate**k},{theta if k else 1},{beta},{min(k, depth)},1.0,,{kappa},,"
        f"{(events or {}).get(k, '')}\n"
        for k in range(steps)
    )


def run_of(folder, content, name="run.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read(path)
