"""Derivatives by time in a statement that knows only space. A leaf carries a mark that says how often it has one."""

from __future__ import annotations

from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand, rewrite
from fdsolver.expressions.tree import LAZY, Expr, Frame


def rate_of(leaf: Expr) -> int:
    """How often a leaf is differentiated by time."""
    return next(
        (int(name.removeprefix(tree.RATE)) for name, _ in tree.orders_of(leaf) if name.startswith(tree.RATE)), 0
    )


def in_space(expr: Expr, time: str, frame: Frame) -> Expr:
    """A formula in space and time, in the frame of space alone. Time becomes a free symbol."""
    expr = rewrite(expr, lambda part: expand(part) if part.op == "diff" and part.value == time else None, LAZY)

    def rule(part: Expr) -> Expr | None:
        if part.op == "symbol":
            return tree.symbol(part.value, frame if part.value in frame.names else None)
        if part.op != "field":
            return None
        orders = [(f"{tree.RATE}{n}", 0) if axis == time else (axis, n) for axis, n in tree.orders_of(part)]
        return tree.field(tree.name_of(part), frame, orders)

    return rewrite(expr, rule)
