"""Second-order equations whose leading coefficient vanishes with the unknown on a side, as at the dry outlet of a dam.

There (u^m u')' = f has a finite flux and an infinite slope. A polynomial has neither, and collocation then has
spurious solutions or none, however small the panel. So along such an axis the equation is integrated against each
panel's polynomials instead, which conserves the flux. In the panel at that side they are first multiplied by the
distance from it, so that the flux through the side itself, which the polynomial gets wrong, drops out.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.polynomial import legendre

from fdsolver.assembly.box.collocation import Collocation, plan_conditions
from fdsolver.assembly.box.defect import CollocationDefect
from fdsolver.assembly.maps import Map
from fdsolver.assembly.operator import Layout
from fdsolver.assembly.slots import given_derivative
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import replace, substitute
from fdsolver.expressions.tree import UNKNOWN, ZERO, Expr
from fdsolver.stencils.axis import gauss_rule
from fdsolver.stencils.banded import from_windows
from fdsolver.support.arrays import Array, mesh

_RICHNESS = 2.5  # Gauss's points for each node: exact up to a coefficient u^3
_DEFECT_RICHNESS = 6.0


def degenerate_sides(statement: Statement) -> set[tuple[int, int, int]]:
    """The unknown, the axis and the end of each side on which the given value makes the leading coefficient zero."""
    return statement.cached(degenerate_sides, partial(_find_sides, statement))


def _find_sides(statement: Statement) -> set[tuple[int, int, int]]:
    found = set()
    for axis, (name, plan) in enumerate(zip(statement.frame.names, plan_conditions(statement))):
        for slot in (slot for slot in plan.slots if slot.is_value and statement.orders[slot.field][axis] == 2):
            form = statement.equation_form(statement.pairing[slot.field])
            highest = tree.field(statement.unknowns[slot.field], statement.frame, [(name, 2)])
            leading = next(slope for leaf, slope in zip(form.leaves, form.slopes) if leaf is highest)
            if leading.flags & UNKNOWN and (given := given_derivative(slot.form)):
                side = tree.const(statement.frame.bounds[axis][slot.end])
                if substitute(replace(leading, dict([given])), {name: side}) is ZERO:
                    found.add((slot.field, axis, slot.end))
    return found


class DegenerateCollocation(Collocation):
    """Collocation on panels, with the equations integrated along each axis that has a degenerate side."""

    def add_equation(self, field: int, richness: float = _RICHNESS) -> None:
        sides = {(axis, end) for unknown, axis, end in degenerate_sides(self.statement) if unknown == field}
        if not sides:
            super().add_equation(field)
            return
        rows = self.inner[field]
        points = [nodes[index] for nodes, index in zip(self.nodes, rows)]
        tests = [self._rows(axis, index) for axis, index in enumerate(rows)]
        integrated = {axis for axis, _ in sides}
        for axis in integrated:
            points[axis], tests[axis] = self._integration(axis, {end for k, end in sides if k == axis}, richness)

        def trial(leaf: Expr, axis: int, order: int) -> Map:
            if axis not in integrated:
                return self.stencil(axis, order, rows[axis])
            return self.shared(
                ("between", axis, order, richness), lambda: Map(self.lines[axis].sample(points[axis], order))
            )

        form = self.statement.equation_form(self.statement.pairing[field])
        self.add(form, field, tests, trial, dict(zip(self.names, mesh(points))))

    def _integration(self, axis: int, ends: set[int], richness: float) -> tuple[Array, Map]:
        """Gauss's points, and the test that fits a polynomial to samples there and reads it at the inner nodes."""
        line, points, windows, offset = self.lines[axis], [], [], 0
        for panel, (start, nodes) in enumerate(zip(line.starts, line.axis.panels)):
            unit, weights = gauss_rule(round(richness * len(nodes)))
            if panel == 0 and 0 in ends:
                weights = weights * unit
            if panel == len(line.axis.panels) - 1 and 1 in ends:
                weights = weights * (1 - unit)
            inner = (nodes[1:-1] - nodes[0]) / (nodes[-1] - nodes[0])
            at_nodes, at_points = (legendre.legvander(2 * x - 1, len(inner) - 1) for x in (inner, unit))
            fit = at_nodes @ np.linalg.solve(at_points.T * weights @ at_points, at_points.T * weights)
            windows.append((offset + np.arange(len(unit)), np.full(len(unit), start + 1), fit.T))
            points.append(nodes[0] + (nodes[-1] - nodes[0]) * unit)
            offset += len(unit)
        return np.concatenate(points), Map(from_windows(windows, (offset, line.size)))

    def _collocation_defect(self, layout: Layout, vector: Array, parameters: Mapping[str, float]) -> Array:
        richer = self.emptied()
        integrated = {unknown for unknown, _, _ in degenerate_sides(self.statement)}
        for field in integrated:
            richer.add_equation(field, _DEFECT_RICHNESS)
        others = [block for block in self.blocks if block.kind != "equation" or block.field not in integrated]
        defect = System(layout, richer.blocks, self.space, parameters).residual(vector, check=False)
        return np.asarray(defect + CollocationDefect(layout, self.lines, others)(vector, parameters))
