"""First-order, splitting and alternating methods of optimisation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .problem import Array, Function, Problem


def shrink(x: Array, threshold: float) -> Array:
    return np.sign(x) * np.maximum(np.abs(x) - threshold, 0)


def sparse_system(seed: int) -> tuple[Array, Array]:
    """A 40 × 100 matrix, and a vector with 8 nonzero entries."""
    random = np.random.default_rng(seed)
    return random.standard_normal((40, 100)) / 40**0.5, np.pad(random.normal(size=8), (0, 92))


def low_rank_descent(n: int = 20) -> Function:
    """Gradient descent on ‖U Uᵀ − A‖² with three columns. U = 0 is a stationary point."""
    target = np.diag(np.append([1, 0.6, 0.3], np.linspace(0.1, 0, n - 3)))

    def g(x: Array) -> Array:
        u = x.reshape(n, 3)
        return x - 0.4 * ((u @ u.T - target) @ u).ravel()

    return g


def lasso(penalty: float = 0.05) -> Function:
    """Proximal gradient steps on ‖A x − b‖²/2 + λ‖x‖₁."""
    matrix, truth = sparse_system(2)
    step = 1 / np.linalg.norm(matrix, 2) ** 2
    return lambda x: shrink(x - step * matrix.T @ (matrix @ (x - truth)), step * penalty)


def total_variation(n: int = 100, rho: float = 5) -> Function:
    """ADMM on ‖x − b‖²/2 + ‖D x‖₁/2. The unknown is the split variable plus its multiplier."""
    signal = np.repeat([0, 2, 1, -1, 0.5], n // 5) + np.random.default_rng(3).normal(0, 0.3, n)
    d = np.diff(np.eye(n), axis=0)
    solve = d @ np.linalg.inv(np.eye(n) + rho * d.T @ d)

    def g(v: Array) -> Array:
        z = shrink(v, 0.5 / rho)
        return solve @ (signal + rho * d.T @ (2 * z - v)) + v - z

    return g


def basis_pursuit() -> Function:
    """Douglas–Rachford on min ‖x‖₁ with A x = b."""
    matrix, truth = sparse_system(4)
    projector = np.linalg.pinv(matrix) @ matrix

    def g(z: Array) -> Array:
        x = shrink(z, 0.1)
        return x - projector @ (2 * x - z - truth)

    return g


def nearest_correlation(n: int = 12) -> Function:
    """Alternating projections with Dykstra's correction, which only moves the diagonal."""
    noise = np.random.default_rng(5).uniform(-2, 2, (n, n))

    def g(shift: Array) -> Array:
        values, vectors = np.linalg.eigh(noise + noise.T + np.diag(shift))
        return shift + 1 - vectors**2 @ np.maximum(values, 0)

    return g


def nonnegative_least_squares(matrix: Array, right: Array) -> Function:
    """Projected gradient steps."""
    step = 1 / np.linalg.norm(matrix, 2) ** 2
    return lambda x: np.maximum(x - step * matrix.T @ (matrix @ x - right), 0)


def nonnegative_factors(n: int = 15) -> Function:
    """Multiplicative updates for A ≈ W Hᵀ with three columns."""
    random = np.random.default_rng(7)
    data = random.random((n, 3)) ** 3 @ random.random((3, n)) ** 3 + 0.02 * random.random((n, n))

    def g(x: Array) -> Array:
        w, h = x.reshape(2, n, 3)
        w = w * (data @ h) / (w @ (h.T @ h))
        return np.append(w, h * (data.T @ w) / (h @ (w.T @ w)))

    return g


def tensor_factors(n: int = 8) -> Function:
    """Alternating least squares for a tensor of rank 3 whose factors are nearly collinear."""
    random = np.random.default_rng(8)
    truth = random.standard_normal((3, n, 3)) + random.standard_normal((3, n, 1))
    tensor = np.einsum("ir,jr,kr->ijk", *truth) + 0.01 * random.standard_normal((n, n, n))

    def g(x: Array) -> Array:
        factors = x.reshape(3, n, 3).copy()
        for mode in range(3):
            a, b = np.delete(factors, mode, axis=0)
            right = np.einsum("ijk,jr,kr->ri", np.moveaxis(tensor, mode, 0), a, b)
            factors[mode] = np.linalg.solve((a.T @ a) * (b.T @ b), right).T
        return factors.ravel()

    return g


def valley_descent(x: Array) -> Array:
    """Gradient descent on Σ 2(xᵢ₊₁ − xᵢ²)² + (1 − xᵢ)²."""
    bend = x[1:] - x[:-1] ** 2
    return x - 0.03 * (np.append(2 * (x[:-1] - 1) - 8 * x[:-1] * bend, 0) + np.append(0, 4 * bend))


def stress_majorisation(n: int = 25) -> Function:
    """Multidimensional scaling of points in space onto the plane, by Guttman's transform."""
    points = np.random.default_rng(9).standard_normal((n, 3)) * [1, 0.8, 0.4]
    wanted = np.linalg.norm(points[:, None] - points, axis=2)

    def g(x: Array) -> Array:
        offsets = x.reshape(n, 1, 2) - x.reshape(n, 2)
        ratios = wanted / (np.linalg.norm(offsets, axis=2) + np.eye(n))
        return (ratios[..., None] * offsets).mean(axis=1).ravel()

    return g


def problems() -> Iterator[Problem]:
    random = np.random.default_rng(6)
    yield Problem("descent from a saddle", low_rank_descent(), random.normal(0, 1e-3, 60))
    yield Problem("lasso, ISTA", lasso(), np.zeros(100))
    yield Problem("total variation, ADMM", total_variation(), np.zeros(99))
    yield Problem("basis pursuit, Douglas–Rachford", basis_pursuit(), np.zeros(100))
    yield Problem("nearest correlation matrix", nearest_correlation(), np.zeros(12))
    fit = nonnegative_least_squares(random.random((60, 40)), random.random(60))
    yield Problem("nonnegative least squares", fit, np.zeros(40))
    yield Problem("nonnegative factorisation", nonnegative_factors(), random.random(90))
    yield Problem("tensor factorisation, ALS", tensor_factors(), random.standard_normal(72))
    yield Problem("descent along a valley", valley_descent, np.full(10, -1.0))
    yield Problem("multidimensional scaling", stress_majorisation(), random.standard_normal(50))
