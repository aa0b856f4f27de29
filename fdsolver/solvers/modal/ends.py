"""Eliminating the conditions of one field, axis by axis, so that only its inner nodes remain."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from fdsolver.assembly.maps import Map, Product, along, pick
from fdsolver.assembly.operator import Operator, Rows
from fdsolver.support.arrays import Array, Matrix, dense, largest, on_axis


def mean_across(values: Array, axis: int) -> Array:
    """The mean over all axes but one, keeping the dimensions."""
    others = tuple(k for k in range(values.ndim) if k != axis)
    return np.asarray(values.sum(axis=others, keepdims=True) * (values.shape[axis] / values.size))


@lru_cache(maxsize=256)
def _geometry(
    inner: tuple[Map, ...], fixed: tuple[Map, ...]
) -> tuple[Product, list[Array], list[Array], list[Any], list[Any]]:
    """The inner nodes; and for each axis the rows of other conditions, all condition rows, the share of a given value
    that each side has, and where its other conditions hold by the corner rule."""
    count, kinds = len(inner), [np.full(part.size, 2) for part in inner]  # 0 inner, 1 given value, 2 other condition
    for kind, rows, given in zip(kinds, inner, fixed):
        kind[rows.index], kind[given.index] = 0, 1
    other, shares, owned = [np.flatnonzero(kind == 2) for kind in kinds], [], []
    for axis in range(count):
        across = [(k, on_axis(kinds[k], k, count)) for k in range(count) if k != axis]
        shares.append(1 / sum([kind == 1 for _, kind in across], 1))
        owned.append(math.prod(kind == 0 if k < axis else kind != 1 for k, kind in across) if len(other[axis]) else 1)
    return Product(inner), other, [np.flatnonzero(kind) for kind in kinds], shares, owned


class Ends:
    """The conditions of a field as one small matrix per axis, averaged along each side.

    ``exact`` says whether that loses nothing.
    """

    def __init__(self, operator: Operator, field: int) -> None:
        layout = operator.layout
        assert layout.inner is not None and layout.fixed is not None
        self.shape, self.inner, self.fixed = layout.shapes[field], layout.inner[field], layout.fixed[field]
        picks = [tuple(map(pick, indices, self.shape)) for indices in (self.inner, self.fixed)]
        build = _geometry if max(self.shape) <= 64 else _geometry.__wrapped__
        self.exact, (self.core, self.other, self.outer, self._shares, self._owned) = True, build(*picks)
        self.conditions = [np.zeros((len(rows), size)) for rows, size in zip(self.other, self.shape)]
        self._scales: list[tuple[Product, Array]] = []
        for rows in operator.rows:
            if rows.field == field and rows.kind == "condition":
                self._collect(rows)
        self._inverses = [np.linalg.inv(c[:, rows]) if len(rows) else c for c, rows in zip(self.conditions, self.other)]
        self.extensions = [
            -g @ c[:, rows] if len(c) else c for g, c, rows in zip(self._inverses, self.conditions, self.inner)
        ]

    def _collect(self, rows: Rows) -> None:
        axis, count, parts = rows.axis, len(self.shape), []
        for term in rows.terms:
            if term.column == rows.field and sum(term.orders) == term.orders[axis]:
                values = np.reshape(term.coefficient, np.shape(term.coefficient) or (1,) * count)
                parts.append((values, term.trial.maps[axis]))
            elif np.any(term.coefficient):
                self.exact = False
        if any(values.size > values.shape[axis] for values, _ in parts):  # a common factor along the side is harmless
            scale = sum(np.abs(values) * on_axis(trial.norms, axis, count) for values, trial in parts)
            if not np.all(scale):
                raise np.linalg.LinAlgError("a condition vanishes somewhere on its side")
            scale = scale / mean_across(np.asarray(scale), axis)
            self._scales.append((rows.test, scale))
            parts = [(values / scale, trial) for values, trial in parts]
        seats = np.searchsorted(self.other[axis], np.asarray(rows.test.maps[axis].index))
        total: Any = 0.0
        for values, trial in parts:
            mean = mean_across(values, axis)
            self.exact &= mean.size == values.size or largest(values - mean) <= 1e-13 * largest(values)
            total = total + mean.reshape(-1, 1) * dense(trial.matrix)
        self.conditions[axis][seats] = total

    def same_as(self, other: Ends) -> bool:
        """Whether two fields are held alike, and so can share their modes."""
        rows = zip((*self.inner, *self.other), (*other.inner, *other.other))
        if self.shape != other.shape or not all(np.array_equal(a, b) for a, b in rows):
            return False
        return all(np.allclose(a, b, 1e-12, 1e-14) for a, b in zip(self.extensions, other.extensions) if a.size)

    def reduce(self, axis: int, matrix: Matrix) -> Matrix:
        """A matrix of one axis, restricted to the inner nodes under homogeneous conditions."""
        inner = self.core.maps[axis].span or self.inner[axis]
        rows = matrix[inner]
        result = rows[:, inner]
        if len(self.other[axis]):
            extension = self.extensions[axis]
            result = result + rows[:, self.other[axis]] @ (
                sparse.csr_array(extension) if sparse.issparse(rows) else extension
            )
        return result

    def rim(self, field: Array, axis: int) -> Array:
        """A field's values in the condition rows of one axis, at the inner nodes of the others."""
        values = field.take(self.outer[axis], axis)
        for k, inner in enumerate(self.inner):
            values = values if k == axis else values.take(inner, k)
        return values

    def set_values(self, field: Array, rhs: Array) -> bool:
        """Copy the given values into a field. Returns whether any condition has data."""
        loaded = False
        for axis, (fixed, other) in enumerate(zip(self.fixed, self.other)):
            lead: Any = (slice(None),) * axis
            if len(fixed) and np.count_nonzero(given := rhs.take(fixed, axis)):
                field[(*lead, fixed)], loaded = given * self._shares[axis], True
            loaded = loaded or bool(len(other) and np.count_nonzero(rhs.take(other, axis)))
        return loaded

    def scaled(self, rhs: Array) -> Array:
        """The right-hand side with each condition's common factor divided out."""
        if self._scales:
            rhs = rhs.copy()
            for test, scale in self._scales:
                rhs[test.where] /= scale
        return rhs

    def meet_conditions(self, field: Array, rhs: Array) -> None:
        """Adjust the rows of the other conditions so that these hold, in the order that the corner rule sets."""
        for axis in reversed(range(len(self.shape))):
            if len(self.other[axis]):
                rows: Any = (*(slice(None),) * axis, self.other[axis])
                misfit = rhs[rows] - along(self.conditions[axis], field, axis)
                field[rows] += along(self._inverses[axis], misfit, axis) * self._owned[axis]
