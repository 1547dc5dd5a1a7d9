"""One step of damped Anderson acceleration (Algorithm 2.1 of arXiv:1810.08455)."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from .damping import RULES, Situation
from .depth import LIMITS
from .history import History, Window
from .least_squares import PLAIN, Mix, minimise
from .record import Step
from .settings import Settings
from .space import Array

StepCallback = Callable[[Step], Mapping[str, Any] | None]

# One step gives a lower bound on κ, so the estimate is the largest of the last few.
KAPPA_STEPS = 5


class Accelerator:
    """Turns residuals into iterates, for one solve."""

    def __init__(self, settings: Settings, history: History, callback: StepCallback | None) -> None:
        self.settings = settings
        self.history = history
        self.callback = callback
        self.steps: list[Step] = []
        self.residual_norm = math.nan
        self.caution = 1.0  # multiplies the damping
        self._events: dict[str, None] = {}  # for the coming step, in order
        self.age = len(history)  # steps since the history was empty
        self._kappas: deque[float] = deque(maxlen=KAPPA_STEPS)
        self._last: Step | None = None  # None if the residual now is not of that step's making

    def measure(self, residual: Array) -> float:
        """Take residual = −w at the current iterate. Return its norm, or NaN."""
        self.residual_norm = self.history.measure(residual)
        return self.residual_norm

    def step(self, x: Array, residual: Array, *, undamped: bool = False) -> None:
        """Overwrite x_k with x_{k+1}, given the residual that was last measured."""
        window = self.history.window()
        depth, events = self._depth(window)
        mix = self._mix(window, depth)
        beta = 1.0 if undamped else self._beta(mix, window)
        self._estimate_kappa()
        step = self._record(mix, beta, events)
        if self.callback is not None:
            mix, step = self._overrule(self.callback(step), window, mix, events) or (mix, step)
        self.history.advance(x, residual, mix.gamma, step.beta)
        self.steps.append(step)
        self._events.clear()
        self._last = step
        self.age += 1

    def _depth(self, window: Window) -> tuple[int, tuple[str, ...]]:
        if self.settings.start == "full_window" and self.age < self.settings.depth:
            return 0, ()
        available = len(window.sizes)
        limits = {
            name: rule(self.settings, len(self.steps), window) for name, rule in LIMITS.items()
        }
        depth = min(available, *limits.values())
        return depth, tuple(name for name, limit in limits.items() if depth == limit < available)

    def _mix(self, window: Window, depth: int) -> Mix:
        mix = minimise(window, depth, self.settings, self.history.space.eps)
        if mix.depth and mix.theta > self.settings.theta_max:
            return PLAIN._replace(events=("theta_max",))
        return mix

    def _beta(self, mix: Mix, window: Window) -> float:
        if not self.steps and not self.settings.damp_first_step:
            return 1.0
        last_beta = self.steps[-1].beta / self.caution if self.steps else None
        now = Situation(self.settings.beta, mix.theta, last_beta, window)
        return self.caution * RULES[self.settings.damping](now)

    def _estimate_kappa(self) -> None:
        """Solve rate = θ(|1 − β| + κβ) for κ."""
        last = self._last
        # A gain at rounding level leaves only the second-order terms, which say nothing of κ.
        if last and last.residual_norm and last.theta > math.sqrt(self.history.space.eps):
            rate = self.residual_norm / last.residual_norm
            self._kappas.append(max(0.0, (rate / last.theta - abs(1 - last.beta)) / last.beta))

    def _record(self, mix: Mix, beta: float, events: tuple[str, ...]) -> Step:
        norm = self.residual_norm
        before = self.steps[-1].residual_norm if self.steps else 0.0
        kappa = max(self._kappas, default=None)
        if len(mix.gamma) > len(self.steps):
            events = (*events, "keep_history")
        if self.settings.weights and not self.steps:
            events = (*events, "weights")
        return Step(
            iteration=len(self.steps),
            residual_norm=norm,
            theta=mix.theta,
            beta=beta,
            depth=mix.depth,
            alpha=tuple(mix.alpha.tolist()),
            rate=norm / before if before else None,
            kappa=kappa,
            error_estimate=norm / (1 - kappa) if kappa is not None and kappa < 1 else None,
            events=(*self._events, *events, *mix.events),
        )

    def _overrule(
        self, choice: object, window: Window, mix: Mix, events: tuple[str, ...]
    ) -> tuple[Mix, Step] | None:
        depth, beta = _read_choice(choice)
        if depth is None and beta is None:
            return None
        if depth is not None:
            mix, events = self._mix(window, min(depth, len(window.sizes))), ()
        return mix, self._record(mix, beta or self._beta(mix, window), (*events, "callback"))

    def note(self, event: str, *, on_last_step: bool = False) -> None:
        """Add an event to the record of the coming step, or of the last."""
        if not on_last_step:
            self._events[event] = None
        elif event not in (step := self.steps[-1]).events:
            self.steps[-1] = replace(step, events=(*step.events, event))

    def forget(self) -> None:
        """Clear the history, because the map is about to change."""
        self.restart()
        self._kappas.clear()

    def restart(self) -> None:
        """Clear the history."""
        self.history.detach()
        self._restart(age=0)

    def halve(self, x: Array) -> None:
        """Halve the last step, and distrust the history that led to it."""
        self.history.halve(x)
        self._restart(age=1)

    def reject(self, x: Array) -> None:
        """Replace the last step by the plain one, and restart from there."""
        self.history.retake_plain(x, self.steps[-1].beta)
        self.steps[-1] = replace(self.steps[-1], theta=1.0, depth=0, alpha=(1.0,))
        self._restart(age=1)

    def _restart(self, age: int) -> None:
        self.history.truncate(0)
        self.age, self._last = age, None


def _read_choice(choice: object) -> tuple[int | None, float | None]:
    """Check what the user's callback returned."""
    if choice is None:
        return None, None
    if isinstance(choice, Mapping) and set(choice) <= {"depth", "beta"}:
        depth, beta = choice.get("depth"), choice.get("beta")
        depth_valid = depth is None or (isinstance(depth, Integral) and int(depth) >= 0)
        if depth_valid and (
            beta is None or (isinstance(beta, Real) and 0 < float(beta) < math.inf)
        ):
            return None if depth is None else int(depth), None if beta is None else float(beta)
    raise ValueError(
        "aa_theta: the step callback must return None, or a dict with 'beta' (a number above 0), "
        f"'depth' (an integer, 0 or more) or both; got {choice!r}"
    )
