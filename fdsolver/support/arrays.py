"""Names for the array types that the layers pass to each other."""

from collections.abc import Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a two-dimensional array, or a SciPy CSR matrix when it is large
Points: TypeAlias = tuple[Array, ...]  # one array of coordinates per axis; they broadcast
Coefficient: TypeAlias = float | Array  # a number, or an array that broadcasts over a grid
Index: TypeAlias = tuple[slice | Array, ...]  # picks a part of a grid

EPS = float(np.finfo(float).eps)
TINY = 1e-300  # keeps a divisor off zero, and changes no number that matters
_KEPT_SIZE = 30_000  # entries of `irregular` that are computed once
_COPY_SIZE = 20_000  # entries beyond which a second pass over an array costs less than a copy of it


def on_axis(values: Array, axis: int, dimensions: int) -> Array:
    """View a vector so that it varies along one axis of a grid."""
    return values.reshape((1,) * axis + (-1,) + (1,) * (dimensions - axis - 1))


def mesh(vectors: Sequence[Array]) -> Points:
    """The tensor product of vectors, as arrays that broadcast."""
    return tuple(on_axis(vector, axis, len(vectors)) for axis, vector in enumerate(vectors))


def largest(values: ArrayLike) -> float:
    """The largest magnitude, without a temporary copy; NaN if any value is NaN."""
    if isinstance(values, float):
        return abs(float(values))
    array = np.asarray(values)
    if array.size > _COPY_SIZE and array.dtype.kind == "f":
        return float(max(array.max(), -array.min()))
    return float(np.maximum.reduce(np.abs(array), axis=None)) if array.size else 0.0


def dense(matrix: Matrix) -> Array:
    """A matrix as a plain array."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def irregular(size: int) -> Array:
    """A fixed vector with a share of every mode. It serves as a random probe would, and every run is the same."""
    return _short_irregular()[:size] if size <= _KEPT_SIZE else np.asarray(np.cos(np.arange(size) ** 2.0))


@cache
def _short_irregular() -> Array:
    values: Array = np.cos(np.arange(_KEPT_SIZE) ** 2.0)
    values.flags.writeable = False
    return values
