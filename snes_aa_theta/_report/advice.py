"""What to try. The file does not say whether a solve converged, so neither does this."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from .events import NEW_MEASURE, TROUBLE
from .run import Array, Run, median
from .text import counted, listed

MOST = 3  # signs of trouble that get a line
FEW = 5  # steps, which say too little about a trend
NEAR_ONE, NEAR_ZERO, FAR_ABOVE_ONE = 0.9, 0.01, 2.0


def advice(run: Run) -> list[str]:
    """Return the gravest findings, or else a reading of the gain."""
    rate = _rate(run)
    found = (
        [*islice(_trouble(run), MOST)]
        or [*_poor_gain(run, rate)]
        or [*_good_gain(run, rate), *_kept_history(run)]
    )
    return [*found, *_handed_over(run)]


def _trouble(run: Run) -> Iterator[str]:
    # Release 0.1.0 has written a solve's last row before it learns of the event noise.
    at_floor = run.steps_with("noise_test")[run.ends] & ~run.solves_with("noise")
    if at_floor.any():
        yield (
            f"{_in_solves(run, at_floor)}, progress stopped at rounding level or at the noise in "
            f"the map (noise_test at the end). {TROUBLE['noise'][1]}"
        )
    for event, (meaning, remedy) in TROUBLE.items():
        if event in run.events:
            where = _in_solves(run, run.solves_with(event))
            if len(run.starts) == 1:
                steps = run.iteration[run.steps_with(event)]
                where = f"At step{'s' * (len(steps) > 1)} {_some(steps)}"
            beta = _after_retreat(run) if event == "retreat" else _more_damping(run)
            yield f"{where}, {meaning} ({event}). {remedy.format(beta=beta)}"
    no_gain = (run.lengths > FEW) & (run.residual[run.ends] >= run.residual[run.starts])
    if (no_gain := no_gain & ~run.solves_with(*TROUBLE) & ~at_floor).any():
        yield (
            f"{_in_solves(run, no_gain)}, the residual ends no lower than it began. "
            f"Check that the map has a fixed point near the start, and try `beta "
            f"{_more_damping(run)}`."
        )


def _rate(run: Run) -> float:
    """Return the mean factor by which a step changes the residual, within one solve and one map."""
    comparable = ~run.steps_with(*NEW_MEASURE)
    comparable[run.starts] = False
    comparable[1:] &= ~run.steps_with("guess")[:-1]
    changes = np.diff(run.decades)
    chosen = comparable[1:] & np.isfinite(changes)
    if not chosen.any():
        return math.nan
    return 10 ** min(300.0, float(changes[chosen].sum() / np.diff(run.iteration)[chosen].sum()))


def _poor_gain(run: Run, rate: float) -> Iterator[str]:
    accelerated = run.depth > 0
    theta, kappa = median(run.theta[accelerated]), median(run.kappa[accelerated])
    if run.lengths.max() <= FEW:
        return
    if theta >= NEAR_ONE and rate >= NEAR_ONE:
        yield (
            f"Theta is near 1, and so is the rate ({_factor(rate)}): the history explains little "
            "of the residual. Try `period 3`, or a map that contracts faster, such as one with a "
            "better preconditioner."
        )
    elif theta < NEAR_ONE and kappa > FAR_ABOVE_ONE and rate > max(theta, 0.5):
        yield (
            f"Steps gain less than theta promises (rate {_factor(rate)}, kappa {kappa:.2g}): the "
            f"map is far from linear, or expands. Try `beta {_more_damping(run)}`, `max_growth 2` "
            "or a smaller `m`."
        )
    elif not accelerated.any() and rate >= NEAR_ONE:
        yield (
            f"Plain steps gain little or nothing (rate {_factor(rate)}). "
            "If `m 0`, `delay` or `theta_max` keeps them plain, leave it out."
        )


def _good_gain(run: Run, rate: float) -> Iterator[str]:
    theta = median(run.theta[run.depth > 0])
    if math.isnan(rate) or rate >= 1:
        if run.lengths.max() <= FEW:
            yield "There are too few steps in a solve to judge the acceleration."
        return
    falls = f"A step multiplies the residual by {_factor(rate)} on average."
    if math.isnan(theta):
        if run.events.keys() & {"newton", "newtonls", "line_search", "refresh"}:
            yield f"{falls} Newton's method does the work."
        else:
            yield f"{falls} If `m 0` is set, leave it out to see what acceleration gains."
    elif theta >= NEAR_ONE:
        reuse = "If it factorises a matrix as a PETSc preconditioner, `reuse` may make it cheaper."
        tip = "" if "refresh" in run.events else f" {reuse}"
        yield f"{falls} Theta is near 1, so the map itself does the work.{tip}"
    elif theta < NEAR_ZERO:
        yield f"{falls} Theta is about 0: this is a secant method, and needs no tuning."
    else:
        yield f"{falls} Theta is below 1, so the history helps."


def _kept_history(run: Run) -> Iterator[str]:
    # A new matrix clears the history, and Newton's method does not use it.
    moot = run.events.keys() & {"keep_history", "refresh", "newton", "newtonls"}
    if len(run.starts) > 2 and median(run.lengths) > FEW and run.depth.any() and not moot:
        yield "Each solve starts with no history. If the solves are alike, try `keep_history`."


def _handed_over(run: Run) -> Iterator[str]:
    if "newtonls" in run.events:
        yield (
            f"{_in_solves(run, run.solves_with('newtonls'))}, newtonaa handed over to PETSc's "
            "newtonls, so those steps are Newton's own and save no matrices."
        )


def _in_solves(run: Run, chosen: Array) -> str:
    solves = run.solves[chosen]
    if len(run.solves) == 1:
        return "In this solve"
    if len(solves) == 1:
        return f"In solve {solves[0]}"
    return f"In {counted(len(solves), 'solve')} ({_some(solves)})"


def _some(numbers: Array) -> str:
    return listed([f"{number:.0f}" for number in numbers[:3]], 3, len(numbers))


def _more_damping(run: Run) -> str:
    """Return half of the damping that the solves start with."""
    beta = median(run.beta[np.minimum(run.starts + 1, run.ends)])
    return f"{beta / 2 if 0 < beta < 1 else 0.5:.2g}"


def _after_retreat(run: Run) -> str:
    """Return the damping that the solver went on with."""
    beta = median(run.beta[1:][run.steps_with("retreat")[:-1] & (run.iteration[1:] > 0)])
    return f"{beta:.2g}" if 0 < beta < 1 else _more_damping(run)


def _factor(rate: float) -> str:
    """Show two digits of the rate, or of its distance from 1."""
    gap = abs(1 - rate)
    return f"{rate:.{min(9, 2 - math.floor(math.log10(gap)))}g}" if 0 < gap < 0.1 else f"{rate:.2g}"
