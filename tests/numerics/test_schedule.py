"""The rule for a new matrix, on made-up residuals."""

from snes_aa_theta import Step
from snes_aa_theta._core.options import Settings
from snes_aa_theta._core.renewal.schedule import Schedule

UNREAD = dict.fromkeys(
    ("iteration", "beta", "depth", "alpha", "rate", "kappa", "error_estimate", "events")
)


def cycle(schedule, norms, theta=1.0):
    """Return how many steps a new matrix lasts, or None if it outlasts them all."""
    schedule.new_matrix()
    for count, norm in enumerate(norms, 1):
        step = Step(residual_norm=norm, theta=theta if count > 1 else 1, **UNREAD)
        if schedule.wants_new_matrix(step, schedule.reusing):
            return count
    return None


def lasts(norms, theta=1.0, **options):
    return cycle(Schedule(Settings(reuse=True, **options)), norms, theta)


def test_matrix_lasts_while_the_rate_holds():
    assert lasts([0.5**k for k in range(40)]) is None


def test_growth_or_stagnation_ends_it():
    assert lasts([1, 0.5, 1.1, 0.1]) == 3
    assert lasts([1, 1, 1, 1]) == 3


def test_dearer_matrix_is_kept_longer_as_the_rate_fades():
    fading = [1 / (1 + k) ** 4 for k in range(40)]
    assert 3 <= lasts(fading, refresh_cost=1) < lasts(fading, refresh_cost=20) < 40


def test_dear_matrix_outlasts_more_growth():
    assert lasts([1, 3], refresh_cost=10) == 2
    assert lasts([1, 3], refresh_cost=40) is None


def test_dear_matrix_that_is_due_is_newtons_once_w_is_close():
    for cost, newton in [(10, False), (40, True)]:
        schedule = Schedule(Settings(reuse=True, handover="auto", refresh_cost=cost))
        assert cycle(schedule, [1, 0.095, 0.095, 0.095]) == 4
        assert schedule.newton == newton


def test_reuse_pauses_while_new_matrices_get_nowhere():
    schedule = Schedule(Settings(reuse=True))
    for norm, reusing in [(1, True), (2, True), (2, True), (2, False), (0.5, False), (0.001, True)]:
        cycle(schedule, [norm, 3 * norm])
        assert schedule.reusing == reusing
