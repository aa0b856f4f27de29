"""What a formula of the solution holds that the solution's own grid does not resolve."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fdsolver.assembly.space import Space
from fdsolver.assembly.statement import Statement
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand, replace
from fdsolver.expressions.evaluation import Program
from fdsolver.expressions.features import narrow_features
from fdsolver.expressions.features.formulas import is_data, is_sharpening, is_switch
from fdsolver.expressions.jumps import find_breaks, merge_breaks, switches
from fdsolver.expressions.tree import Expr
from fdsolver.geometry.levels import is_step
from fdsolver.states.crossings import Level
from fdsolver.states.lines import Function
from fdsolver.support.arrays import Array, Points, mesh

_SINGULAR_AT_ZERO = ("sqrt", "cbrt", "log", "atan2", "bessely", "besselk", "gamma")
_SCAN = (257, 49, 17)  # even points per axis, in one to three dimensions, that show the range of an argument
_NEAR_ZERO = 0.02  # of an argument's largest magnitude
_WIDE_RANGE = 30.0  # of an argument: over a smaller one, functions such as exp and tanh make nothing narrow
_ROUND_OFF = 1e-14  # of the terms of a level function


@dataclass(frozen=True, eq=False)
class Formula:
    """An expression of one solution, on the part of the domain where the ``pins`` hold.

    ``read`` gives any expression of that solution at points of the shape.
    """

    statement: Statement
    space: Space
    read: Callable[[Expr, Points], Array]
    expr: Expr
    pins: Mapping[str, float]

    @cached_property
    def free(self) -> list[int]:
        """The axes that are not pinned."""
        return [k for k, name in enumerate(self.space.names) if name not in self.pins]

    @cached_property
    def start(self) -> Array:
        """One row of coordinates that meets the pins."""
        frame = self.statement.frame
        return np.array([[self.pins.get(name, low) for name, (low, _) in zip(frame.names, frame.bounds)]], float)

    @property
    def is_on_box(self) -> bool:
        """Whether the solution is a tensor product of one line per axis."""
        return type(self.space) is Space

    @property
    def stencil_order(self) -> int | None:
        """On a box, the order of stencils that do not span their panel."""
        return self.space.lines[0][0].order if self.is_on_box else None

    @cached_property
    def is_polynomial(self) -> bool:
        """Whether it is of low degree in the solution and the coordinates, so that the grid resolves it."""
        return self.statement.cached((self.expr, "polynomial"), lambda: _is_polynomial(self.expr))

    @cached_property
    def is_piecewise_polynomial(self) -> bool:
        """The same, between the curves on which its data switch."""

        def decide() -> bool:
            steps = [part for part in tree.walk(self.expr) if is_step(part) and is_data(part, self.statement.frame)]
            return _is_polynomial(replace(self.expr, dict.fromkeys(steps, tree.symbol("a step"))))

        return self.is_polynomial or self.statement.cached((self.expr, "piecewise"), decide)

    @cached_property
    def breaks(self) -> dict[str, Array]:
        """Along each axis, the inner places where its data jumps, kinks, peaks or is singular."""

        def find() -> dict[str, Array]:
            frame = self.statement.frame
            jumps, peaks = find_breaks(frame, [self.expr]), narrow_features(frame, [self.expr], solved=False)
            found = {}
            for name, ends in zip(frame.names, frame.bounds):
                if places := merge_breaks([*jumps[name], *peaks[name]], *ends)[1:-1]:
                    found[name] = np.array(places)
            return found

        return {} if self.is_polynomial else self.statement.cached((self.expr, "breaks"), find)

    def function(self, expr: Expr, outside: float = np.nan) -> Function:
        """An expression as a function on the whole box."""
        if self.statement.extent is None:
            return partial(self.read, expr)
        is_inside = self._data(self.statement.extent)

        def masked(points: Points) -> Array:
            *spread, inside = np.broadcast_arrays(*points, is_inside(points) > 0)
            values = np.full(inside.shape, outside)
            if inside.any():
                values[inside] = self.read(expr, tuple(x[inside] for x in spread))
            return values

        return masked

    def _data(self, expr: Expr) -> Function:
        program = self.statement.cached((expr, Program), lambda: Program([expand(expr)]))
        return lambda points: np.asarray(program(dict(zip(self.space.names, points)))[0])

    def scan(self) -> list[Array]:
        """Along each axis, its pin, or else even points and the breaks."""
        frame, count = self.statement.frame, _SCAN[max(len(self.free), 1) - 1]
        return [
            np.array([self.pins[name]])
            if name in self.pins
            else np.union1d(np.linspace(*ends, count), self.breaks.get(name, []))
            for name, ends in zip(frame.names, frame.bounds)
        ]

    def _range(self, expr: Expr) -> tuple[float, float]:
        """The least and the largest finite value on the scan and at the solution's joints."""
        if is_data(expr, self.statement.frame):
            return self.statement.cached((expr, self.expr, *self.pins.items()), lambda: self._scanned_range(expr))
        return self._scanned_range(expr)

    def _scanned_range(self, expr: Expr) -> tuple[float, float]:
        vectors = [x if len(x) == 1 else np.union1d(x, axis.edges) for x, axis in zip(self.scan(), self.space.axes)]
        values = np.asarray(self.function(expr)(mesh(vectors)))
        finite = values[np.isfinite(values)]
        return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)

    def level(self, expr: Expr) -> Level:
        """An expression as a level function."""
        size = max(abs(end) for term in (expr.args if expr.op == "add" else [expr]) for end in self._range(term))
        return Level(
            self._data(expr) if is_data(expr, self.statement.frame) else self.function(expr), _ROUND_OFF * size
        )

    @cached_property
    def _operations(self) -> Sequence[Expr]:
        def find() -> list[Expr]:
            return [part for part in _outside_reductions(expand(self.expr)) if part.symbols and is_sharpening(part)]

        return () if self.is_polynomial else self.statement.cached((self.expr, "operations"), find)

    @cached_property
    def _level_formulas(self) -> list[Expr]:
        found: dict[Expr, None] = {}
        for part in self._operations:
            for argument in switches(part)[-1:] if is_switch(part) else part.args:
                is_listed = len(argument.symbols) <= 1 and is_data(argument, self.statement.frame)
                if argument.symbols and not is_listed and self._matters(part, argument):
                    found.update(dict.fromkeys(_simple_zeros(argument)))
        return list(found)

    @cached_property
    def levels(self) -> list[Level]:
        """The level functions whose zeros may matter, and are not among the `breaks`."""
        return [self.level(argument) for argument in self._level_formulas]

    @cached_property
    def may_hide_features(self) -> bool:
        """Whether something narrow may lie between the points of a rule that follows the `breaks`."""
        changes_sign = (math.prod(self._range(level)) < 0 for level in self._level_formulas)
        return self.has_curved_switch or self.has_moving_levels or any(changes_sign)

    @property
    def has_moving_levels(self) -> bool:
        """Whether the zeros of some level function depend on the solution."""
        return not all(is_data(level, self.statement.frame) for level in self._level_formulas)

    def _matters(self, part: Expr, argument: Expr) -> bool:
        if is_switch(part):
            return True
        low, high = self._range(argument)
        if (part.op == "pow" and argument is part.args[0]) or part.value in _SINGULAR_AT_ZERO:
            return low <= _NEAR_ZERO * high and high >= _NEAR_ZERO * low
        return high - low > _WIDE_RANGE

    @cached_property
    def has_curved_switch(self) -> bool:
        """Whether it may change from one formula to another where no break lies."""
        found = (part for part in self._operations if is_switch(part))
        return any(len(part.symbols) > 1 or not is_data(part, self.statement.frame) for part in found)

    @cached_property
    def is_rough(self) -> bool:
        """Whether it may switch, peak or be unbounded away from the breaks; a division by the radius does not count."""
        radius = self.statement.domain.coordinates[0] if self.statement.domain.has_origin else None
        return self.has_curved_switch or any(
            self._matters(part, part.args[0])
            for part in self._operations
            if not (is_switch(part) or _is_root(part) or part.op == "data" or part.args[0] is radius)
        )

    @cached_property
    def is_smooth(self) -> bool:
        """Whether it is not rough, and holds no root of something that vanishes."""
        roots = (part for part in self._operations if _is_root(part))
        return not self.is_rough and not any(self._matters(part, part.args[0]) for part in roots)


