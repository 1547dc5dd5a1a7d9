"""What the method can be told, with its defaults. ``options.py`` says what each one means."""

from __future__ import annotations

from dataclasses import dataclass

FIRST_DEPTH = 10  # where the solver's own choice starts


@dataclass(frozen=True)
class Settings:
    m: int | None = None  # None lets the solver choose
    beta: float = 1.0
    damping: str = "constant"
    damp_first_step: bool = True
    start: str = "growing"
    residual: str | None = None
    norm: str = "euclidean"
    fields: tuple[int, ...] | None = None
    weights: tuple[float, ...] | str | None = None
    monitor: str | None = None
    csv: str | None = None
    safeguards: bool = True
    condition_limit: float = 1e12
    filter_angle: float = 0.0
    filter_length: float = 0.0
    tikhonov: float = 0.0
    alpha_bound: float = 0.0
    max_growth: float = 1e4
    stall: int = 50
    max_backtracks: int = 10
    max_retreats: int = 10
    respect_line_search: bool = True
    forward: str = "auto"
    objective: bool = False
    restart: int = 0
    delay: int = 0
    period: int = 1
    theta_max: float = 1.0
    adaptive_depth: float = 0.0
    keep_history: bool = False
    reuse: bool = False
    refresh_cost: float | str = "auto"
    handover: float | str = 0.0
    max_memory: float | None = None

    @property
    def depth(self) -> int:
        """Return the depth with which a solve starts."""
        return FIRST_DEPTH if self.m is None else self.m


# The defaults that differ when the safeguards are off: the paper's algorithm.
UNGUARDED = {
    "condition_limit": 0.0,
    "max_growth": 0.0,
    "stall": 0,
    "max_backtracks": 0,
    "max_retreats": 0,
    "respect_line_search": False,
    "forward": "never",
    "m": FIRST_DEPTH,
}
# Those of newtonaa.
NEWTON_DEFAULTS = {"m": 5, "reuse": True, "objective": True, "keep_history": True}
