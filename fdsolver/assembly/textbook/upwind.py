"""An equation with the first derivatives of its own unknown taken against the flow.

In v u_x = a u_xx with a > 0, the flow has the velocity v. Where it is positive, u_x becomes (u[i] - u[i-1])/h, and
elsewhere (u[i+1] - u[i])/h. In a nonlinear equation v is the derivative by u_x. The slopes inside a flux, as in
(k u_x)_x, belong to the diffusion and stay central, and so do those of other unknowns.
"""

from __future__ import annotations

from fdsolver.assembly.slots import AxisPlan
from fdsolver.assembly.statement import Statement
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand, partial, replace, rewrite
from fdsolver.expressions.tree import LAZY, ONE, ZERO, Expr

_MARKS = {"backward": -1, "forward": 1}  # stand in a leaf like an axis along which it is not differentiated


def side_of(leaf: Expr) -> int:
    """-1 if a leaf is a backward difference, 1 if it is a forward one, and 0 if it is central."""
    return sum(_MARKS.get(name, 0) for name, order in tree.orders_of(leaf) if not order)


def _marked(leaf: Expr, mark: str) -> Expr:
    return tree.node("field", (tree.name_of(leaf), (*tree.orders_of(leaf), (mark, 0))), frame=leaf.frame)


def _without_fluxes(equation: Expr) -> tuple[Expr, dict[Expr, Expr]]:
    """The expanded equation with a symbol for each derivative of a flux, and what these symbols stand for."""
    fluxes = [
        part
        for part in tree.walk(equation, flag=LAZY)
        if part.op == "diff" and any(tree.orders_of(leaf) for leaf in tree.unknown_leaves(expand(part.args[0])))
    ]
    marks = {flux: tree.symbol(f"flux {k}") for k, flux in enumerate(fluxes)}  # no user's name has a space
    return expand(replace(equation, marks)), {mark: expand(flux) for flux, mark in marks.items()}


def _orientation(statement: Statement, field: int, inflows: dict[str, int]) -> Expr:
    """A formula whose sign is that with which the equation holds v u_x, for a flow of positive velocity v.

    The derivative by time tells it, or the diffusion; without these, an axis with a condition on one end does, or else
    the term without derivatives.
    """
    form, unknown = statement.equation_form(statement.pairing[field]), statement.unknowns[field]

    def slope(name: str, order: int) -> Expr:
        return partial(form.expr, tree.field(unknown, statement.frame, [(name, order)]))

    orders = dict(zip(statement.frame.names, statement.orders[field]))
    diffusion = [(-1) ** (order // 2) * slope(name, order) for name, order in orders.items() if order and not order % 2]
    transport = [direction * slope(name, 1) for name, direction in inflows.items()]
    inertia = [
        slope for leaf, slope in zip(form.leaves, form.slopes) if tree.orders_of(leaf) == ((f"{tree.RATE}1", 0),)
    ]
    found = tree.add(*(inertia or diffusion or transport or [slope(statement.frame.names[0], 0)]))
    return ONE if found is ZERO else found


def upwinded(statement: Statement, field: int, plans: list[AxisPlan]) -> Expr:
    """An unknown's equation, expanded, with marked leaves for its one-sided differences. See `side_of`."""
    equation, fluxes = _without_fluxes(statement.equations[statement.pairing[field]])
    names = statement.frame.names
    inflows = {
        name: 1 if plan.counts[field][0] else -1
        for name, plan, order in zip(names, plans, statement.orders[field])
        if order == 1 and name not in statement.domain.periodic
    }
    orientation, changes = _orientation(statement, field, inflows), {}
    for name in names:
        leaf = tree.field(statement.unknowns[field], statement.frame, [(name, 1)])
        velocity = tree.const(inflows[name]) if name in inflows else partial(equation, leaf) * orientation
        flows_up = tree.compare("<=", -replace(velocity, fluxes))
        changes[leaf] = tree.select(flows_up, _marked(leaf, "backward"), _marked(leaf, "forward"))
    return rewrite(replace(equation, changes), fluxes.get)
