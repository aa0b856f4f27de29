"""Eliminating the conditions of one field, axis by axis, so that only its inner nodes remain."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fdsolver.assembly.maps import Map, Product, along, pick
from fdsolver.assembly.operator import Operator, Rows
from fdsolver.support.arrays import Array, Coefficient, Index, Matrix, dense, largest, on_axis

EXACT = 1e-13  # coefficients that differ by less than this share are the same but for round-off
_KEPT_SIZE = 64  # nodes an axis up to which geometries are kept, since every small grid asks for the same few
_INNER, _GIVEN, _OTHER = range(3)  # a row holds the equation, a given value, or another condition


def mean_across(values: Array, axis: int) -> Array:
    """The mean over all axes but one, keeping the dimensions."""
    others = tuple(k for k in range(values.ndim) if k != axis)
    return np.asarray(values.sum(axis=others, keepdims=True) * (values.shape[axis] / values.size))


def at_rows(axis: int, rows: slice | Array) -> Index:
    """The index of some rows along one axis, and of all along the others."""
    return (*(slice(None),) * axis, rows)


class _Geometry(NamedTuple):
    """Where the conditions of a field lie. Each list has one entry for each axis."""

    core: Product  # the inner nodes
    other: list[Array]  # the rows of conditions other than a given value
    outer: list[Array]  # the rows of all conditions
    shares: list[Coefficient]  # the share that a side has in a given value; sides that meet split it
    owned: list[Coefficient]  # where a side's other conditions hold, by the corner rule


@lru_cache(maxsize=256)
def _geometry(inner: tuple[Map, ...], fixed: tuple[Map, ...]) -> _Geometry:
    """The corner rule: a given value comes first, and then the conditions of the earliest axis."""
    count = len(inner)
    kinds = [np.full(part.size, _OTHER) for part in inner]
    for kind, rows, given in zip(kinds, inner, fixed):
        kind[rows.index] = _INNER
        kind[given.index] = _GIVEN
    other = [np.flatnonzero(kind == _OTHER) for kind in kinds]
    outer = [np.flatnonzero(kind != _INNER) for kind in kinds]
    shares: list[Coefficient] = []
    owned: list[Coefficient] = []
    for axis in range(count):
        across = [(k, on_axis(kinds[k], k, count)) for k in range(count) if k != axis]
        shares.append(1 / sum([kind == _GIVEN for _, kind in across], 1))
        unclaimed = (kind == _INNER if k < axis else kind != _GIVEN for k, kind in across)
        owned.append(math.prod(unclaimed) if len(other[axis]) else 1)
    return _Geometry(Product(inner), other, outer, shares, owned)


class Ends:
    """The conditions of a field as one small matrix per axis, averaged along each side.

    ``exact`` says whether that loses nothing.
    """

    def __init__(self, operator: Operator, field: int) -> None:
        layout = operator.layout
        assert layout.inner is not None and layout.fixed is not None
        self.shape, self.inner, self.fixed = layout.shapes[field], layout.inner[field], layout.fixed[field]
        picks = [tuple(map(pick, indices, self.shape)) for indices in (self.inner, self.fixed)]
        build = _geometry if max(self.shape) <= _KEPT_SIZE else _geometry.__wrapped__
        self.core, self.other, self.outer, self._shares, self._owned = build(*picks)
        self.exact = True
        self.conditions = [np.zeros((len(rows), size)) for rows, size in zip(self.other, self.shape)]
        self._scales: list[tuple[Product, Array]] = []
        for rows in operator.rows:
            if rows.field == field and rows.kind == "condition":
                self._collect(rows)
        # Conditions C u = 0 give the outer values from the inner ones: u_other = -C_other^-1 C_inner u_inner.
        self._inverses: list[Array] = []
        self.extensions: list[Array] = []
        for matrix, other, inner in zip(self.conditions, self.other, self.inner):
            self._inverses.append(np.linalg.inv(matrix[:, other]) if len(other) else matrix)
            self.extensions.append(-self._inverses[-1] @ matrix[:, inner] if len(other) else matrix)

    def _collect(self, rows: Rows) -> None:
        """Enter a block of conditions into the matrix of its axis. Derivatives along the side are left out."""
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
        places = np.searchsorted(self.other[axis], np.asarray(rows.test.maps[axis].index))
        total: Coefficient = 0.0
        for values, trial in parts:
            mean = mean_across(values, axis)
            self.exact &= mean.size == values.size or largest(values - mean) <= EXACT * largest(values)
            total = total + mean.reshape(-1, 1) * dense(trial.matrix)
        self.conditions[axis][places] = total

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
            extension = sparse.csr_array(self.extensions[axis]) if sparse.issparse(rows) else self.extensions[axis]
            result = result + rows[:, self.other[axis]] @ extension
        return result

    def outer_values(self, field: Array, axis: int) -> Array:
        """A field's values in the condition rows of one axis, at the inner nodes of the others."""
        values = field.take(self.outer[axis], axis)
        for k, inner in enumerate(self.inner):
            if k != axis:
                values = values.take(inner, k)
        return values

    def set_values(self, field: Array, rhs: Array) -> bool:
        """Copy the given values into a field. Returns whether any condition has data."""
        loaded = False
        for axis, (fixed, other) in enumerate(zip(self.fixed, self.other)):
            if len(fixed) and np.count_nonzero(given := rhs.take(fixed, axis)):
                field[at_rows(axis, fixed)] = given * self._shares[axis]
                loaded = True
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
                rows = at_rows(axis, self.other[axis])
                misfit = rhs[rows] - along(self.conditions[axis], field, axis)
                field[rows] += along(self._inverses[axis], misfit, axis) * self._owned[axis]
