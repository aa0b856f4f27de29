"""Gauss rules that follow a curved boundary. All coordinates here run from 0 to 1 across the box.

A cell that the boundary crosses is swept by lines that are nowhere near tangent to it, and the sweep is broken wherever
the boundary enters the cell or has a corner. Each part then has a smooth integrand, and all points lie in the shape.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from fdsolver.assembly.shapes.cloud import Cloud
from fdsolver.assembly.shapes.curves import norm
from fdsolver.assembly.shapes.outline import Outline, subdivide
from fdsolver.assembly.shapes.quadtree import QUADRANTS
from fdsolver.stencils.axis import gauss_rule
from fdsolver.support.arrays import Array

Rule = tuple[Array, Array]  # points, one in each row, and their weights


def _gauss(low: Array, high: Array, count: int) -> Rule:
    points, weights = gauss_rule(count)
    return low[:, None] + (high - low)[:, None] * points, (high - low)[:, None] * weights


def on_lines(axis: int, places: Array, others: Array) -> Array:
    """Points from their coordinates along one axis and along the other."""
    return np.stack(np.broadcast_arrays(places, others)[:: -1 if axis else 1], axis=-1)


def _leaves(cloud: Cloud, breaks: Sequence[Array]) -> tuple[Array, Array]:
    """The lower and upper corners of the cells, cut at the breaks of each axis."""
    corners, widths = cloud.tree.leaves()
    low, high = corners / cloud.cells, (corners + widths[:, None]) / cloud.cells
    for axis, places in enumerate(breaks):
        owner, cut = np.nonzero((low[:, axis, None] < places) & (places < high[:, axis, None]))
        owner, start, stop = subdivide(low[:, axis], high[:, axis], owner, places[cut])
        low, high = low[owner], high[owner]
        low[:, axis], high[:, axis] = start, stop
    return low, high


def area_rule(cloud: Cloud, count: int, breaks: Sequence[Array] = ()) -> Rule:
    """A rule for the whole shape, with ``count`` points each way in a cell."""
    outline, (low, high) = cloud.outline, _leaves(cloud, breaks)
    centers = (low + high) / 2 * cloud.cells
    crossed = cloud.fine_rim.query(centers)[0] < norm((high - low) * cloud.cells) / 2 + 0.3 * cloud.tree.sizes(centers)
    whole = ~crossed & outline.inside((low + high) / 2)
    (x, dx), (y, dy) = (_gauss(low[whole, axis], high[whole, axis], count) for axis in (0, 1))
    rules = [(on_lines(0, x[:, :, None], y[:, None]).reshape(-1, 2), (dx[:, :, None] * dy[:, None]).ravel())]
    low, high, turns = low[crossed], high[crossed], [KDTree(points * cloud.cells) for points in outline.turns]
    chosen = []
    for depth in range(12):
        room = np.array([tree.query((low + high) / 2 * cloud.cells)[0] for tree in turns])
        tight = (room.max(axis=0) < 2 * norm((high - low) * cloud.cells)) & (depth < 11)
        chosen.append((low[~tight], high[~tight], room.argmax(axis=0)[~tight]))
        half = (high - low)[tight, None] / 2
        low = (low[tight, None] + half * QUADRANTS).reshape(-1, 2)
        high = low + np.repeat(half[:, 0], 4, axis=0)
    low, high, sweep = (np.concatenate(part) for part in zip(*chosen))
    rules += [_swept(outline, axis, low[sweep == axis], high[sweep == axis], count) for axis in (0, 1)]
    return np.concatenate([rule[0] for rule in rules]), np.concatenate([rule[1] for rule in rules])


def _swept(outline: Outline, axis: int, low: Array, high: Array, count: int) -> Rule:
    """A rule for cells that the boundary may cross, on lines that fix one coordinate."""
    other, corners = 1 - axis, outline.corners
    edges = np.clip(np.r_[low[:, other], high[:, other]], outline.noise, 1 - outline.noise)
    edge, entries, _ = outline.crossings(other, edges)
    holder, corner = np.nonzero(
        (low[:, other, None] <= corners[:, other]) & (corners[:, other] <= high[:, other, None])
    )
    owner, cuts = np.r_[edge % max(len(low), 1), holder], np.r_[entries, corners[corner, axis]]
    cell, start, stop = subdivide(low[:, axis], high[:, axis], owner, cuts)
    places, widths = _gauss(start, stop, count + 2)
    cell = np.repeat(cell, count + 2)
    points, weights, line = _segments(outline, axis, places.ravel(), low[cell, other], high[cell, other], count)
    return points, weights * widths.ravel()[line]


def _segments(
    outline: Outline, axis: int, places: Array, low: Array, high: Array, count: int
) -> tuple[Array, Array, Array]:
    """Points and weights on those parts of segments that lie in the shape, and the segment of each."""
    line, low, high = outline.intervals(axis, places, low, high)
    kept = outline.inside(on_lines(axis, places[line], (low + high) / 2))
    others, weights = _gauss(low[kept], high[kept], count)
    return (
        on_lines(axis, places[line[kept], None], others).reshape(-1, 2),
        weights.ravel(),
        np.repeat(line[kept], count),
    )


def line_parts(cloud: Cloud, axis: int, place: float, breaks: Sequence[Array] = ()) -> tuple[Array, Array]:
    """The ends of the parts, one to a cell, in which a line that fixes one coordinate meets the shape."""
    outline, (low, high), other = cloud.outline, _leaves(cloud, breaks), 1 - axis
    met = (low[:, axis] <= place) & (place <= high[:, axis])
    beside = place + 3 * outline.noise * np.array([-1.0, 1.0])
    level = np.abs(outline.corners[:, axis] - place) < 100 * outline.noise
    cuts = outline.corners[level, other], outline.crossings(axis, beside)[1]
    edges = np.unique(np.concatenate([low[met, other], high[met, other], *cuts]))
    kept = outline.contains(on_lines(axis, np.array(place), (edges[:-1] + edges[1:]) / 2))
    return edges[:-1][kept], edges[1:][kept]


def line_rule(cloud: Cloud, count: int, axis: int, place: float, breaks: Sequence[Array] = ()) -> Rule:
    """A rule along such a line."""
    others, weights = _gauss(*line_parts(cloud, axis, place, breaks), count)
    return on_lines(axis, np.array(place), others.ravel()), weights.ravel()
