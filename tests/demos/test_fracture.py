"""The fracture demo, and the claims of the staggered benchmark on small meshes."""

import pytest

from benchmarks import staggered

from .test_demos import assert_pictures, demo, read_history


def test_demo_on_two_ranks(tmp_path):
    result, summary = demo("fracture", tmp_path, "--n 16 --steps 8", ranks=2)
    plain, ours = summary["runs"]["plain"], summary["runs"]["accelerated"]
    assert ours["runs_at"] == plain["runs_at"] is not None
    assert ours["peak_force"] == pytest.approx(plain["peak_force"], rel=1e-3)
    assert ours["forces"][-1] < ours["peak_force"] / 20  # the plate is in two
    assert summary["difference"] < 0.01 and summary["share_of_passes"] < 0.7
    assert result.stdout.count("load   8 of 8") == 2
    assert {int(row["solve"]) for row in read_history(tmp_path)} == set(range(8))
    assert_pictures(tmp_path, "crack", "loads")


def test_consolidation_agrees_with_monolithic_solves(tmp_path):
    plain, *others = rows = staggered.consolidation(4, 3)
    assert all(row["Error"] < 1e-4 for row in rows)
    assert all(row["Passes"] < plain["Passes"] for row in others)
    assert "keep_history" in staggered.report({"consolidation": rows}, tmp_path)
