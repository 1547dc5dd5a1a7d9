"""The Newton benchmark's harness, at tiny sizes. Nothing here is timed."""

import json

import pytest

from benchmarks.newton import comparison, report, tables
from benchmarks.newton.running import Runner

from .helpers import run


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """A C program of four time steps, and its run with newtonls."""
    runner = Runner("gray_scott", "tiny", tmp_path_factory.mktemp("newton"))
    return runner, runner.run([], is_reference=True)


def test_counts_are_newtons(compiled):
    """PETSc's log and the program's own count are separate, and Newton's method ties them."""
    _, newton = compiled
    counts = {event: cost["count"] for event, cost in newton["events"].items()}
    assert (newton["converged"], newton["steps"], newton["distance"]) == (True, 4, 0)
    assert counts["Jacobian"] == counts["PC set-up"] == newton["iterations"] > 4
    assert counts["function"] == newton["iterations"] + 4
    assert newton["linear_iterations"] > newton["iterations"]


def test_lag_persists_across_time_steps(compiled):
    runner, _ = compiled
    lagged = runner.run(comparison.peers(runner.program)[0]["Jacobian lag 10"].split())
    assert lagged["events"]["Jacobian"]["count"] == pytest.approx(lagged["iterations"] / 10, abs=1)
    assert comparison.is_right(lagged, runner.program)


def test_newtonaa_reaches_a_c_program(compiled):
    runner, newton = compiled
    ours = runner.run(["-snes_type", "newtonaa", "-snes_aa_theta_refresh_cost", "30"])
    assert comparison.is_right(ours, runner.program), ours
    assert ours["events"]["Jacobian"]["count"] < newton["events"]["Jacobian"]["count"]


@pytest.mark.parametrize(
    ("options", "limit", "outcome"),
    [
        ("-ts_max_time 1e9", 0.3, "stopped"),
        ("-snes_max_it 1", 0, "DIVERGED_NONLINEAR_SOLVE"),
        ("-snes_type newtonl", 0, "error"),
        ("-snes_rtol 0.5", 0, "converged"),  # but to another answer
    ],
)
def test_run_that_does_not_count(compiled, options, limit, outcome):
    runner, _ = compiled
    figures = runner.run(options.split(), limit)
    assert figures["outcome"].startswith(outcome)
    assert not comparison.is_right(figures, runner.program)


def test_command_gives_its_options_to_firedrake(tmp_path):
    pytest.importorskip("firedrake")
    options = "-snes_lag_jacobian -2 -snes_lag_jacobian_persists -snes_converged_reason -log_view"
    command = f"python -m benchmarks.newton convection --size tiny {options} --output"
    output = run(*command.split(), tmp_path).stdout
    figures = json.loads((tmp_path / "convection.json").read_text())["as given"]
    assert figures["events"]["Jacobian"]["count"] == figures["events"]["PC set-up"]["count"] == 1
    assert output.count("Nonlinear solve converged") == figures["steps"] == 3
    assert output.count("PETSc Performance Summary") == 1


def test_means_take_the_best_right_peer_and_hide_no_failure(tmp_path):
    pytest.importorskip("matplotlib")

    def timed(seconds, distance=0.0, megabytes=100):
        return {"outcome": "", "seconds": seconds, "distance": distance, "megabytes": megabytes}

    results = {
        "beam": {"newtonls": timed(8), "newtonaa": timed(1), "a": timed(4), "b": timed(2, 0.1)},
        "heat": {"newtonls": timed(2), "newtonaa": timed(1, megabytes=121), "a": timed(3)},
        "invasion": {"newtonls": timed(2), "newtonaa": {"outcome": "DIVERGED_MAX_IT"}},
    }
    means = tables.means({name: tables.ratios(name, runs) for name, runs in results.items()})
    tuning, held_out, together = ([row[key] for key in tables.RATIOS] for row in means[:3])
    assert tuning == pytest.approx([4, 8**0.5, 1.1])
    assert held_out == together == [None] * 3
    assert "| b | another answer |" in report(results, tmp_path)
