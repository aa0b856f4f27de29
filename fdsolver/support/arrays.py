"""Names for the array types that the layers pass to each other."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a two-dimensional array, or a SciPy CSR matrix when it is large
Points: TypeAlias = tuple[Array, ...]  # one array of coordinates per axis; they broadcast

EPS = float(np.finfo(float).eps)


def on_axis(values: Array, axis: int, dimensions: int) -> Array:
    """View a vector so that it varies along one axis of a grid."""
    return values.reshape((1,) * axis + (-1,) + (1,) * (dimensions - axis - 1))


def mesh(vectors: "list[Array] | tuple[Array, ...]") -> Points:
    """The tensor product of vectors, as arrays that broadcast."""
    return tuple(on_axis(vector, axis, len(vectors)) for axis, vector in enumerate(vectors))


def largest(values: Any) -> float:
    """The largest magnitude, without a temporary copy; NaN if any value is NaN."""
    if isinstance(values, float):
        return abs(float(values))
    array = np.asarray(values)
    if array.size > 20_000 and array.dtype.kind == "f":
        return float(max(array.max(), -array.min()))
    return float(np.maximum.reduce(np.abs(array), axis=None)) if array.size else 0.0


def dense(matrix: Matrix) -> Array:
    """A matrix as a plain array."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())