def _simple_zeros(expr: Expr) -> list[Expr]:
    """Functions whose sign changes mark the zeros of an expression: those of t for c t^2, and also for a + c t^2."""
    varying = [arg for arg in expr.args if arg.symbols]
    if expr.op == "pow" and expr.args[1].op == "const" and expr.args[1].value > 0:
        return _simple_zeros(expr.args[0])
    if expr.op == "mul" and len(varying) == 1:
        return _simple_zeros(varying[0])
    if expr.op == "add" and len(varying) == 1 and any(part.op == "pow" for part in (varying[0], *varying[0].args)):
        return [expr, *_simple_zeros(varying[0])]
    return [expr]


def _is_root(expr: Expr) -> bool:
    if expr.op == "pow":
        return bool(expr.args[1].op == "const" and expr.args[1].value > 0)
    return expr.value in ("sqrt", "cbrt")


def _outside_reductions(expr: Expr) -> list[Expr]:
    """The nodes, inner ones first, except those that only serve an integral, an extreme or a sum."""
    used = {expr}
    parts = list(tree.walk(expr))
    for part in reversed(parts):
        if part in used and part.op not in ("reduce", "sum"):
            used.update(part.args)
    return [part for part in parts if part in used]


def _is_polynomial(expr: Expr) -> bool:
    return not any(
        part.op in ("call", "data", "sum", "compare") or (part.op == "pow" and part.args[1].value not in (2, 3))
        for part in tree.walk(expr)
        if part.symbols
    )
