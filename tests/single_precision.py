"""What the tests say on a single-precision PETSc.

A comparison must hold to the same share of the digits: 1e-7 becomes 8e-4, and 1e-12 becomes 5e-6.
So must an snes_rtol that is out of reach. Tests whose numbers exist only in double precision are
skipped.
"""

import numpy as np
import pytest

from .helpers import loosened

_approx = pytest.approx

NEEDS_DOUBLE = {
    "its values overflow or underflow": [
        "test_extreme_scales",
        "test_scaling_changes_nothing",
        "test_partition_changes_nothing",
        *(
            f"test_units_change_nothing[{preconditioned}-units3-{g}]"
            for preconditioned in (False, True)
            for g in ("coupled", "chain")
        ),
    ],
    "it expects the histories of a double-precision run": [
        "test_scalar_histories",
        "test_toth_and_kelley",
        "test_units_change_nothing[False-units1-chain]",
        "test_failures_have_newtons_reasons",
        "test_full_depth_keeps_up_with_gmres",
    ],
    "its problem loses more than seven digits": [
        "test_nearly_parallel_residuals_over_many_windows_and_blocks",
        "test_equation_scaled_a_millionfold",
        "test_kept_history_outlives_the_change_of_solve",
        "test_iterates_gain_and_coefficients[euclidean-0.3-3]",
        "test_iterates_gain_and_coefficients[semidefinite-1-5]",
        "test_at_most_two_products_and_three_reductions_a_step[0.001-5]",
        "test_at_most_two_products_and_three_reductions_a_step[0.001-25]",
    ],
    "it has a bound, or noise, of 1e-6 or less": [
        "test_history_kept_between_solves",
        "test_tolerance_below_rounding",
        "test_gain_is_a_fraction_and_is_that_of_coefficients_that_add_to_one",
        "test_late_field_does_no_harm",
        "test_spike_does_not_loosen_the_tolerance",
        "test_matrix_free_operator_strays_only_by_its_differences",
        "test_last_newton_step_is_taken_though_the_objective_cannot_see_it",
        "test_noise_floor_ends_promptly_at_the_best_iterate[3-1e-06]",
        "test_noise_floor_ends_promptly_at_the_best_iterate[50-1e-06]",
        "test_noisy_map_says_that_progress_has_stopped",
    ],
    "it expects numbers of eight bytes": [
        "test_low_precision_ends_at_its_rounding_level",
    ],
}


def assert_allclose(actual, desired, rtol=1e-7, atol=0, **others):
    np.testing.assert_allclose(actual, desired, loosened(rtol), loosened(atol), **others)


def approx(expected, rel=None, abs=None):
    if rel is None and abs is None:
        rel, abs = 1e-6, 1e-12  # pytest's defaults
    return _approx(expected, loosened(rel), loosened(abs))


def pytest_collection_modifyitems(items):
    for item in items:
        for reason, names in NEEDS_DOUBLE.items():
            if {item.name, item.originalname} & set(names):
                item.add_marker(pytest.mark.skip(f"needs double precision: {reason}"))


@pytest.fixture(autouse=True)
def _fewer_digits(request, monkeypatch):
    monkeypatch.setattr(request.module, "assert_allclose", assert_allclose, raising=False)
    monkeypatch.setattr(pytest, "approx", approx)
