"""The points at which a claim is tried."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.spatial import KDTree

from fdsolver.assembly.space import Space
from fdsolver.assembly.statement import Statement
from fdsolver.expressions.evaluation import Program
from fdsolver.expressions.jumps import find_breaks, merge_breaks
from fdsolver.expressions.operators import normal
from fdsolver.expressions.tree import Expr
from fdsolver.support.arrays import Array, Points, mesh

# Points along each axis, in one, two and three dimensions.
_SPREAD, _SPREAD_FOR_SERIES = (301, 41, 13), (41, 13, 6)
_IN_CELLS, _IN_CELLS_FOR_SERIES = (400, 48, 16), (12, 6, 3)
_RUNGS = (28, 10, 4)  # of a ladder toward one break
_LADDERS = (12, 4, 2)  # the most breaks of an axis that get ladders
_SCATTERED, _SCATTERED_FOR_SERIES = 1500, 40  # points in all, where the nodes form no tensor product
_NEIGHBORS = 12  # of a scattered point
_FRACTION = 0.382  # where in a cell its point lies: at no node of a finer or coarser grid
_SERIES_DISTANCE = 1e-3  # of an axis; nearer to a break, a Fourier series needs too many terms


@dataclass(frozen=True, eq=False)
class Sample:
    """Points that broadcast, which of them belong to the shape, and on a boundary its outward normal.

    On a joint, ``points`` lie just above it and ``below`` just below.
    """

    points: dict[str, Array]
    valid: Array
    normals: dict[str, Array] = field(default_factory=dict)
    below: Sample | None = None

    def place(self, spot: tuple[int, ...]) -> dict[str, float]:
        """The coordinates of one point."""
        return {name: float(np.broadcast_to(x, self.valid.shape)[spot]) for name, x in self.points.items()}

    @property
    def values(self) -> dict[str | Expr, Array | float]:
        """What a formula needs to be evaluated here."""
        values: dict[str | Expr, Array | float] = {normal(name).value: part for name, part in self.normals.items()}
        for name, x in self.points.items():
            values[name] = x
        return values

    def largest_nearby(self, values: Array) -> Array:
        """For each point, the largest of the values at it and at its neighbors."""
        if self.valid.ndim == len(self.points):
            return np.asarray(maximum_filter(values, 5, mode="nearest"))
        places = np.column_stack([x / (np.ptp(x) or 1.0) for x in self.points.values()])
        nearest = KDTree(places).query(places, range(1, min(_NEIGHBORS, len(places)) + 1))[1]
        return np.asarray(values[nearest].max(axis=1))


def worst_spot(values: Array, among: Array) -> tuple[int, ...]:
    """The index of the largest magnitude among the marked values."""
    return tuple(map(int, np.unravel_index(np.argmax(np.where(among, np.abs(values), -1.0)), among.shape)))


def values_on(expr: Expr, points: Mapping[str, Array]) -> Array:
    """Data at points, in their common shape."""
    return np.broadcast_to(Program([expr])(points)[0], np.broadcast_shapes(*(x.shape for x in points.values())))


def _at(statement: Statement, points: Points) -> Sample:
    named = dict(zip(statement.frame.names, points))
    if statement.extent is None:
        return Sample(named, np.ones(np.broadcast_shapes(*(x.shape for x in points)), bool))
    return Sample(named, values_on(statement.extent, named) > 0)


def on_mesh(statement: Statement, lines: list[Array]) -> Sample:
    """The tensor product of one line of points for each axis."""
    return _at(statement, mesh(lines))


def spread_lines(statement: Statement, series: bool) -> list[Array]:
    """Points at no simple fraction of an axis. Those of a series keep away from ends and breaks, where it is slow."""
    count = (_SPREAD_FOR_SERIES if series else _SPREAD)[len(statement.frame.names) - 1]
    lines = []
    for axis, (low, high) in enumerate(statement.frame.bounds):
        t = (np.arange(count) + 0.5 + 0.2 * np.sin(1.0 + axis + 2.4 * np.arange(count))) / count
        line = low + (high - low) * (t if series else 0.1 * t + 0.9 * np.sin(np.pi * t / 2) ** 2)
        if series:
            line[_distance(line, statement.edges[axis]) < _SERIES_DISTANCE] += 3 * _SERIES_DISTANCE * (high - low)
        lines.append(line)
    return lines


def interior(statement: Statement, series: bool) -> Sample:
    """Points spread over the domain."""
    return on_mesh(statement, spread_lines(statement, series))


def _thinned(values: Array, count: int) -> Array:
    """At most ``count`` entries, evenly spaced by index."""
    return values if len(values) <= count else values[np.linspace(0, len(values) - 1, count).round().astype(int)]


def in_cells(statement: Statement, space: Space, series: bool) -> Sample:
    """Points between a grid's nodes, and so dense where the grid is fine: in layers, and at singular points."""
    nodes, dimensions = space.nodes(), len(statement.frame.names)
    if nodes[0].ndim < dimensions:
        return _between_scattered(statement, nodes, series)
    lines = []
    for x, edges in zip(map(np.unique, nodes), statement.edges):
        line = x[:-1] + _FRACTION * np.diff(x)
        if series:
            line = line[_distance(line, edges) > _SERIES_DISTANCE]
        lines.append(_thinned(line, (_IN_CELLS_FOR_SERIES if series else _IN_CELLS)[dimensions - 1]))
    return on_mesh(statement, lines)


