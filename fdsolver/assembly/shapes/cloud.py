"""The nodes of a curved shape: grid nodes inside, nodes on the boundary, and a ghost beyond each that holds a flux.

Coordinates count the coarsest cells. No node lies on a corner, so no condition has to give way to another.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fdsolver.assembly.shapes.curves import norm, unit
from fdsolver.assembly.shapes.outline import Arc, Outline
from fdsolver.assembly.shapes.quadtree import QUADRANTS, Quadtree, Seeds, deepest, keys, lookup, pairs
from fdsolver.errors import InputError
from fdsolver.support.arrays import Array

_CLEARANCE = 0.3  # of a cell: grid nodes nearer to the boundary are dropped
_GHOST = 0.45  # of a cell: how far a ghost lies outside
_OFF_AXIS = 0.15  # of a cell
_ACROSS = 4.0  # cells across the thinnest part, along the shortest arc, and along the tightest radius
_MOST_SEEDS = 12_000


class Rim(NamedTuple):
    """Points of the boundary, with their outward normals, their spacing and the number of their arc."""

    points: Array
    normals: Array
    steps: Array
    arcs: Array


def _normals(arc: Arc, points: Array, cells: Array) -> Array:
    return unit(arc.normals(points) / cells)


def feature_seeds(outline: Outline, cells: Array) -> Seeds:
    """The refinement without which a grid would blur a short arc, a tight bend, a thin part or a narrow gap."""
    found, arcs = Seeds(), outline.arcs
    ends = np.array([arc.curve.points[[0, -1]] for arc in arcs])
    adjacent: Array = np.asarray(
        (norm(ends[:, None, :, None] - ends[None, :, None, :]) < 1e3 * outline.noise).any(axis=(2, 3))
    )
    np.fill_diagonal(adjacent, False)
    places = [arc.curve.lengths for arc in arcs]
    for _ in range(12):  # sample each arc as finely as it turns out to need
        middles = [(t[1:] + t[:-1]) / 2 for t in places]
        points = [arc.curve.at(t) for arc, t in zip(arcs, middles)]
        normals = np.concatenate([_normals(arc, x, cells) for arc, x in zip(arcs, points)])
        owner = np.repeat(np.arange(len(arcs)), [len(t) for t in middles])
        widths = _widths(outline, cells, np.concatenate(points), normals, ~adjacent[owner])
        steps = []
        for k, arc in enumerate(arcs):
            vertices = arc.curve.at(places[k])
            steps.append(norm(np.diff(vertices * cells, axis=0)))
            bend = norm(np.diff(_normals(arc, vertices, cells), axis=0))
            bend[[0, -1]] *= arc.curve.closed  # the normal may be undefined at a corner
            widths[owner == k] = np.minimum(
                widths[owner == k], np.minimum(1.5 * steps[k] / (bend + 1e-12), steps[k].sum())
            )
        depths = np.ceil(np.log2(_ACROSS / np.maximum(widths, 1e-30)) - 0.2).astype(int)
        found = Seeds(np.concatenate(points)[depths > 0], depths[depths > 0])
        coarse = np.concatenate(steps) > 3 * 0.5**depths
        if depths.max() > deepest(cells) - 3 or (np.concatenate(steps) * 2.0**depths)[depths > 0].sum() > _MOST_SEEDS:
            raise InputError(
                f"the shape is too thin for a grid near {outline.place(found.points[found.depths.argmax()])}.",
                "Widen or remove that part; a part that follows the axes may be as thin as you like in a shape "
                "without curves.",
                key="domain.inside",
            )
        if not coarse.any():
            break
        places = [np.union1d(t, middles[k][coarse[owner == k]]) for k, t in enumerate(places)]
    return found


def _widths(outline: Outline, cells: Array, points: Array, normals: Array, counted: Array) -> Array:
    """The distance to the next arc, on either side, along the axis nearest to the normal."""
    widths = np.full(len(points), np.inf)
    for axis in (0, 1):
        chosen = np.flatnonzero(np.abs(normals).argmin(axis=1) == axis)
        line, other, arc = outline.crossings(axis, points[chosen, axis])
        line = chosen[line]
        gaps = np.abs(other - points[line, 1 - axis])
        real = counted[line, arc] & (gaps > 1e3 * outline.noise)
        np.minimum.at(widths, line[real], (gaps * cells[1 - axis] * np.abs(normals[line, 1 - axis]))[real])
    return widths


def _rim(outline: Outline, tree: Quadtree, density: float) -> Rim:
    """Points in the middle of equal parts of each arc, ``density`` of them to a cell."""
    parts = []
    for k, arc in enumerate(outline.arcs):
        places, points = arc.curve.lengths, arc.curve.points * tree.cells
        while True:
            sizes = tree.sizes(points)
            shares = norm(np.diff(points, axis=0)) / np.minimum(sizes[1:], sizes[:-1])
            long = np.flatnonzero((shares > 1) & (np.diff(places) > outline.noise))
            if not len(long):
                break
            middles = ((places[long, None] * [3, 2, 1] + places[long + 1, None] * [1, 2, 3]) / 4).ravel()
            points = np.insert(points, np.repeat(long + 1, 3), arc.curve.at(middles) * tree.cells, axis=0)
            places = np.insert(places, np.repeat(long + 1, 3), middles)
        total = np.r_[0, np.cumsum(shares)]
        count = max(2, round(density * total[-1]))
        points = arc.curve.at(np.interp(np.linspace(0, total[-1], 2 * count + 1), total, places))
        steps = norm(np.diff(points[::2] * tree.cells, axis=0))
        parts.append((points[1::2] * tree.cells, _normals(arc, points[1::2], tree.cells), steps, np.full(count, k)))
    return Rim(*(np.concatenate(part) for part in zip(*parts)))


class Cloud:
    """The grid nodes come first, then the nodes of the `rim`, then the ghosts.

    Parameters
    ----------
    haunted
        The sides whose nodes get ghosts.
    axis
        The side, if any, that is an axis of rotation. Its nodes stand a little off it, since equations divide by r.

    Attributes
    ----------
    sizes : array
        The spacing at each node.
    parents : array
        Each ghost's boundary node, and each other node itself.
    """

    def __init__(self, outline: Outline, tree: Quadtree, haunted: Collection[str], axis: str | None) -> None:
        self.outline, self.tree, self.cells = outline, tree, tree.cells
        self.fine_rim = KDTree(_rim(outline, tree, 5.0).points)
        corners, widths = tree.leaves()
        self._unit = 2**tree.depth
        vertices = np.rint((corners[:, None] + widths[:, None, None] * QUADRANTS) * self._unit).astype(np.int64)
        table, inverse = np.unique(keys(vertices).ravel(), return_inverse=True)
        sizes, points = np.ones(len(table)), pairs(table) / self._unit
        np.minimum.at(sizes, inverse, np.repeat(widths, 4))
        kept = outline.inside(points / self.cells)
        kept[kept] = self.fine_rim.query(points[kept])[0] > _CLEARANCE * sizes[kept]
        self._table, self.inner = table[kept], int(kept.sum())
        rim, sides = _rim(outline, tree, 1.0), np.array([arc.side for arc in outline.arcs])
        self.rim, self.sides, self.real = rim, sides[rim.arcs], self.inner + len(rim.arcs)
        hosts = np.flatnonzero(np.isin(self.sides, list(haunted)))
        ghosts = rim.points[hosts] + _GHOST * (rim.steps[:, None] * rim.normals)[hosts]
        self.points = np.concatenate([points[kept], rim.points, ghosts])
        self.points[self.inner : self.real, 0] += _OFF_AXIS * rim.steps * (self.sides == axis)
        self.sizes = np.concatenate([sizes[kept], rim.steps, rim.steps[hosts]])
        self.parents = np.r_[np.arange(self.real), self.inner + hosts]
        self._real = KDTree(self.points[: self.real])

    def physical(self, points: Array) -> tuple[Array, Array]:
        """The problem's own coordinates of points."""
        return self.outline.physical(points / self.cells)

    def nearest(self, points: Array) -> Array:
        """The node, ghosts aside, that is nearest to each point."""
        return np.asarray(self._real.query(points)[1])

    def patterns(self, offsets: Array) -> tuple[Array, Array, Array]:
        """The grid nodes around which a pattern of offsets is complete; its nodes for each; and its spacing."""
        waiting, found = np.arange(self.inner), []
        clearance, radius = self.fine_rim.query(self.points[: self.inner])[0], norm(offsets).max()
        for factor in (1, 2):  # beside finer cells, the coarser grid may still be complete
            steps = factor * self.sizes[waiting]
            targets = pairs(self._table[waiting])[:, None] + (steps * self._unit).astype(int)[:, None, None] * offsets
            index = lookup(self._table, keys(targets))
            whole = (index >= 0).all(axis=1) & (clearance[waiting] > radius * steps)
            found.append((waiting[whole], index[whole], steps[whole]))
            waiting = waiting[~whole]
        nodes, index, steps = (np.concatenate(part) for part in zip(*found))
        return nodes, index, steps

    def _thinned(self, nodes: Array, count: int) -> Array:
        """The nearest nodes, leaving out those of finer grids, which would crowd a stencil to one side."""
        index, spacings = np.empty((len(nodes), count), int), 2 ** np.rint(np.log2(self.sizes[nodes]))
        ends = np.cumsum(self.rim.steps)
        for spacing in np.unique(spacings):
            on_grid = (self.points[: self.inner] % spacing == 0).all(axis=1)
            on_rim = (self.rim.steps > 0.7 * spacing) | (np.diff(ends // spacing, prepend=-1) > 0)
            kept = np.flatnonzero(np.r_[on_grid, on_rim][self.parents])
            kept = np.union1d(kept, nodes[spacings == spacing]) if len(kept) >= count else np.arange(len(self.points))
            found = KDTree(self.points[kept]).query(self.points[nodes[spacings == spacing]], count)[1]
            index[spacings == spacing] = kept[found]
        return index

    def neighbors(self, nodes: Array, count: int) -> tuple[Array, Array]:
        """The nodes nearest to each of some, itself first; and which of them are not hidden behind a hole or notch."""
        index = self._thinned(nodes, min(count, len(self.points)))
        visible = np.ones(index.shape, bool)
        on_rim = (index >= self.inner) & (index < self.real)
        rim = np.where(on_rim, index - self.inner, 0)
        normals = self.rim.normals[rim]
        heights = ((self.points[nodes, None] - self.points[index]) * normals).sum(axis=2)
        away = heights > 1e-3 * self.sizes[index]
        front = normals[np.arange(len(nodes)), (on_rim & ~away).argmax(axis=1)]
        row, column = np.nonzero(on_rim & away & ((normals * front[:, None]).sum(axis=2) < 0.2))
        # Each of these boundary nodes faces the other way, and stands for a short wall.
        wall, start = rim[row, column], self.points[nodes[row]]
        rays = self.points[self.parents[index[row]]] - start[:, None]
        drops, height = -(rays * self.rim.normals[wall][:, None]).sum(axis=2), heights[row, column][:, None]
        hits = start[:, None] + rays * (height / np.maximum(drops, height))[..., None]
        behind = (drops > 0.98 * height) & (
            norm(hits - self.rim.points[wall, None]) < 0.55 * self.rim.steps[wall, None]
        )
        np.logical_and.at(visible, row, ~behind)
        return index, visible
