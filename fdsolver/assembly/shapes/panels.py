"""A shape whose edges all follow the axes: some of the panels of a box's grid.

The arrays keep the whole box's shape. Outside, the unknowns are held at zero, and a joint that faces the outside takes
the conditions of the cut in place of continuity.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fdsolver.assembly.box.collocation import Collocation, plan_conditions
from fdsolver.assembly.forms import Form, pair_equations
from fdsolver.assembly.shapes.levels import check_conditions, empty_shape, passes, unsupported
from fdsolver.assembly.slots import ENDS
from fdsolver.assembly.space import Space
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import substitute
from fdsolver.expressions.jumps import find_breaks, merge_breaks
from fdsolver.expressions.operators import normal
from fdsolver.expressions.tree import Expr
from fdsolver.stencils.axis import Axis
from fdsolver.stencils.line import NodalLine, nodal_line
from fdsolver.support.arrays import Array, Points, mesh


def _filled(statement: Statement, edges: Sequence[Any]) -> Array:
    """Which panels are inside. They are tested off center, where a level function may just touch zero."""
    return passes(statement, mesh([np.array(x[:-1]) + 0.4731 * np.diff(x) for x in edges]))


def _facing(statement: Statement, axis: int, end: int) -> list[Expr]:
    """The conditions of the cut, on a face that looks toward one end of an axis."""
    outward = {
        normal(name).value: tree.const((2 * end - 1) * (k == axis)) for k, name in enumerate(statement.frame.names)
    }
    return [substitute(condition, outward) for condition in statement.conditions["cut"]]


def prepare_panels(statement: Statement, levels: list[Expr]) -> None:
    """Give the statement a break on each edge of the shape, and check it.

    A side that the shape does not touch takes the conditions of the cut, so that the box's rows can be planned.
    """
    frame, domain = statement.frame, statement.domain
    roots = find_breaks(frame, [tree.compare("<", level) for level in levels])
    edges = [merge_breaks(roots[name], *ends) for name, ends in zip(frame.names, frame.bounds)]
    filled = _filled(statement, edges)
    if not filled.any():
        raise empty_shape()
    sides = {f"{name}_{ENDS[end]}": (k, end) for k, name in enumerate(frame.names) for end in (0, 1)}
    sides = {side: place for side, place in sides.items() if side in domain.sides}
    touched = [side for side, (k, end) in sides.items() if filled.take(-end, k).any()]
    check_conditions(statement, touched if filled.all() else [*touched, "cut"])
    for side in sides.keys() - touched:
        statement.conditions[side] = _facing(statement, *sides[side])
    for k, name in enumerate(frame.names):
        faces = np.moveaxis(np.diff(filled, axis=k), k, 0)
        statement.breaks[name] += [x for x, face in zip(edges[k][1:], faces) if face.any()]
    plan_conditions(statement)
    _check_sources(statement)
    if not filled.all():
        _cut_forms(statement, 0, 0)


def _check_sources(statement: Statement) -> None:
    filled = _filled(statement, statement.edges)
    for pins, _ in itertools.chain(*statement.sources):
        beside = filled
        pinned = tuple(k for k, name in enumerate(statement.frame.names) if name in pins)
        for k in pinned:
            joint = np.abs(np.array(statement.edges[k]) - pins[statement.frame.names[k]]).argmin()
            beside = beside.take([joint - 1, joint], k, mode="wrap")
        on_box = any(pins[statement.frame.names[k]] in statement.frame.bounds[k] for k in pinned)
        if not on_box and (not beside.any() or (beside.any(axis=pinned) != beside.all(axis=pinned)).any()):
            raise InputError(
                f"the source at {_place(pins)} lies on the cut or outside the shape.",
                "Move it inside, or state it as a condition on the flux.",
            )


def _place(pins: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in pins.items())


def point_outside(pins: Mapping[str, float]) -> InputError:
    """The error for a constraint at a place that the shape does not reach."""
    return InputError(f"{_place(pins)} lies outside the shape.", "Choose a place inside it.", key="constraints")


def _cut_forms(statement: Statement, axis: int, end: int) -> list[Form]:
    """The condition that fills each unknown's rows on a face."""
    forms = [statement.form(expr, "the condition on cut") for expr in _facing(statement, axis, end)]
    try:
        return [forms[row] for row in pair_equations([form.leaves for form in forms], statement.unknowns)]
    except InputError:
        raise unsupported(
            "a set of conditions that leaves an unknown without one of its own",
            "Give each unknown a condition on cut, with dn(...) for a flux.",
            "a cut along the axes",
        ) from None


