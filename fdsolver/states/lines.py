"""Many parallel lines through the box, cut into pieces, and the values of a function on all pieces at once."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fdsolver.support.arrays import Array, Points, mesh

Function: TypeAlias = Callable[[Points], Array]

_TENSOR_GAIN = 8  # a point of a tensor product costs about this much less than a scattered one


@dataclass(frozen=True, eq=False)
class Pieces:
    """Intervals, each on one of several lines."""

    line: Array
    low: Array
    high: Array

    @classmethod
    def between(cls, edges: Array, lines: int = 1) -> Pieces:
        """The same intervals on every line."""
        return cls(np.repeat(np.arange(lines), len(edges) - 1), np.tile(edges[:-1], lines), np.tile(edges[1:], lines))

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, chosen: Array) -> Pieces:
        return Pieces(self.line[chosen], self.low[chosen], self.high[chosen])

    @property
    def lengths(self) -> Array:
        """The length of each piece."""
        return np.asarray(self.high - self.low)

    def places(self, unit: Array) -> Array:
        """On each piece, the points at these shares of its length."""
        return np.asarray(self.low[:, None] + self.lengths[:, None] * unit)

    def cut(self, piece: Array, places: Array, gap: float = 0.0) -> Pieces:
        """The parts into which the given places divide the given pieces, leaving none as short as ``gap``."""
        inner = (places > self.low[piece] + gap) & (places < self.high[piece] - gap)
        owner, low = np.r_[np.arange(len(self)), piece[inner]], np.r_[self.low, places[inner]]
        order = np.lexsort((low, owner))
        owner, low = owner[order], low[order]
        distinct = np.r_[True, (np.diff(owner) > 0) | (np.diff(low) > gap)][: len(owner)]
        owner, low = owner[distinct], low[distinct]
        is_last = np.diff(owner, append=len(self)) > 0
        return Pieces(self.line[owner], low, np.where(is_last, self.high[owner], np.roll(low, -1)))


@dataclass(frozen=True, eq=False)
class Lines:
    """Lines along one axis. Each row of ``through`` is a point of one of them."""

    through: Array
    axis: int

    def __len__(self) -> int:
        return len(self.through)

    def points(self, line: Array, places: Array) -> Array:
        """The points, as rows of coordinates, that lie at ``places[i]`` on line ``line[i]``."""
        points = np.repeat(self.through[line], places.shape[1], axis=0)
        points[:, self.axis] = places.ravel()
        return points

    def values(self, function: Function, line: Array, places: Array) -> Array:
        """A function at ``places[i]`` on line ``line[i]``."""
        if not len(line):
            return np.zeros(places.shape)
        through = self.through[line if len(self) > 1 else [0]]
        points = tuple(places if k == self.axis else x[:, None] for k, x in enumerate(through.T))
        return np.broadcast_to(function(points), places.shape)

    def sample(self, function: Function, pieces: Pieces, unit: Array) -> Array:
        """A function at shares of each piece. Pieces that many lines have in common form a tensor product."""
        result, scattered = np.empty((len(pieces), len(unit))), np.ones(len(pieces), bool)
        if len(self) > 1:
            _, kind, counts = np.unique(pieces.low + 1j * pieces.high, return_inverse=True, return_counts=True)
            shared = counts[kind] > max(1, counts.max(initial=0) / _TENSOR_GAIN)
            if shared.any() and (values := self._as_tensor(function, pieces[shared], unit)) is not None:
                result[shared], scattered = values, ~shared
        result[scattered] = self.values(function, pieces.line[scattered], pieces[scattered].places(unit))
        return result

    def _as_tensor(self, function: Function, pieces: Pieces, unit: Array) -> Array | None:
        columns = list(self.through[pieces.line].T)
        columns[self.axis] = pieces.low + 1j * pieces.high
        vectors, indices = map(list, zip(*(np.unique(column, return_inverse=True) for column in columns)))
        shape = [len(vector) for vector in vectors]
        if math.prod(shape) > _TENSOR_GAIN * len(pieces):
            return None
        low, high = vectors[self.axis].real[:, None], vectors[self.axis].imag[:, None]
        vectors[self.axis] = (low + (high - low) * unit).ravel()
        values = np.broadcast_to(function(mesh(vectors)), [len(vector) for vector in vectors])
        shape.insert(self.axis + 1, len(unit))
        return np.asarray(np.moveaxis(values.reshape(shape), self.axis + 1, -1)[tuple(indices)])
