"""The largest value of a function of a solution: a scan of the grid, then a zoom on each of the highest peaks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from fdsolver.assembly.space import Space
from fdsolver.support.arrays import Array, Points, mesh

_SCAN = (401, 61, 21)  # even points per axis besides the nodes, in one to three dimensions
_PEAKS = 5  # the scan ranks the peaks well enough that the highest is among so many
_ZOOMS, _SHRINK = 14, 3.5  # together they fix a peak's place to half the digits, and so its height to all
_POLE = 3.0  # a peak that grows by this factor in the second half of the zoom has no top

Function = Callable[[Points], Array]


def highest(space: Space, function: Function, pins: Mapping[str, float]) -> float:
    """The largest value over the axes that are not pinned; infinite at a pole."""
    if (found := space.highest(function, pins)) is not None:
        return found

    def height(vectors: Sequence[Array]) -> Array:
        points = mesh(list(vectors))
        inside, values = space.contains(points), function(points)
        return np.where(np.isnan(values) if inside is None else np.isnan(values) | ~inside, -np.inf, values)

    scan = _scan_lines(space, pins)
    heights = height(scan)
    best, is_peak = float(heights.max()), _peaks(heights)
    for index in np.argwhere(is_peak)[np.argsort(-heights[is_peak])[:_PEAKS]]:
        zoomed = _zoom(height, scan, index)
        if 0 < _POLE * max(zoomed[: _ZOOMS // 2]) < max(zoomed) > best:
            return np.inf
        best = max(best, *zoomed)
    return best


def _scan_lines(space: Space, pins: Mapping[str, float]) -> list[Array]:
    """The nodes, the lower side of each joint, and even points."""
    lines = []
    for axis in space.axes:
        even = np.linspace(axis.edges[0], axis.edges[-1], _SCAN[len(space.axes) - 1])[1:-1]
        places = np.concatenate([axis.nodes, axis.edges[1:-1] - 2 * axis.hair, even])
        lines.append(np.array([pins[axis.name]]) if axis.name in pins else np.unique(places))
    return lines


def _peaks(heights: Array) -> Array:
    """Which points of a scan are higher than their neighbors along every axis."""
    is_peak = heights > -np.inf
    for axis in range(heights.ndim):
        along = np.moveaxis(heights, axis, 0)
        np.moveaxis(is_peak, axis, 0)[1:] &= along[1:] > along[:-1]
        np.moveaxis(is_peak, axis, 0)[:-1] &= along[:-1] >= along[1:]
    return is_peak


def _zoom(height: Callable[[Sequence[Array]], Array], scan: Sequence[Array], index: Array) -> list[float]:
    """The greatest height in each of a row of shrinking boxes, starting around one point of the scan."""
    center = np.array([x[k] for x, k in zip(scan, index)])
    reach = np.array([np.abs(x[max(k - 2, 0) : k + 3] - x[k]).max() for x, k in zip(scan, index)])
    zoomed = []
    for _ in range(_ZOOMS):
        box = [np.unique(np.clip(c + r * np.linspace(-1, 1, 11), x[0], x[-1])) for x, c, r in zip(scan, center, reach)]
        values = height(box)
        center = np.array([x[k] for x, k in zip(box, np.unravel_index(values.argmax(), values.shape))])
        zoomed.append(float(values.max()))
        reach = reach / _SHRINK
    return zoomed
