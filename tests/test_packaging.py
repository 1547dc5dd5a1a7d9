"""Installed copies work away from the checkout."""

import shutil
import zipfile

import pytest

from .helpers import ROOT, run

PIP = ("python", "-m", "pip", "--disable-pip-version-check", "--quiet")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")
LITTER = (".*", "__pycache__", "output", "build", "*venv*")


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a repository of its own, so that no build litters the checkout."""
    folder = tmp_path_factory.mktemp("source") / "repository"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(*LITTER))
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in (("init",), ("add", "."), (*identity, "commit", "--no-gpg-sign", "-m", "Copy")):
        run("git", *command, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(repository):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", repository.parent, repository)
    (path,) = repository.parent.glob("*.whl")
    return path


def test_wheel_holds_the_package_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
        metadata = archive.read(next(n for n in names if n.endswith("METADATA"))).decode()
    package = {
        str(path.relative_to(ROOT))
        for path in (ROOT / "snes_aa_theta").rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert {name for name in names if ".dist-info/" not in name} == package
    assert "snes_aa_theta/py.typed" in package
    required = [line for line in metadata.splitlines() if line.startswith("Requires-Dist")]
    assert all(">=" in line for line in required)
    assert [
        ("extra" in line) for line in required if "firedrake" in line or "matplotlib" in line
    ] == [True] * 2


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_copy_works_with_its_loader(source, wheel, repository, tmp_path):
    target = tmp_path / "site"
    what = wheel if source == "wheel" else f"git+file://{repository}"
    run(*PIP, "install", *OFFLINE, "--target", target, what)
    away = {"cwd": tmp_path, "env": {"PYTHONPATH": str(target), "XDG_CACHE_HOME": str(tmp_path)}}
    where = run("python", "-c", "import snes_aa_theta; print(snes_aa_theta.__file__)", **away)
    assert where.stdout.startswith(str(target))
    assert (
        "ok      C, with the loader" in run("python", "-m", "snes_aa_theta", "check", **away).stdout
    )
