"""Options, and what the solver prints and saves."""

import csv
import re
from ctypes import byref

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc

from snes_aa_theta._core.kinds import DEFAULT
from snes_aa_theta._core.options import OPTIONS
from snes_aa_theta._petsc.ffi import capi

from ..helpers import Solver, contraction, raises, run

G = contraction(6)

SCRIPT = """
import snes_aa_theta, sys
from petsc4py import PETSc
x = PETSc.Vec().createSeq(3)
snes = PETSc.SNES().create()
snes.setOptionsPrefix("my_")
snes.setFunction(lambda snes, x, f: f.setArray(x.array_r**3 + x.array_r - 1), x.duplicate())
snes.setFromOptions()
snes.solve(None, x)
assert "firedrake" not in sys.modules
"""


@pytest.mark.parametrize(
    ("name", "value", "allows"),
    [
        ("m", "-1", "an integer, 0 or more"),
        ("m", "2.5", "an integer, 0 or more"),
        ("m", "", "an integer, 0 or more"),
        ("m", "nan", "an integer, 0 or more"),
        ("m", "-inf", "an integer, 0 or more"),
        ("beta", "0", "a number above 0"),
        ("beta", "nan", "a number above 0"),
        ("beta", "inf", "a number above 0"),
        ("damping", "strong", "one of constant, adaptive"),
        ("damp_first_step", "maybe", "true or false"),
        ("fields", "u", "field numbers"),
        ("fields", "-1", "field numbers"),
        ("fields", "2-2", "field numbers"),
        ("fields", "0-4:0", "field numbers"),
        ("fields", "0-unlimited", "field numbers"),
        ("weights", "1,inf", "a number for each"),
        ("weights", "0,0", "not all 0"),
        ("alpha_bound", "0.5", "1 or more"),
        ("period", "0", "1 or more"),
        ("monitor", "binary:steps", "ASCII viewer"),
        ("csv", "", "a file name"),
        ("csv", "true", "a file name"),
    ],
)
def test_bad_value_is_refused_with_the_name_and_what_it_allows(name, value, allows):
    with raises(ValueError, rf"-test\d+_snes_aa_theta_{name} must be .*{allows}.*; got '{value}'"):
        Solver(G, np.zeros(6), f"aa_{name}={value}")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("aa_norm=h1", "snes_aa_theta_norm h1 needs a Firedrake function space"),
        ("aa_fields=1", "snes_aa_theta_fields: field 1 is out of range"),
        ("aa_weights=1,2", "snes_aa_theta_weights needs a number for each"),
        ("aa_reuse", "snes_aa_theta_reuse needs a matrix"),
        ("aa_reuse npc_snes_type=nrichardson", "snes_aa_theta_reuse needs a matrix"),
    ],
)
def test_option_that_does_not_fit_the_problem(options, message):
    solver = Solver(G, np.ones(6), options)
    # The text must be in the outermost exception too, which is all that a C program shows.
    with pytest.raises((PETSc.Error, ValueError), match=message):
        solver.solve()
    assert list(solver.solution) == [1] * 6


@pytest.mark.parametrize("text", ["0-2", "1,3-6", "0-7:3", "0-1,4"])
def test_range_of_fields_means_what_it_does_to_petsc(text):
    # PETSc's own parser is the reference. Old petsc4py has no method for it.
    PETSc.Options()["a_range"] = text
    values, count = (capi.Int * 9)(), capi.Int(9)
    capi.library.PetscOptionsGetIntArray(None, None, b"-a_range", values, byref(count), None)
    del PETSc.Options()["a_range"]
    assert OPTIONS["fields"].kind.parse(text) == tuple(values[: count.value])