class PanelSpace(Space):
    """Functions on the panels that ``filled`` marks. ``mask`` marks their nodes."""

    def __init__(self, axes: Sequence[Axis], lines: Sequence[NodalLine], count: int, filled: Array) -> None:
        super().__init__(axes, [lines] * count)
        self.filled, self.nodal_lines = filled, lines
        self.mask = filled[np.ix_(*(np.repeat(np.arange(len(x.starts) - 1), np.diff(x.starts)) for x in lines))]

    def _upper(self, points: Points) -> Array:
        return np.asarray(self.filled[tuple(axis.panel_of(x) for axis, x in zip(self.axes, points))])

    def views(self, points: Points) -> Iterator[tuple[Points, Array]]:
        """The points, read on each side of the joints that they lie on; and which of them first come inside there."""
        options = []
        for axis, x in zip(self.axes, Space.settle(self, points)):
            panel, slack = axis.panel_of(x), 4 * axis.side_step
            below = np.where((panel > 0) & (x - axis.edges[panel] <= slack), axis.edges[panel] - 2 * axis.side_step, x)
            above = np.where(axis.edges[panel + 1] - x <= slack, axis.edges[panel + 1] + axis.side_step, x)
            above = np.where(panel + 1 < len(axis.panels), above, x)
            if axis.periodic:
                below = np.where(x - axis.edges[0] <= slack, axis.edges[-1], below)
                above = np.where(axis.edges[-1] - x <= slack, axis.edges[0], above)
            options.append([x, *(other for other in (below, above) if (other != x).any())])
        taken = np.zeros((), bool)
        for view in itertools.product(*options):
            inside = self._upper(view)
            yield view, inside & ~taken
            taken = taken | inside

    def contains(self, points: Points) -> Array:
        return np.asarray(np.logical_or.reduce([new for _, new in self.views(points)]))

    def settle(self, points: Points) -> Points:
        views = self.views(points)
        settled = next(views)[0]
        for view, new in views:
            if new.any():
                settled = tuple(np.where(new, moved, x) for moved, x in zip(view, settled))
        return settled

    def _within(self, points: Points) -> Points:
        inside = self.contains(points)
        return self.settle(tuple(np.broadcast_to(x, inside.shape)[inside] for x in points))

    def nodes(self) -> Points:
        return self._within(super().nodes())

    def probes(self) -> Points:
        """Inner points of each of the largest rectangles that the shape's edges form."""
        unit, vectors = np.array([0.07, 0.23, 0.41, 0.62, 0.79, 0.95])[:: 1 + (len(self.axes) > 2)], []
        for k, axis in enumerate(self.axes):
            faces = [face.any() for face in np.moveaxis(np.diff(self.filled, axis=k), k, 0)]
            edges = axis.edges[[True, *faces, True]]
            vectors.append((edges[:-1, None] + np.diff(edges)[:, None] * unit).ravel())
        return self._within(mesh(vectors))

    def derivative(self, field: int, values: Array, orders: Sequence[int], points: Points) -> Array:
        shape = np.broadcast_shapes(*(x.shape for x in points))
        if np.prod([x.size for x in points], dtype=float) == np.prod(shape):
            return super().derivative(field, values, orders, points)
        flat = [x.ravel() for x in np.broadcast_arrays(*points)]
        owners = np.ravel_multi_index([axis.panel_of(x) for axis, x in zip(self.axes, flat)], self.filled.shape)
        result = np.zeros(len(owners))
        for owner in np.intersect1d(owners, np.flatnonzero(self.filled)):  # one panel at a time is far cheaper
            panels, chosen = list(zip(self.nodal_lines, np.unravel_index(owner, self.filled.shape))), owners == owner
            lines = [
                line if line.ring else nodal_line(replace(line.axis, panels=(line.axis.panels[k],)), line.order, True)
                for line, k in panels
            ]
            part = values[tuple(slice(*line.starts[k : k + 2]) for line, k in panels)]
            local = Space([line.axis for line in lines], [lines])
            result[chosen] = local.derivative(0, part, orders, tuple(x[chosen] for x in flat))
        return result.reshape(shape)

    def fit(self, field: int, function: Callable[[Points], Any]) -> Array:
        return np.where(self.mask, function(mesh([line.one_sided_nodes() for line in self.nodal_lines])), 0.0)

    def integrate(
        self, function: Callable[[Points], Any], pins: Mapping[str, float], breaks: Mapping[str, Array]
    ) -> tuple[float, float]:
        return super().integrate(lambda x: np.where(self.contains(x), function(x), 0.0), pins, breaks)


