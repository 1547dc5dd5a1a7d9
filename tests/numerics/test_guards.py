"""Guards on made-up records, with no solver."""

import math
from types import SimpleNamespace

from snes_aa_theta import Step
from snes_aa_theta._core.guards.base import Ending, Place
from snes_aa_theta._core.guards.direction import Forward
from snes_aa_theta._core.guards.endings import IDLE, IDLE_PLAIN, LastResort
from snes_aa_theta._core.guards.handover import GoBack
from snes_aa_theta._core.guards.recovery import Backtrack, Growth, Stall
from snes_aa_theta._core.progress import Progress
from snes_aa_theta._core.record import Cause, Finding

UNREAD = dict.fromkeys(("iteration", "alpha", "rate", "kappa", "error_estimate"))


def step(norm=1.0, depth=1, theta=1.0, events=()):
    return Step(residual_norm=norm, theta=theta, beta=1.0, depth=depth, events=events, **UNREAD)


def seen(last=None, **changes):
    last = last or step()
    usual = dict.fromkeys(("norm", "before", "best", "w"), 1.0)
    usual |= {"steps": [last], "finding": Finding(), "progress": Progress(), "depth": 10}
    usual |= {"newton": False, "cosine": None, "causes": set(), "accelerated": last.depth > 0}
    return SimpleNamespace(**usual | changes)


def progress_of(norms, turn=0.0):
    progress = Progress().restarted(norms[0], norms[0])
    for before, now in zip(norms, norms[1:]):
        progress = progress.after(step(before), set(), now, now, lambda: turn)
    return progress


def test_trouble_takes_both_slow_progress_and_a_broken_bound():
    assert not progress_of([0.99**k for k in range(30)]).troubled
    assert not progress_of([1, 2, 0.4, 0.8, 0.15, 0.3, 0.05]).troubled
    assert progress_of([1, 0.9, 1.1, 0.9, 1.1, 0.9]).troubled


def test_steady_growth_is_a_climb_and_oscillation_is_not():
    climb, swing = (progress_of([1, 2, 4, 8, 16], turn) for turn in (1.0, -1.0))
    assert (climb.climbing, climb.floor, climb.waited) == (True, 16, 0)
    assert (swing.climbing, swing.floor, swing.waited) == (False, 1, 4)


def test_backtrack_tries_the_plain_step_and_then_halves_it():
    guard = Backtrack(3)
    remedies = [guard.failed(seen(step(depth=depth))) for depth in (2, 0, 0, 0)]
    assert [r and r.go for r in remedies] == [Place.PLAIN, Place.PARTWAY, Place.PARTWAY, None]
    assert [r.stretch for r in remedies[:3]] == [1, 0.5, 0.5]
    assert guard.failed(seen(steps=[step(), step()])).go is Place.PLAIN


def test_growth_is_judged_more_strictly_in_trouble_and_never_on_a_plain_step():
    guard, trouble = Growth(1e4, watches_w=True), Progress(troubled=True, waited=6)
    assert guard.arrived(seen(norm=3, w=3)) is None
    assert guard.arrived(seen(norm=3, w=3, progress=trouble)).go is Place.PLAIN
    assert guard.arrived(seen(step(depth=0), norm=1e9, w=1e9, progress=trouble)) is None


def test_stall_waits_for_a_deep_window():
    assert Stall(50).ready(seen(progress=Progress(waited=50))).restart
    assert Stall(50).ready(seen(progress=Progress(waited=50), depth=30)) is None


def test_forward_holds_in_trouble_and_lets_go_at_every_other_stall():
    guard, trouble = Forward(always=False), Progress(troubled=True)
    assert guard.advise(seen()) is None
    checks = [
        bool(guard.advise(seen(causes=causes, progress=trouble)))
        for causes in ((), {Cause.STALL}, (), {Cause.STALL}, {Cause.RETREAT})
    ]
    assert checks == [True, False, False, True, False]


def test_go_back_returns_to_its_mark():
    guard = GoBack()
    assert guard.arrived(seen(newton=True)).mark
    assert guard.arrived(seen(newton=True, norm=3, finding=Finding(fresh=False))) is None
    remedy = guard.arrived(seen(newton=True, norm=3))
    assert (remedy.go, remedy.safer_map) == (Place.MARK, True)


def test_last_resort_is_the_plain_iteration_from_the_start():
    guard, idle, remedies = LastResort(), seen(progress=Progress(since_low=1)), []
    for _ in range(1 + IDLE + IDLE_PLAIN):
        advice = guard.advise(idle)
        remedies += filter(None, [guard.ready(idle)])
    assert advice.plain
    assert [(r.go, r.damping, r.end) for r in remedies] == [
        (Place.START, math.inf, None),
        (None, 1, Ending.STUCK),
    ]
