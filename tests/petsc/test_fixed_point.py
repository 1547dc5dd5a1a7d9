"""`fixed_point`, as someone used to SciPy would call it."""

import math

import pytest

from snes_aa_theta import fixed_point


def with_a_logarithm(x):
    return x / 2 - 0.01 * math.log(x)


def test_exception_at_an_accelerated_point_makes_it_back_off():
    seen = []
    x, converged, _ = fixed_point(lambda x: seen.append(x) or with_a_logarithm(x), 10.0)
    assert min(seen) < 0
    assert converged and x == pytest.approx(-0.02 * math.log(x), abs=1e-6)


@pytest.mark.parametrize(
    ("g", "start", "options"),
    [
        (math.log, -1.0, {}),
        (math.log, 0.5, {}),
        (with_a_logarithm, 10.0, {"safeguards": False}),
    ],
    ids=["at the start", "at a plain step", "with no way back"],
)
def test_exception_reaches_the_caller(g, start, options):
    with pytest.raises(ValueError, match="math domain|expected a positive"):
        fixed_point(g, start, **options)