class PanelCollocation(Collocation):
    """The blocks of the box, each masked to the shape, and those of the cut."""

    def __init__(self, statement: Statement, axes: Sequence[Axis], order: int | None) -> None:
        super().__init__(statement, axes, order)
        filled = _filled(statement, [axis.edges for axis in axes])
        self.shape = PanelSpace(axes, self.lines, len(statement.unknowns), filled)
        self.twins = []  # along each axis, the other node of a joint; any other node is its own twin
        for line in self.lines:
            twins, above = np.arange(line.size), np.array(line.starts[not line.axis.periodic : -1], int)
            if not line.ring:
                twins[above], twins[above - 1] = (above - 1) % line.size, above
            self.twins.append(twins)

    def system(self) -> System:
        system, statement = super().system(), self.statement
        for field, unknown in enumerate(statement.unknowns):
            everything = [self.everything(k) for k in range(len(self.lines))]
            form = statement.form(tree.field(unknown, statement.frame), "the solution")
            self._add_masked(~self.shape.mask, form, field, everything, everything, "condition")
            for axis, end in np.ndindex(len(self.lines), 2):
                rows = self._owned(field, axis)
                rows[axis] = np.array(self.lines[axis].starts[end:][: len(self.lines[axis].starts) - 1]) - end
                own, twin = self._inside(rows, axis)
                if (own & ~twin).any():
                    form = _cut_forms(statement, axis, end)[field]
                    self._add_masked(own & ~twin, form, field, rows, rows, "condition", axis)
        return replace(system, layout=replace(system.layout, inner=None, fixed=None), space=self.shape, companion=None)

    def _inside(self, rows: Sequence[Array], axis: int) -> tuple[Array, Array]:
        """Which of the nodes are inside, and which of their twins along an axis."""
        twins = [self.twins[k][index] if k == axis else index for k, index in enumerate(rows)]
        return self.shape.mask[np.ix_(*rows)], self.shape.mask[np.ix_(*twins)]

    def _add_masked(self, mask: Array, *args: Any, **options: Any) -> None:
        if mask.any():
            super()._add_at(*args, **options)
            self.blocks[-1] = replace(self.blocks[-1], mask=mask)

    def _add_at(
        self,
        form: Form,
        field: int,
        rows: Sequence[Array],
        points: Sequence[Array],
        kind: str = "equation",
        axis: int = 0,
        *args: Any,
        **options: Any,
    ) -> None:
        own, twin = self._inside(rows, axis)
        self._add_masked(own & twin, form, field, rows, points, kind, axis, *args, **options)

    def add_integral(
        self, form: Form, pins: Mapping[str, float], test: Expr, richness: float, keep: Sequence[Array] | None = None
    ) -> None:
        if is_number(form, pins, self.names):
            return super().add_integral(form, pins, test, richness, keep)
        count = len(self.blocks)
        for view, new in self.shape.views(mesh([rule[0] for rule in self.space.rules(pins, None, richness)])):
            if new.any():
                moved = {name: float(x.flat[0]) for name, x in zip(self.names, view) if name in pins}
                super().add_integral(form, moved, test, richness, keep)
                self.blocks[-1] = replace(self.blocks[-1], mask=new)
        if len(self.blocks) == count:
            raise point_outside(pins)


def is_number(form: Form, pins: Mapping[str, float], names: Sequence[str]) -> bool:
    """Whether a piece of a constraint is a plain number, pinned to a corner of the box only for form's sake."""
    return len(pins) == len(names) and form.expr.symbols.isdisjoint(names)
