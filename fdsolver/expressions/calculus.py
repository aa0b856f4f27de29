"""Rewriting trees: substitution, and derivatives by the chain rule."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping

from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.functions import FUNCTIONS, call
from fdsolver.expressions.tree import LAZY, ONE, PARAMETER, UNKNOWN, ZERO, Expr, add, mul, node
from fdsolver.support import limits


def rebuild(expr: Expr, args: tuple[Expr, ...]) -> Expr:
    """The same operation on other arguments, simplified."""
    match expr.op:
        case "add":
            return add(*args)
        case "mul":
            return mul(*args)
        case "pow":
            return tree.power(*args)
        case "call":
            return call(expr.value, *args)
        case "compare":
            return tree.compare(expr.value, *args)
        case "where":
            return tree.select(*args)
        case "diff":
            return lazy_derivative(args[0], expr.value)
    return node(expr.op, expr.value, args)


def rewrite(expr: Expr, rule: Callable[[Expr], Expr | None], flag: int = 0) -> Expr:
    """Rebuild from the leaves up, replacing each node for which ``rule`` returns one.

    With ``flag``, subtrees that do not hold it are left alone.
    """
    if flag and not expr.flags & flag:
        return expr
    done: dict[Expr, Expr] = {}
    for old in tree.walk(expr, flag=flag):
        new = old
        if old.args:
            args = tuple([done.get(arg, arg) for arg in old.args])
            if any(map(operator.is_not, args, old.args)):
                new = rebuild(old, args)
        replacement = rule(new)
        done[old] = new if replacement is None else replacement
    return done.get(expr, expr)


def substitute(expr: Expr, values: Mapping[str, Expr]) -> Expr:
    """Replace symbols by name. Expand derivatives first if a coordinate is replaced."""
    if expr.symbols.isdisjoint(values):
        return expr
    return rewrite(expr, lambda part: values.get(part.value) if part.op == "symbol" else None)


def substitute_fields(expr: Expr, formulas: Mapping[str, Expr]) -> Expr:
    """Replace unknown functions, and their derivatives, by formulas."""

    def rule(part: Expr) -> Expr | None:
        if part.op != "field" or tree.name_of(part) not in formulas:
            return None
        result = formulas[tree.name_of(part)]
        for axis, order in tree.orders_of(part):
            for _ in range(order):
                result = lazy_derivative(result, axis)
        return result

    return rewrite(expr, rule, UNKNOWN)


def bind(expr: Expr, values: Mapping[str, Expr]) -> Expr:
    """Replace each parameter by the given value, or else by its definition."""
    return rewrite(
        expr, lambda part: values.get(part.value, part.args[0]) if part.op == "parameter" else None, PARAMETER
    )


def lazy_derivative(expr: Expr, axis: str) -> Expr:
    """A derivative left as written, so that the flux inside a divergence can still be read off."""
    if axis not in expr.symbols:
        return ZERO
    if expr.op == "field":
        name, pairs = expr.value
        orders = dict(pairs)
        orders[axis] = orders.get(axis, 0) + 1
        return tree.field(name, expr.frame, orders.items())
    return ONE if expr.op == "symbol" else node("diff", axis, (expr,))


def expand(expr: Expr) -> Expr:
    """Carry out all derivatives. A piecewise formula is differentiated piece by piece."""
    known: dict[str, dict[Expr, Expr]] = {}

    def rule(part: Expr) -> Expr | None:
        return derivative(part.args[0], part.value, known.setdefault(part.value, {})) if part.op == "diff" else None

    return rewrite(expr, rule, LAZY)


def derivative(expr: Expr, axis: str, known: dict[Expr, Expr] | None = None) -> Expr:
    """The total derivative of an expanded expression along a coordinate."""

    def leaf_rule(part: Expr) -> Expr | None:
        if axis not in part.symbols:
            return ZERO
        return None if part.args else lazy_derivative(part, axis)

    return _chain(expr, leaf_rule, {} if known is None else known)


def partial(expr: Expr, leaf: Expr) -> Expr:
    """The derivative of an expanded expression by one node, all others held fixed."""

    def leaf_rule(part: Expr) -> Expr | None:
        if part is leaf or (part.op == leaf.op == "symbol" and part.value == leaf.value):
            return ONE
        may_hold_leaf = leaf.value in part.symbols if leaf.op == "symbol" else (part.flags & leaf.flags) == leaf.flags
        return None if may_hold_leaf and part.args else ZERO

    return _chain(expr, leaf_rule, {})


def _chain(expr: Expr, leaf_rule: Callable[[Expr], Expr | None], known: dict[Expr, Expr]) -> Expr:
    """The chain rule. ``leaf_rule`` gives a node's derivative, or None to derive it from those of its arguments."""
    work = 0

    def slope(part: Expr) -> Expr:
        nonlocal work
        result = known.get(part)
        if result is None:
            result = leaf_rule(part)
            if result is None:
                work += len(part.args) ** (2 if part.op == "mul" else 1)
                if work > limits.EXPRESSION_NODES:
                    raise InputError(
                        f"a derivative grows too large: the limit is {limits.EXPRESSION_NODES} operations.",
                        "Simplify the formula, or lower the order of the derivative.",
                    )
                result = _apply_rule(part, [slope(arg) for arg in part.args])
            known[part] = result
        return result

    return slope(expr)


