"""scripts/run, once a stack exists."""

import shutil
import sys

from .helpers import ROOT, run

WHERE = "import importlib.util as u; print(u.find_spec('snes_aa_theta').origin)"


def test_another_clone_runs_its_own_code_and_adds_no_output(tmp_path):
    clone = tmp_path / "another clone"
    for part in ("scripts", "snes_aa_theta"):
        shutil.copytree(ROOT / part, clone / part)
    result = run(clone / "scripts/run", sys.executable, "-c", WHERE, cwd=tmp_path)
    assert result.stdout == f"{clone}/snes_aa_theta/__init__.py\n"
    assert not result.stderr


def test_active_firedrake_is_used_and_nothing_is_built(tmp_path):
    run(ROOT / "scripts/run", "sh", "-c", "exit 7", env={"XDG_CACHE_HOME": str(tmp_path)}, status=7)
    assert not list(tmp_path.iterdir())


def test_system_without_apt_is_told_what_to_install(tmp_path):
    for tool in (
        "bash",
        "cat",
        "cksum",
        "cut",
        "dirname",
        "grep",
        "paste",
        "readlink",
        "tr",
        "uname",
    ):
        (tmp_path / tool).symlink_to(shutil.which(tool))
    environment = {"PATH": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    result = run(ROOT / "scripts/run", "true", env=environment, status=1)
    assert "needs Debian or Ubuntu" in result.stderr and "PETSc with MUMPS" in result.stderr
    assert not result.stdout


def test_no_command_gives_the_usage():
    assert "usage" in run(ROOT / "scripts/run", status=2).stderr
