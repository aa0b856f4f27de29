"""The conditions that join two panels where data jumps or a source is concentrated.

Integrating the equation across the joint, once for each order, leaves terms mean(c) * jump(G). For (k u')' that is the
jump of the flux k u'; for k u'' it is the jump of u'; for (EI u'')'' the jumps of shear, moment, slope and value.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from fdsolver.assembly.sides import BELOW, check_one_sided, two_sided_parts
from fdsolver.assembly.statement import Statement
from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand, lazy_derivative, replace, rewrite
from fdsolver.expressions.tree import LAZY, ONE, ROUGH, UNKNOWN, ZERO, Expr
from fdsolver.geometry.levels import is_step


def integrated(expr: Expr, axis: str, least: dict[str, int]) -> list[tuple[Expr, Expr]]:
    """The pairs (c, G) with expr = sum of c dG/d(axis) + bounded terms. ``least`` is each unknown's unbounded order."""
    if expr.op == "add":
        return [pair for term in expr.args for pair in integrated(term, axis, least)]
    if expr.op == "diff" and expr.value == axis:
        return [(ONE, expr.args[0])]
    if expr.op == "diff":
        inner = integrated(expr.args[0], axis, least)
        across = [(c, lazy_derivative(g, expr.value)) for c, g in inner]
        return across + [(lazy_derivative(c, expr.value), g) for c, g in inner]
    if expr.op == "field" and tree.order_along(expr, axis) >= max(least[expr.value[0]], 1):
        orders = {**dict(expr.value[1]), axis: tree.order_along(expr, axis) - 1}
        return [(ONE, tree.field(expr.value[0], expr.frame, orders.items()))]
    if expr.op == "mul":
        return [
            (tree.mul(*expr.args[:k], c, *expr.args[k + 1 :]), g)
            for k, factor in enumerate(expr.args)
            for c, g in integrated(factor, axis, least)
        ]
    return []


def read_below(expr: Expr, *axes: str) -> Expr:
    """An expanded expression, read on the lower side of a joint."""

    def rule(part: Expr) -> Expr | None:
        if part.op == "field":
            return tree.node("field", (part.value[0], (*part.value[1], (BELOW, 0))), frame=part.frame)
        return tree.symbol(part.value + BELOW) if part.op == "symbol" and part.value in axes else None

    return rewrite(expr, rule)


def written_out(condition: Expr, axes: Sequence[str], sign: float = 1.0) -> Expr:
    """A condition without `jump` and `mean`. An unknown outside of them stands for its mean.

    ``sign`` is -1 if the normal points to the lower side.
    """
    fields = [leaf for leaf in tree.unknown_leaves(condition) if leaf.op == "field"]
    pairs = {leaf: (leaf + read_below(leaf)) / 2 for leaf in fields}
    for part in two_sided_parts(condition):
        check_one_sided(above := part.args[0])
        below = read_below(above, *axes)
        pairs[part] = sign * (above - below) if part.op == "jump" else (above + below) / 2
    return replace(condition, pairs)


def jump_conditions(statement: Statement, field: int, axis: int) -> list[Expr]:
    """The residuals that join one unknown across a joint: continuity first, and the balance of flux last."""
    name, order = statement.frame.names[axis], statement.orders[field][axis]
    pairs, conditions = [(ONE, statement.equations[statement.pairing[field]])], []
    for level in range(order):
        least = {unknown: orders[axis] - level for unknown, orders in zip(statement.unknowns, statement.orders)}
        pairs = [(c * inner, g) for c, whole in pairs for inner, g in integrated(whole, name, least)]
        total = ZERO
        for c, g in ((expand(c), expand(g)) for c, g in pairs):
            total += (c + read_below(c, name)) / 2 * (g - read_below(g, name))
        own = tree.field(statement.unknowns[field], statement.frame, [(name, order - 1 - level)])
        if level == order - 1 > 0 or not any(leaf is own for leaf in tree.unknown_leaves(total)):
            if level == 0 and statement.sources[statement.pairing[field]]:
                raise InputError(
                    "a point source needs an equation that is linear in its highest derivative.",
                    "Write it as a divergence, such as div(k*grad(u)).",
                )
            total = own - read_below(own, name)
        conditions.append(total)
    return conditions[::-1]


def _differentiated(equation: Expr) -> list[Expr]:
    return [part.args[0] for part in tree.walk(equation, flag=LAZY) if part.op == "diff" and part.flags & ROUGH]


def curved_jumps(statement: Statement) -> Iterator[tuple[int, Expr]]:
    """The number of the equation and the curve, wherever a jump that follows no grid line is differentiated."""
    for row, equation in enumerate(statement.equations, 1):
        for part in tree.walk(*map(expand, _differentiated(equation)), flag=ROUGH):
            if is_step(part) and not part.flags & UNKNOWN and len(part.symbols & set(statement.frame.names)) > 1:
                yield row, part.args[0]


def check_jumps(statement: Statement) -> None:
    """Refuse to differentiate a jump that no grid line can follow: its flux would be lost without a sign."""
    for row, curve in curved_jumps(statement):
        raise InputError(
            f"a coefficient under a derivative jumps where {curve} = 0, which is not a grid line.",
            "Use coordinates that follow the jump, smooth it with tanh, or state the problem by its energy.",
            key=f"equations[{row}]",
        )
    check_moving_jumps(statement)


def check_moving_jumps(statement: Statement) -> None:
    """Refuse to differentiate a jump whose place depends on the solution."""
    for row, equation in enumerate(statement.equations, 1):
        for part in tree.walk(*_differentiated(equation), flag=ROUGH):
            if part.op == "compare" and part.flags & UNKNOWN:
                raise InputError(
                    f"a coefficient under a derivative jumps where {part.args[0]} = 0, which depends on the solution.",
                    "Smooth the jump with tanh, or write a kink with min, max or abs.",
                    key=f"equations[{row}]",
                )
