"""The points on sides and places at which a claim is tried, with the exact normals there."""

from __future__ import annotations

import numpy as np

from fdsolver.assembly.box.places import stated_planes
from fdsolver.assembly.patches.planning.plan import ahead_face
from fdsolver.assembly.patches.shape import shape_of
from fdsolver.assembly.schemes import has_lines
from fdsolver.assembly.statement import Statement
from fdsolver.expressions.calculus import derivative
from fdsolver.expressions.jumps import switches
from fdsolver.expressions.tree import Expr
from fdsolver.geometry.curves import resolution
from fdsolver.geometry.levels import smooth_levels
from fdsolver.support.arrays import Array
from fdsolver.verification.samples import Sample, on_mesh, spread_lines, values_on

_SHARES = (np.arange(12) + 0.382) / 12  # of each arc


def is_side_of_box(statement: Statement, name: str) -> bool:
    """Whether a name is that of a side which `on_side` can sample."""
    return name in statement.domain.box_sides and (has_lines(statement) or not statement.places)


def on_side(statement: Statement, side: str, series: bool, inset: float = 0.0) -> Sample:
    """Points of a side of the box that no place takes, or those that lie ``inset`` times its size inside it."""
    lines, axis, end = spread_lines(statement, series), statement.frame.names.index(side[:-4]), side.endswith("max")
    ends = statement.frame.bounds[axis]
    lines[axis] = np.array([ends[end] + inset * (ends[not end] - ends[end])])
    sample = on_mesh(statement, lines)
    valid = sample.valid
    for plane in (plane for plane in stated_planes(statement) if plane.side == side):
        valid = valid & (values_on(plane.limit, sample.points) == 0)
    return Sample(sample.points, valid)


def beside(statement: Statement, name: str, series: bool, step: float) -> Sample:
    """Points a step inside the part of a boundary on which its conditions hold, or ahead of an inner place.

    ``step`` is a share of the box. For an inner place, ``below`` holds the points a step behind it.
    """
    names, frame = statement.frame.names, statement.frame
    if not has_lines(statement):
        points, normals, is_inner = _on_arcs(statement, name)
    elif name in statement.places:
        points, normals, is_inner = _on_planes(statement, name, series)
    else:
        points, normals = _on_cut(statement, series)
        is_inner = np.zeros(points.shape[1], bool)
    sizes = np.array([max(high - low, abs(low), abs(high)) for low, high in frame.bounds])
    steps, valid = step * sizes[:, None] * normals, np.asarray(np.isfinite(normals).all(axis=0))
    behind = Sample(dict(zip(names, points - steps)), valid)
    ahead = dict(zip(names, np.where(is_inner, points + steps, points - steps)))
    return Sample(ahead, valid, dict(zip(names, normals)), behind)


def _on_planes(statement: Statement, name: str, series: bool) -> tuple[Array, Array, Array]:
    points, normals, is_inner = [], [], []
    for plane in (plane for plane in stated_planes(statement) if plane.name == name):
        lines = spread_lines(statement, series)
        lines[plane.axis] = np.array([plane.at])
        sample = on_mesh(statement, lines)
        valid = sample.valid & (values_on(plane.limit, sample.points) > 0)
        points.append(np.array([np.broadcast_to(x, valid.shape)[valid] for x in sample.points.values()]))
        normals.append(np.tile(plane.sign * np.eye(len(lines))[:, [plane.axis]], valid.sum()))
        is_inner.append(np.full(valid.sum(), not plane.side))
    return np.concatenate(points, axis=1), np.concatenate(normals, axis=1), np.concatenate(is_inner)


def _on_arcs(statement: Statement, name: str) -> tuple[Array, Array, Array]:
    diagram, frame = shape_of(statement).diagram, statement.frame
    points, ways, is_inner = [np.zeros((0, 2))], [np.zeros((0, 2))], [np.zeros(0, bool)]
    for k, arc in enumerate(diagram.arcs):
        if name == next((place for place in arc.role.places if place in statement.conditions), arc.role.side):
            on, to_left = arc.beside(_SHARES, resolution(frame))
            if arc.role.side:
                signs = [sign for sign, has_region in ((-1, arc.role.left), (1, arc.role.right)) if has_region]
            else:
                signs = [-1 if ahead_face(statement, diagram, k, name) % 2 else 1]
            for sign in signs:
                points.append(on)
                ways.append(sign * to_left)
                is_inner.append(np.full(len(on), not arc.role.side))
    levels = [x - end for x, ends in zip(statement.domain.coordinates, frame.bounds) for end in ends]
    levels += smooth_levels(switches(*statement.geometry, *([] if statement.extent is None else [statement.extent])))
    on_level, normals = _on_levels(statement, levels, np.concatenate(points).T, np.concatenate(ways).T)
    return on_level, normals, np.concatenate(is_inner)


def _on_cut(statement: Statement, series: bool) -> tuple[Array, Array]:
    """Bisect each mesh segment that leaves the shape."""
    assert statement.inside is not None
    names, bounds = statement.frame.names, statement.frame.bounds
    lines = [
        np.array([a + 1e-9 * (b - a), *x, b - 1e-9 * (b - a)])
        for x, (a, b) in zip(spread_lines(statement, series), bounds)
    ]
    valid, places = on_mesh(statement, lines).valid, np.array(np.meshgrid(*lines, indexing="ij"))
    inner, outer = [], []
    for axis in range(len(names)):
        flags, x = np.moveaxis(valid, axis, 0), np.moveaxis(places, axis + 1, 1)
        for near, far in ((slice(-1), slice(1, None)), (slice(1, None), slice(-1))):
            leaves = flags[near] & ~flags[far]
            inner.append(x[:, near][:, leaves])
            outer.append(x[:, far][:, leaves])
    a, b = np.concatenate(inner, axis=1), np.concatenate(outer, axis=1)
    ways = b - a
    for _ in range(54):  # down to the last bit
        within = values_on(statement.inside, dict(zip(names, middle := (a + b) / 2))) > 0
        a, b = np.where(within, middle, a), np.where(within, b, middle)
    return _on_levels(statement, switches(statement.inside), a, ways)


def _on_levels(statement: Statement, levels: list[Expr], points: Array, ways: Array) -> tuple[Array, Array]:
    """Points, each moved onto the nearest zero set by a step of Newton's method; and its normal toward ``ways``."""
    names = statement.frame.names
    named, nearest = dict(zip(names, points)), np.full(points.shape[1], np.inf)
    moved, normals = points, np.full(points.shape, np.nan)
    for level in levels:
        value, slope = values_on(level, named), np.array([values_on(derivative(level, name), named) for name in names])
        on_level = points - value * slope / (slope**2).sum(axis=0)
        slope = slope * np.sign((slope * ways).sum(axis=0))
        if statement.frame.system == "polar":
            slope[1:] /= points[0]
        distance = np.abs(value) / (length := np.linalg.norm(slope, axis=0))
        moved, normals = np.where(distance < nearest, (on_level, slope / length), (moved, normals))
        nearest = np.fmin(distance, nearest)
    return moved, normals