def _apply_rule(expr: Expr, slopes: list[Expr]) -> Expr:
    args = expr.args
    if expr.op == "compare" or all(slope is ZERO for slope in slopes):
        return ZERO
    match expr.op:
        case "add":
            return add(*slopes)
        case "mul":
            return add(*[mul(*args[:i], slope, *args[i + 1 :]) for i, slope in enumerate(slopes) if slope is not ZERO])
        case "pow":
            by_base = mul(args[1], tree.power(args[0], add(args[1], tree.MINUS_ONE)), slopes[0])
            return by_base if slopes[1] is ZERO else add(by_base, mul(expr, call("log", args[0]), slopes[1]))
        case "where":
            return tree.select(args[0], slopes[1], slopes[2])
        case "parameter":
            return slopes[0]
        case "sum" | "reduce" if expr.op == "sum" or tree.kind_of(expr) in ("at", "integral"):
            if all(slope is ZERO for slope in slopes[1:]):
                return node(expr.op, expr.value, (slopes[0], *args[1:]))
        case "data":
            source, orders = expr.value
            raised = [(*orders[:i], order + 1, *orders[i + 1 :]) for i, order in enumerate(orders)]
            return add(*[mul(node("data", (source, new), args), slope) for new, slope in zip(raised, slopes)])
        case "call":
            pairs = [pair for pair in zip(FUNCTIONS[expr.value].slopes(*args), slopes) if pair[1] is not ZERO]
            if all(outer is not None for outer, _ in pairs):
                return add(*[mul(outer, inner) for outer, inner in pairs if outer is not None])
    remedy = "For a point moment, state an energy with a term such as M*u_x*delta(x - a)."
    raise InputError(f"{expr} cannot be differentiated here.", remedy if expr.op == "delta" else "Restate the term.")


def linear_parts(expr: Expr, leaves: list[Expr]) -> tuple[Expr, list[Expr]] | None:
    """Write ``expr`` as a rest plus a factor times each of the nodes. None if it is not linear in them."""
    # Each node becomes a symbol for the moment. No user's name has a space, so these cannot collide with one.
    marks = {leaf: tree.symbol(f"leaf {index}") for index, leaf in enumerate(leaves)}
    marked = replace(expr, marks)
    names = {mark.value for mark in marks.values()}
    factors = [partial(marked, mark) for mark in marks.values()]
    if any(factor.symbols & names for factor in factors) or switches_on(marked, lambda part: part.symbols & names):
        return None
    return substitute(marked, dict.fromkeys(names, ZERO)), factors


def replace(expr: Expr, pairs: Mapping[Expr, Expr]) -> Expr:
    """Replace whole subtrees, the outermost first."""
    done = dict(pairs)

    def visit(part: Expr) -> Expr:
        if part not in done:
            done[part] = rebuild(part, tuple([visit(arg) for arg in part.args])) if part.args else part
        return done[part]

    return visit(expr)


def switches_on(expr: Expr, test: Callable[[Expr], object]) -> bool:
    """Whether some comparison or sign in ``expr`` passes the test. Derivatives do not see such dependence."""
    parts = tree.walk(expr, flag=tree.ROUGH)
    return any(test(part) for part in parts if part.op == "compare" or (part.op == "call" and part.value == "sign"))
