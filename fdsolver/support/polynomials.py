"""Polynomials on the interval from 0 to 1, known by their values at the Gauss-Lobatto points."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from fdsolver.support.arrays import Array


@lru_cache(maxsize=128)
def gauss(count: int) -> tuple[Array, Array]:
    """The points and weights of Gauss's rule."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@lru_cache(maxsize=64)
def lobatto(degree: int) -> Array:
    """The ends, and the extremes of Legendre's polynomial of this degree.

    >>> lobatto(2).tolist()
    [0.0, 0.5, 1.0]
    """
    k = np.arange(1, degree - 1)
    beside = np.sqrt(k * (k + 2) / ((2 * k + 1) * (2 * k + 3)))  # Jacobi's matrix of the derivatives' recurrence
    inner = np.linalg.eigvalsh(np.diag(beside, -1)) if degree > 1 else np.zeros(0)
    return np.asarray(np.r_[0, 0.5 + (inner - inner[::-1]) / 4, 1])


@lru_cache(maxsize=64)
def _barycentric(degree: int) -> tuple[Array, Array]:
    """The barycentric weights, and the matrix that differentiates at the nodes."""
    gaps = lobatto(degree)[:, None] - lobatto(degree)
    np.fill_diagonal(gaps, 1)
    weights = 1 / (4 * gaps).prod(axis=1)
    slopes = weights / weights[:, None] / gaps
    np.fill_diagonal(slopes, 0)
    np.fill_diagonal(slopes, -slopes.sum(axis=1))
    return weights, slopes


def basis(degree: int, points: Array, order: int = 0) -> Array:
    """A derivative of each Lagrange polynomial at points; the last axis counts the polynomials.

    >>> basis(1, np.array([0.25]), 1).tolist()
    [[-1.0, 1.0]]
    """
    weights, slopes = _barycentric(degree)
    gaps = points[..., None] - lobatto(degree)
    hits = np.abs(gaps) < 1e-200
    values = weights / np.where(hits, 1.0, gaps)
    if hits.any():
        values = np.where(hits.any(axis=-1, keepdims=True), hits, values)
    values /= values.sum(axis=-1, keepdims=True)
    for _ in range(order):
        values = values @ slopes
    return np.asarray(values)


def basis_on_line(degree: int, points: Array, order: int = 0) -> Array:
    """`basis` at one of the few short rows of points that come up again and again. Do not change the result."""
    return _kept_basis(degree, points.astype(float, copy=False).tobytes(), order)


@lru_cache(maxsize=1024)
def _kept_basis(degree: int, points: bytes, order: int) -> Array:
    return basis(degree, np.frombuffer(points), order)


def differentiation(degree: int) -> Array:
    """The matrix from values at the nodes to slopes there."""
    return _barycentric(degree)[1]


@lru_cache(maxsize=64)
def to_legendre(degree: int) -> Array:
    """The matrix from values at the nodes to the coefficients of Legendre's polynomials."""
    return np.asarray(np.linalg.inv(legendre.legvander(2 * lobatto(degree) - 1, degree)))
