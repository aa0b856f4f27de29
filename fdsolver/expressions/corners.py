"""Corners: the places where a formula is not smooth in the unknowns, and how to round them.

A corner sits at the zeros of its *switch* s, which is the argument of ``abs``, ``sign`` or a root, or the difference of
the two sides of ``min``, ``max`` or a comparison. Rounding it to a width d puts sqrt(s^2 + d^2) in the place of abs(s).
Rounding commutes with differentiation, so a formula may be expanded first.
"""

from __future__ import annotations

from collections.abc import Callable

from fdsolver.expressions import tree
from fdsolver.expressions.calculus import rebuild
from fdsolver.expressions.functions import call
from fdsolver.expressions.tree import UNKNOWN, Expr

_ROOTS = {"sqrt": 1 / 2, "cbrt": 1 / 3}


def _is_positive(expr: Expr, strictly: bool = True) -> bool:
    """Whether the form of an expression shows that it is positive, or else at least not negative."""
    match expr.op:
        case "const":
            return bool(expr.value > 0)
        case "add":
            terms = expr.args
            return all(_is_positive(t, False) for t in terms) and (not strictly or any(map(_is_positive, terms)))
        case "mul":
            return all(_is_positive(factor, strictly) for factor in expr.args)
        case "pow":
            is_even = expr.args[1].op == "const" and expr.args[1].value % 2 == 0
            return (is_even and not strictly) or _is_positive(expr.args[0], strictly)
        case "call" if expr.value == "sqrt":
            return _is_positive(expr.args[0], strictly)
    return expr.op == "call" and (expr.value in ("exp", "cosh") or (expr.value == "abs" and not strictly))


def _exponent(part: Expr) -> float | None:
    """The exponent, if this is a power of something that holds an unknown and may reach zero."""
    if part.op == "call" and part.value in _ROOTS:
        exponent = _ROOTS[part.value]
    elif part.op == "pow" and part.args[1].op == "const":
        exponent = float(part.args[1].value)
    else:
        return None
    return exponent if part.flags & UNKNOWN and not _is_positive(part.args[0]) else None


def is_root(part: Expr) -> bool:
    """Whether this is a fractional power of something that holds an unknown and may reach zero."""
    exponent = _exponent(part)
    return exponent is not None and not exponent.is_integer()


def radicands(*expressions: Expr) -> list[Expr]:
    """What must not become negative, because a root is taken of it."""
    roots = [part for part in tree.walk(*expressions, flag=UNKNOWN) if is_root(part) and part.value != "cbrt"]
    return [*dict.fromkeys(root.args[0] for root in roots if not _is_positive(root.args[0], strictly=False))]


def denominators(*expressions: Expr) -> list[Expr]:
    """What holds an unknown and must not pass through zero, because it is divided by."""
    powers = [(part, _exponent(part) or 0.0) for part in tree.walk(*expressions, flag=UNKNOWN)]
    return [*dict.fromkeys(part.args[0] for part, exponent in powers if exponent < 0 and exponent.is_integer())]


def switch_of(part: Expr) -> Expr | None:
    """The switch, if this operation is a corner."""
    if part.op == "call" and part.value in ("min", "max"):
        switch = part.args[0] - part.args[1]
    elif part.op == "compare" or (part.op == "call" and part.value in ("abs", "sign")) or is_root(part):
        switch = part.args[0]
    else:
        return None
    return switch if switch.flags & UNKNOWN else None


def corner_switches(*expressions: Expr) -> list[Expr]:
    """The switches of all corners."""
    found = map(switch_of, tree.walk(*expressions, flag=UNKNOWN))
    return [*dict.fromkeys(switch for switch in found if switch is not None)]


def rounded(expr: Expr, width_of: Callable[[Expr], Expr]) -> Expr:
    """An expanded expression with each corner rounded, to the width that goes with its switch.

    A root is continued to negative arguments as an odd function, which keeps a monotone problem monotone.

    >>> from fdsolver.expressions.evaluation import evaluate
    >>> u = tree.node("scalar", "u")
    >>> float(evaluate(rounded(abs(u), lambda switch: tree.const(3)), {u: 4.0}))
    5.0
    """
    done: dict[Expr, Expr] = {}
    for part in tree.walk(expr, flag=UNKNOWN):
        args = tuple(done.get(arg, arg) for arg in part.args)
        if (switch := switch_of(part)) is not None:
            done[part] = _rounded_corner(part, args, width_of(switch))
        elif part.op == "where" and part.args[0].flags & UNKNOWN:
            done[part] = args[0] * args[1] + (1 - args[0]) * args[2]
        elif args:
            done[part] = rebuild(part, args)
    return done.get(expr, expr)


def _rounded_corner(part: Expr, args: tuple[Expr, ...], width: Expr) -> Expr:
    switch = args[0] - args[1] if part.value in ("min", "max") else args[0]
    square = switch**2 + width**2
    magnitude = call("sqrt", square)
    if (exponent := _exponent(part)) is not None:
        return switch * square ** ((exponent - 1) / 2) if exponent > 0 else square ** (exponent / 2)
    if part.op == "compare":
        return (1 - switch / magnitude) / 2
    if part.value in ("abs", "sign"):
        return magnitude if part.value == "abs" else switch / magnitude
    # The fillet is written so that nothing cancels far from the corner.
    fillet = width**2 / (2 * (magnitude + tree.select(switch >= 0, switch, -switch)))
    if part.value == "max":
        return tree.select(switch >= 0, args[0], args[1]) + fillet
    return tree.select(switch >= 0, args[1], args[0]) - fillet


def clipped(expr: Expr, bases: list[Expr]) -> Expr:
    """An expression whose roots of these bases take zero for a negative value."""
    done: dict[Expr, Expr] = {}
    for part in tree.walk(expr, flag=UNKNOWN):
        args = [done.get(arg, arg) for arg in part.args]
        if is_root(part) and any(part.args[0] is base for base in bases):
            args[0] = call("max", args[0], tree.ZERO)
        if args:
            done[part] = rebuild(part, tuple(args))
    return done.get(expr, expr)