def _distance(x: Array, edges: list[float]) -> Array:
    """From each point to the nearest edge, as a share of the axis."""
    return np.asarray(np.abs(x[:, None] - np.array(edges)).min(axis=1) / (edges[-1] - edges[0]))


def _between_scattered(statement: Statement, nodes: Points, series: bool) -> Sample:
    """A point near each of some nodes, on the way to the mean of its neighbors."""
    spans = np.diff(statement.frame.bounds).ravel()
    places = np.unique(np.column_stack(np.broadcast_arrays(*nodes)), axis=0)
    chosen = _thinned(places, _SCATTERED_FOR_SERIES if series else _SCATTERED)
    nearest = KDTree(places / spans).query(chosen / spans, range(1, min(_NEIGHBORS, len(places)) + 1))[1]
    weights = _FRACTION ** np.arange(nearest.shape[1])  # unequal, or the mean would fall on the node itself
    points = np.einsum("pnk,n->kp", places[nearest], weights / weights.sum())
    if series:
        distance = np.min([_distance(x, edges) for x, edges in zip(points, statement.edges)], axis=0)
        points = points[:, distance > _SERIES_DISTANCE]
    return _at(statement, tuple(points[:, _at(statement, tuple(points)).valid]))


def edges_with(statement: Statement, formulas: Iterable[Expr]) -> list[list[float]]:
    """For each axis, its ends and the breaks of the problem and of some formulas."""
    own = find_breaks(statement.frame, formulas)
    return [
        merge_breaks([*edges, *own[name]], edges[0], edges[-1])
        for name, edges in zip(statement.frame.names, statement.edges)
    ]


def toward_edges(statement: Statement, edges: list[list[float]]) -> Sample:
    """Points at distances from 1e-2 down to 1e-11 of the ends and breaks, where a layer of any width may lie."""
    lines, dimensions = [], len(edges)
    for places, spread in zip(map(np.array, edges), spread_lines(statement, series=True)):
        low, high = places[0], places[-1]
        least = 1e-11 * max(high - low, abs(low), abs(high))
        steps = np.geomspace(1e-2 * (high - low), least, _RUNGS[dimensions - 1])
        ladders = _thinned(places, _LADDERS[dimensions - 1])[:, None] + np.concatenate([-steps, steps])
        pieces = _thinned(places[:-1] + _FRACTION * np.diff(places), len(spread))
        line = np.unique(np.concatenate([ladders.ravel(), pieces, spread]))
        lines.append(line[(line > low) & (line < high)])
    return on_mesh(statement, lines)


def on_joint(statement: Statement, axis: str, below: float, above: float, series: bool) -> Sample:
    """Pairs of points that differ only along one axis, and are parted by no slit and by no place with conditions."""
    lines, k = spread_lines(statement, series), statement.frame.names.index(axis)
    lower, middle, upper = (
        on_mesh(statement, [*lines[:k], np.array([x]), *lines[k + 1 :]]) for x in (below, (below + above) / 2, above)
    )
    valid = lower.valid & upper.valid & (middle.valid | (below > above))
    for place in (place for name, place in statement.places.items() if statement.conditions.get(name)):
        crosses = values_on(place.level, lower.points) * values_on(place.level, upper.points) <= 0
        valid = valid & ~(crosses & (values_on(place.limit, middle.points) > 0))
    return Sample(upper.points, valid, below=lower)
