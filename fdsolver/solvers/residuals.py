"""Judging a residual: each row against the size of its own terms, so that no units matter."""

from __future__ import annotations

import math

import numpy as np

from fdsolver.assembly.operator import Layout, Operator
from fdsolver.support.arrays import Array, largest


def field_sizes(layout: Layout, vector: Array) -> Array:
    """The largest magnitude in each field."""
    if len(layout.shapes) == 1:
        return np.array([largest(vector)])
    return np.asarray(np.maximum.reduceat(np.abs(vector), layout.starts[:-1]))


def backward_error(operator: Operator, residual: Array, sizes: Array) -> float:
    """The largest residual of a row, over the size of that row's terms."""
    scale = operator.row_sizes(sizes)
    with np.errstate(all="ignore"):
        ratios = np.divide(residual, scale, out=scale)
    worst = largest(ratios)
    if math.isnan(worst):  # a row with no terms and no residual holds
        return largest(np.where(residual == 0, 0.0, ratios))
    return worst


def clearly_small(operator: Operator, residual: Array, sizes: Array, limit: float) -> bool:
    """Whether the backward error is under a limit even against the weakest row of the equation.

    This takes one pass over the grid, where `backward_error` takes several.
    """
    layout = operator.layout
    if len(layout.shapes) > 1 or layout.inner is None or layout.variational:
        return False
    equations = [rows for rows in operator.rows if rows.kind == "equation"]
    sides = [rows for rows in operator.rows if rows.kind != "equation"]
    weakest = 0.0
    for rows in equations:
        sums = [abs(rows.test.maps[k].transposed).sum(axis=1)[layout.inner[0][k]].min() for k in rows.test.matrices]
        for term in rows.terms:
            norms = [term.trial.maps[k].norms.min() for k in term.trial.matrices]
            weakest += np.abs(term.coefficient).min() * np.prod([*sums, *norms]) * sizes[0]
    (field,) = layout.split(residual)
    (scales,) = layout.split(Operator(layout, sides).row_sizes(sizes))
    on_sides = all(np.all(np.abs(field[rows.test.where]) <= limit * scales[rows.test.where]) for rows in sides)
    return on_sides and largest(field) <= limit * weakest
