"""Which rows of the classical scheme hold the equations, and which the conditions.

A given value takes the row of its node. A condition on a derivative leaves that row to the equation, and gets a
fictitious point. Sometimes an unknown of second order has both on one side, while another place goes without any: the
stream function on a wall, the deflection at a clamped end, the start of an initial-value problem. The equation then
holds at that node as well, and fills the row that was left free. For the vorticity this is Thom's formula.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from fdsolver.assembly.forms import Form
from fdsolver.assembly.slots import AxisPlan, Slot
from fdsolver.assembly.statement import Statement
from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.tree import Expr
from fdsolver.support.arrays import Array


class BoundaryRow(NamedTuple):
    """A formula that holds on side ``end``, and fills a row of unknown ``field``.

    The row lies ``depth`` nodes inward from side ``row_end``; a negative depth is a fictitious point. ``kind`` is that
    of its block.
    """

    form: Form
    end: int
    field: int
    row_end: int
    depth: int
    kind: str


@dataclass(frozen=True)
class AxisRows:
    """The boundary rows along one axis. ``at_origin`` counts each unknown's rows that continue it to r = 0."""

    boundary: list[BoundaryRow]
    at_origin: Sequence[int]

    def depths(self, field: int, end: int) -> list[int]:
        """The depths of the rows at one end that do not hold the unknown's own equation."""
        taken = [entry.depth for entry in self.boundary if (entry.field, entry.row_end) == (field, end)]
        return taken if end else [*taken, *range(self.at_origin[field])]

    def outside(self, field: int) -> tuple[int, int]:
        """How many fictitious points an unknown has at each end."""
        low, high = (sum(depth < 0 for depth in self.depths(field, end)) for end in (0, 1))
        return low, high

    def row(self, field: int, end: int, depth: int, size: int) -> int:
        """The index of a row, on a line of that size."""
        index = depth + self.outside(field)[end]
        return size - 1 - index if end else index

    def inner(self, field: int, size: int) -> Array:
        """The rows of an unknown's equation."""
        return np.arange(len(self.depths(field, 0)), size - len(self.depths(field, 1)))

    def fixed(self, field: int, size: int) -> Array:
        """The rows that give its value."""
        boundary = [entry for entry in self.boundary if entry.field == field and entry.kind == "value"]
        return np.array(sorted(self.row(field, entry.row_end, 0, size) for entry in boundary), int)


def _across(form: Form, unknown: str, axis: str) -> int:
    """The highest derivative of an unknown across the side."""
    return max((tree.order_along(leaf, axis) for leaf in form.leaves if tree.name_of(leaf) == unknown), default=0)


def _doubly_given(statement: Statement, plan: AxisPlan, axis: int, slot: Slot) -> int | None:
    """The unknown of second order that has a given value on a displaced condition's side, and its slope in it."""
    name = statement.frame.names[axis]
    for other in plan.slots:
        has_slope = _across(slot.form, statement.unknowns[other.field], name) == 1
        if other.is_value and other.end == slot.end and has_slope and statement.orders[other.field][axis] == 2:
            return other.field
    return None


def assign_rows(statement: Statement, plan: AxisPlan, axis: int, is_even: bool) -> AxisRows:
    """Give each condition of an axis its row. With ``is_even`` the equations hold at r = 0 too."""
    name, boundary = statement.frame.names[axis], list[BoundaryRow]()

    def take(form: Form, end: int, field: int, row_end: int, is_outside: bool, kind: str = "condition") -> None:
        same = [
            entry for entry in boundary if (entry.field, entry.row_end, entry.depth < 0) == (field, row_end, is_outside)
        ]
        boundary.append(BoundaryRow(form, end, field, row_end, -1 - len(same) if is_outside else len(same), kind))

    for slot in sorted(plan.slots, key=lambda slot: (not slot.is_value, slot.depth)):
        if not slot.is_foreign and slot.row_end == slot.end:
            is_outside = _across(slot.form, statement.unknowns[slot.field], name) > 0
            take(slot.form, slot.end, slot.field, slot.end, is_outside, "value" if slot.is_value else "condition")
            continue
        given = _doubly_given(statement, plan, axis, slot)
        if given is None or any(
            (entry.field, entry.row_end, entry.depth) == (given, slot.end, -1) for entry in boundary
        ):
            take(slot.form, slot.end, slot.field, slot.row_end, False)
        else:
            take(slot.form, slot.end, given, slot.end, True)
            take(statement.equation_form(statement.pairing[given]), slot.end, slot.field, slot.row_end, False)
    continues = axis == 0 and statement.domain.has_origin and not is_even
    return AxisRows(boundary, [low if continues else 0 for low, _ in plan.counts])


def is_even_at_origin(statement: Statement) -> bool:
    """Whether the equations have a limit at r = 0 for unknowns that are even in r, and that limit closes the system."""
    domain, radius = statement.domain, statement.frame.names[0]
    has_angle = statement.frame.system == "polar" and len(domain.names) == 2
    if not domain.has_origin or has_angle or any(orders[0] != 2 for orders in statement.orders):
        return False

    def is_singular(expr: Expr) -> bool:
        return any(
            (part.op == "pow" and not (part.args[1].op == "const" and part.args[1].value > 0))
            or (part.op == "call" and part.value == "log")
            for part in tree.walk(expr)
            if part.args and any(leaf.op == "symbol" and leaf.value == radius for leaf in tree.walk(part.args[0]))
        )

    for form in map(statement.equation_form, range(len(statement.equations))):
        plain = [slope for leaf, slope in zip(form.leaves, form.slopes) if not tree.order_along(leaf, radius)]
        if any(map(is_singular, (form.source, *plain))):
            return False
    return True


def free_sides(statement: Statement, axis_rows: Sequence[AxisRows]) -> set[tuple[int, int, int]]:
    """The unknown, the axis and the end of each side that is like a plate's free edge.

    There an unknown of fourth order has two conditions on its second and third derivatives, with derivatives along the
    side among them. Such conditions cannot be prolonged beyond a corner.
    """
    found, names = set(), statement.frame.names
    for (axis, along), (field, unknown), end in product(enumerate(axis_rows), enumerate(statement.unknowns), (0, 1)):
        forms = [entry.form for entry in along.boundary if (entry.field, entry.row_end) == (field, end)]
        is_high = sorted(_across(form, unknown, names[axis]) for form in forms) == [2, 3]
        if is_high and any(_across(form, unknown, name) for form in forms for name in names if name != names[axis]):
            found.add((field, axis, end))
    if len(names) == 3 and len({side[:2] for side in found}) > len({side[0] for side in found}):
        raise InputError(
            "the classical scheme has no rule for the edge of a solid in which two free sides meet.",
            "Leave scheme out.",
            key="solve.scheme",
        )
    return found
