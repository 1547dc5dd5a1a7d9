"""`fixed_point`, as someone used to SciPy would call it."""

import copy
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

from snes_aa_theta import FixedPointResult, fixed_point

from ..helpers import DOTTIE

pytestmark = pytest.mark.filterwarnings("error:fixed_point did not converge")


def test_shape_and_kind_of_the_start_are_kept():
    start = np.ones((2, 3), int)
    x, converged, _ = fixed_point(np.cos, start)
    assert converged and x.shape == (2, 3) and x.dtype == float and (start == 1).all()
    assert isinstance(scalar := fixed_point(np.cos, 1).solution, float)
    assert scalar == pytest.approx(DOTTIE, rel=1e-5)
    z = fixed_point(lambda z: np.cos(z) + 0.1j, 1 + 0j).solution
    assert z == pytest.approx(np.cos(z) + 0.1j, rel=1e-5)


def test_args_as_in_scipy():
    def g(x, c1, c2):  # the example in scipy.optimize.fixed_point's docstring
        return np.sqrt(c1 / (x + c2))

    args = (np.array([10, 12.0]), np.array([3, 5.0]))
    expected = scipy.optimize.fixed_point(g, [1.2, 1.3], args)
    assert_allclose(fixed_point(g, [1.2, 1.3], args).solution, expected)
    assert_allclose(fixed_point(g, 1.2, args=args).solution, expected)
    assert fixed_point(lambda x, a: x / 2 + a, 0, args=3).solution == pytest.approx(6)


def test_scalar_start_costs_no_extra_evaluation():
    seen = []
    steps = fixed_point(lambda x: seen.append(x) or math.cos(x), 1).history
    assert len(seen) == len(steps) + 1


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_matrix_multiplies_as_a_matrix():
    A = np.matrix([[0.1, 0.2], [0.05, 0.15]])
    X = fixed_point(lambda X: X * X + A, np.matrix(np.zeros((2, 2))), rtol=1e-12).solution
    assert type(X) is np.matrix
    assert_allclose(X @ X + A, X)


def test_masked_entries_are_not_unknowns():
    start = np.ma.masked_invalid([1.0, np.nan, 3.0])
    x = fixed_point(lambda x: x / 4 + x.mean() / 4 + 1, start).solution
    assert list(x.mask) == [False, True, False]
    assert_allclose(x.compressed(), 2)
    # Under the mask that np.ma.log adds lies its argument, which looks like a fixed point.
    with pytest.warns(RuntimeWarning, match="not finite"):
        assert not fixed_point(np.ma.log, np.ma.array([-1.0, -2.0])).converged


def test_result_is_still_a_named_triple():
    result = fixed_point(np.cos, 1.0)
    x, converged, steps = result
    assert result == (x, converged, steps) == FixedPointResult(x, converged, steps)
    assert result._asdict() == {"solution": x, "converged": True, "history": steps}
    assert "rtol" in result.reason
    for other in (pickle.loads(pickle.dumps(result)), copy.copy(result), result._replace()):
        assert (type(other), other, other.reason) == (FixedPointResult, result, result.reason)
    assert result._replace(history=[])[2] == []


