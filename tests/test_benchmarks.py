"""What the benchmarks count. Nothing here is timed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import report, rules
from benchmarks.controls import CASES
from benchmarks.peers import SOLVERS, plain
from benchmarks.problems import PROBLEMS, TUNING, branches
from benchmarks.robustness import evaluations, is_elsewhere, run
from snes_aa_theta import fixed_point

# Rounding decides the path on these, for every solver, so they are judged over several starts.
CHAOTIC = ("helical valley", "trigonometric", "p-Laplacian, p = 5")
UNSOLVED = "nonnegative factorisation"  # by the plain iteration and by every peer


@pytest.mark.parametrize("name", [name for name in TUNING if name not in (*CHAOTIC, UNSOLVED)])
def test_defaults_solve_the_problem_and_are_no_worse_than_the_plain_iteration(name):
    ours, own = (evaluations(solver, PROBLEMS[name]) for solver in (SOLVERS["aa_theta"], plain))
    assert ours and ours <= 1.1 * (own or np.inf) + 5


def test_defaults_end_where_the_plain_iteration_does_and_a_peer_often_does_not():
    problems = [PROBLEMS[problem.name] for problem in branches.problems()]
    limits = [run(plain, problem, budget=3000) for problem in problems]
    ours, peers = (
        sum(map(is_elsewhere, (run(SOLVERS[name], one, m) for one in problems), limits, problems))
        for name, m in (("aa_theta", None), ("anderson", 5))
    )
    assert all(limits) and ours == 0 and peers > len(problems) / 2


def test_each_rule_can_be_switched_off(monkeypatch):
    """Without refusals the magnet has no magnetisation."""
    monkeypatch.setattr(rules, "TUNING", {"": PROBLEMS["Ising lattice"]})
    monkeypatch.setattr(rules, "SLOW_LINEAR", [PROBLEMS["cosine"]])
    elsewhere = {row["Switched off"]: row["Ends elsewhere"] for row in rules.measure(quick=True)}
    assert elsewhere["Nothing"] == 0 < elsewhere["Refusing steps"]


@pytest.mark.parametrize("name", CHAOTIC[:2])
def test_defaults_solve_a_chaotic_problem_from_most_nearby_starts(name):
    problem, random = PROBLEMS[name], np.random.default_rng(0)
    starts = problem.start + 1e-3 * random.standard_normal((6, len(problem.start)))
    counts = [evaluations(SOLVERS["aa_theta"], problem._replace(start=start)) for start in starts]
    assert counts.count(None) <= 1


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.control)
def test_control_helps_on_its_problem(case):
    assert case.evaluations(True) < 0.85 * (case.evaluations(False) or np.inf)


def test_problems_have_their_known_solutions():
    def solution(name):
        return fixed_point(PROBLEMS[name].g, PROBLEMS[name].start).solution

    # The mean of Chandrasekhar's H is 2(1 − √(1 − ω))/ω, for the midpoint rule too.
    assert solution("H-equation, ω = 0.99").mean() == pytest.approx(2 * 0.9 / 0.99)
    assert_allclose(solution("Rosenbrock"), 1)
    assert_allclose(
        solution("quasilinear"), 10 * np.sin(np.pi * np.arange(1, 1024) / 1024), atol=0.02
    )


@pytest.mark.parametrize("peer", ["anderson", "ngmres", "SciPy"])
def test_referee_can_tell_success_from_failure(peer):
    assert 3 < evaluations(SOLVERS[peer], PROBLEMS["cosine"]) < 20
    assert evaluations(SOLVERS[peer], PROBLEMS["cosine"]._replace(g=lambda x: x + x**2 + 1)) is None


def test_table():
    assert (
        report.table([{"a": None, "b": 0.12345}]) == "| a | b |\n| --- | --- |\n| F | 0.123 |\n\n"
    )
