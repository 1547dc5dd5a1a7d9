"""EM, reweighting and ranking iterations, on seeded synthetic data."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import xlogy

from .problem import Array, Function, Problem


def power_method(n: int = 150) -> Function:
    """Every eigenvector is a fixed point, and all but the first repel."""
    values = np.append(1, 0.92 * np.random.default_rng(10).random(n - 1) ** 0.25)
    return lambda v: values * v / np.linalg.norm(values * v)


def gaussian_mixture() -> Function:
    """EM for the shares, means and variances of three normal laws."""
    data = np.random.default_rng(11).normal([-3, 0, 0, 3], [1, 0.7, 0.7, 1.2], (100, 4)).ravel()

    def g(x: Array) -> Array:
        share, mean, variance = x.reshape(3, 3, 1)
        member = share * np.exp(-((data - mean) ** 2) / (2 * variance)) / np.sqrt(variance)
        member /= member.sum(axis=0)
        size = member.sum(axis=1)
        mean = member @ data / size
        return np.concatenate([size / len(data), mean, member @ data**2 / size - mean**2])

    return g


def variance_components(groups: int = 30) -> Function:
    """EM for the mean and the two variances of a one-way model with random effects."""
    random = np.random.default_rng(12)
    data = 1 + random.normal(0, 0.4, (groups, 1)) + random.standard_normal((groups, 4))

    def g(x: Array) -> Array:
        mean, between, within = x
        doubt = 1 / (1 / between + 4 / within)
        effect = doubt * (data - mean).sum(axis=1, keepdims=True) / within
        rest = data - effect
        return np.array([rest.mean(), np.mean(effect**2) + doubt, rest.var() + doubt])

    return g


def factor_analysis(n: int = 9) -> Function:
    """EM for the loadings on two factors, and the noise variances."""
    random = np.random.default_rng(13)
    data = random.normal(size=(n, 2)) @ random.normal(size=(2, 200)) + random.normal(size=(n, 200))
    covariance = np.cov(data)

    def g(x: Array) -> Array:
        loadings, noise = x[:-n].reshape(n, 2), x[-n:]
        gain = np.linalg.solve(loadings @ loadings.T + np.diag(noise), loadings)
        cross = covariance @ gain
        loadings = np.linalg.solve(np.eye(2) + gain.T @ (cross - loadings), cross.T).T
        return np.append(loadings, np.diag(covariance) - (loadings * cross).sum(axis=1))

    return g


def least_deviations() -> Function:
    """Reweighted least squares for min Σ √(r² + 1e-6), with Cauchy noise."""
    random = np.random.default_rng(14)
    data = random.standard_normal((120, 10))
    response = data.sum(axis=1) + random.standard_cauchy(120)

    def g(x: Array) -> Array:
        weighted = data.T / np.hypot(data @ x - response, 1e-3)
        return np.linalg.solve(weighted @ data, weighted @ response)

    return g


def weiszfeld(points: Array) -> Function:
    """The point with the least sum of distances to the given ones."""

    def g(x: Array) -> Array:
        weights = 1 / np.linalg.norm(points - x, axis=1)
        return weights @ points / weights.sum()

    return g


def tyler(n: int = 10) -> Function:
    """Tyler's scatter matrix with trace n, from barely more samples than dimensions."""
    data = np.random.default_rng(15).standard_t(2, (n, n + 2)) * np.geomspace(1, 10, n)[:, None]

    def g(x: Array) -> Array:
        scatter = data / (data * np.linalg.solve(x.reshape(n, n), data)).sum(axis=0) @ data.T
        return n * scatter.ravel() / np.trace(scatter)

    return g


def bradley_terry(n: int = 30) -> Function:
    """Strengths of players who only meet those of nearly their own rank."""
    rank = np.arange(n)
    gap = rank[:, None] - rank
    games = 10 * ((gap != 0) & (np.abs(gap) <= 4))
    wins = (games / (1 + np.exp(-0.2 * gap))).sum(axis=1)

    def g(strength: Array) -> Array:
        new = wins / (games / (strength[:, None] + strength)).sum(axis=1)
        return new / new.mean()

    return g


def blahut_arimoto(channel: Array) -> Function:
    """The input law that attains a channel's capacity. Each row is a law of outputs."""

    def g(law: Array) -> Array:
        new = law * np.exp(xlogy(channel, channel / (law @ channel)).sum(axis=1))
        return new / new.sum()

    return g


def pagerank(n: int = 200) -> Function:
    """Ten communities with few links between them, and teleportation 0.01."""
    random = np.random.default_rng(16)
    community = random.integers(10, size=n)
    links = np.eye(n) + (random.random((n, n)) < 0.0005 + 0.2 * (community[:, None] == community))
    moves = links / links.sum(axis=0)
    return lambda rank: 0.99 * (moves @ rank) + 0.01 / n


def richardson_lucy(n: int = 60) -> Function:
    """EM for Poisson intensities seen through a Gaussian blur."""
    t = np.arange(n)
    blur = np.exp(-((t[:, None] - t) ** 2) / 2)
    blur /= blur.sum(axis=0)
    counts = blur @ (1 + 10.0 * (t % 17 == 5) + 4 * (t > 40))
    return lambda x: x * (blur.T @ (counts / (blur @ x)))


def mean_shift() -> Function:
    """Twenty points climb a kernel estimate of a density, from its tails and shoulders."""
    data = np.random.default_rng(17).standard_normal((100, 2)) * [2, 1]

    def g(x: Array) -> Array:
        weights = np.exp(-((x.reshape(-1, 1, 2) - data) ** 2).sum(axis=2))
        return (weights @ data / weights.sum(axis=1, keepdims=True)).ravel()

    return g


def problems() -> Iterator[Problem]:
    random = np.random.default_rng(18)
    yield Problem("power method", power_method(), np.full(150, 150**-0.5))
    start = np.array([1 / 3, 1 / 3, 1 / 3, -0.5, 0.1, 0.5, 4, 4, 4])
    yield Problem("Gaussian mixture", gaussian_mixture(), start)
    yield Problem("variance components", variance_components(), np.array([0, 0.01, 1]))
    yield Problem("factor analysis", factor_analysis(), 0.1 + random.random(27))
    yield Problem("least deviations, IRLS", least_deviations(), np.zeros(10))
    points = random.standard_normal((12, 5)) * [10, 1, 1, 1, 1]
    yield Problem("Weiszfeld", weiszfeld(points), points[0] + 1e-4)
    yield Problem("Tyler's scatter", tyler(), np.eye(10).ravel())
    yield Problem("Bradley–Terry", bradley_terry(), np.ones(30))
    channel = random.dirichlet(np.full(12, 0.5), 20)
    yield Problem("Blahut–Arimoto", blahut_arimoto(channel), np.full(20, 0.05))
    yield Problem("PageRank", pagerank(), np.full(200, 1 / 200))
    yield Problem("Richardson–Lucy", richardson_lucy(), np.ones(60))
    yield Problem("mean shift", mean_shift(), random.uniform(-4, 4, 40))
