"""What the report says. The readings of θ are those of the table in docs/method.md."""

import re

import numpy as np
import pytest

from snes_aa_theta import fixed_point
from snes_aa_theta._report.advice import advice
from snes_aa_theta._report.events import TROUBLE
from snes_aa_theta._report.reading import read
from snes_aa_theta._report.summary import summary

from .files import HEADER, run_of, solve

CASES = {
    "the map itself does the work": solve(theta=0.99, rate=0.3),
    "so is the rate (0.998)": solve(theta=0.99, rate=0.998),
    "kappa 9): the map is far from linear": solve(theta=0.1, rate=0.9, kappa=9),
    "secant method": solve(theta=1e-9, rate=0.01),
    "multiplies the residual by 0.25 on average": solve(rate=0.25) + solve(1, rate=0.25),
    "Plain steps gain little": solve(depth=0, rate=0.99),
    "Newton's method does the work": solve(depth=0, events={1: "newton"}),
    "too few steps": solve(steps=1),
    "try `keep_history`": solve(0) + solve(1) + solve(2),
    "In solve 4, the residual ends no lower": solve(0) + solve(4, rate=1.5),
    "In solve 1, the iteration converged, but": solve() + solve(1, events={11: "repels"}),
    "In solve 1, newtonaa handed over": solve() + solve(1, 1, depth=0, events={0: "newtonls"}),
    "At steps 3, 5, the residual ran away": solve(events={3: "retreat", 5: "retreat"}),
    "Otherwise try `beta 0.2`": solve(beta=0.4, events={3: "backtrack"}),
    "Try `beta 0.25` from": solve(steps=3, events={2: "retreat"}) + "0,3,0.1,1,0.25,0,1.0,,,,\n",
    "In 5 solves (0, 1, 2 and 2 more)": "".join(solve(n, events={9: "noise"}) for n in range(5)),
}


@pytest.mark.parametrize("words", CASES)
def test_advice(words, tmp_path):
    assert words in " ".join(advice(run_of(tmp_path, HEADER + CASES[words])))


def test_trouble_comes_first_and_without_praise(tmp_path):
    tips = advice(run_of(tmp_path, HEADER + solve(events=dict(enumerate(reversed(TROUBLE))))))
    assert [re.search(r"\((\w+)\)", tip)[1] for tip in tips] == ["no_remedy", "noise", "repels"]


def test_every_option_advised_is_a_keyword(tmp_path):
    files = [*CASES.values(), *(solve(events={3: event}) for event in TROUBLE)]
    text = " ".join(tip for rows in files for tip in advice(run_of(tmp_path, HEADER + rows)))
    assert "snes" not in text.lower() and "forward" not in text
    for option in set(re.findall("`(.*?)`", text)):
        name, _, value = option.partition(" ")
        value = value or ("true" if name == "keep_history" else "default")
        assert fixed_point(np.cos, np.ones(1), **{name: value}).converged


def test_real_noise_floor(tmp_path):
    random, path = np.random.default_rng(0), tmp_path / "run.csv"
    with pytest.warns(RuntimeWarning, match="did not converge"):
        fixed_point(lambda x: np.cos(x) + 1e-4 * random.normal(size=20), np.ones(20), csv=str(path))
    assert "at the noise in the map" in advice(read(path))[0]


def test_summary(tmp_path):
    rows = solve(0, 3) + solve(1, 9, beta=0.5, events={2: "restart novel"}) + solve(2, 3)
    assert list(summary(run_of(tmp_path, HEADER + rows))) == [
        "3 solves, 15 steps: typically 3 a solve. Solve 1 is the longest, with 9.",
        "The residual is typically 1.0e+00 at first, and 2.5e-01 before a solve's last step.",
        "Acceleration acts in 12 steps, with a median theta of 0.5 and a depth of up to 2.",
        "Beta is between 0.5 and 1.",
        "Steps with events: novel 1 (unknown to this release), restart 1.",
    ]
