"""Equations of second order on a shape with curved or slanted edges. The unknowns of a field form one flat list.

A boundary node whose conditions only give values holds just those. Where they involve derivatives, the node holds the
equations, and its ghost's rows hold the conditions.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from fdsolver.assembly.box.interfaces import check_jumps
from fdsolver.assembly.forms import Form
from fdsolver.assembly.maps import Map, Product
from fdsolver.assembly.operator import Layout
from fdsolver.assembly.shapes.cloud import Cloud
from fdsolver.assembly.shapes.curves import Level, unit
from fdsolver.assembly.shapes.extremes import highest
from fdsolver.assembly.shapes.fits import Fits
from fdsolver.assembly.shapes.levels import check_conditions, is_step, unsupported
from fdsolver.assembly.shapes.outline import Outline
from fdsolver.assembly.shapes.panels import is_number, point_outside
from fdsolver.assembly.shapes.quadrature import Rule, area_rule, line_rule
from fdsolver.assembly.shapes.quadtree import Quadtree
from fdsolver.assembly.slots import pair_equations, side_forms
from fdsolver.assembly.space import Space
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import Block, System, Trial
from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand
from fdsolver.expressions.operators import normal
from fdsolver.expressions.tree import ROUGH, UNKNOWN, Expr
from fdsolver.stencils.axis import Axis
from fdsolver.stencils.line import nodal_line
from fdsolver.support.arrays import Array, Points

CURVED = "a shape with curved or slanted edges"


def trace_outline(statement: Statement, levels: list[Expr]) -> Outline:
    """Check a statement on a curved shape, and trace its boundary."""
    domain = statement.domain
    if len(domain.names) != 2:
        raise unsupported("a third axis", "Use cylindrical or spherical coordinates, or edges along the axes.", CURVED)
    if domain.frame.system == "polar":
        raise unsupported("a polar domain", "State the shape in Cartesian coordinates.", CURVED)
    if domain.periodic:
        raise unsupported("a periodic axis", "Use a symmetry of the shape, with conditions on the sides.", CURVED)
    if any(statement.sources):
        raise unsupported("a point or line source (delta)", "Spread it, as a narrow Gaussian.", CURVED)
    outline = Outline(statement, levels)
    check_conditions(statement, [side for side in outline.sides if side in domain.sides])
    inner = np.concatenate([_near_arcs(outline), _scattered(outline, 20_000)])
    for part in tree.walk(*map(expand, statement.equations), flag=ROUGH):
        if is_step(part) and part.symbols <= set(domain.names) and not part.flags & UNKNOWN:
            values = Level(part.args[0], domain.frame)(inner)
            if values.min() < 0 < values.max():
                raise unsupported(f"data that jumps where {part.args[0]} = 0", "Smooth the jump with tanh.", CURVED)
    check_jumps(statement)
    return outline


def _near_arcs(outline: Outline) -> Array:
    points = [(arc, (arc.curve.lengths[1:] + arc.curve.lengths[:-1]) / 2) for arc in outline.arcs]
    near = np.concatenate([(x := arc.curve.at(t)) - 1e-4 * arc.curve.length * arc.normals(x) for arc, t in points])
    return np.asarray(near[outline.inside(near)])


def _scattered(outline: Outline, count: int) -> Array:
    """Points spread evenly over the shape's own bounds, by the plastic number's sequence; those that are inside."""
    vertices = np.concatenate([arc.curve.points for arc in outline.arcs])
    spread = (0.5 + np.arange(1, count + 1)[:, None] / 1.324717957244746 ** np.array([1, 2])) % 1
    points = vertices.min(axis=0) + np.ptp(vertices, axis=0) * spread
    return np.asarray(points[outline.inside(points)])


class CloudSpace(Space):
    """Functions on a cloud. ``axes`` describe the coarsest cells."""

    def __init__(self, statement: Statement, fits: Fits) -> None:
        self.fits, self.cloud, self.outline = fits, fits.cloud, fits.cloud.outline
        boxes = zip(statement.frame.names, statement.frame.bounds, self.cloud.cells)
        axes = [Axis.spaced(name, ends, [int(count)], "uniform", False) for name, ends, count in boxes]
        super().__init__(axes, [[nodal_line(axis, fits.degree) for axis in axes]] * len(statement.unknowns))

    def _unit(self, points: Points) -> Array:
        return np.asarray((np.stack(np.broadcast_arrays(*points), axis=-1) - self.outline.low) / self.outline.span)

    def per_length(self, orders: Sequence[int]) -> float:
        """What turns a derivative by cells into one by the problem's coordinates."""
        return float(np.prod((self.cloud.cells / self.outline.span) ** np.array(orders)))

    def contains(self, points: Points) -> Array:
        places = self._unit(points)
        return self.outline.contains(places.reshape(-1, 2)).reshape(places.shape[:-1])

    def nodes(self) -> Points:
        return self.cloud.physical(self.cloud.points[: self.cloud.real])

    def probes(self) -> Points:
        inner = _scattered(self.outline, 400)
        return self.outline.physical(inner if len(inner) > 40 else np.r_[inner, _near_arcs(self.outline)[::10]])

    def settle(self, points: Points) -> Points:
        return points

    def derivative(self, field: int, values: Array, orders: Sequence[int], points: Points) -> Array:
        if sum(orders) > self.fits.degree:
            raise InputError(f"stencils of order {self.fits.degree} give no such derivative.", "Raise the order.")
        places = self._unit(points) * self.cloud.cells
        result = self.fits.evaluate(values, places.reshape(-1, 2), orders)
        return self.per_length(orders) * result.reshape(places.shape[:-1])

    def fit(self, field: int, function: Callable[[Points], Any]) -> Array:
        cloud = self.cloud
        values = function(cloud.physical(cloud.points)) + np.zeros(len(cloud.points))
        return np.asarray(np.where(np.isfinite(values), values, values[cloud.parents]))

    def highest(self, function: Callable[[Points], Array], pins: Mapping[str, float]) -> float:
        fixed = {
            k: (pins[x] - self.outline.low[k]) / self.outline.span[k] for k, x in enumerate(self.names) if x in pins
        }
        if (found := highest(self.cloud, lambda points: function(self.outline.physical(points)), fixed)) is None:
            raise InputError("that place lies outside the shape.", "Choose a place inside it.")
        return found

    @cached_property
    def _area_rule(self) -> Rule:
        return area_rule(self.cloud, self.fits.degree // 2 + 1)

    def rule(self, pins: Mapping[str, float], breaks: Mapping[str, Array]) -> Rule:
        """Points, from 0 to 1 across the box, and weights for an integral over the axes that are not pinned."""
        low, span, count = self.outline.low, self.outline.span, self.fits.degree // 2 + 1
        cuts = [(np.asarray(breaks.get(name, ())) - low[k]) / span[k] for k, name in enumerate(self.names)]
        fixed = {k: (pins[name] - low[k]) / span[k] for k, name in enumerate(self.names) if name in pins}
        if len(fixed) == 2:
            point = np.array([[fixed[0], fixed[1]]])
            point = point[self.outline.contains(point)]
            return point, np.ones(len(point))
        for axis, place in fixed.items():
            points, weights = line_rule(self.cloud, count, axis, place, cuts)
            return points, weights * span[1 - axis]
        points, weights = area_rule(self.cloud, count, cuts) if breaks else self._area_rule
        return points, weights * span.prod()

    def integrate(
        self, function: Callable[[Points], Any], pins: Mapping[str, float], breaks: Mapping[str, Array]
    ) -> tuple[float, float]:
        points, weights = self.rule(pins, breaks)
        values = function(self.outline.physical(points)) * weights if len(points) else weights
        return float(values.sum()), float(np.abs(values).sum())


class CloudCollocation:
    """The blocks of a statement on the nodes of a quadtree."""

    def __init__(self, statement: Statement, outline: Outline, grid: Quadtree, order: int) -> None:
        self.statement, self.names = statement, statement.frame.names
        self.axis = next((side for side in outline.sides if side not in statement.domain.sides), None)
        self.conditions = {side: self._bounded() if side == self.axis else self._seated(side) for side in outline.sides}
        haunted = [
            side
            for side, forms in self.conditions.items()
            if any(any(self._orders(leaf)) for form in forms for leaf in form.leaves)
        ]
        self.cloud = Cloud(outline, grid, haunted, self.axis)
        self.space = CloudSpace(statement, Fits(self.cloud, order))
        self.columns = {name: k for k, name in enumerate((*statement.unknowns, *statement.scalars))}
        self.blocks: list[Block] = []

    def _seated(self, side: str) -> list[Form]:
        """The condition for each unknown's rows. Any order would do; one that holds the unknown keeps pivots large."""
        forms = side_forms(self.statement, side)
        try:
            return [forms[row] for row in pair_equations([form.leaves for form in forms], self.statement.unknowns)]
        except InputError:
            return forms

    def _bounded(self) -> list[Form]:
        """At r = 0 an unknown is level; or zero, if its equation divides it by r^2."""
        statement, frame, forms = self.statement, self.statement.frame, []
        (_, radius), (low, high) = frame.bounds
        for unknown, row in zip(statement.unknowns, statement.pairing):
            form, own = (
                statement.equation_form(row),
                [tree.field(unknown, frame, [(self.names[0], k)] * (k > 0)) for k in range(3)],
            )
            values = {
                **dict.fromkeys([*form.leaves, *form.expr.symbols], 1.0),
                self.names[1]: low + 0.47 * (high - low),
            }
            slopes = [
                dict(zip(form.leaves, form.formula.slope_program({**values, self.names[0]: r * radius})))
                for r in (1e-7, 1e-8)
            ]
            outer, inner = (abs(slope.get(own[0], 0.0) / slope[own[2]]) for slope in slopes)
            forms.append(statement.form(own[0] if inner > 50 * outer else own[1], "the condition at r = 0"))
        return forms

    def _orders(self, leaf: Expr) -> tuple[int, ...]:
        return tuple(tree.order_along(leaf, name) for name in self.names)

    def system(self) -> System:
        """Build all blocks."""
        statement, cloud, size = self.statement, self.cloud, len(self.cloud.points)
        ghosts = np.arange(cloud.real, size)
        nodes = np.r_[np.arange(cloud.inner), cloud.parents[ghosts]]
        self._add_at([statement.equation_form(row) for row in statement.pairing], nodes, nodes, "equation", {})
        seats = np.arange(size)
        seats[cloud.parents[ghosts]] = ghosts
        for side, forms in self.conditions.items():
            nodes = cloud.inner + np.flatnonzero(cloud.sides == side)
            normals = unit(cloud.rim.normals[cloud.sides == side] * cloud.cells / cloud.outline.span)
            outward = {normal(name).value: normals[:, k] for k, name in enumerate(self.names)}
            if side != self.axis:
                self._add_at(forms, seats[nodes], nodes, "condition", outward)
                continue
            for field, form in enumerate(forms):
                sample = partial(self._sample, cloud.rim.points[cloud.sides == side])
                self._add(form, field, Map(index=seats[nodes], size=size), sample, {}, "condition")
        for name, (label, pieces) in zip(statement.scalars, statement.globals):
            for pins, expr in pieces:
                self._add_integral(statement.form(expr, label), pins, self.columns[name])
        shapes = [(size,)] * len(statement.unknowns) + [(1,)] * len(statement.scalars)
        reach = round(self.space.fits.degree / 2 * size**0.5)
        return System(Layout(tuple(self.columns), tuple(shapes), reach=reach), self.blocks, self.space)

    def _add(
        self, form: Form, field: int, test: Map, sample: Callable[[tuple[int, ...]], Map], symbols: Any, kind: str
    ) -> None:
        trials = {}
        for leaf in form.leaves:
            orders = self._orders(leaf)
            trial = Map(np.ones((test.count, 1))) if leaf.op == "scalar" else sample(orders)
            trials[leaf] = Trial(self.columns[tree.name_of(leaf)], Product([trial]), orders)
        self.blocks.append(Block(form, field, Product([test]), trials, symbols, kind))

    def _add_at(self, forms: list[Form], rows: Array, nodes: Array, kind: str, symbols: dict[str, Array]) -> None:
        size, space = len(self.cloud.points), self.space
        maps: dict[tuple[int, ...], Map] = {(0, 0): Map(index=nodes, size=size)}

        def sample(orders: tuple[int, ...]) -> Map:
            if orders not in maps:
                if sum(orders) > 2:
                    raise unsupported("a condition of more than second order", "Lower its order.", CURVED)
                maps[orders] = Map(space.fits.stencils(nodes, orders) * space.per_length(orders))
            return maps[orders]

        symbols = {**dict(zip(self.names, self.cloud.physical(self.cloud.points[nodes]))), **symbols}
        for field, form in enumerate(forms):
            self._add(form, field, Map(index=rows, size=size), sample, symbols, kind)

    def _sample(self, points: Array, orders: tuple[int, ...]) -> Map:
        return Map(self.space.fits.sample(points, orders) * self.space.per_length(orders))

    def _add_integral(self, form: Form, pins: Mapping[str, float], field: int) -> None:
        space = self.space
        points, weights = (np.zeros((1, 2)), np.ones(1)) if is_number(form, pins, self.names) else space.rule(pins, {})
        if not len(points):
            raise point_outside(pins)
        symbols = dict(zip(self.names, space.outline.physical(points)))
        self._add(
            form, field, Map(weights[:, None]), partial(self._sample, points * self.cloud.cells), symbols, "global"
        )
