"""A double-layer lattice over a rectangle, bar by bar, with its supports."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.spatial import KDTree

from fdsolver.errors import InputError, located
from fdsolver.expressions.evaluation import evaluate
from fdsolver.expressions.tree import Expr
from fdsolver.structures.frame.bars import Bars
from fdsolver.structures.frame.layers import direction
from fdsolver.structures.frame.patterns import PATTERNS, Family, Pattern, Point
from fdsolver.structures.frame.truss import Truss, solve_truss
from fdsolver.structures.frame.truss_loads import lump
from fdsolver.structures.plate.model import PlateModel
from fdsolver.support import limits
from fdsolver.support.arrays import Array

_NEAR = 1e-7  # of a bay: points that are nearer are the same
_COLUMN_REACH = 1e-3  # of a bay: how far from its joint a column may be stated
_BYTES_PER_BAY = 6e3
_TOP, _BOTTOM = 0.0, 1.0  # z of the two layers, in depths; x and y are in bays
_MIRRORED = ("square-on-offset-square", "braced-square-on-offset-square", "turned-square-on-square")


def check_truss(lattice: Bars, edges: Mapping[str, str], bays: Sequence[int]) -> None:
    """Refuse the frames whose edges cannot be laid out."""
    with located("truss"):
        if lattice.name == "hexagon-on-triangle":
            raise InputError("hexagons have no straight edge, so there is no truss for them.", "Set truss = false.")
        if "guided" in edges.values() and lattice.name not in _MIRRORED:
            raise InputError(
                "a guided edge is a plane of symmetry, and the truss of this lattice has none there.",
                f"Set truss = false, or choose one of: {', '.join(_MIRRORED)}.",
            )
        if min(bays) < 2:
            raise InputError("a truss needs two bays or more each way.", "Raise bays, or set truss = false.")
        limits.check_memory(_BYTES_PER_BAY * math.prod(bays), f"a truss of {bays[0]} x {bays[1]} bays")


def _tile(pattern: Pattern, joints: Sequence[Point], size: Array) -> Array:
    """Some joints of a cell, repeated over the plan."""
    counts = np.ceil(size / pattern.cell).astype(int) + 1
    origins = np.indices(counts).reshape(2, -1).T * np.array(pattern.cell)
    points = (origins[:, None] + np.array(joints)).reshape(-1, 2)
    return np.asarray(points[(points < size + _NEAR).all(axis=1)])


def build_truss(lattice: Bars, model: PlateModel, edges: Mapping[str, str]) -> Truss:
    """Lay the lattice out over the plan, and solve it."""
    pattern, a = PATTERNS[lattice.name], lattice.bay
    size = np.array([high for _, high in model.plan.bounds]) / a
    top, bottom = _tile(pattern, pattern.top, size), _tile(pattern, pattern.bottom, size)
    joints = np.column_stack([np.vstack([top, bottom]), np.repeat([_TOP, _BOTTOM], [len(top), len(bottom)])])
    springs = _supports(joints, size, edges)
    _add_columns(springs, joints[:, :2] * a, model, a)
    anchors, bars, families = _lay_bars(pattern, joints, size, edges)
    joints = np.vstack([joints, anchors])
    springs = np.vstack([springs, np.full_like(anchors, np.inf)])
    shares = np.ones(len(bars))
    for side, kind in edges.items():
        if kind == "guided":  # a bar in a plane of symmetry belongs half to the mirror image
            shares[(_inset(joints, size, side)[bars] < _NEAR).all(axis=1)] /= 2
    loads = np.append(lump(model.load, top * a, model.plan.frame), np.zeros(len(joints) - len(top)))
    parts = np.array([family.part for family in families])
    middles = a * joints[bars, :2].mean(axis=1)

    def of_each_bar(formula: Callable[[Family], Expr]) -> Array:
        values = np.empty(len(bars))
        for family in pattern.families:
            chosen = np.array([other is family for other in families])
            values[chosen] = evaluate(formula(family), dict(zip("xy", middles[chosen].T)))
        return values

    rigidities = lattice.E * of_each_bar(lambda family: lattice.areas[family.area])
    critical = of_each_bar(lattice.euler_load) if lattice.inertias else None
    return solve_truss(joints * [a, a, lattice.depth], bars, parts, rigidities, springs, loads, shares, critical)


def _lay_bars(
    pattern: Pattern, joints: Array, size: Array, edges: Mapping[str, str]
) -> tuple[Array, Array, list[Family]]:
    """The anchors on the edges, which are numbered after the joints; the two ends of each bar; and its family."""
    finder, count = KDTree(joints), len(joints)
    anchors, bars, families = [], [], []
    for family in pattern.families:
        is_web = family.part == "web"
        starts = np.flatnonzero(joints[:, 2] == (_TOP if family.part == "top" else _BOTTOM))
        for angle in family.angles:
            span = np.append(family.reach * direction(angle), _TOP - _BOTTOM if is_web else 0.0)
            gaps, ends = finder.query(joints[starts] + span)
            pairs = [np.column_stack([starts, ends])[gaps < _NEAR]]
            if not is_web:
                for way in (span, -span):
                    cut, points = _anchors(joints[starts], way, size, edges)
                    pairs.append(np.column_stack([starts[cut], count + np.arange(len(points))]))
                    anchors.append(points)
                    count += len(points)
            bars.append(np.vstack(pairs))
            families += [family] * len(bars[-1])
    return np.vstack(anchors), np.vstack(bars), families


def _inset(joints: Array, size: Array, side: str) -> Array:
    """How far each joint lies inside one side."""
    axis = "xy".index(side[0])
    return np.asarray(size[axis] - joints[:, axis] if side.endswith("max") else joints[:, axis])


def _supports(joints: Array, size: Array, edges: Mapping[str, str]) -> Array:
    """What holds each joint along x, y and z: an infinite spring, or none."""
    springs = np.zeros_like(joints)
    for side, kind in edges.items():
        axis, inset = "xy".index(side[0]), _inset(joints, size, side)
        held = {"hinged": [2], "wall": [2], "clamped": [0, 1, 2], "guided": [axis], "free": []}[kind]
        springs[np.outer(inset < _NEAR, np.isin(np.arange(3), held))] = np.inf
        if kind == "wall":  # it holds the outermost joints of each layer along itself
            for layer in (joints[:, 2] == _TOP, joints[:, 2] == _BOTTOM):
                springs[layer & (inset < inset[layer].min() + _NEAR), 1 - axis] = np.inf
    return springs


def _anchors(starts: Array, span: Array, size: Array, edges: Mapping[str, str]) -> tuple[Array, Array]:
    """Which chords run into a clamped or guided edge between two joints, and where. They are anchored there."""
    shares, holds = np.full(len(starts), 1 - _NEAR), np.zeros(len(starts), bool)
    for side, kind in edges.items():
        outward = span["xy".index(side[0])] * (1 if side.endswith("max") else -1)
        if outward > 0:
            share = _inset(starts, size, side) / outward
            holds = np.where(share < shares, kind in ("clamped", "guided"), holds)
            shares = np.minimum(shares, share)
    cut = holds & (shares > _NEAR)
    return cut, starts[cut] + shares[cut, None] * span


def _add_columns(springs: Array, points: Array, model: PlateModel, bay: float) -> None:
    for k, column in enumerate(model.columns, 1):
        gaps = np.hypot(*(points - column[:2]).T) / bay
        nearest = int(np.flatnonzero(gaps < gaps.min() + _NEAR)[-1])  # under two joints, the lower one
        if gaps[nearest] > _COLUMN_REACH:
            raise InputError(
                f"the truss has no joint at ({column.x:g}, {column.y:g}).",
                f"The nearest is at [{points[nearest, 0]:.7g}, {points[nearest, 1]:.7g}].",
                key=f"columns[{k}]",
            )
        springs[nearest, 2] += column.stiffness or np.inf
