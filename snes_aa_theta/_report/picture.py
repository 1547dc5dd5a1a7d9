"""The picture: panels one above the other, on one axis of steps or of solves."""

from __future__ import annotations

import io
import math
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .bins import Bins, bins_of, spread
from .events import CORRECTIONS, TROUBLE
from .run import Array, Run, finite
from .summary import extent
from .text import listed, plain

BLUE, GREEN, PURPLE, AMBER, RED = "#1f63a8", "#16866b", "#7a52a3", "#c77c02", "#c62f2f"
GREY = "#5b6570"
MOST_LANES, MOST_DOTS = 16, 150
_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#aab0b6",
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": "#e3e6e9",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "legend.frameon": False,
}


def png(run: Run) -> bytes:
    # The user's own settings could send the file's names through TeX.
    with matplotlib.style.context(["default", _STYLE]):
        file = io.BytesIO()
        draw(run).savefig(file, format="png", dpi=120)
    return file.getvalue()


def draw(run: Run) -> Figure:
    bins = bins_of(run)
    heights = {"residual": 2.6, "steps": 1.1, "theta": 1.2, "beta": 0.9, "depth": 0.9}
    heights["events"] = 0.15 + 0.2 * min(max(len(run.events), 1), MOST_LANES)
    if bins.first_solves is None:
        del heights["steps"]
    figure = Figure(figsize=(9, sum(heights.values()) + 1.5), layout="constrained")
    column = figure.subplots(len(heights), sharex=True, height_ratios=list(heights.values()))
    axes = dict(zip(heights, column))

    _residual(axes["residual"], run, bins)
    if bins.first_solves is not None:
        _curve(axes["steps"], run, bins, spread(run.lengths, bins.first_solves), GREY)
        _count_axis(axes["steps"], "steps\nin a solve", run.lengths)
    _curve(axes["theta"], run, bins, spread(run.theta, bins.starts), GREEN)
    axes["theta"].set(ylabel="gain θ", ylim=(-0.06, max(1.06, axes["theta"].get_ylim()[1])))
    _beta(axes["beta"], run, bins)
    stairs = len(bins.x) == len(run)
    _curve(axes["depth"], run, bins, spread(run.depth, bins.starts), BLUE, stairs)
    _count_axis(axes["depth"], "depth", run.depth)
    _events(axes["events"], run, bins)

    margin = 0.008 * (bins.right[-1] - bins.left[0])
    axes["events"].set(xlabel=_x_label(bins), xlim=(bins.left[0] - margin, bins.right[-1] + margin))
    axes["events"].xaxis.set_major_locator(_whole_ticks(8))
    axes["events"].xaxis.set_major_formatter("{x:,.0f}")
    if bins.first_solves is None and len(run.starts) > 1:
        _mark_solves(list(column), run)
    _headings(figure, run)
    figure.align_ylabels(column[:-1])
    return figure


def _curve(
    axes: Axes,
    run: Run,
    bins: Bins,
    values: tuple[Array, Array, Array],
    colour: str,
    stairs: bool = False,
    label: str | None = None,
) -> None:
    """Draw each bin's mean, in a band from its least value to its largest."""
    x, (low, mean, high) = bins.x, values
    if bins.first_solves is None:  # no line joins one solve to the next
        gaps = np.searchsorted(bins.starts, run.starts[1:])
        x = np.insert(x, gaps, bins.left[gaps])
        low, mean, high = (np.insert(v, gaps, np.nan) for v in values)
    if (low < high).any():
        axes.fill_between(x, low, high, step="mid", color=colour, alpha=0.2, linewidth=0)
    drawn = np.pad(np.isfinite(mean), 1)
    alone = drawn[1:-1] & ~drawn[:-2] & ~drawn[2:]
    axes.plot(
        x,
        mean,
        color=colour,
        label=label,
        linewidth=1.3 if len(x) <= 2 * MOST_DOTS else 0.8,
        marker="o",
        markersize=3.5 if len(x) < MOST_DOTS / 2 else 2.5,
        markevery=None if len(x) <= MOST_DOTS and not stairs else alone.tolist(),
        drawstyle="steps-mid" if stairs else "default",
    )


def _residual(axes: Axes, run: Run, bins: Bins) -> None:
    if bins.first_solves is None:
        shown = run.decades
        _curve(axes, run, bins, spread(shown, bins.starts), BLUE)
    else:
        first, last = run.decades[run.starts], run.decades[run.ends]
        for values, colour, label in (
            (first, GREY, "at the start of a solve"),
            (last, BLUE, "before its last step"),
        ):
            _curve(axes, run, bins, spread(values, bins.first_solves), colour, label=label)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
        shown = np.append(first, last)
    _decade_axis(axes, shown, 7)
    axes.set_ylabel("residual ‖w‖")
    if lost := int(np.isnan(shown).sum()):
        note = f"{lost:,} not drawn: 0 or not finite"
        axes.text(0.01, 0.02, note, transform=axes.transAxes, color=GREY, fontsize="small")


