"""Lumping a load at joints: each takes what lies nearer to it than to any other."""

from __future__ import annotations

from itertools import pairwise, product

import numpy as np
from scipy.spatial import KDTree, Voronoi

from fdsolver.errors import located
from fdsolver.expressions.calculus import bind
from fdsolver.expressions.evaluation import evaluate, not_finite
from fdsolver.expressions.jumps import find_breaks, merge_breaks, split_deltas, unroll
from fdsolver.expressions.tree import Expr, Frame
from fdsolver.support.arrays import Array

_GAUSS = np.polynomial.legendre.leggauss(6)
_NODES, _WEIGHTS = _GAUSS[0] / 2 + 0.5, _GAUSS[1] / 2  # on [0, 1]
_EQUALLY_NEAR = 1e-9  # of the plan's width


def lump(load: Expr, points: Array, frame: Frame) -> Array:
    """The integral of the load over each point's share of the plan."""
    total = np.zeros(len(points))
    for pins, strength in split_deltas(unroll(bind(load, {})), frame):
        breaks = find_breaks(frame, [strength])
        edges = [merge_breaks(breaks[name], *ends) for name, ends in zip("xy", frame.bounds)]
        owners, x, y, weights = _along_lines(points, pins, edges) if pins else _over_cells(points, edges)
        with located("load"), np.errstate(all="ignore"):
            values = weights * evaluate(strength, {"x": x, "y": y})
            if not np.isfinite(values).all():
                raise not_finite("the load")
        total += np.bincount(np.broadcast_to(owners, values.shape).ravel(), values.ravel(), len(points))
    return total


def _clip(polygon: Array, box: tuple[tuple[float, float], ...]) -> Array:
    """The part of a convex polygon in a box."""
    for axis, end in product((0, 1), repeat=2):
        inside = (-1) ** end * (polygon[:, axis] - box[axis][end])
        if (inside >= 0).all():
            continue
        kept = []
        for a, b, here, there in zip(polygon, np.roll(polygon, -1, 0), inside, np.roll(inside, -1)):
            if here >= 0:
                kept.append(a)
            if here * there < 0:
                kept.append(a + (b - a) * here / (here - there))
        polygon = np.reshape(kept, (-1, 2))
    return polygon


def _triangles(points: Array, edges: list[list[float]]) -> tuple[list[int], list[Array]]:
    """Triangles that fill the Voronoi cells and do not cross the load's jumps: the point of each, and its corners."""
    # Four points far outside the plan make the cells of all others bounded.
    far = 4 * max(line[-1] - line[0] for line in edges) * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    cells = Voronoi(np.vstack([points, points.mean(axis=0) + far]))
    owners, corners = [], []
    for k, point in enumerate(points):
        cell = cells.vertices[cells.regions[cells.point_region[k]]]
        cell = cell[np.argsort(np.arctan2(*(cell - point).T))]
        spans = [[(a, b) for a, b in pairwise(line) if a < x.max() and b > x.min()] for line, x in zip(edges, cell.T)]
        for box in product(*spans):
            piece = _clip(cell, box)
            for j in range(1, len(piece) - 1):
                owners.append(k)
                corners.append(piece[[0, j, j + 1]])
    return owners, corners


def _over_cells(points: Array, edges: list[list[float]]) -> tuple[Array, ...]:
    """A Gauss rule over the plan: the point that owns each node, the nodes' x and y, and their weights."""
    owners, corners = _triangles(points, edges)
    first, second, third = np.moveaxis(np.array(corners), 0, -1)[..., None, None]
    s, t, along, across = _NODES[:, None], _NODES[None, :], second - first, third - second
    x, y = first + s * along + s * t * across
    weights = np.abs(along[0] * across[1] - along[1] * across[0]) * s * np.outer(_WEIGHTS, _WEIGHTS)
    return np.array(owners)[:, None, None], x, y, weights


def _along_lines(points: Array, pins: dict[str, float], edges: list[list[float]]) -> tuple[Array, ...]:
    """The same for a line or a point. Joints that are equally near share alike."""
    rules = []
    for name, line, places in zip("xy", edges, points.T):
        stops = np.unique(np.round(places / line[-1], 12)) * line[-1]
        stops = np.array(merge_breaks([*line, *stops, *(stops[1:] + stops[:-1]) / 2], line[0], line[-1]))
        widths = np.diff(stops)[:, None]
        spread = (stops[:-1, None] + widths * _NODES).ravel(), (widths * _WEIGHTS).ravel()
        rules.append((np.array([pins[name]]), np.ones(1)) if name in pins else spread)
    x, y = np.broadcast_arrays(rules[0][0], rules[1][0])
    distances, owners = KDTree(points).query(np.column_stack([x, y]), k=4)
    nearest = distances <= distances[:, :1] + _EQUALLY_NEAR * edges[0][-1]
    return owners, x[:, None], y[:, None], (rules[0][1] * rules[1][1] / nearest.sum(axis=1))[:, None] * nearest
