"""The classical scheme: central differences of second order, with fictitious points outside the domain.

The equation holds at every node whose value is not given, and each condition on a derivative brings one fictitious
point. A given value also holds on the prolongation of its side. The points outside a corner get the prolonged
conditions of the earlier axis, unless that side is a free edge. Where two free edges meet, the twist u_xy vanishes,
which says that no force acts on the corner.

A point source is spread over the half cells beside its node. The upwind scheme differs only in its equations.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from itertools import product

import numpy as np

from fdsolver.assembly.box.builder import Builder
from fdsolver.assembly.box.collocation import plan_conditions
from fdsolver.assembly.box.defect import oversampling
from fdsolver.assembly.forms import Form
from fdsolver.assembly.maps import Map, pick
from fdsolver.assembly.operator import Layout
from fdsolver.assembly.space import Space
from fdsolver.assembly.statement import Piece, Statement
from fdsolver.assembly.system import System
from fdsolver.assembly.textbook import sampling
from fdsolver.assembly.textbook.boundary_rows import BoundaryRow, assign_rows, free_sides, is_even_at_origin
from fdsolver.assembly.textbook.materials import Balance, balance
from fdsolver.assembly.textbook.sampling import Samples
from fdsolver.assembly.textbook.upwind import side_of, upwinded
from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.jumps import find_breaks
from fdsolver.expressions.tree import ROUGH, Expr
from fdsolver.stencils.axis import Axis
from fdsolver.stencils.banded import from_windows
from fdsolver.stencils.fictitious import FictitiousLine
from fdsolver.stencils.weights import barycentric
from fdsolver.support.arrays import Array, mesh

# The kind of the rows that the modal solver cannot treat as one condition along a whole side.
_IRREGULAR = "irregular"


def _coordinates_in(*expressions: Expr) -> set[str]:
    """The symbols that stand in the data, and not merely as what an unknown depends on."""
    return {part.value for part in tree.walk(*expressions) if part.op == "symbol"}


def _jumps(statement: Statement) -> dict[str, list[float]]:
    """For each axis, the places across which a derivative may jump. A point source in the plane makes none."""
    places = find_breaks(statement.frame, statement.equations)
    for pins, _ in (source for sources in statement.sources for source in sources if len(source.pins) == 1):
        for name, place in pins.items():
            places[name].append(place)
    return places


class Classical(Builder):
    """The blocks of the classical scheme, or with ``upwind`` those of the upwind scheme."""

    def __init__(self, statement: Statement, axes: Sequence[Axis], upwind: bool) -> None:
        self._plans, self._upwind = plan_conditions(statement), upwind
        if any(plan.bounded for plan in self._plans) or statement.places:
            raise InputError(
                "fictitious points cannot serve a place, or a singular end that has no condition.",
                "Leave scheme out.",
                key="solve.scheme",
            )
        self._per_cell = 0  # the points of each cell at which formulas are read; none, if at the nodes
        is_even, jumps = is_even_at_origin(statement), statement.cached(_jumps, partial(_jumps, statement))
        self._axis_rows = [assign_rows(statement, plan, k, is_even) for k, plan in enumerate(self._plans)]
        self._free = free_sides(statement, self._axis_rows)
        alike: dict[tuple[int, tuple[int, int], int], FictitiousLine] = {}

        def line(field: int, k: int) -> FictitiousLine:
            outside, rough_from = self._axis_rows[k].outside(field), max(statement.orders[field][k] - 1, 1)
            made = FictitiousLine(axes[k], outside, rough_from, jumps[axes[k].name], is_even and k == 0)
            return alike.setdefault((k, outside, rough_from), made)

        self._lines = [[line(field, k) for k in range(len(axes))] for field in range(len(statement.unknowns))]
        super().__init__(statement, Space(axes, self._lines))
        self._inner = [
            [along.inner(field, line.size) for along, line in zip(self._axis_rows, lines)]
            for field, lines in enumerate(self._lines)
        ]
        if not all(len(rows) for inner in self._inner for rows in inner):
            raise InputError("the conditions leave no node for the equation.", "Use more cells.", key="solve.cells")

    def system(self) -> System:
        """Build all blocks."""
        statement = self.statement
        self._add_formulas(1.0)
        for field in range(len(self._lines)):
            self._add_origin(field)
            for ends in product((0, 1), repeat=2):
                if all((field, axis, end) in self._free for axis, end in enumerate(ends)):
                    self._add_free_corner(field, ends)
        fixed = [
            tuple(along.fixed(field, line.size) for along, line in zip(self._axis_rows, lines))
            for field, lines in enumerate(self._lines)
        ]
        inner, reach = tuple(map(tuple, self._inner)), max(map(max, statement.orders))
        layout = Layout(tuple(self.columns), self.shapes, inner, tuple(fixed), reach=max(reach, 2))
        return System(layout, self.blocks, self.space, between_nodes=partial(self._defect, layout))

    def _add_formulas(self, richness: float) -> None:
        """The rows that hold the problem's own formulas. ``richness`` multiplies the points of the quadrature."""
        for field in range(len(self._lines)):
            self._add_equation(field)
        for axis, along in enumerate(self._axis_rows):
            for entry in along.boundary:
                self._add_boundary_row(axis, entry)
        for name, (label, pieces) in zip(self.statement.scalars, self.statement.globals):
            for pins, expr in pieces:
                self.add_integral(self.statement.form(expr, label), pins, tree.node("scalar", name), richness)

    def _defect(self, layout: Layout, vector: Array, parameters: Mapping[str, float]) -> Array:
        """The same formulas between the nodes, with the differences interpolated and the data as they are."""
        between = self.emptied()
        between.read_between_nodes(max(2, int(oversampling(layout.shapes[0]))))
        return System(layout, between.blocks, self.space, parameters).residual(vector, check=False)

    def read_between_nodes(self, per_cell: int) -> None:
        """Add the blocks of the defect, from so many points in each cell."""
        self._per_cell, self._maps = per_cell, {}
        self._add_formulas(2.0)

    def _along(self, form: Form, field: int, axis: int, rows: Array) -> Samples:
        """The samples of a formula along an axis on which it fills these rows."""
        line = self._lines[field][axis]
        if self._per_cell:
            return self.shared((line, rows.tobytes()), sampling.between_nodes, line, rows, self._per_cell)
        has_data = self.names[axis] in _coordinates_in(form.expr)
        is_rough = bool(has_data and form.expr.flags & ROUGH and self.statement.breaks[self.names[axis]])
        key = line, rows.tobytes(), has_data and (is_rough or any(line.outside)), is_rough
        return self.shared(key, sampling.at_nodes, line, rows, has_data, is_rough)

    def _trial(self, line: FictitiousLine, found: Samples, order: int, side: int, has_flux: bool) -> Map:
        """A difference at the samples: toward ``side`` if that is not 0, or else central, unless a flux jumps."""
        if order == 0 and found.blend is None and np.isin(found.numbers, line.numbers).all():
            columns = found.numbers + line.outside[0]
            if found.test.size == line.size and found.test.index is not None and (found.test.index == columns).all():
                return found.test  # the modal solver knows a mass matrix of ones by this identity
            if len(np.unique(columns)) == len(columns):
                return pick(columns, line.size)
        sides = np.full(len(found.numbers), side) if side else found.sides if has_flux else None
        matrix = line.difference(order, found.numbers, sides)
        return Map(matrix if found.blend is None else found.blend @ matrix)

    def _add_at(
        self,
        form: Form,
        field: int,
        where: Sequence[Samples],
        kind: str = "equation",
        axis: int = 0,
        fluxes: Collection[int] = (),
    ) -> None:
        """Impose a form at samples. Along the axes of ``fluxes``, each side of a joint has its own slope."""

        def trial(leaf: Expr, k: int, order: int) -> Map:
            line, found = self._lines[self.columns[tree.name_of(leaf)]][k], where[k]
            if found.blend is not None and kind != "equation":  # straight lines would miss curved boundary values
                return Map(line.sample(found.points, order))
            key = line, found, order, side_of(leaf) if order else 0, k in fluxes and order > 0
            return self.shared(key, self._trial, *key)

        if all(found.test.count for found in where):
            symbols = dict(zip(self.names, mesh([found.points for found in where])))
            self.add(form, field, [found.test for found in where], trial, symbols, kind, axis)

    def _equation(self, field: int) -> tuple[Form, Balance]:
        statement = self.statement
        stated = statement.equation_form(statement.pairing[field])
        found = statement.cached((balance, field), partial(balance, statement, field))
        expr = stated.expr
        if self._upwind and not self._per_cell:
            expr = statement.cached((upwinded, field), partial(upwinded, statement, field, self._plans))
        return statement.form(found.factor * expr, stated.label), found

    def _add_equation(self, field: int) -> None:
        (form, (factor, fluxes)), lines = self._equation(field), self._lines[field]

        def add(form: Form, special: Mapping[int, Samples]) -> None:
            where = [special.get(k) or self._along(form, field, k, rows) for k, rows in enumerate(self._inner[field])]
            self._add_at(form, field, where, fluxes=fluxes)

        add(form, {})
        for axis, flux in fluxes.items():
            joints = sampling.concentrated(lines[axis], lines[axis].joints, is_flux=True)
            add(self.statement.form(flux, form.label), {axis: joints})
        for source in self.statement.sources[self.statement.pairing[field]]:
            if (pinned := self._source_samples(field, source)) is not None:
                add(self.statement.form(factor * source.expr, form.label), pinned)

    def _source_samples(self, field: int, source: Piece) -> dict[int, Samples] | None:
        """The samples of a source along the axes that it pins. None if a side with a given value takes it."""
        found = {}
        for name, place in source.pins.items():
            axis = self.names.index(name)
            line = self._lines[field][axis]
            number = line.number_at(place)
            row, at_origin = number + line.outside[0], axis == number == 0 and self.statement.domain.has_origin
            if row in self._axis_rows[axis].fixed(field, line.size):
                return None
            if at_origin or row not in self._inner[field][axis] or not self.statement.orders[field][axis]:
                raise InputError(
                    f"no equation of the classical scheme can balance the source at {name} = {place:g}.",
                    "State it as a condition on the flux, or leave scheme out.",
                )
            found[axis] = sampling.concentrated(line, np.array([number]))
        return found

    def _owned(self, field: int, axis: int, end: int, other: int) -> Array:
        """The rows of another axis in which the conditions of a side hold, if they do not give the value."""
        line, along, inner = self._lines[field][other], self._axis_rows[other], self._inner[field][other]
        is_free, rows = (field, axis, end) in self._free, [inner]
        for other_end in (0, 1):
            if not is_free and (axis < other or (field, other, other_end) in self._free):
                depths = along.depths(field, other_end)
                rows.append(np.array([along.row(field, other_end, depth, line.size) for depth in depths], int))
        return np.setdiff1d(np.concatenate(rows), along.fixed(field, line.size))

    def _add_boundary_row(self, axis: int, entry: BoundaryRow) -> None:
        form, field, where = entry.form, entry.field, []
        if self._per_cell and (len(self.names) == 1 or (form.linear and not _coordinates_in(form.expr))):
            return
        for k, line in enumerate(self._lines[field]):
            if k == axis:
                row = self._axis_rows[k].row(field, entry.row_end, entry.depth, line.size)
                where.append(sampling.on_side(line, row, entry.end, bool(form.expr.flags & ROUGH)))
            else:
                rows = np.arange(line.size) if entry.kind == "value" else self._owned(field, axis, entry.row_end, k)
                where.append(self._along(form, field, k, rows))
        is_blended = any(found.test.index is None for found in where)
        varies = not form.linear or _coordinates_in(*form.slopes)
        self._add_at(form, field, where, _IRREGULAR if is_blended and varies else entry.kind, axis)

    def _own(self, field: int, orders: Sequence[int], label: str) -> Form:
        leaf = tree.field(self.statement.unknowns[field], self.statement.frame, zip(self.names, orders))
        return self.statement.form(leaf, label)

    def _add_free_corner(self, field: int, ends: tuple[int, ...]) -> None:
        """The twist fixes the point diagonally outside. No difference reads the three beyond it, which repeat it."""
        lines = self._lines[field]

        def row(axis: int, depth: int) -> int:
            return self._axis_rows[axis].row(field, ends[axis], depth, lines[axis].size)

        where = [sampling.on_side(line, row(k, -1), ends[k], False) for k, line in enumerate(lines)]
        self._add_at(self._own(field, (1, 1), "the free corner"), field, where, _IRREGULAR)
        for depths in ((-2, -1), (-1, -2), (-2, -2)):
            test = [pick(np.array([row(k, depth)]), lines[k].size) for k, depth in enumerate(depths)]
            trial = [
                Map(test[k].matrix - (depth == -2) * pick(np.array([row(k, -1)]), lines[k].size).matrix)
                for k, depth in enumerate(depths)
            ]
            self.add(self._own(field, (0, 0), "the solution"), field, test, _fixed_maps(trial), {}, _IRREGULAR)

    def _add_origin(self, field: int) -> None:
        """At r = 0 the solution continues its inner values, as under explicit stencils."""
        if not (count := self._axis_rows[0].at_origin[field]):
            return
        lines, rows = self._lines[field], np.arange(count)
        panel = lines[0].axis.panels[0]
        width = min(len(panel) - count + 1, 2 + 2 * count)
        weights = np.array([barycentric(panel[start : start + width]) for start in rows])
        test = [pick(rows, lines[0].size)]
        test += [pick(self._owned(field, 0, 0, k), lines[k].size) for k in range(1, len(lines))]
        trial = [Map(from_windows([(rows, rows, weights)], (count, lines[0].size))), *test[1:]]
        self.add(self._own(field, (), "the solution"), field, test, _fixed_maps(trial), {}, "condition")
        if count > 1 and self.statement.frame.system == "polar" and len(lines) == 2:
            form = self._own(field, (0, 2), "the solution")
            where = [sampling.on_side(lines[0], 0, 0, False), self._along(form, field, 1, self._inner[field][1])]
            self._add_at(form, field, where, "condition")


def _fixed_maps(maps: Sequence[Map]) -> Callable[[Expr, int, int], Map]:
    """The trial that reads a form's one leaf through these maps."""
    return lambda leaf, axis, order: maps[axis]
