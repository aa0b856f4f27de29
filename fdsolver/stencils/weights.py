"""Difference weights on any nodes."""

from __future__ import annotations

from typing import Any

import numpy as np

from fdsolver.errors import InputError
from fdsolver.support.arrays import Array


def weights(derivative: int, nodes: Any, at: float = 0.0) -> Array:
    """The weights w with f^(k)(at) = sum of w_j f(nodes_j) for all polynomials of degree below the count of nodes.

    >>> weights(2, [-1, 0, 1]).tolist()
    [1.0, -2.0, 1.0]
    """
    offsets = np.array(nodes, float).ravel() - at
    if not (0 <= derivative < len(offsets) == len(np.unique(offsets)) and np.isfinite(offsets).all()):
        raise InputError(
            f"these nodes cannot give derivative {derivative}.", f"Give at least {derivative + 1} distinct nodes."
        )
    return np.asarray(weight_rows(derivative, offsets[None, :])[0])


def weight_rows(derivative: int, offsets: Array) -> Array:
    """The weights for each row of offsets from the point of evaluation.

    Weight j is the k-th derivative at zero of the j-th Lagrange polynomial. Its first k + 1 Taylor coefficients are
    built up one linear factor at a time, which stays accurate for wide stencils where a Vandermonde solve does not.
    """
    rows, width = offsets.shape
    taylor = np.zeros((derivative + 1, rows, width))
    taylor[0] = 1
    ranks = np.arange(1, derivative + 1)[:, None, None]
    for m in range(width):
        gaps = offsets - offsets[:, m, None]
        gaps[:, m] = 1
        own = taylor[:, :, m].copy()
        lower = ranks * taylor[:-1]
        taylor *= -offsets[:, m, None]
        taylor[1:] += lower
        taylor /= gaps
        taylor[:, :, m] = own
    return np.asarray(taylor[derivative] + 0.0)


def barycentric(nodes: Array) -> Array:
    """The weights of the highest divided difference, scaled to a largest magnitude of one."""
    gaps = (nodes[:, None] - nodes) * (4 / (nodes[-1] - nodes[0]))
    np.fill_diagonal(gaps, 1)
    result = 1 / gaps.prod(axis=1)
    return np.asarray(result / np.abs(result).max())
