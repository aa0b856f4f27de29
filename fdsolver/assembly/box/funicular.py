"""The funicular-polygon schemes for second-order equations.

The equation is averaged with M = (1, 10, 1)/12 along every axis. In a term a u_xx, the pair M_x u_xx becomes the
plain second difference. If a does not vary with x, that is all, and the stencil has nine points. If it does, the
commutator of a and M_x is added, with an explicit stencil, to keep the fourth order. The frozen variant leaves each
coefficient at the center node, outside all averages, and is of second order. Other terms, Pucher's twist term among
them, use explicit stencils of fourth order. Conditions use one-sided stencils of sixth order, because the error of the
fourth-order ones would be fifty times that of the polygon.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace as replace_fields

import numpy as np

from fdsolver.assembly.box.collocation import Collocation, collocate
from fdsolver.assembly.forms import Form
from fdsolver.assembly.maps import Map
from fdsolver.assembly.operator import Layout
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import replace
from fdsolver.expressions.tree import UNKNOWN, ZERO, Expr
from fdsolver.stencils.axis import Axis
from fdsolver.stencils.banded import from_windows
from fdsolver.stencils.funicular import funicular_sides
from fdsolver.stencils.line import ExplicitLine
from fdsolver.stencils.weights import weights
from fdsolver.support.arrays import Array


class Funicular(Collocation):
    """The blocks of the funicular scheme, or of its frozen variant."""

    def __init__(self, statement: Statement, axes: Sequence[Axis], frozen: bool) -> None:
        if any(order != 2 for orders in statement.orders for order in orders):
            raise InputError(
                "the funicular schemes need equations of second order along every axis.",
                'Use scheme = "explicit", or write the problem as a system of second-order equations.',
            )
        super().__init__(statement, axes, 6)
        self.frozen = frozen
        self._narrow = [ExplicitLine(line.axis, 4, line.ring) for line in self.lines]
        self._sampled = [self.everything(k)[k == 0 and statement.domain.has_origin :] for k in range(len(axes))]

    def system(self) -> System:
        system = super().system()
        return replace_fields(system, layout=replace_fields(system.layout, reach=3))

    def _defect(self, layout: Layout, vector: Array, parameters: Mapping[str, float]) -> Array:
        """The averages add up to one, so the rows are scaled like those of explicit stencils."""
        explicit = collocate(self.statement, self.space.axes, self.order).between_nodes
        assert explicit is not None
        return explicit(vector, parameters)

    def _explicit(self, axis: int, order: int) -> Map:
        """A derivative of fourth order at the nodes that are averaged."""
        if order == 0:
            return self.stencil(axis, 0, self._sampled[axis])
        return self.shared(
            ("narrow", axis, order), lambda: Map(self._narrow[axis].derivative(order)[self._sampled[axis]])
        )

    def _sides(self, axis: int) -> tuple[Map, Map, Map]:
        """The second difference, the average, and the average as a test."""
        rows, line = self.inner[0][axis], self.lines[axis]
        difference, average = map(Map, funicular_sides(line, rows))
        test = self.stencil(axis, 0, rows).transposed @ average.matrix
        if len(self._sampled[axis]) < line.size:  # the equation divides by r, so its value at r = 0 is extrapolated
            near = line.axis.panels[0][1:5]
            first = (np.zeros(1, int), np.zeros(1, int), weights(0, near)[None, :])
            others = (np.arange(1, line.size), np.arange(line.size - 1), np.ones((line.size - 1, 1)))
            test = test @ from_windows([first, others], (line.size, line.size - 1))
        return difference, average, Map(Map(test).transposed)

    def add_equation(self, field: int) -> None:
        form = self.statement.equation_form(self.statement.pairing[field])
        compact: dict[Expr, Expr] = {}
        for leaf, slope in zip(form.leaves, form.slopes):
            if sum(self.orders(leaf)) == 2 == max(self.orders(leaf)) and not slope.flags & UNKNOWN:
                compact[leaf] = ZERO
                axis = self.orders(leaf).index(2)
                self._add_term(slope * leaf, form, field, axis, "frozen" if self.frozen else "compact")
                if not self.frozen and self.names[axis] in slope.symbols:
                    self._add_term(slope * leaf, form, field, axis, "averaged")
                    self._add_term(-slope * leaf, form, field, axis, "commuted")
        self._add_term(replace(form.expr, compact), form, field, 0, "averaged")

    def _add_term(self, expr: Expr, whole: Form, field: int, own: int, manner: str) -> None:
        sides = [self.shared(("sides", k), self._sides, k) for k in range(len(self.lines))]
        centered = [manner == "frozen" or (manner != "averaged" and k == own) for k in range(len(sides))]
        points = [self.inner[field][k] if centered[k] else self._sampled[k] for k in range(len(sides))]
        test = [self.stencil(k, 0, points[k]) if centered[k] else sides[k][2] for k in range(len(sides))]

        def trial(leaf: Expr, axis: int, order: int) -> Map:
            if not centered[axis]:
                return self._explicit(axis, order)
            if manner == "commuted":
                return Map(sides[axis][1].matrix @ self._narrow[axis].derivative(2))
            return sides[axis][0 if axis == own else 1]

        if expr is not tree.ZERO:
            self.add(self.statement.form(expr, whole.label), field, test, trial, self.coordinates(points))
