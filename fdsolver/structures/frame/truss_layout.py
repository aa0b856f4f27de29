"""A double-layer lattice over a rectangle, bar by bar, with its supports."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial import KDTree

from fdsolver.errors import InputError, located
from fdsolver.structures.frame.layers import direction
from fdsolver.structures.frame.patterns import PATTERNS, Pattern, Point
from fdsolver.structures.frame.truss import Truss, solve_truss
from fdsolver.structures.frame.truss_loads import lump
from fdsolver.structures.lattice import Lattice
from fdsolver.structures.plate.model import PlateModel
from fdsolver.support import limits
from fdsolver.support.arrays import Array

_NEAR = 1e-7  # of a bay
_MIRRORED = ("square-on-offset-square", "braced-square-on-offset-square", "turned-square-on-square")


def check_truss(lattice: Lattice, edges: Mapping[str, str], bays: Sequence[int]) -> None:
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
        limits.check_memory(6e3 * math.prod(bays), f"a truss of {bays[0]} x {bays[1]} bays")


def _tile(pattern: Pattern, joints: Sequence[Point], size: Array) -> Array:
    counts = np.ceil(size / pattern.cell).astype(int) + 1
    origins = np.indices(counts).reshape(2, -1).T * np.array(pattern.cell)
    points = (origins[:, None] + np.array(joints)).reshape(-1, 2)
    return np.asarray(points[(points < size + _NEAR).all(axis=1)])


def build_truss(lattice: Lattice, model: PlateModel, edges: Mapping[str, str]) -> Truss:
    """Lay the lattice out over the plan, and solve it."""
    pattern, a = PATTERNS[lattice.name], lattice.bay
    size = np.array([high for _, high in model.plan.bounds]) / a
    top, bottom = _tile(pattern, pattern.top, size), _tile(pattern, pattern.bottom, size)
    joints = np.column_stack([np.vstack([top, bottom]), np.repeat([0.0, 1.0], [len(top), len(bottom)])])
    springs = _supports(joints, size, edges)
    _add_columns(springs, joints[:, :2] * a, model, a)
    finder, count, bars, parts, areas, anchors = KDTree(joints), len(joints), [], [], [], [joints]
    for family in pattern.families:
        starts = np.flatnonzero(joints[:, 2] == (family.part != "top"))
        for angle in family.angles:
            span = np.append(family.reach * direction(angle), -float(family.part == "web"))
            gaps, ends = finder.query(joints[starts] + span)
            pairs = [np.column_stack([starts, ends])[gaps < _NEAR]]
            for sign in (1, -1) if family.part != "web" else ():
                cut, ends = _anchors(joints[starts], sign * span, size, edges)
                pairs.append(np.column_stack([starts[cut], sum(map(len, anchors)) + np.arange(len(ends))]))
                anchors.append(ends)
            bars.append(np.vstack(pairs))
            parts += [family.part] * len(bars[-1])
            areas += [lattice.areas[family.area]] * len(bars[-1])
    joints, linked, whole = np.vstack(anchors), np.vstack(bars), np.ones(len(parts))
    for side in (side for side, kind in edges.items() if kind == "guided"):
        whole[(_inset(joints, size, side)[linked] < _NEAR).all(axis=1)] /= 2
    springs = np.vstack([springs, np.full((len(joints) - count, 3), np.inf)])
    loads = np.append(lump(model.load, top * a, model.plan.frame), np.zeros(len(joints) - len(top)))
    rigidities = lattice.E * np.array(areas)
    return solve_truss(joints * [a, a, lattice.depth], linked, np.array(parts), rigidities, springs, loads, whole)


def _inset(joints: Array, size: Array, side: str) -> Array:
    """How far each joint lies inside one side."""
    axis = "xy".index(side[0])
    return np.asarray(size[axis] - joints[:, axis] if side.endswith("max") else joints[:, axis])


def _supports(joints: Array, size: Array, edges: Mapping[str, str]) -> Array:
    springs = np.zeros_like(joints)
    for side, kind in edges.items():
        axis, inset = "xy".index(side[0]), _inset(joints, size, side)
        held = {"hinged": [2], "wall": [2], "clamped": [0, 1, 2], "guided": [axis], "free": []}[kind]
        springs[np.outer(inset < _NEAR, np.isin(np.arange(3), held))] = np.inf
        for layer in (joints[:, 2] == 0, joints[:, 2] == 1) if kind == "wall" else ():
            springs[layer & (inset < inset[layer].min() + _NEAR), 1 - axis] = np.inf
    return springs


def _anchors(starts: Array, span: Array, size: Array, edges: Mapping[str, str]) -> tuple[Array, Array]:
    """Which chords run into a clamped or guided edge between two joints, and where. They are anchored there."""
    shares, holds = np.full(len(starts), 1 - _NEAR), np.zeros(len(starts), bool)
    for side, kind in edges.items():
        if (outward := span["xy".index(side[0])] * (1 if side.endswith("max") else -1)) > 0:
            share = _inset(starts, size, side) / outward
            holds = np.where(share < shares, kind in ("clamped", "guided"), holds)
            shares = np.minimum(shares, share)
    cut = holds & (shares > _NEAR)
    return cut, starts[cut] + shares[cut, None] * span


def _add_columns(springs: Array, points: Array, model: PlateModel, bay: float) -> None:
    for k, column in enumerate(model.columns, 1):
        gaps = np.hypot(*(points - column[:2]).T) / bay
        nearest = int(np.flatnonzero(gaps < gaps.min() + _NEAR)[-1])  # under two joints, the lower one
        if gaps[nearest] > 1e-3:
            raise InputError(
                f"the truss has no joint at ({column.x:g}, {column.y:g}).",
                f"The nearest is at [{points[nearest, 0]:.7g}, {points[nearest, 1]:.7g}].",
                key=f"columns[{k}]",
            )
        springs[nearest, 2] += column.stiffness or np.inf
