"""The picture holds the file's values."""

import numpy as np
import pytest

from snes_aa_theta._report.advice import advice
from snes_aa_theta._report.picture import draw, png
from snes_aa_theta._report.summary import summary

from .files import HEADER, run_of, solve

pytestmark = pytest.mark.filterwarnings("error")


def lanes(axes):
    return {
        label.get_text(): [segment[0, 0] for segment in marks.get_segments()]
        for label, marks in zip(axes.get_yticklabels(), axes.collections)
    }


def test_one_solve(tmp_path):
    rows = solve(steps=4, rate=0.1, beta=0.8, events={1: "novel", 3: "novel stall"})
    *panels, events = draw(run_of(tmp_path, HEADER + rows)).axes
    expected = [[0, -1, -2, -3], [1, 0.5, 0.5, 0.5], [0.8] * 4, [0, 1, 2, 2]]
    np.testing.assert_allclose([axes.lines[0].get_ydata() for axes in panels], expected)
    assert lanes(events) == {"stall": [3], "novel": [1, 3]}


def test_no_line_joins_two_solves(tmp_path):
    residual = draw(run_of(tmp_path, HEADER + solve(0, 2, 0.1) + solve(1, 2, 0.1))).axes[0]
    np.testing.assert_allclose(residual.lines[0].get_ydata(), [0, -1, np.nan, 0, -1])


def test_one_bad_solve_in_thousands_is_seen(tmp_path):
    rows = [solve(number, 3) for number in range(5000)]
    rows[3210] = solve(3210, 90, events={50: "stall"})
    _, steps, *_, events = draw(run_of(tmp_path, HEADER + "".join(rows))).axes
    assert steps.collections[0].get_paths()[0].vertices[:, 1].max() == 90
    assert lanes(events) == {"stall": [pytest.approx(3210, abs=10)]}


@pytest.mark.parametrize(
    "values", [["0"], ["nan", "inf"], ["1e308", "5e-324", "0", "1e308", "1e308", "1", "1e308"]]
)
def test_extreme_values(values, tmp_path):
    rows = "".join(f"0,{k},{v},{v},{v},1,1,,{v},,\n" for k, v in enumerate(values))
    run = run_of(tmp_path, HEADER + rows)
    assert [*summary(run), *advice(run)]
    assert png(run).startswith(b"\x89PNG")


def test_many_events_share_a_lane(tmp_path):
    rows = solve(steps=40, events={k: f"e{k:02}" for k in range(40)})
    assert lanes(draw(run_of(tmp_path, HEADER + rows)).axes[-1])["25 others"] == [*range(15, 40)]
