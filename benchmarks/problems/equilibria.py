"""Equilibria of markets, roads, mixtures and reactors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from .problem import Array, Function, Problem


def market_shares(products: int = 20) -> Function:
    """δ + log s − log s(δ): mean utilities from the shares of a logit model with random tastes."""
    random = np.random.default_rng(30)
    tastes = 1.5 * random.standard_normal((100, 3)) @ random.standard_normal((3, products))

    def log_shares(utility: Array) -> Array:
        odds = np.exp(utility + tastes)
        return np.log((odds / (1 + odds.sum(axis=1, keepdims=True))).mean(axis=0))

    observed = log_shares(random.standard_normal(products) - 2)
    return lambda utility: utility + observed - log_shares(utility)


def cournot(costs: Array) -> Function:
    """Best replies of firms with these unit costs, at price 1/Σq. None makes under 0.01."""

    def g(output: Array) -> Array:
        others = output.sum() - output
        return np.maximum(np.sqrt(others / costs) - others, 0.01)

    return g


def traffic(links: int = 20, routes: int = 30) -> Function:
    """Logit choice of routes, on links whose delay grows with the fourth power of their flow."""
    random = np.random.default_rng(31)
    uses = 1.0 * (random.random((links, routes)) < 0.25)
    free, capacity = random.uniform(1, 2, links), random.uniform(0.1, 0.3, links)
    return lambda flow: uses @ softmax(-(free * (1 + 0.15 * (flow / capacity) ** 4)) @ uses)


def trade(n: int = 30) -> Function:
    """Wages that balance trade between regions, with an elasticity of 4 and costly distance."""
    random = np.random.default_rng(32)
    places, labour = random.random((n, 2)), random.lognormal(0, 1, n)
    access = np.exp(-12 * np.linalg.norm(places[:, None] - places, axis=2))

    def g(wage: Array) -> Array:
        offers = access * wage[:, None] ** -4
        new = wage * ((offers / offers.sum(axis=0)) @ (wage * labour) / (wage * labour)) ** 0.2
        return new / new.mean()

    return g


def reactors(n: int = 5) -> Function:
    """Conversions in a chain of exothermic tanks with recycle, which ignites from cold."""

    def g(conversion: Array) -> Array:
        rate = 0.0165 * np.exp(8 * conversion / (1 + 0.4 * conversion))
        return (np.append(0.5 * conversion[-1], conversion[:-1]) + rate) / (1 + rate)

    return g


def speciation(n: int = 12) -> Function:
    """Free concentrations of species that bind in pairs by mass action, given their totals."""
    random = np.random.default_rng(33)
    binding, total = 10 ** random.uniform(-2, 3, (n, n)), random.uniform(0.5, 2, n)
    binding[: n // 2, : n // 2] = binding[n // 2 :, n // 2 :] = 0
    return lambda free: np.sqrt(free * total / (1 + (binding + binding.T) @ free))


def problems() -> Iterator[Problem]:
    yield Problem("market shares", market_shares(), np.zeros(20))
    yield Problem("Cournot", cournot(np.linspace(1, 1.2, 6)), np.full(6, 0.05))
    yield Problem("traffic assignment", traffic(), np.zeros(20))
    yield Problem("wages under trade", trade(), np.ones(30))
    yield Problem("ignition in stirred tanks", reactors(), np.zeros(5))
    yield Problem("chemical speciation", speciation(), np.ones(12))
