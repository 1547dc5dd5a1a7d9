"""The rule for a new matrix, on made-up residuals."""

import math

import pytest

from snes_aa_theta._core.record import Finding, plain_step
from snes_aa_theta._core.renewal.schedule import Schedule
from snes_aa_theta._core.settings import Settings


def cycle(schedule, norms, tolerance=0.0):
    """Return how many steps a new matrix lasts, or None if it outlasts them all."""
    for count, norm in enumerate(norms, 1):
        to_go = math.log(norm / tolerance) if tolerance else math.inf
        finding = Finding(fresh=count == 1, keepable=True, to_go=to_go)
        schedule.evaluated(finding)
        beta = min(1.0, schedule.most_beta(norm))
        schedule.note(plain_step([], norm, beta, ()), finding)
        if not schedule.keep:
            return count
    return None


def lasts(norms, tolerance=0.0, **options):
    return cycle(Schedule(Settings(reuse=True, **options)), norms, tolerance)


def test_matrix_lasts_while_the_rate_holds():
    assert lasts([0.5**k for k in range(40)]) is None


def test_growth_or_stagnation_ends_it():
    assert lasts([1, 0.5, 2.1, 0.1]) == 3
    assert lasts([1, 1, 1, 1]) == 3


def test_only_a_dear_matrix_outlasts_a_first_step_that_trebles_w():
    assert lasts([1, 3], refresh_cost=10) == 2
    assert lasts([1, 3], refresh_cost=40) is None


def test_matrix_that_overshoots_ends_with_a_short_step():
    schedule = Schedule(Settings(reuse=True))
    assert cycle(schedule, [1, 1.1, 1.2]) is None
    assert schedule.most_beta(1.2) < 0.5
    assert cycle(Schedule(Settings(reuse=True)), [1, 1.1, 1.2, 1.2, 1.2]) == 4


def test_matrices_last_longer_while_new_ones_do_not_help():
    schedule = Schedule(Settings(reuse=True))
    assert [cycle(schedule, [norm] * 30) for norm in (1, 0.9, 0.9, 0.1)] == [3, 6, 12, 3]


def test_dearer_matrix_is_kept_longer_as_the_rate_fades():
    fading = [1 / (1 + k) ** 4 for k in range(40)]
    assert 3 <= lasts(fading, refresh_cost=1) < lasts(fading, refresh_cost=20) < 40


def test_no_matrix_is_made_when_the_old_one_will_finish_sooner():
    norms = [1, 1e-2, 1e-4, 0.9e-4, 0.8e-4, 0.7e-4]
    assert lasts(norms, tolerance=1e-10) == 5
    assert lasts(norms, tolerance=0.6e-4) is None


def test_automatic_hand_over_waits_until_the_matrix_in_hand_is_due():
    schedule = Schedule(Settings(reuse=True, handover="auto"))
    assert cycle(schedule, [1, 0.02, 0.02, 0.02]) == 4
    assert schedule.newton


@pytest.mark.parametrize("rate", [0.6, 0.7, 0.8])
@pytest.mark.parametrize("cost", [5, 10, 20])
def test_newtons_matrix_is_renewed_near_the_best_moment(rate, cost):
    """In the model, a new matrix's rate falls with the distance. Every moment is tried."""
    tolerance = 1e-10

    def work(steps):
        return steps + cost + math.log(tolerance / rate**steps) / math.log(rate ** (steps + 1))

    schedule = Schedule(Settings(reuse=True, handover="auto", refresh_cost=cost))
    cycle(schedule, [100, 1, 1, 1])
    assert schedule.newton
    chosen = cycle(schedule, [rate**k for k in range(40)], tolerance)
    assert work(chosen) < 1.1 * min(map(work, range(1, 40)))
