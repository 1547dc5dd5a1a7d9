"""The reader against the standard library's csv module, and against the solver's own history."""

import csv
import io

import numpy as np
import pytest

from snes_aa_theta import fixed_point
from snes_aa_theta._report import rows
from snes_aa_theta._report.reading import read
from snes_aa_theta._report.text import ReportError

from .files import HEADER, SAVED, run_of, solve

TEXT = SAVED.read_text()
LINES = TEXT.splitlines()
TABLE = list(csv.reader(LINES))
STEPS = list(csv.DictReader(LINES))


def assert_holds(run, steps):
    names = {"residual": "residual_norm"}
    for name in ("iteration", "residual", "theta", "beta", "depth", "kappa"):
        expected = [float(step[names.get(name, name)] or "nan") for step in steps]
        np.testing.assert_array_equal(getattr(run, name), expected)
    assert np.repeat(run.solves, run.lengths).tolist() == [int(step["solve"]) for step in steps]


def events(run):
    return [run.event_sets[index] for index in run.event_set]


def saved(table=TABLE, **dialect):
    file = io.StringIO()
    csv.writer(file, **dialect).writerows(table)
    return file.getvalue()


COMMAS = [[cell.replace(".", ",").replace("e-", "E-") for cell in row] for row in TABLE]
FORMS = {
    "as released": TEXT,
    "semicolons": saved(delimiter=";"),
    "decimal commas": saved(COMMAS, delimiter=";"),
    "quoted decimal commas": saved(COMMAS),
    "some left as text": saved([a[:3] + b[3:] for a, b in zip(TABLE, COMMAS)], delimiter=";"),
    "all quoted": saved(quoting=csv.QUOTE_ALL),
    "byte-order mark": "\ufeff" + TEXT,
    "all at once": "\ufeff" + saved(COMMAS, delimiter=";").replace("\n", "\n;;;;;;;;;;\r\n"),
    "UTF-16 with tabs": saved(delimiter="\t").encode("utf-16"),
    "old Macintosh": TEXT.replace("\n", "\r"),
    "empty rows": "\n,,,\n" + TEXT.replace("\n", "\n\n") + ",,,,,,,,,,\n \n",
    "title": "sep=;\nLäufe\n".encode("cp1252") + saved(delimiter=";").encode(),
    "no last line end": TEXT.rstrip("\n"),
    "empty cells left out": "".join(line.rstrip(",") + "\n" for line in LINES),
    "empty columns": saved([["", *row, "", ""] for row in TABLE]),
    "columns moved": saved([row[::-1] for row in TABLE]),
    "zeros after a crash": TEXT + "\0" * 500,
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_file_in_each_form(form, tmp_path):
    run = run_of(tmp_path, FORMS[form])
    assert_holds(run, STEPS)
    assert events(run) == [set(step["events"].split()) for step in STEPS]
    assert run.events and not run.notes and not run.other_columns


def test_what_the_solver_writes_today(tmp_path):
    path = tmp_path / "run.csv"
    history = fixed_point(np.cos, np.linspace(0, 1, 9), restart=3, csv=str(path)).history
    run = read(path)
    assert run.residual.tolist() == [step.residual_norm for step in history]
    assert run.depth.tolist() == [step.depth for step in history]
    assert events(run) == [set(step.events) for step in history]


def test_cut_at_every_place_in_a_line(tmp_path):
    before = "\n".join(LINES[:5]) + "\n"
    for length in range(1, len(LINES[5])):
        stump = LINES[5][:length]
        run = run_of(tmp_path, before + stump)
        has_its_numbers = stump.count(",") == 10
        assert_holds(run, STEPS[: 4 + has_its_numbers])
        assert has_its_numbers or run.notes == ["Line 6 is cut off, and is left out."]


def test_cut_and_then_saved_by_a_spreadsheet(tmp_path):
    run = run_of(tmp_path, saved([*COMMAS[:5], ["0", "4", "1,2", *[""] * 8]], delimiter=";"))
    assert_holds(run, STEPS[:4])
    assert run.notes == ["Line 6 is cut off, and is left out."]


@pytest.mark.parametrize(
    "cell, read_as",
    [("noise", ""), ("stall rest", "stall"), ("noise_test noise", "noise_test noise")],
)
def test_cut_event_is_not_taken_for_another(cell, read_as, tmp_path):
    run = run_of(tmp_path, HEADER + solve(steps=2, events={1: cell}).rstrip("\n"))
    assert set(run.events) == set(read_as.split())
    assert bool(run.notes) == (cell != read_as)


def test_later_release_with_long_complex_alpha(tmp_path):
    alpha = " ".join([str(0.1234567890123 - 1e-5j)] * 10_000)
    text = f"{HEADER[:-1]},seconds\n0,0,2.0,0.5,1.0,9999,{alpha},,,,novel restart,0.25\n"
    run = run_of(tmp_path, text)
    assert run.depth.tolist() == [9999]
    assert run.events == {"novel": 1, "restart": 1}
    assert run.other_columns == {"seconds": "0.25"}


def test_missing_solves_and_joined_files(tmp_path):
    assert run_of(tmp_path, HEADER + solve(2) + solve(7)).solves.tolist() == [2, 7]
    joined = run_of(tmp_path, 2 * (HEADER + solve(steps=3)))
    assert joined.lengths.tolist() == [3, 3]
    assert "numbered anew" in joined.notes[0]


GOOD = HEADER + solve(steps=2)
REFUSED = {
    "": "the file is empty",
    HEADER: "no steps below the header",
    "x,y\n1,2\n": "line 1: found 'x,y', not the header",
    "PK\x03\x04": "a workbook",
    GOOD.replace("theta,", "gain,"): "line 1: the header has no column theta",
    GOOD.replace("rate,", "beta,"): "line 1: the header has the column beta twice",
    GOOD + "\n0,2,#NUM!,1,1,0,1,,,,\n": "line 5: residual_norm is '#NUM!', not a number",
    GOOD + "0,2,1.234.567,1,1,0,1,,,,\n": "line 4: residual_norm is '1.234.567'",
    GOOD + "0,2,-1,1,1,0,1,,,,\n": "line 4: residual_norm is '-1'",
    GOOD + "0,2,1,,1,0,1,,,,\n": "line 4: theta is empty",
    GOOD + "0,2,1,1,1,0.5,1,,,,\n": "line 4: depth is '0.5', not a whole number",
    GOOD + "0,inf,1,1,1,0,1,,,,\n": "line 4: iteration is 'inf'",
    GOOD + '0,2,"1,234",1,1,0,1,,,,\n': "line 4: residual_norm '1,234' is in doubt",
    GOOD + '0,2,"1,23E+13",1,1,0,1,,,,\n': "line 4: residual_norm '1,23E.13' is in doubt",
    GOOD + "0,2,0,5,0,5,1,0,1,0,5,0,5,,,\n": "line 4: the row has 16 cells, and the header 11",
    GOOD + "0,2,0.1\n" + solve(1): "line 4: the row stops at the column residual_norm",
    GOOD + "0,1,1,1,1,0,1,,,,\n": "line 4: step 1 of solve 0 comes after step 1 of solve 0",
    GOOD + '0,2,1,1,1,0,1,,,,"a\n' + solve(1): "line 4: a quotation mark",
    GOOD + '0,2,1,1,1,0,1,,,,"a\n0,3,1,1,1,0,1,,,,b"\n': "line 4: a quotation mark",
    HEADER + solve(steps=9000, rate=1) + "1,0,x,1,1,0,1,,,,\n": "line 9002: residual_norm is 'x'",
}


@pytest.mark.parametrize("text", REFUSED, ids=REFUSED.values())
def test_error_names_the_line_and_the_cause(text, tmp_path):
    with pytest.raises(ReportError, match=REFUSED[text]):
        run_of(tmp_path, text)


def test_limits(tmp_path):
    with pytest.raises(ReportError, match="limit of 10,000,000 lines"):
        run_of(tmp_path, "\n" * (rows.MAX_LINES + 1))
    with (tmp_path / "run.csv").open("wb") as file:
        file.truncate(rows.MAX_BYTES + 1)  # sparse, so it takes no space
    with pytest.raises(ReportError, match="limit of 4 GB"):
        read(tmp_path / "run.csv")
    (tmp_path / "run.csv").unlink()


def test_no_file(tmp_path):
    with pytest.raises(ReportError, match="No such file"):
        read(tmp_path / "absent.csv")
    with pytest.raises(ReportError, match="not a regular file"):
        read(tmp_path)
