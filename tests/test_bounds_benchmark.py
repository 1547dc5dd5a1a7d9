"""The claims that the benchmark of bounds supports, on its small problems."""

from benchmarks import bounds


def test_acceleration_pays_and_newtonaa_makes_no_more_matrices(tmp_path):
    rows = bounds.measure(quick=True)
    for row in rows:
        assert not row["on a bound"].startswith("0 ")
        assert row["evaluations, aa_theta"] < row["evaluations, plain"]
        assert row["matrices, newtonaa"] <= row["matrices, vinewtonrsls"]
    assert all(row["problem"] in bounds.report(rows, tmp_path) for row in rows)
