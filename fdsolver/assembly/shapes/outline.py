"""The boundary of a shape in the plane, traced to round-off. All coordinates here run from 0 to 1 across the box.

Each level function's zero set is found by marching squares, on a grid that is refined around the function's extremes so
that it also sees a tiny hole. The curves are cut where they meet, and the arcs that part inside from outside are kept.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdsolver.assembly.shapes.curves import Curve, Level, contours, find_roots
from fdsolver.assembly.shapes.levels import empty_shape, is_step, passes
from fdsolver.assembly.slots import ENDS
from fdsolver.assembly.statement import Statement
from fdsolver.errors import InputError
from fdsolver.expressions.jumps import switches
from fdsolver.expressions.tree import REDUCED, UNKNOWN, Expr, walk
from fdsolver.support.arrays import EPS, Array

_SKEW = np.array([0.047, 0.029])  # of the noise: moves a tested point off any seam between two parts of a union
_VOTES = np.array([0.1731, 0.3819, 0.5571, 0.7213, 0.8911])  # where an arc is tested; a tangent may spoil one of them


@dataclass(frozen=True, eq=False)
class Arc:
    """A smooth part of the boundary. ``sign`` turns the gradient of its level function outward."""

    curve: Curve
    side: str
    sign: float

    def normals(self, points: Array) -> Array:
        """The outward unit normals at points of the arc."""
        return self.sign * self.curve.level.normals(points)


def _untraceable(where: str) -> InputError:
    return InputError(
        f"the boundary cannot be traced near {where}: it is too thin there, touches itself, or is not smooth.",
        "Build the shape from inequalities that are smooth and defined in the whole box, joined by and, or and not.",
        key="domain.inside",
    )


class Outline:
    """The arcs that bound a shape, the box's sides among them.

    ``noise`` is the distance below which two points cannot be told apart.
    """

    def __init__(self, statement: Statement, levels: list[Expr]) -> None:
        self.statement, frame = statement, statement.frame
        self.low, high = np.array(frame.bounds).T
        self.span = high - self.low
        self.noise = float(1e-13 + 200 * EPS * (np.maximum(np.abs(self.low), np.abs(high)) / self.span).max())
        curves: list[tuple[Curve, str]] = []
        for axis, end in np.ndindex(2, 2):
            points = np.insert(np.linspace(0, 1, 258)[:, None], axis, end, axis=1)
            level = Level(statement.domain.coordinates[axis] - frame.bounds[axis][end], frame)
            curves.append((Curve(level, points), f"{frame.names[axis]}_{ENDS[end]}"))
        for expr in levels:
            curves += [(curve, "cut") for curve in contours(Level(expr, frame), self.noise)]
        marks = self._switches(*levels, *(expr for listed in statement.conditions.values() for expr in listed))
        self.arcs = list(_joined(self._arcs(curves, marks), marks, 100 * self.noise))
        if not self.arcs:
            raise empty_shape()
        self._check()

    def physical(self, points: Array) -> tuple[Array, Array]:
        """The problem's own coordinates of points."""
        return self.low[0] + self.span[0] * points[..., 0], self.low[1] + self.span[1] * points[..., 1]

    def place(self, point: Array) -> str:
        """A point in words."""
        rounded = (float(f"{x:.4g}") for x in self.physical(np.round(point, 9)))
        return ", ".join(f"{name} = {x:g}" for name, x in zip(self.statement.frame.names, rounded))

    def inside(self, points: Array) -> Array:
        """Which points lie in the box and pass the test."""
        passed = passes(self.statement, self.physical(points + self.noise * _SKEW))
        return np.asarray(passed & (np.abs(points - 0.5) <= 0.5).all(axis=-1))

    def contains(self, points: Array) -> Array:
        """Which points lie in the shape, or within round-off of it."""
        found, angles = self.inside(points).copy(), np.arange(8) * np.pi / 4 + 0.1
        ring = 100 * self.noise * np.column_stack([np.cos(angles), np.sin(angles)])
        found[~found] = self.inside(points[~found][:, None] + ring).any(axis=1)
        for corner in self.corners:
            found |= np.abs(points - corner).max(axis=-1) < 100 * self.noise
        return found

    def _switches(self, *expressions: Expr) -> list[Level]:
        frame = self.statement.frame
        data = [switch for switch in switches(*expressions) if not switch.flags & (UNKNOWN | REDUCED)]
        return [Level(switch, frame) for switch in data if switch.symbols and switch.symbols <= set(frame.names)]

    def _arcs(self, curves: list[tuple[Curve, str]], marks: list[Level]) -> list[Arc]:
        """Cut the curves at each other and at the marks, and keep the parts that have the shape on just one side."""
        assert self.statement.inside is not None
        tested = [part.args[0] for part in walk(self.statement.inside) if is_step(part)]
        marks = [*marks, *self._switches(*tested)]  # where one formula passes into another, they may be tangent
        levels = list(dict.fromkeys(curve.level for curve, _ in curves))
        meetings = [curve.meetings([*levels, *marks], self.noise) for curve, _ in curves]
        ends = [curve.points[[0, -1]] for curve, _ in curves if not curve.closed]
        joints = np.concatenate([*meetings, *ends])
        kept: list[Arc] = []
        for curve, side in curves:
            for part in curve.split(joints, 100 * self.noise):
                points = part.at(_VOTES * part.length)
                step = max(1e-9 * part.length, 10 * self.noise) * part.level.normals(points)
                sign = np.median(self.inside(points - step) * 1.0 - self.inside(points + step))
                others = (arc.curve for arc in kept if arc.curve.level is not part.level)
                if sign and not any(other.holds(points, 100 * self.noise).all() for other in others):
                    kept.append(Arc(part, side, float(sign)))
        return kept

    def _check(self) -> None:
        """Along any line, crossing the outline must lead in and out by turns."""
        for arc in self.arcs:
            points = arc.curve.at(_VOTES * arc.curve.length)
            if not (sound := arc.curve.level.distance(points) < 100 * self.noise).all():
                raise _untraceable(self.place(points[np.argmin(sound)]))
        for axis in (0, 1):
            own = [run[0, axis] + _VOTES[1::2] * (run[-1, axis] - run[0, axis]) for _, run in self._runs]
            lines = np.concatenate([(np.arange(97) + 0.4142) / 97, *own])
            ends = np.array([run[[0, -1], axis] for _, run in self._runs]).ravel()
            lines = lines[np.abs(lines[:, None] - ends).min(axis=1) > 1e3 * self.noise]
            line, low, high = self.intervals(axis, lines, np.full(len(lines), -0.5), np.full(len(lines), 1.5))
            points = np.insert((low + 0.4731 * (high - low))[:, None], axis, lines[line], axis=1)
            wrong = self.inside(points) != (np.arange(len(line)) - np.searchsorted(line, line)) % 2
            if wrong.any():
                raise _untraceable(self.place(np.clip(points[np.argmax(wrong)], 0, 1)))

    @cached_property
    def sides(self) -> list[str]:
        """The names of the boundaries that the shape has."""
        return list(dict.fromkeys(arc.side for arc in self.arcs))

    @cached_property
    def corners(self) -> Array:
        """Where arcs meet."""
        ends = np.array([arc.curve.points[k] for arc in self.arcs if not arc.curve.closed for k in (0, -1)])
        ends = ends.reshape(-1, 2)
        same = np.abs(ends[:, None] - ends).max(axis=2) < 1e3 * self.noise
        return np.asarray(ends[~np.tril(same, -1).any(axis=1)])

    @cached_property
    def _runs(self) -> list[tuple[int, Array]]:
        """The arcs, by number, in parts along which neither coordinate turns back."""
        return [(k, run) for k, arc in enumerate(self.arcs) for run in arc.curve.runs(self.noise)]

    @cached_property
    def turns(self) -> list[Array]:
        """For each axis, where a curved arc runs across it, or nearly does at its end."""
        found: list[list[Array]] = [[np.full((1, 2), 1e3)], [np.full((1, 2), 1e3)]]
        for k, run in self._runs:
            if not self.arcs[k].curve.level.straight:
                steps = np.abs(run[[1, -1]] - run[[0, -2]])
                for axis in (0, 1):
                    found[axis].append(run[[0, -1]][steps[:, axis] < 0.4 * steps[:, 1 - axis]])
        return [np.concatenate(points) for points in found]

    def crossings(self, axis: int, places: Array) -> tuple[Array, Array, Array]:
        """Where the lines that fix one coordinate cross the outline: the line, the other coordinate and the arc."""
        found = [(np.zeros(0, int), np.zeros(0), np.zeros(0, int))]
        for k, run in self._runs:
            run = run if run[0, axis] < run[-1, axis] else run[::-1]
            line = np.flatnonzero((places >= run[0, axis]) & (places < run[-1, axis]))
            if len(line) and run[-1, axis] - run[0, axis] > self.noise:
                after = np.searchsorted(np.maximum.accumulate(run[:, axis]), places[line], side="right")
                along = _along(self.arcs[k].curve.level, axis, places[line])
                other = find_roots(along, run[after - 1, 1 - axis], run[after, 1 - axis])
                found.append((line, other, np.full(len(line), k)))
        line, other, arc = (np.concatenate(parts) for parts in zip(*found))
        return line, other, arc

    def intervals(self, axis: int, places: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """Cut the segments from ``low`` to ``high``, on such lines, at the outline: each part's line and its ends."""
        line, other, _ = self.crossings(axis, places)
        return subdivide(low, high, line, other)


def subdivide(low: Array, high: Array, owner: Array, cuts: Array) -> tuple[Array, Array, Array]:
    """Cut intervals at places, each of which names its interval: the parts' intervals and their ends, in order."""
    within, every = (cuts > low[owner]) & (cuts < high[owner]), np.arange(len(low))
    owner, cuts = np.concatenate([every, owner[within], every]), np.concatenate([low, cuts[within], high])
    order = np.lexsort((cuts, owner))
    owner, cuts = owner[order], cuts[order]
    same = owner[1:] == owner[:-1]
    return owner[1:][same], cuts[:-1][same], cuts[1:][same]


def _along(level: Level, axis: int, places: Array) -> Callable[[Array], Array]:
    return lambda other: level(np.column_stack([other, places] if axis else [places, other]))


def _joined(arcs: list[Arc], marks: list[Level], gap: float) -> Iterator[Arc]:
    """Join arcs of one curve that were only cut by a curve that is no boundary there."""
    while arcs:
        arc = arcs.pop(0)
        for other in (other for other in arcs if other.curve.level is arc.curve.level and other.sign == arc.sign):
            pairs = [(a.curve.points, b.curve.points) for a, b in ((arc, other), (other, arc))]
            pairs = [(a, b) for a, b in pairs if np.abs(a[-1] - b[0]).max() < gap]
            if pairs := [(a, b) for a, b in pairs if not any(mark.distance(b[:1])[0] < gap for mark in marks)]:
                arcs.remove(other)
                points = np.concatenate([pairs[0][0], pairs[0][1][1:]])
                arcs.insert(0, Arc(Curve(arc.curve.level, points, len(pairs) == 2), arc.side, arc.sign))
                break
        else:
            yield arc
