"""A uniform grid whose cells are halved again and again near chosen points. Coordinates count its coarsest cells."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fdsolver.support.arrays import Array

_REACH = 3.0  # cells around a seed that are split, at each depth
_WIDENING = 1.2  # how that grows from depth to depth away from a corner


class Seeds(NamedTuple):
    """Points, from 0 to 1 across the box, and how often the cells around each are halved."""

    points: Array = np.zeros((0, 2))
    depths: Array = np.zeros(0, int)
    stretch: float = 1.0  # how many times finer the grid has become since they were sown


def keys(index: Array) -> Array:
    """One integer for each pair of them."""
    return np.asarray(index[..., 0] * 2**32 + index[..., 1])


def pairs(found: Array) -> Array:
    """The inverse of `keys`."""
    return np.stack(np.divmod(found, 2**32), axis=-1)


def lookup(table: Array, wanted: Array) -> Array:
    """Where each key stands in a sorted table; -1 if it is missing."""
    if not len(table):
        return np.full(wanted.shape, -1)
    places = np.minimum(np.searchsorted(table, wanted), len(table) - 1)
    return np.where(table[places] == wanted, places, -1)


def disc(radius: float) -> Array:
    """The pairs of integers within a radius, the nearest first."""
    reach = int(radius)
    offsets = np.argwhere(np.ones((2 * reach + 1,) * 2)) - reach
    squares = (offsets**2).sum(axis=1)
    return np.asarray(offsets[np.argsort(squares, kind="stable")[: np.count_nonzero(squares <= radius**2)]])


def deepest(cells: Array) -> int:
    """How often cells can be halved before their numbers overflow."""
    return int(np.log2(2.0**30 / cells.max()))


class Quadtree:
    """``split[d]`` holds the keys of the cells of depth d that have children.

    Around a corner the rings widen outward, since a singularity is still felt far from it.
    """

    def __init__(self, cells: Array, seeds: Sequence[Seeds], corners: Seeds) -> None:
        self.cells = cells
        self.depth = min(max(int(group.depths.max(initial=0)) for group in (*seeds, corners)), deepest(cells))
        self.split: list[Array] = []
        for depth in range(self.depth):
            counts, widest = cells << depth, _REACH * corners.stretch**0.8
            groups = [(group.points[group.depths > depth], _REACH * group.stretch) for group in seeds] + [
                (corners.points[corners.depths == last], min(_REACH * _WIDENING ** (last - depth - 1), widest))
                for last in np.unique(corners.depths[corners.depths > depth])
            ]
            near = np.concatenate(
                [
                    (pairs(np.unique(keys(self._cell(points * cells, depth))))[:, None] + disc(reach)).reshape(-1, 2)
                    for points, reach in groups
                ]
            )
            near = near[((near >= 0) & (near < counts)).all(axis=1)]
            self.split.append(np.unique(keys(near[lookup(self.split[-1], keys(near >> 1)) >= 0] if depth else near)))

    def _cell(self, points: Array, depth: int) -> Array:
        return np.asarray(np.clip((points * 2**depth).astype(np.int64), 0, (self.cells << depth) - 1))

    def sizes(self, points: Array) -> Array:
        """The width of the leaf that holds each point."""
        depths = np.zeros(len(points))
        for depth, split in enumerate(self.split):
            depths += lookup(split, keys(self._cell(points, depth))) >= 0
        return np.asarray(0.5**depths)

    def leaves(self) -> tuple[Array, Array]:
        """The lower corner and the width of each cell without children."""
        cells, corners, widths = np.argwhere(np.ones(self.cells, bool)), [], []
        for depth, split in enumerate([*self.split, np.zeros(0, int)]):
            whole = lookup(split, keys(cells)) < 0
            corners.append(cells[whole] * 0.5**depth)
            widths.append(np.full(len(corners[-1]), 0.5**depth))
            cells = (2 * cells[~whole][:, None] + QUADRANTS).reshape(-1, 2)
        return np.concatenate(corners), np.concatenate(widths)


QUADRANTS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
