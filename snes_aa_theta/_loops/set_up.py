"""What `fixed_point` and `Accelerator` make of their keywords, for every solve on one layout."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._core.options import OPTIONS, settings_from
from .._core.record import Step
from .._core.step import StepCallback
from .._core.workspace import Workspace
from .coefficients import Coefficients
from .flat import Flat
from .keywords import Tolerances
from .output import Output


class Setup:
    """``given`` is what `read_keywords` has returned."""

    def __init__(self, flat: Flat, given: Mapping[str, Any], callback: StepCallback | None) -> None:
        options = {name: value for name, value in given.items() if name in OPTIONS}
        self.tolerances = Tolerances(**{name: given[name] for name in given.keys() - options})
        # Several parts may have unlike units, so they are balanced. But atol is in their own.
        self.has_plain_atol = len(flat.names) > 1 and "weights" not in given
        if self.has_plain_atol:
            options["weights"] = "auto"
        with flat.ranks.together():
            self.settings = settings_from(options)
            self.output = Output(self.settings, flat.ranks)
        self.workspace, self.coefficients = Workspace(), Coefficients()
        self.workspace.prepare(flat, self.settings, self.tolerances.max_it)

        def ask(step: Step) -> Mapping[str, Any] | None:
            with flat.ranks.together():
                return callback(step) if callback else None

        self.callback = ask if callback else None
