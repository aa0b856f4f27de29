"""The largest value of a function on a curved shape. Coordinates run from 0 to 1 across the box."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
from scipy.spatial import KDTree

from fdsolver.assembly.shapes.cloud import Cloud
from fdsolver.assembly.shapes.quadrature import line_parts, on_lines
from fdsolver.support.arrays import Array

_PEAKS = 6
_ZOOM = np.linspace(-1, 1, 11)


def highest(cloud: Cloud, function: Callable[[Array], Array], fixed: Mapping[int, float]) -> float | None:
    """Search the inside and each arc of the boundary, or only where coordinates are fixed. None if that is outside."""

    def height(points: Array) -> Array:
        return np.asarray(np.fmax(function(points), -np.inf))

    if len(fixed) == 2:
        point = np.array([[fixed[0], fixed[1]]])
        return float(height(point)[0]) if cloud.outline.contains(point)[0] else None
    for axis, place in fixed.items():
        low, high = line_parts(cloud, axis, place)
        return _on_parts(lambda t: height(on_lines(axis, np.array(place), t)), low, high) if len(low) else None  # noqa: B023
    best = _inside(cloud, height)
    for arc in cloud.outline.arcs:
        ends = np.interp(np.arange(4 * len(arc.curve.points) - 3) / 4, *zip(*enumerate(arc.curve.lengths)))
        best = max(best, _on_parts(lambda t: height(arc.curve.at(t)), ends[:-1], ends[1:]))  # noqa: B023
    return best


def _on_parts(height: Callable[[Array], Array], low: Array, high: Array) -> float:
    """Scan intervals, then zoom in on the best of them."""
    best = -np.inf
    for zoom in range(9):
        places = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, 17 if zoom else 3)
        values = height(places.ravel()).reshape(places.shape)
        kept = np.argsort(-values.max(axis=1))[: 3 * _PEAKS]
        peak, best = values[kept].argmax(axis=1), max(best, float(values.max()))
        low, high = places[kept, np.maximum(peak - 1, 0)], places[kept, np.minimum(peak + 1, places.shape[1] - 1)]
    return best


def _inside(cloud: Cloud, height: Callable[[Array], Array]) -> float:
    """Scan the nodes, then zoom in on the highest of those that top their neighbors."""
    points = cloud.points[: cloud.real]
    values = height(points / cloud.cells)
    peaks = np.flatnonzero(values >= values[KDTree(points).query(points, min(7, len(points)))[1]].max(axis=1))
    peaks = peaks[np.argsort(-values[peaks])[: 2 * _PEAKS]]
    centers, reach = points[peaks] / cloud.cells, 1.5 * cloud.sizes[peaks, None] / cloud.cells
    square, best = on_lines(0, _ZOOM[:, None], _ZOOM).reshape(-1, 2), float(values.max())
    for _ in range(14):
        near = centers[:, None] + reach[:, None] * square
        values, inside = np.full(near.shape[:2], -np.inf), cloud.outline.inside(near)
        if inside.any():
            values[inside] = height(near[inside])
        centers, reach = near[np.arange(len(near)), values.argmax(axis=1)], reach / 3
        best = max(best, float(values.max()))
    return best
