"""Equations of fourth order on patches, where they are integrated by parts twice.

An equation E = 0, tested against a function v that vanishes on the boundary, becomes

    integral of (M_ab v_ab + S_a v_a + R v)  -  integral along the boundary of M_nn v_n  =  0,

where M, S and R hold at most second derivatives. Each edge gives the unknown's value. If it gives the slope too, v_n is
zero there. A condition B = 0 on a second derivative enters as M_nn - a B, where ``a`` cancels the curvature across the
edge.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations_with_replacement

from fdsolver.assembly.patches.planning.weak import highest_order, lowered
from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import derivative, expand, partial
from fdsolver.expressions.operators import normal, volume_factor
from fdsolver.expressions.tree import LAZY, ROUGH, ZERO, Expr, Frame

Test = tuple[str, ...]  # the axes along which v is differentiated, in sorted order


def weak_form(equation: Expr, frame: Frame) -> dict[Test, Expr]:
    """M, S and R, by the derivative of v that each multiplies."""
    terms: dict[Test, Expr] = {}
    for test, term in _by_parts(equation, volume_factor(frame), ()):
        terms[test] = terms.get(test, ZERO) + term
    if any(highest_order(term) > 2 for term in terms.values()):
        raise InputError(
            "on this shape, an equation of fourth order must be linear in its third and fourth derivatives.",
            "Write a factor that jumps, or holds slopes, under the derivatives, as in laplacian(D*laplacian(u)).",
            key="equations",
        )
    return terms


def _must_move(expr: Expr) -> bool:
    """Whether a term has a derivative that is too high to stay, or one of something that may jump."""
    is_rough = any(part.op == "diff" and part.flags & ROUGH for part in tree.walk(expr, flag=LAZY))
    return is_rough or highest_order(expand(expr)) > 2


def _by_parts(expr: Expr, factor: Expr, test: Test) -> Iterator[tuple[Test, Expr]]:
    # Expanded, a smooth term is split evenly among the second derivatives, so that M controls each of them.
    expr = expr if expr.flags & ROUGH else expand(expr)
    if factor is ZERO:
        return
    steps: list[tuple[str, float, Expr]] = []
    if len(test) < 2 and _must_move(expr):
        if expr.op == "add":
            for term in expr.args:
                yield from _by_parts(term, factor, test)
            return
        if expr.op == "mul":
            moved = next(filter(_must_move, expr.args))
            others = tree.mul(*(part for part in expr.args if part is not moved))
            if not others.flags & ROUGH:
                yield from _by_parts(moved, factor * expand(others), test)
                return
        steps = [(expr.value, 1.0, expr.args[0])] if expr.op == "diff" else lowered(expr) if expr.op == "field" else []
    for axis, share, inner in steps:
        yield from _by_parts(inner, -share * factor, tuple(sorted((*test, axis))))
        yield from _by_parts(inner, -share * derivative(factor, axis), test)
    if not steps:
        yield test, factor * expand(expr)


def derived(leaf: Expr, test: Test) -> Expr:
    """A derivative of an unknown."""
    return tree.field(tree.name_of(leaf), leaf.frame, [(axis, test.count(axis)) for axis in set(test)])


def _across(test: Test) -> Expr:
    return tree.mul(*map(normal, test))


def edge_moment(terms: dict[Test, Expr]) -> Expr:
    """M_nn."""
    return tree.add(ZERO, *(_across(test) * term for test, term in terms.items() if len(test) == 2))


def by_curvature(expr: Expr, leaf: Expr, direction: Mapping[str, Expr]) -> Expr:
    """The derivative of an expression by the second derivative of an unknown along a unit vector."""
    pairs = combinations_with_replacement(direction, 2)
    return tree.add(*(direction[a] * direction[b] * partial(expr, derived(leaf, (a, b))) for a, b in pairs))
