"""Each demo as a user runs it, on a small mesh."""

import csv
import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

from ..helpers import ROOT, Solver, run


def demo(name, folder, arguments="", **keywords):
    result = run(
        "python", "-m", f"demos.{name}", "--output", folder, *arguments.split(), **keywords
    )
    strict = {"parse_constant": pytest.fail}
    return result, json.loads((folder / "summary.json").read_text(), **strict)


def assert_pictures(folder, *names):
    for name in names:
        assert imread(folder / f"{name}.png")[..., :3].std() > 0.03, f"{name} is blank"


def read_history(folder):
    with (folder / "history.csv").open() as file:
        return list(csv.DictReader(file))


def test_default_cavity_on_two_ranks(tmp_path):
    """The count is an independent implementation's, and the flow is Botella and Peyret's."""
    result, summary = demo("cavity", tmp_path, ranks=2)
    assert (summary["converged"], summary["dofs"]) == (True, 37507)
    assert summary["evaluations"] == summary["factorisations"] == pytest.approx(27, abs=1)
    assert summary["centreline_error"] < 0.002
    assert summary["least_stream_function"] == pytest.approx(-0.1189366, rel=0.005)
    assert result.stdout.count("theta") == summary["evaluations"] - 1
    assert_pictures(tmp_path, "streamlines", "convergence", "centreline")


def test_cavity_that_does_not_converge(tmp_path):
    (tmp_path / "streamlines.png").write_text("an earlier run's")
    arguments = "-snes_max_it 4 --n 8 -snes_aa_theta_m 1 --map newton"
    result, summary = demo("cavity", tmp_path, arguments, status=1)
    assert "did not converge (DIVERGED_MAX_IT)" in result.stderr
    assert (summary["converged"], summary["evaluations"]) == (False, 5)
    assert [row["depth"] for row in read_history(tmp_path)] == ["0", "1", "1", "1"]
    assert_pictures(tmp_path, "convergence")
    assert not (tmp_path / "streamlines.png").exists()


def test_cube_by_continuation_on_two_ranks(tmp_path):
    arguments = "--dimension 3 --n 3 --re 300 --strategy continuation"
    _, summary = demo("cavity", tmp_path, arguments, ranks=2)
    assert (summary["converged"], summary["dofs"]) == (True, 3 * 7**3 + 4**3)
    assert 100 < summary["peak_memory_mb"] < 10_000
    assert_pictures(tmp_path, "midplane", "centreline", "convergence")
    rows = read_history(tmp_path)
    assert [float(row["residual_norm"]) for row in rows] == summary["residuals"][: len(rows)]
    assert len(rows) == summary["factorisations"]
    assert summary["stages"][int(rows[-1]["solve"])]["re"] == 300

    # The columns are those that the solver itself writes.
    Solver(np.cos, [1.0], f"aa_csv={tmp_path / 'history.csv'}").solve()
    assert list(rows[0]) == list(read_history(tmp_path)[0])


def test_scalar(tmp_path):
    """The counts are an independent implementation's."""
    _, summary = demo("scalar", tmp_path)
    runs = [run for by_depth in summary["problems"].values() for run in by_depth.values()]
    assert [run["converged"] and run["evaluations"] for run in runs] == [39, 6, 4, 5, False, 11]
    assert_pictures(tmp_path, "scalar")


def test_quasilinear(tmp_path):
    _, summary = demo("quasilinear", tmp_path, "-snes_aa_theta_beta 0.8")
    assert (summary["converged"], summary["dofs"]) == (True, 16385)
    assert summary["max_error"] < 1e-6
    assert [step["depth"] for step in summary["history"][:6]] == [0, 0, 0, 0, 4, 4]
    assert_pictures(tmp_path, "convergence", "solution")


def test_richards_on_two_ranks(tmp_path):
    _, summary = demo("richards", tmp_path, "--n 16 --strategy fast", ranks=2)
    assert summary["converged"]
    assert summary["l2_error"] < 0.05  # of a head that falls by 2
    assert summary["matrices"] < summary["evaluations"]


def test_paper_resumes_and_keeps_settings_apart(tmp_path):
    arguments = "--n 16 --cells 1024 --re 1000 --m 0 3 -snes_max_it 40"
    command = [sys.executable, "-m", "demos.paper", "--output", tmp_path, *arguments.split()]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as first:
        next(line for line in first.stdout if "problem cavity" in line)
        first.send_signal(signal.SIGKILL)

    result, summary = demo("paper", tmp_path, arguments)
    assert result.stdout.count("saved earlier") == 6
    assert 0 < summary["converged_runs"] < summary["runs"]
    assert_pictures(tmp_path, *set(summary["experiments"]) - {"table"})
    assert [row["paper"] for row in summary["experiments"]["table"]] == [36, 26]
    newton = summary["experiments"]["newton"]["Newton, Re 1000"]
    assert newton["Newton"] is None and newton["m = 3, adaptive β"] < 30

    same, _ = demo("paper", tmp_path, f"{arguments} table")
    assert same.stdout.count("saved earlier") == 2
    other, _ = demo("paper", tmp_path, f"table {arguments} -snes_atol 1e-3")
    assert "saved earlier" not in other.stdout


def test_paper_reads_a_run_that_the_first_release_saved(tmp_path):
    """Release 0.1.0 wrote the file, with these arguments. A later version must not ignore it."""
    shutil.copytree(ROOT / "tests/demos/saved_by_0_1_0", tmp_path, dirs_exist_ok=True)
    (saved,) = (tmp_path / "runs").iterdir()
    before = saved.read_text()
    arguments = ["--output", str(tmp_path), *["table", "--n", "2", "--re", "100", "--m", "1"]]
    as_a_later_version = f"""
import runpy, sys, snes_aa_theta
snes_aa_theta.__version__ = "99.0"
sys.argv[1:] = {arguments}
runpy.run_module("demos.paper", run_name="__main__")"""
    assert "saved earlier" in run("python", "-c", as_a_later_version).stdout
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["seconds"] == json.loads(before)["seconds"]
    assert [path.read_text() for path in saved.parent.iterdir()] == [before]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("cavity --re 0", "--re: must be a number above 0"),
        ("cavity --re -5", "--re: must be a number above 0"),
        ("cavity --re nan", "--re: must be a number above 0"),
        ("cavity --n 0", "--n: must be an integer, 1 or more"),
        ("cavity --dimension 4", "--dimension: invalid choice"),
        ("cavity --reynolds 5", "unrecognized arguments: --reynolds"),
        ("cavity --n 2 -snes_aa_theta_m -1", "-snes_aa_theta_m must be an integer"),
        ("quasilinear --n 1.5", "--n: must be an integer"),
        ("richards --output /dev/null/results", "--output: cannot write in /dev/null/results"),
        ("scalar -snes_aa_theta_m 2", "the experiments vary it"),
        ("paper tabel", "no experiment 'tabel'"),
    ],
)
def test_bad_argument_gets_one_line(command, message, tmp_path):
    name, *arguments = command.split()
    result = run("python", "-m", f"demos.{name}", *arguments, cwd=tmp_path, status=2)
    (line,) = result.stderr.splitlines()
    assert message in line


@pytest.mark.parametrize("name", ["cavity", "scalar", "quasilinear", "richards", "paper"])
def test_help(name):
    assert "--output DIR" in run("python", "-m", f"demos.{name}", "--help").stdout