def _beta(axes: Axes, run: Run, bins: Bins) -> None:
    low, mean, high = spread(run.beta, bins.starts)
    least, most = np.fmin.reduce(low), np.fmax.reduce(high)
    if least > 0 and most > 20 * least:  # retreats and stretches change it by large factors
        low, mean, high = np.log10([low, mean, high])
        _decade_axis(axes, np.append(low, high), 3)
    else:
        axes.set_ylim(np.array([-0.06, 1.1]) * np.fmax(1, most))
    _curve(axes, run, bins, (low, mean, high), PURPLE)
    axes.set_ylabel("damping β")


def _decade_axis(axes: Axes, decades: Array, ticks: int) -> None:
    """Label logarithms. Matplotlib's own logarithmic axis overflows on a run that blows up."""
    low, high = (np.nan_to_num(end.reduce(finite(decades))) for end in (np.fmin, np.fmax))
    low, high = math.floor(low), max(math.ceil(high), math.floor(low) + 1)
    axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    axes.yaxis.set_major_locator(_whole_ticks(ticks))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"$10^{{{round(y)}}}$"))


def _count_axis(axes: Axes, label: str, counts: Array) -> None:
    axes.set(ylabel=label, ylim=np.array([-0.08, 1.1]) * max(1, counts.max()))
    axes.yaxis.set_major_locator(_whole_ticks(4))


def _whole_ticks(most: int) -> MaxNLocator:
    return MaxNLocator(most, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)


def _events(axes: Axes, run: Run, bins: Bins) -> None:
    """Give each event a lane. A mark is taller where more of the bin's steps have the event."""
    names = list(run.events)
    lanes = [(_drawable(name, 24), [name]) for name in names[:MOST_LANES]]
    if len(names) > MOST_LANES:
        lanes[-1] = f"{len(names) - MOST_LANES + 1:,} others", names[MOST_LANES - 1 :]
    sizes = np.diff(bins.starts, append=len(run))
    colours = []
    for lane, (_, events) in enumerate(lanes):
        share = np.add.reduceat(run.steps_with(*events), bins.starts, dtype=float) / sizes
        x, half = bins.x[share > 0], 0.18 + 0.2 * share[share > 0]
        colours.append(RED if events[0] in TROUBLE else AMBER if events[0] in CORRECTIONS else GREY)
        width = float(np.clip(700 / len(bins.x), 1.2, 2.8))  # in points, so that neighbours touch
        axes.vlines(x, lane - half, lane + half, color=colours[-1], linewidth=width)
    axes.set_yticks(range(len(lanes)), [label for label, _ in lanes], parse_math=False)
    for label, colour in zip(axes.get_yticklabels(), colours):
        label.set_color(colour)
    axes.set_ylim(max(len(lanes), 1) - 0.3, -0.7)
    axes.tick_params(axis="y", length=0)
    if not lanes:
        axes.text(
            0.5, 0.5, "no events", transform=axes.transAxes, ha="center", va="center", color=GREY
        )


def _x_label(bins: Bins) -> str:
    if bins.size > 1:
        unit = "steps" if bins.first_solves is None else "solves"
        return f"{bins.label}   (lines and bands: mean and range over {bins.size:,} {unit})"
    if bins.first_solves is not None:
        return f"{bins.label}   (lines and bands: mean and range over its steps)"
    return bins.label


def _mark_solves(column: list[Axes], run: Run) -> None:
    """Shade every other solve, and number those that have room."""
    for axes in column:
        for start, end in zip(run.starts[1::2], run.ends[1::2]):
            axes.axvspan(start - 0.5, end + 0.5, color="#f1f3f5", linewidth=0, zorder=0)
    room = len(run) * (1 + len(str(run.solves[-1]))) / 90
    ticks: dict[float, str] = {}
    for middle, solve in zip((run.starts + run.ends) / 2, run.solves):
        if middle >= max(ticks, default=-math.inf) + room:
            ticks[middle] = str(solve)
    top = column[0].secondary_xaxis("top")
    top.set_xticks(list(ticks), list(ticks.values()))
    top.tick_params(length=0)
    top.spines["top"].set_visible(False)
    top.set_xlabel("solve")


def _headings(figure: Figure, run: Run) -> None:
    title = f"{_drawable(run.name, 50)}: {extent(run)}"
    figure.suptitle(title, x=0.012, ha="left", fontsize="large", parse_math=False)
    notes = [_drawable(note, 100) for note in run.notes]
    if run.other_columns:
        names = [_drawable(name, 20) for name in run.other_columns]
        notes.append(f"Other columns in the file: {listed(names, 4)}.")
    if notes:
        figure.supxlabel(
            "\n".join(notes), x=0.012, ha="left", fontsize="small", color=GREY, parse_math=False
        )


def _drawable(text: str, width: int) -> str:
    """Spell out what the font lacks, which would be drawn as boxes."""
    font = get_font(findfont(FontProperties()))
    spelt = plain(text, width, lambda c: c.isprintable() and bool(font.get_char_index(ord(c))))
    return plain(spelt, width)
