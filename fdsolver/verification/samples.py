"""The points at which a claim is tried."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdsolver.assembly.statement import Statement
from fdsolver.expressions.calculus import derivative
from fdsolver.expressions.evaluation import Program
from fdsolver.expressions.jumps import switches
from fdsolver.expressions.operators import normal
from fdsolver.expressions.tree import Expr
from fdsolver.support.arrays import Array, mesh


@dataclass(frozen=True, eq=False)
class Sample:
    """Points that broadcast, which of them belong to the shape, and on a boundary its outward normal."""

    points: dict[str, Array]
    valid: Array
    normals: dict[str, Any] = field(default_factory=dict)

    def place(self, spot: tuple[int, ...]) -> dict[str, float]:
        """The coordinates of one point."""
        return {name: float(np.broadcast_to(x, self.valid.shape)[spot]) for name, x in self.points.items()}

    @property
    def values(self) -> dict[Any, Any]:
        """What a formula needs to be evaluated here."""
        return {**self.points, **{normal(name).value: part for name, part in self.normals.items()}}


def _value(expr: Expr, points: Mapping[str, Array]) -> Array:
    return np.broadcast_to(Program([expr])(points)[0], np.broadcast_shapes(*(x.shape for x in points.values())))


def on_mesh(statement: Statement, lines: list[Array]) -> Sample:
    """The tensor product of one line of points for each axis."""
    points = dict(zip(statement.frame.names, mesh(lines)))
    shape = tuple(map(len, lines))
    return Sample(points, np.ones(shape, bool) if statement.inside is None else _value(statement.inside, points) > 0)


def _lines(statement: Statement, series: bool) -> list[Array]:
    """Points at no simple fraction of an axis. A series is slow near the ends, so its points keep away from them."""
    count = ((41, 13, 6) if series else (301, 41, 13))[len(statement.frame.names) - 1]
    lines = []
    for axis, (low, high) in enumerate(statement.frame.bounds):
        t = (np.arange(count) + 0.5 + 0.2 * np.sin(1.0 + axis + 2.4 * np.arange(count))) / count
        lines.append(low + (high - low) * (t if series else 0.1 * t + 0.9 * np.sin(np.pi * t / 2) ** 2))
    return lines


def interior(statement: Statement, series: bool) -> Sample:
    """Points inside the domain."""
    return on_mesh(statement, _lines(statement, series))


def on_side(statement: Statement, side: str, series: bool, inset: float = 0.0) -> Sample:
    """Points of one boundary, or those that lie ``inset`` times the size of the box inside it."""
    lines, names = _lines(statement, series), statement.frame.names
    if side == "cut":
        return _on_cut(statement, lines, inset)
    axis, end = names.index(side[:-4]), side.endswith("max")
    ends = statement.frame.bounds[axis]
    lines[axis] = np.array([ends[end] + inset * (ends[not end] - ends[end])])
    return on_mesh(statement, lines)


def _on_cut(statement: Statement, lines: list[Array], inset: float) -> Sample:
    """Bisect each mesh segment that leaves the shape."""
    assert statement.inside is not None
    names, spans = statement.frame.names, np.diff(statement.frame.bounds).ravel()
    lines = [np.array([a + 1e-9 * (b - a), *x, b - 1e-9 * (b - a)]) for x, (a, b) in zip(lines, statement.frame.bounds)]
    valid, places = on_mesh(statement, lines).valid, np.array(np.meshgrid(*lines, indexing="ij"))
    inner, outer = [], []
    for axis in range(len(names)):
        flags, x = np.moveaxis(valid, axis, 0), np.moveaxis(places, axis + 1, 1)
        for near, far in ((slice(-1), slice(1, None)), (slice(1, None), slice(-1))):
            leaves = flags[near] & ~flags[far]
            inner.append(x[:, near][:, leaves])
            outer.append(x[:, far][:, leaves])
    a, b = np.concatenate(inner, axis=1), np.concatenate(outer, axis=1)
    step = b - a
    for _ in range(54):
        within = _value(statement.inside, dict(zip(names, middle := (a + b) / 2))) > 0
        a, b = np.where(within, middle, a), np.where(within, b, middle)
    points, nearest, normals = dict(zip(names, a)), np.full(a.shape[1], np.inf), np.zeros(a.shape)
    for switch in switches(statement.inside):  # the one that vanishes here gives the normal
        slope = np.array([_value(derivative(switch, name), points) for name in names])
        slope = slope * np.sign((slope * step).sum(axis=0))
        if statement.frame.system == "polar":
            slope[1:] /= a[0]
        distance = np.abs(_value(switch, points)) / (length := np.linalg.norm(slope, axis=0))
        normals, nearest = np.where(distance < nearest, slope / length, normals), np.fmin(distance, nearest)
    moved = a - inset * spans[:, None] * normals
    return Sample(dict(zip(names, moved)), np.isfinite(nearest), dict(zip(names, normals)))
