"""An energy on a box, made stationary over difference splines.

Conditions may fix an unknown's value on a side and, if the energy holds its second derivative, its normal slope.
Everything else on a side is natural.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fdsolver.assembly.box.builder import Builder
from fdsolver.assembly.box.defect import oversampling
from fdsolver.assembly.box.places import conditions_on, stated_planes
from fdsolver.assembly.forms import Form
from fdsolver.assembly.maps import Map, along
from fdsolver.assembly.operator import Layout
from fdsolver.assembly.sides import two_sided_parts
from fdsolver.assembly.slots import ENDS, given_derivative, side_forms
from fdsolver.assembly.space import Space
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.tree import ZERO, Expr
from fdsolver.stencils.axis import Axis
from fdsolver.stencils.splines import SplineLine
from fdsolver.support.arrays import Array, mesh

# Points of the quadrature, as a multiple of those that integrate a product of two splines.
_LINEAR_RICHNESS, _NONLINEAR_RICHNESS = 1.1, 1.5


class Essential(NamedTuple):
    """Derivative ``order`` (0 or 1) of unknown ``field`` along an ``axis`` equals ``data``, ``at`` a side or joint."""

    field: int
    axis: int
    at: float
    order: int
    data: Expr
    label: str


def essential_conditions(statement: Statement) -> list[Essential]:
    """Check an energy and its conditions."""
    for unknown, orders in zip(statement.unknowns, statement.orders):
        if max(orders) > 2 or unknown not in map(tree.name_of, tree.unknown_leaves(statement.energy[0].expr)):
            raise InputError(
                f"the energy must hold {unknown}, with derivatives up to the second along each axis.",
                "State the problem by its equations.",
                key="energy",
            )
    found: dict[tuple[float, ...], Essential] = {}
    for side, axis, at, forms in _held_planes(statement):
        name = statement.frame.names[axis]
        for form in forms:
            leaf, data = given_derivative(form) or (ZERO, ZERO)
            field = statement.unknowns.index(tree.name_of(leaf)) if leaf is not ZERO else 0
            order = tree.order_along(leaf, name)
            if leaf is ZERO or len(leaf.value[1]) > (order > 0) or order >= statement.orders[field][axis]:
                raise InputError(
                    f"with this energy, {form.expr} = 0 cannot be imposed: only values can, and normal slopes "
                    "where the energy holds second derivatives.",
                    "Leave a natural condition out. Add a flux or a spring to the energy, as in "
                    f"(h*u^2/2 - g*u)*delta({name} - {at:g}).",
                    key=f"conditions.{side}",
                )
            if (field, axis, at, order) in found:
                raise InputError(f"{side} has too many conditions on {leaf}.", "Keep one.", key=f"conditions.{side}")
            found[field, axis, at, order] = Essential(field, axis, at, order, data, form.label)
    return list(found.values())


def _held_planes(statement: Statement) -> Iterator[tuple[str, int, float, list[Form]]]:
    """The name, the axis, the coordinate and the conditions of each side, and of each inner place."""
    for axis, (name, ends) in enumerate(zip(statement.frame.names, statement.frame.bounds)):
        for side, at in zip((f"{name}_{end}" for end in ENDS), ends):
            yield side, axis, at, side_forms(statement, side)
    for plane in (plane for plane in stated_planes(statement) if not plane.side):
        conditions = conditions_on(statement, plane)
        if plane.limit is not tree.ONE or two_sided_parts(*conditions):
            raise InputError(
                "with an energy, a place in a box takes only values and slopes, on the whole of a plane.",
                "State the problem by its equations.",
                key=f"conditions.{plane.name}",
            )
        label = f"the condition on {plane.name}"
        yield plane.name, plane.axis, plane.at, [statement.form(condition, label) for condition in conditions]


def _is_polynomial(form: Form) -> bool:
    """Whether a form is linear with constant coefficients, so that the usual quadrature is exact."""
    return form.linear and not any(part.symbols or part.flags & tree.DATA for part in (form.source, *form.slopes))


class Stationary(Builder):
    """The blocks of an energy's first variation."""

    def __init__(self, statement: Statement, axes: Sequence[Axis], order: int | None) -> None:
        kinds = {(k, highest > 1) for orders in statement.orders for k, highest in enumerate(orders)}
        lines = {(k, slopes): SplineLine(axes[k], order, slopes) for k, slopes in kinds}
        self.lines = [[lines[k, highest > 1] for k, highest in enumerate(orders)] for orders in statement.orders]
        super().__init__(statement, Space(axes, self.lines))
        self.order = order

    def system(self) -> System:
        """Build all blocks."""
        statement = self.statement
        free = [[np.ones(line.size) for line in lines] for lines in self.lines]
        conditions = statement.cached("plan", lambda: essential_conditions(statement))
        for condition in conditions:
            slot = self.lines[condition.field][condition.axis].slot_at(condition.at, condition.order)
            free[condition.field][condition.axis][slot] = 0
            self._add_condition(condition, np.array([slot]))
        self.add_variation(free, 1.0)
        widest = max(len(panel) for axis in self.space.axes for panel in axis.panels)
        layout = Layout(
            tuple(self.columns),
            self.shapes,
            tuple(tuple(np.flatnonzero(marks) for marks in field) for field in free),
            tuple(tuple(np.flatnonzero(marks == 0) for marks in field) for field in free),
            variational=True,
            sharp_residual=True,
            reach=self.order + 1 if self.order else widest,
            tiles=None if self.order else tuple(tuple(line.tiles() for line in lines) for lines in self.lines),
        )
        exact = all(_is_polynomial(block.form) for block in self.blocks)
        defect = None if exact else partial(self._defect, layout, free, conditions)
        return System(layout, self.blocks, self.space, between_nodes=defect)

    def add_variation(self, free: list[list[Array]], richness: float) -> None:
        """The rows that ``free`` marks. ``richness`` multiplies the points of the quadrature."""
        statement = self.statement
        for pins, density in statement.energy:
            form = statement.form(density, "the energy")
            varied = [leaf for leaf in form.leaves if tree.name_of(leaf) not in statement.followed]
            usual = _LINEAR_RICHNESS if all(form.by(leaf).linear for leaf in varied) else _NONLINEAR_RICHNESS
            for leaf in varied:
                keep = free[self.columns[tree.name_of(leaf)]] if leaf.op == "field" else None
                self.add_integral(form.by(leaf), pins, leaf, usual * richness, keep)

    def _defect(
        self,
        layout: Layout,
        free: list[list[Array]],
        conditions: list[Essential],
        vector: Array,
        parameters: Mapping[str, float],
    ) -> Array:
        """The variation already is the equation integrated against the splines. So integrate it more finely."""
        richer = self.emptied()
        points = [line.size * (self.order or 1) for line in self.lines[0]]
        richer.add_variation(free, richness := oversampling(points))
        defect = System(layout, richer.blocks, self.space, parameters).residual(vector, check=False)
        for condition in conditions:
            if len(self.names) > 1 and condition.data.symbols:
                field, axis, at, order, *_ = condition
                slot = self.lines[field][axis].slot_at(at, order)
                side = (*[slice(None)] * axis, slice(slot, slot + 1))
                given = layout.split(vector)[field][side]
                layout.split(defect)[field][side] += self._misfit(condition, given, richness, parameters)
        return defect

    def _misfit(self, condition: Essential, given: Array, richness: float, parameters: Mapping[str, float]) -> Array:
        """The spline on a side that best fits, by least squares, what the side's own spline misses of the data."""
        from scipy.sparse.linalg import splu

        lines, across = self.lines[condition.field], condition.axis
        rules = self.space.rules({self.names[across]: condition.at}, None, richness)
        samples = {k: sparse.csr_array(line.sample(rules[k][0])) for k, line in enumerate(lines) if k != across}
        form = self.statement.form(condition.data * lines[across].length ** condition.order, condition.label)
        (data,) = form.formula.value_program({**dict(zip(self.names, mesh([x for x, _ in rules]))), **parameters})
        for k, sample in samples.items():
            given = along(sample, given, k)
        gap = np.nan_to_num(given - data, posinf=0.0, neginf=0.0)
        for k, sample in samples.items():
            weighted = sample.T @ sparse.diags_array(rules[k][1])
            moments = np.moveaxis(along(sparse.csr_array(weighted), gap, k), k, 0)
            fitted = splu(sparse.csc_array(weighted @ sample)).solve(moments.reshape(len(moments), -1))
            gap = np.moveaxis(fitted.reshape(moments.shape), 0, k)
        return np.asarray(gap)

    def _add_condition(self, condition: Essential, slot: Array) -> None:
        """The rows "unknown minus the spline of the data". Where two sides claim a row, their sum gives the mean."""
        field, axis, at, order, data, label = condition
        lines = self.lines[field]
        picks = [Map(index=slot if k == axis else np.arange(line.size), size=line.size) for k, line in enumerate(lines)]
        own = self.statement.form(tree.field(self.statement.unknowns[field], self.statement.frame), label)
        self.add(own, field, picks, lambda _, k, __: picks[k], {}, "value", axis)
        if data is not ZERO:
            test = [picks[k] if k == axis else Map(Map(line.fit()).transposed) for k, line in enumerate(lines)]
            points = mesh([np.array([at]) if k == axis else line.nodes for k, line in enumerate(lines)])
            form = self.statement.form(-data * lines[axis].length ** order, label)
            self.add(form, field, test, lambda _, k, __: picks[k], dict(zip(self.names, points)), "value", axis)
