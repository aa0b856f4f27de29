"""GMRES, preconditioned from the left, so that what it minimizes estimates the error in the unknowns' own units."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from fdsolver.support.arrays import Array

_CANCELLATION = 0.01  # if Gram-Schmidt leaves less of a vector than this, it is done a second time


def gmres(apply: Callable[[Array], Array], start: Array, reduction: float, most: int) -> tuple[Array, int, float]:
    """One cycle on ``apply(x) = start``: the solution, the steps taken, and the relative residual reached.

    SciPy's GMRES stops on the unpreconditioned residual, whose rows have unlike units, and costs more per step.
    """
    size = math.sqrt(start @ start)
    if not 0 < size < math.inf:
        return start, 0, 0.0 if size == 0 else math.inf
    basis = np.empty((most + 1, len(start)))  # pages that are never touched cost nothing
    np.divide(start, size, out=basis[0])
    triangle = np.zeros((most, most))  # the Hessenberg matrix, after the rotations
    rotations: list[tuple[float, float]] = []  # Givens's, as cosine and sine
    misfit = [1.0]  # the rotated right-hand side, whose last entry is the residual
    for k in range(most):
        vector = apply(basis[k])
        projections = basis[: k + 1] @ vector
        vector -= projections @ basis[: k + 1]
        length = math.sqrt(vector @ vector)
        if length < _CANCELLATION * math.sqrt(projections @ projections):
            again = basis[: k + 1] @ vector
            vector -= again @ basis[: k + 1]
            projections, length = projections + again, math.sqrt(vector @ vector)
        column = projections.tolist()
        for j, (c, s) in enumerate(rotations):
            column[j], column[j + 1] = c * column[j] + s * column[j + 1], c * column[j + 1] - s * column[j]
        radius = math.hypot(column[k], length)
        if not 0 < radius < math.inf:
            return start, k + 1, math.inf
        c, s = column[k] / radius, length / radius
        rotations.append((c, s))
        triangle[: k + 1, k] = [*column[:k], radius]
        misfit[k:] = [c * misfit[k], -s * misfit[k]]
        if abs(misfit[-1]) <= reduction:
            break
        np.divide(vector, length, out=basis[k + 1])
    steps = len(rotations)
    weights = size * np.linalg.solve(triangle[:steps, :steps], misfit[:steps])
    return weights @ basis[:steps], steps, abs(misfit[-1])
