"""The edges of a membrane shell: thrust, edge beams, and the data that these give to F, u and v."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fdsolver.bvp.problem import Problem
from fdsolver.bvp.reading.report import as_table
from fdsolver.errors import InputError, ToleranceError, check_names, located
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import bind, expand, linear_parts, replace, substitute
from fdsolver.expressions.data.sources import Data
from fdsolver.expressions.evaluation import evaluate, not_finite
from fdsolver.expressions.jumps import unroll
from fdsolver.expressions.operators import Parameter
from fdsolver.expressions.scope import Scope
from fdsolver.expressions.tree import ZERO, Expr
from fdsolver.geometry.domain import Domain, as_domain
from fdsolver.structures.base import read_edges
from fdsolver.structures.membrane.theory import Material
from fdsolver.structures.stiffness import on_plan
from fdsolver.support.arrays import Array

_BENDING = {"clamped": 1 / 384, "hinged": 5 / 384}  # a beam's midspan deflection under unit load, over l^4 / EI
_INSET = 1e-14  # of the plan: data are read this far inside an edge, which is on the inner side of any jump
_INTEGRAL_TOL = 1e-11  # of an integral along an edge: well below any tolerance of the shell


@dataclass(frozen=True, eq=False)
class Edge:
    """One side of the plan. If it has a beam, its thrust is an unknown constant."""

    side: str
    place: float
    span: tuple[float, float]
    support: str
    thrust: Expr
    flexibility: float | None

    @property
    def across(self) -> str:
        """The coordinate that is constant on the edge."""
        return self.side[0]

    @property
    def along(self) -> str:
        """The coordinate that runs along it."""
        return "y" if self.across == "x" else "x"

    @property
    def index(self) -> int:
        """Where the part across the edge stands in a triple, or in (u, v)."""
        return "xy".index(self.across)

    @property
    def outward(self) -> int:
        """The sign of the outward normal."""
        return 1 if self.side.endswith("max") else -1

    @property
    def middle(self) -> dict[str, float]:
        """The midpoint."""
        return {self.across: self.place, self.along: sum(self.span) / 2}

    def stress_function(self) -> Expr:
        """F on the edge: the moment that the thrust would cause in a beam spanning between the corners."""
        return self._integrate_twice(-self.thrust)

    def strain(self, material: Material, load: Expr) -> Expr:
        """The derivative of the displacement along the edge. Where w = 0 it is the strain, which statics gives."""
        if self.support == "diaphragm":
            return ZERO
        across, along = material.curvature[self.index], material.curvature[1 - self.index]
        return material.strain((across * self.thrust - load) / along, -self.thrust)

    def displacement(self, material: Material, load: Expr) -> Expr:
        """The displacement along the edge, less its mean."""
        return self._integrate_twice(self.strain(material, load)).diff(self.along)

    def _integrate_twice(self, source: Expr) -> Expr:
        """The function with this second derivative along the edge that is zero at both corners."""
        frame, (low, high) = source.frame, self.span
        inside = self.place - self.outward * _INSET * max(abs(self.place), high - low)
        source = substitute(expand(source), {self.across: tree.const(inside)})
        if not source.symbols:
            s = tree.symbol(self.along, frame)
            return source * (s - low) * (s - high) / 2
        unknowns = [part for part in tree.walk(source, flag=tree.PARAMETER) if part.op == "parameter"]
        split = linear_parts(source, unknowns)
        assert split is not None
        constant, slopes = split
        terms = zip([tree.ONE, *unknowns], [constant, *slopes])
        return tree.add(
            *(factor * _SecondIntegral(self, part).expression(frame) for factor, part in terms if part is not ZERO)
        )


class _Trace(Data):
    """A table or a function on an edge, where only one of its coordinates still varies."""

    def __init__(self, part: Expr, along: str) -> None:
        source, self._part = part.value[0], part
        self.name, self.axes, self.rough = source.name, (along,), source.rough
        self.knots = tuple(knots for axis, knots in zip(source.axes, source.knots) if axis == along)

    def values(self, orders: tuple[int, ...], *points: ArrayLike) -> Array:
        (order,), (name,), (s,) = orders, self.axes, points
        return np.broadcast_to(evaluate(self._part.diff(name, order), {name: s}), np.shape(s))


class _SecondIntegral(Data):
    """The solution of G'' = source along an edge, with G = 0 at both ends, to about round-off."""

    def __init__(self, edge: Edge, source: Expr) -> None:
        self.name, self.axes, self._source = f"integral_{edge.side}", (edge.along,), source
        line = as_domain({edge.along: edge.span})
        self._unknown = unknown = line.unknown("G")
        data = [part for part in tree.walk(source, flag=tree.DATA) if part.op == "data"]
        local = replace(source, {part: _Trace(part, edge.along).expression(line.frame) for part in data})
        local = substitute(local, {edge.along: line.coordinates[0]})
        problem = Problem([unknown.diff(edge.along, 2) == local], {"default": [unknown == 0]})
        try:
            self._solution = problem.solve(tol=_INTEGRAL_TOL)
        except ToleranceError:
            raise InputError(
                f"the data on {edge.side} is too rough to be integrated along the edge.",
                "Keep the thrust and the load bounded and piecewise smooth there.",
            ) from None

    def values(self, orders: tuple[int, ...], *points: ArrayLike) -> Array:
        (order,), (name,), (s,) = orders, self.axes, points
        if order >= 2:
            return np.broadcast_to(evaluate(self._source.diff(name, order - 2), {name: s}), np.shape(s))
        return np.asarray(self._solution.evaluate(self._unknown.diff(name, order), **{name: s}))


def read_data(value: object, scope: Scope, key: str) -> Expr:
    """A formula of the coordinates, with each parameter replaced by its value."""
    expr = scope.read(value, key)
    with located(key):
        if expr.flags & (tree.UNKNOWN | tree.REDUCED):
            raise InputError("this is not plain data.", "Use numbers, parameters and the coordinates.")
        return expand(unroll(bind(expr, {})))


def read_sides(domain: Domain, scope: Scope, supports: object, edge_thrust: object, edge_beams: object) -> list[Edge]:
    """The four edges, from the keys ``edges``, ``edge_thrust`` and ``edge_beam_flexibility``."""
    kinds = read_edges(supports, domain, ("diaphragm", "no-deflection"), "diaphragm")
    thrusts = _by_side(edge_thrust, domain, "edge_thrust")
    beams = _by_side(edge_beams, domain, "edge_beam_flexibility")
    bounds, edges = dict(zip(domain.names, domain.bounds)), []
    for side in ("x_min", "x_max", "y_min", "y_max"):
        (low, high), span = bounds[side[0]], bounds["y" if side[0] == "x" else "x"]
        place = high if side.endswith("max") else low
        flexibility = None
        with located(f"edge_thrust.{side}"):
            thrust = substitute(read_data(thrusts.get(side, 0), scope, ""), {side[0]: tree.const(place)})
            if thrust.flags & tree.DELTA:
                raise InputError("a membrane cannot take a concentrated thrust.", "Spread it over a length with where.")
            if not np.isfinite(on_plan(thrust, scope)).all():
                raise not_finite("the thrust")
            if side in beams and side in thrusts:
                raise InputError("this side has an edge beam, whose thrust is a result.", "Give a thrust or a beam.")
        if side in beams:
            flexibility = _flexibility(beams[side], scope, span[1] - span[0], f"edge_beam_flexibility.{side}")
            thrust = Parameter(f"thrust_{side}")
        edges.append(Edge(side, place, span, kinds[side], thrust, flexibility))
    return edges


def _by_side(table: object, domain: Domain, key: str) -> dict[str, object]:
    given = as_table(table, key)
    with located(key):
        check_names(given, (*domain.sides, "default"), "side")
    return {side: given.get(side, given.get("default")) for side in domain.sides if side in given or "default" in given}


def _flexibility(beam: object, scope: Scope, length: float, key: str) -> float:
    """A number, or c l^4 / EI + e^2 l^2 / (8 GJ) for a straight beam that is held against twisting at both ends."""
    with located(key):
        if not isinstance(beam, Mapping):
            if (flexibility := scope.number(beam)) < 0:
                raise InputError("a flexibility cannot be negative.", "Give 0 for a rigid beam, or more.")
            return flexibility
        check_names(beam, ("EI", "GJ", "eccentricity", "ends"), "key")
        ends = beam.get("ends", "clamped")
        check_names([ends], _BENDING, "end")
        if "EI" not in beam or ("GJ" in beam) != ("eccentricity" in beam):
            raise InputError(
                "these keys do not make up a beam.",
                "Give EI for horizontal bending. For torsion add both GJ and eccentricity, the thrust's lever arm.",
            )
        bending, torsion = (scope.number(beam.get(name, 1), f"{key}.{name}") for name in ("EI", "GJ"))
        if min(bending, torsion) <= 0:
            raise InputError("EI or GJ is zero or negative.", "Both must be positive.")
        arm = scope.number(beam.get("eccentricity", 0), f"{key}.eccentricity")
        return _BENDING[ends] * length**4 / bending + (arm * length) ** 2 / (8 * torsion)
