"""A plane region as it was stated: a box or an outline, less what fails a test, less its holes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdsolver.errors import InputError, located
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import replace
from fdsolver.expressions.evaluation import Program
from fdsolver.expressions.jumps import switches
from fdsolver.expressions.tree import REDUCED, UNKNOWN, Expr, Frame
from fdsolver.geometry.curves import Curve, Segment, zero_set
from fdsolver.geometry.levels import smooth_levels, tested, values_at
from fdsolver.geometry.polygons import edges_of, encloses
from fdsolver.support.arrays import Array

INSIDE, BEYOND = "", "beyond the box or the outline"


def check_fixed(expr: Expr, frame: Frame, what: str = "the shape") -> None:
    """Refuse geometry that would move during a solve."""
    if expr.flags & (UNKNOWN | REDUCED) or not expr.symbols <= set(frame.names):
        raise InputError(
            f"{what} depends on an unknown, or on a parameter that is solved for.",
            "Use the coordinates and fixed parameters; for several shapes, use a sweep.",
        )


def truth(values: Array) -> Array:
    """Where a test holds. It does not where it is undefined."""
    if np.any((values != 0) & (values != 1) & (values == values)):
        raise InputError("this is not a test.", 'Write an inequality, such as "x^2 + y^2 < 1".')
    return np.asarray(values == 1)


class Test:
    """An inequality in the coordinates. ``key`` says where it was stated."""

    def __init__(self, expr: Expr, frame: Frame, key: str) -> None:
        with located(key):
            check_fixed(expr, frame)
        self.expr, self.frame, self.key, self._program = expr, frame, key, Program([expr])

    def __call__(self, points: Array) -> Array:
        with located(self.key):
            return truth(values_at(self._program, self.frame.names, points)[0])

    def on_line(self, points: Array, steps: Array) -> Array:
        """The test right on a curve, where a function that is far larger a step to either side counts as zero."""
        functions = tested(self.expr)
        marks = [tree.symbol(f"function {k}") for k in range(len(functions))]
        values = values_at(Program(functions), self.frame.names, np.stack([points - steps, points, points + steps]))
        given = {
            mark.value: np.where(np.abs(on) < 0.1 * np.minimum(np.abs(before), np.abs(after)), 0.0, on)
            for mark, (before, on, after) in zip(marks, values)
        }
        logic = Program([replace(self.expr, dict(zip(functions, marks)))])
        return np.asarray(logic({**given, **dict(zip(self.frame.names, np.moveaxis(points, -1, 0)))})[0] == 1)

    def curves(self) -> list[Curve]:
        """Curves that cover the border between passing and failing."""
        with located(self.key):
            return [curve for level in smooth_levels(tested(self.expr)) for curve in zero_set(level, self.frame)]

    def seams(self) -> list[Curve]:
        """Where one formula of the border passes into another. The two may be tangent there, and so never cross."""
        with located(self.key):
            levels = smooth_levels(switches(*tested(self.expr)))
            return [curve for level in levels for curve in zero_set(level, self.frame)]


@dataclass(frozen=True, eq=False)
class Region:
    """The points of a box, or of an outline, that pass a test and lie in no hole. A hole is a polygon or a test."""

    frame: Frame
    outline: Array | None = None
    inside: Test | None = None
    holes: Sequence[Array | Test] = ()

    @cached_property
    def tests(self) -> list[Test]:
        """All of its inequalities."""
        return [test for test in (self.inside, *self.holes) if isinstance(test, Test)]

    def excluded_by(self, points: Array) -> Array:
        """For each point, the name of the boundary that it lies behind; or `INSIDE`, or `BEYOND`."""
        names = np.full(points.shape[:-1], INSIDE, object)
        if self.inside is not None:
            names[~self.inside(points)] = "cut"
        for k, hole in reversed(list(enumerate(self.holes, 1))):
            names[hole(points) if isinstance(hole, Test) else encloses(hole, points)] = f"hole_{k}"
        low, high = np.array(self.frame.bounds).T
        in_box = ((points >= low) & (points <= high)).all(axis=-1)
        names[~(in_box if self.outline is None else encloses(self.outline, points))] = BEYOND
        return names

    def slit_name(self, points: Array, steps: Array) -> Array:
        """For points on a line that has the region on both sides: what excludes the line itself, or `INSIDE`."""
        names = np.full(len(points), INSIDE, object)
        if self.inside is not None:
            names[~self.inside.on_line(points, steps)] = "cut"
        for k, hole in enumerate(self.holes, 1):
            if isinstance(hole, Test):
                names[hole.on_line(points, steps)] = f"hole_{k}"
        return names

    def rim(self) -> Iterator[tuple[str, Segment]]:
        """The sides of the box or the edges of the outline, by name."""
        if self.outline is not None:
            yield from ((f"edge_{k}", Segment(start, end)) for k, start, end in edges_of(self.outline))
            return
        (x, y), ((left, right), (bottom, top)) = self.frame.names, self.frame.bounds
        corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]], float)
        for name, (start, end) in zip(
            (f"{x}_min", f"{x}_max", f"{y}_min", f"{y}_max"), corners[[[3, 0], [1, 2], [0, 1], [2, 3]]]
        ):
            yield name, Segment(start, end)

    def cuts(self) -> Iterator[Curve]:
        """Curves that cover the rest of the boundary."""
        for test in self.tests:
            yield from test.curves()
        for hole in self.holes:
            if not isinstance(hole, Test):
                yield from (Segment(start, end) for _, start, end in edges_of(hole))

    def describe(self, point: Array) -> str:
        """A point in words."""
        low, high = np.array(self.frame.bounds).T
        digits = 3 - np.floor(np.log10(high - low)).astype(int)
        return ", ".join(f"{name} = {round(x, n) + 0.0:.10g}" for name, x, n in zip(self.frame.names, point, digits))
