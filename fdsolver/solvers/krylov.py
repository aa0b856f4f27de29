"""GMRES, preconditioned from the left, so that what it minimizes estimates the error in the unknowns' own units."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from fdsolver.support.arrays import Array


def gmres(apply: Callable[[Array], Array], start: Array, reduction: float, most: int) -> tuple[Array, int, float]:
    """One cycle on ``apply(x) = start``: the solution, the steps taken, and the relative residual reached.

    SciPy's GMRES stops on the unpreconditioned residual, whose rows have unlike units, and costs more per step.
    """
    size = math.sqrt(start @ start)
    if not 0 < size < math.inf:
        return start, 0, 0.0 if size == 0 else math.inf
    basis = np.empty((most + 1, len(start)))  # pages that are never touched cost nothing
    np.divide(start, size, out=basis[0])
    triangle, rotations, misfit = np.zeros((most, most)), list[tuple[float, float]](), [1.0]
    for k in range(most):
        vector = apply(basis[k])
        heights = basis[: k + 1] @ vector
        vector -= heights @ basis[: k + 1]
        length = math.sqrt(vector @ vector)
        if length < 0.01 * math.sqrt(heights @ heights):  # much has cancelled, so orthogonalize again
            again = basis[: k + 1] @ vector
            vector -= again @ basis[: k + 1]
            heights, length = heights + again, math.sqrt(vector @ vector)
        column = heights.tolist()
        for j, (c, s) in enumerate(rotations):
            column[j], column[j + 1] = c * column[j] + s * column[j + 1], c * column[j + 1] - s * column[j]
        radius = math.hypot(column[k], length)
        if not 0 < radius < math.inf:
            return start, k + 1, math.inf
        rotations.append((column[k] / radius, length / radius))
        triangle[: k + 1, k] = [*column[:k], radius]
        misfit[k:] = [rotations[k][0] * misfit[k], -rotations[k][1] * misfit[k]]
        if abs(misfit[-1]) <= reduction:
            break
        np.divide(vector, length, out=basis[k + 1])
    steps = len(rotations)
    return size * np.linalg.solve(triangle[:steps, :steps], misfit[:steps]) @ basis[:steps], steps, abs(misfit[-1])
