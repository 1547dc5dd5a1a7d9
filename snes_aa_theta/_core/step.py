"""One step of damped Anderson acceleration (Algorithm 2.1 of arXiv:1810.08455)."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from .history.space import Array
from .history.window import History, Window
from .mixing.damping import RULES, Situation
from .mixing.depth import LIMITS, DepthChooser
from .mixing.least_squares import PLAIN, Mix, minimise
from .record import Step
from .settings import Settings

StepCallback = Callable[[Step], Mapping[str, Any] | None]

# One step gives a lower bound on κ, so the estimate is the largest of the last few.
KAPPA_STEPS = 5


class Stepper:
    """Turns residuals into iterates, for one solve."""

    def __init__(
        self, settings: Settings, history: History, callback: StepCallback | None, most_depth: int
    ) -> None:
        self.settings = settings
        self.history = history
        self.callback = callback
        self.steps: list[Step] = []
        self.residual_norm = math.nan
        self._most_depth = most_depth  # that the history may grow to
        self._chooser = DepthChooser()
        self._limits = [
            (name, rule)
            for name, rule in LIMITS.items()
            if getattr(settings, name) != getattr(Settings, name)
        ]
        self._depth_is_users = bool(self._limits) or settings.start == "full_window"
        self._plain_beta: float | None = None
        self.damping_factor = 1.0  # multiplies the damping
        self.most_beta = math.inf
        self._events: dict[str, None] = {}  # for the coming step, in order
        self._age = len(history)  # steps since the history was empty
        self._kappas: deque[float] = deque(maxlen=KAPPA_STEPS)
        self._last: Step | None = None  # None if the residual now is not of that step's making

    def measure(self, residual: Array) -> float:
        """Take residual = −w at the current iterate. Return its norm, or NaN."""
        self.residual_norm = self.history.measure(residual)
        return self.residual_norm

    def step(
        self,
        x: Array,
        residual: Array,
        *,
        beta: float | None = None,
        plain: str | None = None,
        check: bool = False,
    ) -> float | None:
        """Overwrite x_k with x_{k+1}, given the residual that was last measured.

        ``beta`` overrules the damping, and the event ``plain`` the depth. With ``check``, return a
        number with the sign of ⟨x_{k+1} − x_k, w⟩ if the step is accelerated.
        """
        window = self.history.window()
        depth, events = (0, (plain,)) if plain else self._depth(window)
        mix = self._mix(window, depth)
        self._estimate_kappa()
        step = self._record(mix, min(beta or self._beta(mix, window), self.most_beta), events)
        if self.callback is not None:
            mix, step = self._overrule(self.callback(step), window, mix, events) or (mix, step)
        cosine = self.history.advance(x, residual, mix.gamma, step.beta, check and mix.depth > 0)
        self._chooser.note(step)
        self.steps.append(step)
        self._events.clear()
        self._last, self._plain_beta = step, step.beta
        self._age += 1
        if self.settings.m is None and self._age > self._chooser.depth:
            self._deepen_or_restart()
        return cosine

    def _deepen_or_restart(self) -> None:
        """The window is full. A linear map gains from more of it, and in the end from a new one."""
        if self._chooser.deepen():
            self.history.grow(min(self._chooser.depth, self._most_depth))
        elif self._chooser.is_deepest() and not self._depth_is_users:
            self.history.truncate(0)
            self._age = 1
            self._chooser.restart()
            self.note("restart")

    def _depth(self, window: Window) -> tuple[int, tuple[str, ...]]:
        if self.settings.start == "full_window" and self._age < self.settings.depth:
            return 0, ()
        available = len(window.sizes)
        if not self._limits:
            return available, ()
        limits = {name: rule(self.settings, len(self.steps), window) for name, rule in self._limits}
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
        last_beta = self._plain_beta and self._plain_beta / self.damping_factor
        now = Situation(self.settings.beta, mix.theta, last_beta, window)
        return self.damping_factor * RULES[self.settings.damping](now)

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
        if isinstance(self.settings.weights, tuple) and not self.steps:
            events = (*events, "weights")
        return Step(
            iteration=len(self.steps),
            residual_norm=norm,
            theta=mix.theta,
            beta=beta,
            depth=mix.depth,
            alpha=mix.alpha,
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
            self._depth_is_users = True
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
        self.restart(keep_last=False)
        self._kappas.clear()

    def restart(self, keep_last: bool) -> None:
        """Clear the history. The residual before the last step may begin the new one."""
        if not keep_last:
            self.history.detach()
        self.history.truncate(0)
        self._age, self._last = int(keep_last), None
        self._chooser.restart()

    def take_plain(self, x: Array, stretch: float) -> None:
        """Replace the last step by a multiple of the plain one."""
        beta = stretch * (self._plain_beta or 1.0)
        self.history.retake_plain(x, beta)
        events = tuple(event for event in self.steps[-1].events if event != "stretch")
        events += ("stretch",) * (stretch != 1)
        self._last = self.steps[-1] = replace(
            self.steps[-1], theta=1.0, beta=beta, depth=0, alpha=(1.0,), events=events
        )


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
