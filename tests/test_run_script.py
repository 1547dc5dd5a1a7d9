"""scripts/run: which stack it takes, and how it sets one up. CI itself runs the real set-up."""

import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from .helpers import ROOT, run

RUN = ROOT / "scripts/run"
WHERE = "import importlib.util as u; print(u.find_spec('snes_aa_theta').origin)"
TOOLS = """bash cat cksum cp cut date dirname flock getconf grep mkdir paste printenv readlink
    rm sleep tail tee touch tr uname"""

# In place of a package manager and of pip: it notes each call, and fails on the word in $FAIL_ON.
RECORDER = """#!/usr/bin/env bash
echo "${0##*/} $*" >>"$CALLS"
sleep 0.05
if [[ -n $FAIL_ON && " $* " == *" $FAIL_ON "* ]]; then
    echo "no luck with $FAIL_ON"
    exit "${STATUS:-1}"
fi
if [[ $1 == create ]]; then
    touch "$HOME/list-of-environments"
    mkdir -p "$4/bin" && cp "$0" "$4/bin/python"
fi
"""


class Machine:
    """One with no Python and no apt, where the source route stops at its first check."""

    def __init__(self, folder, manager):
        self.folder, self.home = folder, folder / "home"
        self.home.mkdir()
        (folder / "calls").touch()
        for tool in TOOLS.split():
            (folder / tool).symlink_to(shutil.which(tool))
        if manager:
            (folder / manager).write_text(RECORDER)
            (folder / manager).chmod(0o755)

    def run(self, route=None, status=0, **variables):
        environment = {
            "PATH": str(self.folder),
            "HOME": str(self.home),
            "XDG_CACHE_HOME": str(self.folder / "cache"),
            "CALLS": str(self.folder / "calls"),
            "SNES_AA_THETA_STACK": route,
            **variables,
        }
        return run(RUN, "printenv", "PETSC_DIR", env=environment, status=status)

    def calls(self, ending=""):
        return [c for c in (self.folder / "calls").read_text().splitlines() if c.endswith(ending)]


def test_another_clone_runs_its_own_code_and_adds_no_output(tmp_path):
    clone = tmp_path / "another clone"
    for part in ("scripts", "snes_aa_theta"):
        shutil.copytree(ROOT / part, clone / part, ignore=shutil.ignore_patterns("__pycache__"))
    unforced = {"SNES_AA_THETA_STACK": None}  # so that it takes the active Python
    result = run(clone / "scripts/run", sys.executable, "-c", WHERE, cwd=tmp_path, env=unforced)
    assert result.stdout == f"{clone}/snes_aa_theta/__init__.py\n"
    assert not result.stderr


def test_active_firedrake_is_used_and_nothing_is_built(tmp_path):
    environment = {"XDG_CACHE_HOME": str(tmp_path), "SNES_AA_THETA_STACK": None}
    run(RUN, "sh", "-c", "exit 7", env=environment, status=7)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("manager", ["micromamba", "mamba", "conda"])
def test_prebuilt_route_is_taken_once_from_conda_forge_alone(tmp_path, manager):
    machine = Machine(tmp_path, manager)
    first = machine.run()
    assert "Taking the prebuilt route" in first.stderr and "6/6" in first.stderr
    assert first.stdout.startswith(str(tmp_path / "cache")) and "prebuilt" in first.stdout
    calls = machine.calls()
    assert calls[0].startswith(f"{manager} create")
    assert "--override-channels --channel conda-forge" in calls[0]
    assert not list(machine.home.iterdir())

    (tmp_path / manager).unlink()
    second = machine.run()
    assert (second.stdout, second.stderr, machine.calls()) == (first.stdout, "", calls)


def test_conda_packages_are_pinned_and_agree_with_pips():
    def pins(path):
        lines = [line for line in path.read_text().splitlines() if line and line[0] != "#"]
        return dict(line.replace("==", "=").split("=")[:2] for line in lines)

    pip = pins(ROOT / "scripts/versions.txt")
    conda = {path.stem: pins(path) for path in (ROOT / "scripts/conda").iterdir()}["firedrake"]
    shared = pip.keys() & conda.keys()
    assert "petsc" in shared and all(pip[name] == conda[name] for name in shared)


def test_interrupted_set_up_resumes_and_does_not_fall_back(tmp_path):
    machine = Machine(tmp_path, "micromamba")
    assert "source" not in machine.run(FAIL_ON="libsupermesh", STATUS="130", status=130).stderr
    resumed = machine.run().stderr
    assert "4/6" in resumed and not any(f"{n}/6" in resumed for n in (1, 2, 3))


def test_two_set_ups_at_once_do_each_stage_once(tmp_path):
    machine = Machine(tmp_path, "micromamba")
    with ThreadPoolExecutor() as pool:
        first, second = pool.map(lambda _: machine.run(), range(2))
    assert first.stdout == second.stdout
    assert len(machine.calls()) == len(set(machine.calls())) == 6


@pytest.mark.parametrize("word", ["create", "h5py", "firedrake"])
def test_failed_prebuilt_route_says_why_and_falls_back(tmp_path, word):
    said = Machine(tmp_path, "micromamba").run(FAIL_ON=word, status=1).stderr
    assert said.index(f"no luck with {word}") < said.index("Falling back") < said.index("Debian")


def test_forced_route_is_the_only_one(tmp_path):
    machine = Machine(tmp_path, "micromamba")
    assert "needs Debian" in machine.run("source", status=1).stderr and not machine.calls()
    assert "Debian" not in machine.run("prebuilt", FAIL_ON="create", status=1).stderr
    assert "must be prebuilt or source" in machine.run("quick", status=2).stderr
    (tmp_path / "micromamba").unlink()
    assert "needs micromamba, mamba or conda" in machine.run("prebuilt", status=1).stderr


def test_stack_built_from_source_comes_first_unless_the_other_is_forced(tmp_path):
    machine = Machine(tmp_path, "micromamba")
    prebuilt = machine.run().stdout
    source = tmp_path / prebuilt.partition("-prebuilt-")[0]
    shutil.copytree(tmp_path / prebuilt.removesuffix("env\n") / "done", source / "done")
    (source / "petsc_dir").write_text("built from source\n")
    assert machine.run().stdout == "built from source\n"
    assert machine.run("prebuilt").stdout == prebuilt


def test_system_without_apt_or_conda_is_told_what_to_install(tmp_path):
    result = Machine(tmp_path, None).run(status=1)
    assert "needs Debian or Ubuntu" in result.stderr and "PETSc with MUMPS" in result.stderr
    assert "micromamba" in result.stderr and not result.stdout


def test_no_command_gives_the_usage():
    assert "usage" in run(RUN, status=2).stderr