@pytest.mark.parametrize(
    ("spelling", "plain"),
    [
        ("aa_m=unlimited", "aa_m=6"),
        ("aa_max_growth=inf aa_alpha_bound=PETSC_UNLIMITED", "aa_max_growth=0"),
        ("aa_condition_limit=PETSC_INFINITY aa_stall=infinity", "aa_condition_limit=0 aa_stall=0"),
        ("aa_delay=Unlimited", "aa_m=0"),
        ("aa_beta=0x1p-1 aa_damp_first_step=OFF", "aa_beta=0.5 aa_damp_first_step=false"),
        ("aa_csv=false aa_monitor=no", ""),
    ],
)
def test_petsc_spellings(spelling, plain, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, second = (Solver(G, np.zeros(6), options).solve() for options in (spelling, plain))
    assert_allclose(first.iterates, second.iterates, rtol=1e-9)
    assert not list(tmp_path.iterdir())


def test_every_option_takes_the_words_for_its_default():
    for option in OPTIONS.values():
        for word in ("default", "PETSC_DEFAULT", "Decide", "petsc_determine"):
            assert option.kind.parse(word) is DEFAULT


def test_l2_is_the_mass_norm():
    assert OPTIONS["norm"].kind.parse("L2") == "mass"


def test_monitor_writes_a_line_per_step(tmp_path):
    path = tmp_path / "steps.txt"
    steps = Solver(G, np.zeros(6), f"aa_monitor=ASCII:{path} aa_restart=3").solve().history
    lines = path.read_text().splitlines()
    assert len(lines) == len(steps)
    for line, step in list(zip(lines, steps))[1:]:
        shown = re.findall(r"(?:\|w\||theta|beta|depth|rate|kappa) (\S+)", line)
        values = [step.residual_norm, step.theta, step.beta, step.depth, step.rate, step.kappa]
        assert_allclose(np.array(shown, float), values, rtol=1e-3)
        assert ("[restart]" in line) == ("restart" in step.events)
        assert ("error estimate" in line) == (step.kappa < 1)
    with raises(OSError, "snes_aa_theta_monitor: cannot open"):
        Solver(G, np.zeros(6), f"aa_monitor=:{tmp_path}/missing/steps.txt")


def test_csv_holds_every_solve_in_full(tmp_path):
    path = tmp_path / "Steps.csv"
    path.write_text("an earlier program's\n")
    steps = Solver(G, np.zeros(6), f"aa_csv={path}").solve().solve().history
    with path.open() as file:
        rows = list(csv.DictReader(file))
    # Users' scripts read these names: add to them, but never rename one.
    header = "solve,iteration,residual_norm,theta,beta,depth,alpha,rate,kappa,error_estimate,events"
    assert list(rows[0]) == header.split(",")
    assert [row["solve"] for row in rows] == ["0"] * len(steps) + ["1"] * len(steps)
    assert rows[0]["kappa"] == ""
    for row, step in zip(rows, steps):
        assert float(row["theta"]) == step.theta
        assert tuple(map(complex, row["alpha"].split())) == step.alpha


def test_petsc_reports():
    options = (
        "-my_snes_type aa_theta -my_snes_aa_theta_m 3 -my_snes_aa_theta_bta 1 -my_snes_view "
        "-my_snes_aa_theta_monitor -my_snes_monitor -my_snes_converged_reason -log_view "
        "-my_npc_snes_type nrichardson -options_left"
    )
    output = run("python", "-c", SCRIPT, *options.split()).stdout
    steps = int(re.search(r"converged due to CONVERGED_FNORM_RELATIVE iterations (\d+)", output)[1])
    assert output.count("SNES Function norm") == steps + 1
    assert output.count(" AA |w| ") == steps
    for text in ("type: aa_theta", "m: 3", "norm: euclidean", "residual: function"):
        assert text in output
    assert output.count("type: nrichardson") == 1
    for event in ("AAThetaMap", "AAThetaBasis", "AAThetaStep"):
        assert re.search(rf"{event} +{steps} ", output)
    assert re.findall(r"Option left: name:(\S*my_\S+)", output) == ["-my_snes_aa_theta_bta"]


def test_help_lists_every_option():
    output = run("python", "-c", SCRIPT, "-my_snes_type", "aa_theta", "-help").stdout
    assert re.findall(r"-my_snes_aa_theta_(\w+) <", output) == list(OPTIONS)


def test_ten_thousand_solvers_leave_memory_flat_and_exit_cleanly():
    script = """
import resource, snes_aa_theta
from petsc4py import PETSc
x = PETSc.Vec().createSeq(500)
f = x.duplicate()
def cycle():
    snes = PETSc.SNES().create()
    snes.setFunction(lambda snes, x, f: x.copy(f), f)
    snes.setType("aa_theta")
    x.set(1)
    snes.solve(None, x)
    assert snes.getConvergedReason() > 0
    return snes
for count in range(10_000):
    cycle().destroy()
    if count in (999, 9999):
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
left_alive = cycle()
"""
    result = run("python", "-c", script)
    early, late = map(int, result.stdout.split())
    assert late - early < 1000  # kilobytes: about 100 bytes a cycle
    assert not result.stderr
