"""The theorem: to first order, a step shrinks the residual by θ((1 − β) + κβ) or better."""

from __future__ import annotations

import numpy as np

from ..common import plots
from .runs import Runs

RE = 1000


def theorem(runs: Runs) -> object:
    """κ comes from another run, the plain iteration, so that the prediction is not a fit."""
    plain = np.array(runs.cavity(RE, 0)["residuals"], float)
    if len(plain) < 2:
        return None
    kappa = float(np.max(plain[1:] / plain[:-1]))
    summary: dict[str, object] = {"kappa": kappa}
    methods = {
        "m = 1": (1, "constant"),
        "m = 3": (3, "constant"),
        "m = 3, adaptive": (3, "adaptive"),
    }
    with plots.figure(runs.folder / "theorem.png", columns=len(methods), sharey=True) as panels:
        for axes, (label, (m, damping)) in zip(panels, methods.items()):
            run = runs.cavity(RE, m, damping=damping)
            residuals = np.array(run["residuals"], float)
            observed = residuals[1:] / residuals[:-1]
            steps = run["history"][: len(observed)]
            predicted = np.array([s["theta"] * (1 - s["beta"] + kappa * s["beta"]) for s in steps])
            axes.plot(predicted, ".-", label=f"θ((1 − β) + κβ), κ = {kappa:.2f}")
            axes.plot(observed, ".-", label="observed")
            axes.set(title=f"Picard, Re {RE}, {label}", xlabel="step", ylabel="rate", ylim=(0, 1))
            axes.grid(alpha=0.3)
            axes.legend(fontsize="small")
            summary[label] = {
                "steps": len(observed),
                "within_prediction": int(np.sum(observed <= predicted)),
                "observed": observed.tolist(),
                "predicted": predicted.tolist(),
            }
    return summary
