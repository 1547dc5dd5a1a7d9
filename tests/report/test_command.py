"""The command, in a Python that has no petsc4py and no mpi4py."""

import shutil
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

from snes_aa_theta._report.command import report

from ..helpers import ROOT, run
from .files import HEADER, SAVED, solve


def python_without(folder, *absent):
    """Return a way to run Python with links to every installed package but these."""
    site = folder / "site"
    site.mkdir()
    for place in map(Path, sys.path):
        for item in place.glob("*") if place.name.endswith("-packages") else ():
            if not item.name.startswith(absent) and not (site / item.name).is_symlink():
                (site / item.name).symlink_to(item)

    def python(*arguments, status=0, **env):
        env["PYTHONPATH"] = f"{ROOT}:{site}"
        return run("python", "-S", *arguments, cwd=folder, status=status, env=env)

    return python


REPORT = ("-m", "snes_aa_theta", "report")


def test_needs_no_petsc(tmp_path):
    python = python_without(tmp_path, "petsc", "mpi4py", "firedrake")
    for name in ("petsc4py", "mpi4py"):
        assert "ModuleNotFoundError" in python("-c", f"import {name}", status=1).stderr
    shutil.copy(SAVED, tmp_path)
    lines = python(*REPORT, "steps.csv").stdout.splitlines()
    steps = len(SAVED.read_text().splitlines()) - 1
    assert lines[0].startswith(f"steps.csv: 3 solves, {steps} steps")
    assert lines[-1] == "Wrote steps.png"
    assert imread(tmp_path / "steps.png").std() > 0.05
    assert (tmp_path / "steps.csv").read_bytes() == SAVED.read_bytes()


def test_without_matplotlib(tmp_path):
    shutil.copy(SAVED, tmp_path)
    result = python_without(tmp_path, "petsc", "mpi4py", "matplotlib")(
        *REPORT, "steps.csv", status=1
    )
    assert "3 solves" in result.stdout
    assert result.stderr == (
        "snes_aa_theta: no picture: Matplotlib is not installed. "
        "Install it with: python -m pip install matplotlib\n"
    )


def test_other_commands_load_none_of_it():
    imports = run("python", "-X", "importtime", "-m", "snes_aa_theta", "--help").stderr
    assert "_loader" in imports
    assert not any(name in imports for name in ("_report", "numpy", "matplotlib"))


def test_names_stay_text(tmp_path):
    odd = "$\\nonsense{$\x1b[2J\u202e残"
    name = f"{odd}\udcff.csv"
    rows = solve(events={2: odd}).replace("\n", f",{odd}\n")
    (tmp_path / name).write_text(f"{HEADER[:-1]},{odd}\n{rows}", encoding="utf-8")
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\n")
    result = run("python", *REPORT, name, cwd=tmp_path, env={"PYTHONIOENCODING": "ascii"})
    assert result.stdout.count(r"$\nonsense{$\x1b[2J\u202e\u6b8b") == 5
    assert result.stdout.replace("\n", "").isprintable()
    assert "Warning" not in result.stderr
    assert (tmp_path / name).with_suffix(".png").exists()


def test_error_has_no_control_characters(tmp_path, capsys):
    (tmp_path / "a\x07.csv").write_text(HEADER + "0,0,\x1b[2J,1,1,0,1,,,,\n")
    assert report(tmp_path / "a\x07.csv") == 1
    assert r"a\x07.csv: line 2: residual_norm is '\x1b[2J'" in capsys.readouterr().err


@pytest.mark.parametrize("link", [None, Path.symlink_to, Path.hardlink_to])
def test_input_is_never_overwritten(link, tmp_path, capsys):
    path = shutil.copy(SAVED, tmp_path / "run.png")
    if link:
        link(tmp_path / "run.csv", path)
        assert report(tmp_path / "run.csv") == 1
        assert "it is the input" in capsys.readouterr().err
    else:
        assert report(path) == 0
        assert (tmp_path / "run.png.png").exists()
    assert path.read_bytes() == SAVED.read_bytes()


def test_picture_cannot_be_written(tmp_path, capsys):
    (tmp_path / "steps.png").mkdir()
    assert report(Path(shutil.copy(SAVED, tmp_path))) == 1
    assert "steps.png: Is a directory" in capsys.readouterr().err
