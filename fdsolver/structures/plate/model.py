"""Kirchhoff's plate over a rectangle: its data, its section forces and its energy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from fdsolver.expressions import tree
from fdsolver.expressions.calculus import bind
from fdsolver.expressions.jumps import split_deltas, unroll
from fdsolver.expressions.operators import Parameter, at, delta, dn
from fdsolver.expressions.tree import ZERO, Equation, Expr
from fdsolver.geometry.domain import Domain

SUPPORTS = ("clamped", "hinged", "free", "guided")
HOLDS_DEFLECTION = ("clamped", "hinged")
HOLDS_SLOPE = ("clamped", "guided")
SAME_PLACE = 1e-11  # of a side: coordinates that differ by less are the same


class Rigidity(NamedTuple):
    """The bending matrix: m_x = -(B11 w_xx + B12 w_yy), m_y = -(B12 w_xx + B22 w_yy), m_xy = -2 B33 w_xy."""

    B11: Expr
    B22: Expr
    B12: Expr
    B33: Expr


class Column(NamedTuple):
    """A point support. Without a stiffness it is rigid."""

    x: float
    y: float
    stiffness: float | None = None


@dataclass(frozen=True, eq=False)
class PlateModel:
    """A plate with its supports and loads. ``load`` holds the line and point loads too, as deltas."""

    plan: Domain
    w: Expr
    rigidity: Rigidity
    edges: Mapping[str, str]
    load: Expr = ZERO
    columns: tuple[Column, ...] = ()
    bed: Expr = ZERO
    mass: Expr = ZERO
    membrane: tuple[Expr, Expr, Expr] = (ZERO, ZERO, ZERO)

    def derivative(self, along_x: int, along_y: int) -> Expr:
        """A derivative of the deflection."""
        return tree.field(tree.name_of(self.w), self.plan.frame, (("x", along_x), ("y", along_y)))

    @cached_property
    def moments(self) -> tuple[Expr, Expr, Expr]:
        """m_x, m_y and m_xy."""
        b11, b22, b12, b33 = self.rigidity
        w_xx, w_yy = self.derivative(2, 0), self.derivative(0, 2)
        return -(b11 * w_xx + b12 * w_yy), -(b12 * w_xx + b22 * w_yy), -2 * b33 * self.derivative(1, 1)

    @cached_property
    def fields(self) -> dict[str, Expr]:
        """Moments, shears, and Kirchhoff's edge shears."""
        m_x, m_y, m_xy = self.moments
        twist_x, twist_y = m_xy.diff("x"), m_xy.diff("y")
        q_x, q_y = m_x.diff("x") + twist_y, m_y.diff("y") + twist_x
        fields = {"m_x": m_x, "m_y": m_y, "m_xy": m_xy, "q_x": q_x, "q_y": q_y}
        fields |= {"v_x": q_x + twist_y, "v_y": q_y + twist_x}
        return fields if self.bed is ZERO else {**fields, "soil_pressure": self.bed * self.w}

    @cached_property
    def tilted_forces(self) -> tuple[Expr, Expr]:
        """The vertical parts of the membrane forces, on sections across x and y."""
        (n_x, n_y, n_xy), w_x, w_y = self.membrane, self.derivative(1, 0), self.derivative(0, 1)
        return n_x * w_x + n_xy * w_y, n_xy * w_x + n_y * w_y

    @cached_property
    def elastic_energy(self) -> Expr:
        """The energy density of bending, of the bed and of elastic columns."""
        (b11, b22, b12, b33), (x, y) = self.rigidity, self.plan.coordinates
        w_xx, w_yy, w_xy = self.derivative(2, 0), self.derivative(0, 2), self.derivative(1, 1)
        energy = 0.5 * b11 * w_xx**2 + 0.5 * b22 * w_yy**2 + b12 * w_xx * w_yy + 2 * b33 * w_xy**2
        springs = [c.stiffness * delta(x - c.x) * delta(y - c.y) for c in self.columns if c.stiffness is not None]
        return tree.add(energy, *(0.5 * spring * self.w**2 for spring in (self.bed, *springs) if spring is not ZERO))

    @cached_property
    def membrane_energy(self) -> Expr:
        """The work against the membrane forces as the plate tilts."""
        if all(force is ZERO for force in self.membrane):
            return ZERO
        along_x, along_y = self.tilted_forces
        return 0.5 * (along_x * self.derivative(1, 0) + along_y * self.derivative(0, 1))

    @property
    def conditions(self) -> dict[str, list[Equation]]:
        """The essential conditions; those on moments and shears are natural."""
        held, level = self.w == 0, dn(self.w) == 0
        conditions: dict[str, list[Equation]] = {side: [] for side in self.edges}
        for side, kind in self.edges.items():
            if kind in HOLDS_DEFLECTION:
                conditions[side].append(held)
            if kind in HOLDS_SLOPE:
                conditions[side].append(level)
        return conditions

    def sides_at(self, x: float, y: float) -> list[str]:
        """The sides on which a point lies."""
        return [
            f"{name}_{end}"
            for name, place, bounds in zip("xy", (x, y), self.plan.bounds)
            for end, bound in zip(("min", "max"), bounds)
            if abs(place - bound) <= SAME_PLACE * (bounds[1] - bounds[0])
        ]

    def on_support(self, x: float, y: float) -> bool:
        """Whether a point lies on an edge that cannot deflect."""
        return any(self.edges[side] in HOLDS_DEFLECTION for side in self.sides_at(x, y))

    @cached_property
    def rigid_columns(self) -> list[Column]:
        """The columns that act as constraints. One under a supported edge adds nothing."""
        return [c for c in self.columns if c.stiffness is None and not self.on_support(c.x, c.y)]

    @property
    def constraints(self) -> list[Equation]:
        """No deflection at each rigid column."""
        return [at(self.w, x=c.x, y=c.y) == 0 for c in self.rigid_columns]

    def column_force(self, column: Column) -> Expr:
        """The upward force of a column: its spring's force, or the multiplier of its constraint."""
        if column in self.rigid_columns:
            return Parameter(f"multiplier_{self.rigid_columns.index(column) + 1}")
        return (column.stiffness or 0.0) * at(self.w, x=column.x, y=column.y)

    @cached_property
    def point_loads(self) -> list[tuple[dict[str, float], Expr]]:
        """Each point load, as its coordinates and its strength."""
        if not self.load.flags & tree.DELTA:
            return []
        parts = split_deltas(unroll(bind(self.load, {})), self.plan.frame)
        return [(pins, strength) for pins, strength in parts if len(pins) == 2]

    @property
    def spread_load(self) -> Expr:
        """The load without its point loads."""
        coordinates = dict(zip("xy", self.plan.coordinates))
        return tree.add(
            *(
                tree.mul(strength, *(delta(coordinates[name] - place) for name, place in pins.items()))
                for pins, strength in split_deltas(unroll(bind(self.load, {})), self.plan.frame)
                if len(pins) < 2
            )
        )