@pytest.mark.parametrize(
    ("g", "options", "words"),
    [
        (np.cos, {"max_it": 2}, "max_it"),
        (np.cos, {"max_funcs": 2}, "max_funcs"),
        (lambda x: 3 * x, {"m": 0, "safeguards": False}, "diverges"),
        (lambda x: math.nan, {}, "not finite"),
    ],
)
def test_failure_warns_at_the_callers_line(g, options, words):
    with pytest.warns(RuntimeWarning, match=words) as caught:
        result = fixed_point(g, 1.0, **options)
    assert not result.converged and words in result.reason
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "options",
    [
        {"max_it": 1e6},
        {"max_it": 1e12, "max_funcs": -1},
        {"max_it": np.inf, "m": np.inf, "divergence_tolerance": np.inf},
        {"m": np.int8(3), "beta": np.float32(0.9), "safeguards": np.True_, "rtol": np.array(1e-9)},
        {"weights": np.array([2.0]), "fields": range(1)},
        {"m": "default", "rtol": "default", "atol": None},
        {"csv": False, "monitor": False},
        {"csv": None, "monitor": None},
    ],
)
def test_values_as_python_users_write_them(options, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    assert fixed_point(np.cos, 1.0, **options).solution == pytest.approx(DOTTIE, rel=1e-5)
    assert not list(tmp_path.iterdir()) and not capfd.readouterr().out


@pytest.mark.parametrize("off", [np.inf, -1, 0])
def test_divergence_tolerance_can_be_off(off):
    with pytest.warns(RuntimeWarning, match="max_it"):
        fixed_point(lambda x: 3 * x, 1, m=0, safeguards=False, max_it=15, divergence_tolerance=off)


def test_monitor_takes_petscs_description_of_a_viewer(tmp_path, capfd):
    log = tmp_path / "log.txt"
    count = len(fixed_point(np.cos, 1.0, monitor=f"ascii:{log}").history)
    fixed_point(np.cos, 1.0, monitor=f":{log}::append")
    assert len(log.read_text().splitlines()) == 2 * count
    fixed_point(np.cos, 1.0, monitor=True)
    fixed_point(np.cos, 1.0, monitor=":stdout")
    assert capfd.readouterr().out == log.read_text()


@pytest.mark.parametrize("reuse", [False, True])
@pytest.mark.parametrize("bounds", [None, (0, [0.5, 1, 1])])
def test_handover_ends_with_newtons_steps(reuse, bounds):
    x, _, steps = fixed_point(np.cos, np.arange(3) / 4, handover=0.5, reuse=reuse, bounds=bounds)
    assert_allclose(x, [0.5 if bounds else DOTTIE, DOTTIE, DOTTIE])
    assert any("handover" in step.events for step in steps) and len(steps) < 10


def test_stol_ends_a_solve_whose_steps_are_short():
    result = fixed_point(lambda x: x / 2 + 1, 0.0, m=0, stol=1e-4)
    assert "stol" in result.reason and 1e-6 < 2 - result.solution < 2e-4


def test_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steps = fixed_point(np.cos, 1.0, csv=Path("off"), monitor=tmp_path / "Steps.txt").history
    assert len(Path("off").read_text().splitlines()) == len(steps) + 1
    assert len(Path("Steps.txt").read_text().splitlines()) == len(steps)


@pytest.mark.parametrize(
    ("g", "options", "error", "message"),
    [
        (lambda x: x[:2], {}, ValueError, r"shape \(2,\), but x0 has shape \(3,\)"),
        (lambda x: None, {}, TypeError, "needs numbers from g"),
        (lambda x: 1j * x, {}, TypeError, "complex x0"),
        (lambda x: {}["mine"], {}, KeyError, "mine"),
        (1.0, {}, TypeError, "g must be callable"),
        (np.cos, {"depth": 3}, TypeError, "no option 'depth'"),
        (np.cos, {"m": 2.5}, ValueError, "^m must be an integer.*got 2.5"),
        (np.cos, {"rtol": 2}, ValueError, "^rtol must be .* below 1"),
        (np.cos, {"atol": np.nan}, ValueError, "^atol must be"),
        (np.cos, {"stol": "tight"}, ValueError, "^stol must be"),
        (np.cos, {"max_it": -5}, ValueError, "^max_it must be"),
        (np.cos, {"max_funcs": 2.5}, ValueError, "^max_funcs must be"),
        (np.cos, {"divergence_tolerance": 0.5}, ValueError, "^divergence_tolerance must be"),
        (np.cos, {"max_memory": 1e-12}, MemoryError, "max_it, or raise max_memory"),
        (np.cos, {"fields": 1}, ValueError, "^fields: field 1 is out of range"),
        (np.cos, {"weights": (1, 2)}, ValueError, "^weights needs"),
        (np.cos, {"norm": "h1"}, ValueError, "^norm h1 needs"),
        (np.cos, {"reuse": True}, ValueError, "^reuse needs"),
        (np.cos, {"csv": True}, ValueError, "^csv must be a file name"),
        (np.cos, {"csv": "missing/steps.csv"}, OSError, "^csv: cannot write"),
        (np.cos, {"monitor": "binary:steps"}, ValueError, "^monitor must be"),
        (np.cos, {"monitor": ":missing/steps"}, OSError, "^monitor: cannot open"),
        (np.cos, {"comm": 2}, TypeError, "^comm must be a communicator"),
        (np.cos, {"objective": True}, TypeError, "^objective must be callable"),
        (np.cos, {"bounds": 1}, TypeError, r"^bounds must be \(lower, upper\)"),
        (np.cos, {"bounds": [(0, 1)] * 3}, TypeError, r"^bounds must be \(lower, upper\)"),
        (np.cos, {"bounds": (1j, 2)}, TypeError, "^bounds must be .* real"),
        (np.cos, {"bounds": ([0, 0], 1)}, ValueError, r"^bounds have shape \(2,\).*\(3,\)"),
        (np.cos, {"bounds": ([0, 0], [1] * 3)}, ValueError, "^bounds: lower has shape"),
        (np.cos, {"bounds": (np.nan, 1)}, ValueError, "^bounds: a bound is NaN"),
        (np.cos, {"bounds": ([0, 2, 0], 1)}, ValueError, r"above upper at index \[1\]"),
        (np.cos, {"bounds": (np.inf, None)}, ValueError, "^bounds: no number"),
    ],
)
def test_errors_are_plain_and_name_the_keyword(g, options, error, message):
    with pytest.raises(error, match=message) as caught:
        fixed_point(g, np.ones(3), **options)
    assert "snes_" not in str(caught.value).replace("snes_aa_theta.", "")


def with_a_logarithm(x):
    return x / 2 - 0.01 * math.log(x)


def test_exception_at_an_accelerated_point_makes_it_back_off():
    seen = []
    x, converged, _ = fixed_point(lambda x: seen.append(x) or with_a_logarithm(x), 10.0)
    assert min(seen) < 0
    assert converged and x == pytest.approx(-0.02 * math.log(x), abs=1e-4)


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


def test_other_exceptions_are_never_swallowed():
    with pytest.raises(KeyError):
        fixed_point(lambda x: with_a_logarithm(x) if x > 0 else {}[x], 10.0)
