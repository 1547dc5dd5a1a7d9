"""A compiled newtonaa starts Python only when that can pay. PETSc's newtonls is the reference."""

import re

import pytest

from ..helpers import ROOT, run
from .building import compile_program

NEVER = -1
LARGE = "-rows 6000 -pc_type jacobi"
COSTLY = f"{LARGE} -flops 4e8"  # so that a few solves are worth the start


@pytest.fixture(scope="module")
def solve(tmp_path_factory, loader):
    output = tmp_path_factory.mktemp("turning") / "turning"
    program = compile_program(ROOT / "tests/programs/turning.c", output)

    def solve(options, kind="newtonaa", ranks=1):
        """Return the first solve with Python on each rank, the answer, and all that was printed."""
        result = run(program, *loader, "-snes_type", kind, *options.split(), ranks=ranks)
        assert not result.stderr
        found = re.findall(r"python from (\S+) x (\S+)", result.stdout)
        return [int(first) for first, _ in found], float(found[-1][1]), result.stdout

    return solve


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ("-flops 1e12", "a new matrix costs too little"),
        (LARGE, "the work was too little to start Python for"),
        ("-rows 6000 -flops 1e12 -snes_mf", "the matrix has no entries"),
    ],
)
def test_is_newtonls_while_python_cannot_pay(solve, options, why):
    first, _, printed = solve(f"{options} -snes_monitor -last_view")
    assert first == [NEVER]
    assert f"12 solves handed over to newtonls\n      12 because {why}" in printed
    reference = solve(f"{options} -snes_monitor -last_view", "newtonls")[2]
    assert re.sub(r"type: newtonaa\n(    .*\n)+", "type: newtonls\n", printed) == reference


@pytest.mark.parametrize("ranks", [1, 2])
def test_turns_on_every_rank_with_its_settings_and_counts(solve, ranks):
    first, x, printed = solve(f"{COSTLY} -solves 20 -last_view", ranks=ranks)
    assert first == [first[0]] * ranks and 1 < first[0] < 12
    assert x == pytest.approx(1, abs=1e-10)  # x + x³ = 2
    assert f"{first[0]} because the work was too little" in printed
    assert "in 20 solves" in printed and "steps with an old one" in printed
    settings = r".*(?:maximum|tolerances|interpolation|SNESLineSearch).*"
    reference = solve(f"{COSTLY} -solves 1 -last_view", "newtonls", ranks)[2]
    assert re.findall(settings, printed) == re.findall(settings, reference)
    assert "iterations=41" in printed and "quadratic" in printed


def test_view_does_not_change_the_route(solve):
    assert solve(COSTLY)[:2] == solve(f"{COSTLY} -snes_view")[:2]


def test_ranks_agree_when_only_one_has_python(solve):
    (alone, _, other), x, _ = solve(f"{COSTLY} -solves 20 -first_alone", ranks=2)
    assert 1 < alone < other and x == pytest.approx(1, abs=1e-10)


def test_short_lived_solvers_do_not_add_up(solve):
    assert solve(f"{COSTLY} -fresh")[0] == [NEVER]


def test_time_loop_turns_for_the_steps_ahead(solve):
    first, x, _ = solve(f"{COSTLY} -march")
    assert first == [1]
    assert x == pytest.approx(solve(f"{COSTLY} -march", "newtonls")[1], abs=1e-9)
    assert solve(f"{COSTLY} -march -ts_max_steps 2")[0] == [NEVER]


@pytest.mark.parametrize(
    ("options", "x"), [("-snes_aa_theta_m 3", 1), ("-help", 1), ("-bounded", 0.5)]
)
def test_turns_at_once_for_what_only_python_has(solve, options, x):
    assert solve(options)[:2] == ([0], pytest.approx(x, abs=1e-9))


def test_lagged_matrices_are_counted_as_python_counts_them(solve):
    lag = "-snes_lag_jacobian 3 -snes_lag_jacobian_persists -last_view"
    in_c, in_python = (solve(f"{lag} {more}")[2] for more in ("", "-snes_aa_theta_m 3"))
    assert re.search(r"\d+ matrices for .*", in_c)[0] in in_python
