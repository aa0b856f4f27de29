"""An equation whose coefficients jump, in the form in which differences across the jump are right.

Write it as c G' + (bounded terms) = 0, with the flux G. Integrating it, divided by c, over the half cells beside a
joint gives the row there: the jump of G over their width, plus the mean of the bounded terms. For (k u')' = f on
even steps this is (k+ (u[1] - u[0]) - k- (u[0] - u[-1]))/h^2 = f.
"""

from __future__ import annotations

from typing import NamedTuple

from fdsolver.assembly.box.interfaces import integrated
from fdsolver.assembly.statement import Statement
from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand
from fdsolver.expressions.jumps import find_breaks
from fdsolver.expressions.tree import LAZY, ONE, Expr


class Balance(NamedTuple):
    """The factor that the equation is multiplied by, and then its flux along each axis on which that has a jump."""

    factor: Expr
    fluxes: dict[int, Expr]


def breaks_along(statement: Statement, expr: Expr, axis: int) -> bool:
    """Whether a formula has a jump or a kink inside an axis, or on the seam of a periodic one."""
    name, (low, high) = statement.frame.names[axis], statement.frame.bounds[axis]
    places = find_breaks(statement.frame, [expr])[name] if expr.flags & tree.ROUGH else []
    return any(low < place < high or name in statement.domain.periodic for place in places)


def _refusal(name: str) -> InputError:
    return InputError(
        f"central differences cannot reach across the jump or kink of this equation's coefficients along {name}.",
        "Leave scheme out, or write equations of second order such as (k*u')' = f: for a beam, one for the moment and "
        "one for the deflection.",
        key="solve.scheme",
    )


def _terms(statement: Statement, field: int, axis: int) -> list[tuple[Expr, Expr]]:
    """The pairs (c, G) of the terms c G' that are of the highest order along an axis."""
    least = {unknown: orders[axis] for unknown, orders in zip(statement.unknowns, statement.orders)}
    equation = statement.equations[statement.pairing[field]]
    return [(expand(c), expand(g)) for c, g in integrated(equation, statement.frame.names[axis], least)]


def _differentiates_break(statement: Statement, field: int, axis: int) -> bool:
    parts = tree.walk(statement.equations[statement.pairing[field]], flag=LAZY)
    name = statement.frame.names[axis]
    return any(
        part.op == "diff" and part.value == name and breaks_along(statement, expand(part.args[0]), axis)
        for part in parts
    )


def _factor(statement: Statement, field: int) -> Expr:
    """One over what multiplies the highest derivative, or the flux that holds it, if that jumps."""
    for axis, name in enumerate(statement.frame.names):
        order = statement.orders[field][axis]
        own = tree.field(statement.unknowns[field], statement.frame, [(name, max(order - 1, 0))])
        leading = tree.add(*(c for c, g in _terms(statement, field, axis) if any(v is own for v in tree.walk(g))))
        if order and breaks_along(statement, leading, axis):
            return ONE / leading
    return ONE


def balance(statement: Statement, field: int) -> Balance:
    """How to difference an unknown's equation. Refuses the jumps that the classical scheme cannot cross."""
    if not statement.equations[statement.pairing[field]].flags & tree.ROUGH:
        return Balance(ONE, {})
    factor, fluxes = _factor(statement, field), {}
    for axis, name in enumerate(statement.frame.names):
        if not _differentiates_break(statement, field, axis):
            continue
        terms = [(factor * c, g) for c, g in _terms(statement, field, axis)]
        leaves = statement.equation_form(statement.pairing[field]).leaves
        highest = max(tree.order_along(leaf, name) for leaf in leaves)
        has_slope = any(tree.order_along(leaf, name) for c, _ in terms for leaf in tree.unknown_leaves(c))
        if (highest, statement.orders[field][axis]) != (2, 2) or has_slope:
            raise _refusal(name)
        if any(breaks_along(statement, c, axis) for c, _ in terms):
            raise _refusal(name)
        fluxes[axis] = tree.add(*(c * g for c, g in terms))
    return Balance(factor, fluxes)
