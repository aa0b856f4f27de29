"""Equations of second order as balances: each is the divergence of a flux, plus a rest.

An equation is tested against the polynomials of the patches, and its flux is integrated by parts. Within a patch that
is collocation, but for the quadrature; on a joint it balances the flux.

A second derivative whose factor jumps, or holds slopes, stays in the rest. Its share in the balance of a joint is then
the mean of that factor times the jump of the slope, as between the panels of a box.
"""

from __future__ import annotations

from typing import NamedTuple

from fdsolver.assembly.patches.planning.singular_lines import with_sources_in_flux
from fdsolver.assembly.statement import Statement
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import derivative, expand, partial
from fdsolver.expressions.operators import normal, volume_factor
from fdsolver.expressions.tree import LAZY, ROUGH, UNKNOWN, ZERO, Expr


class Balance(NamedTuple):
    """An equation, times the volume per area, as div(flux) + rest.

    ``slopes`` pairs each slope of an unknown with the factor of its derivative along the normal in the rest.
    """

    flux: tuple[Expr, ...]
    rest: Expr
    slopes: tuple[tuple[Expr, Expr], ...]

    def outflow(self, names: tuple[str, ...]) -> Expr:
        """The flux along the normal."""
        return tree.add(*(normal(name) * part for name, part in zip(names, self.flux)))


def total_order(leaf: Expr) -> int:
    """How often an unknown is differentiated."""
    return sum(order for _, order in tree.orders_of(leaf)) if leaf.op == "field" else 0


def highest_order(expr: Expr) -> int:
    """The highest derivative of any unknown in an expanded expression."""
    return max(map(total_order, tree.unknown_leaves(expr)), default=0)


def lowered(leaf: Expr) -> list[tuple[str, float, Expr]]:
    """A derivative as a sum of shares of derivatives, each along an axis, of one that is an order lower."""
    orders = dict(tree.orders_of(leaf))
    return [
        (
            axis,
            order / total_order(leaf),
            tree.field(tree.name_of(leaf), leaf.frame, {**orders, axis: order - 1}.items()),
        )
        for axis, order in orders.items()
    ]


def _has_derivative(expr: Expr) -> bool:
    return bool(expr.flags & LAZY) or highest_order(expr) > 1


def _divergences(expr: Expr, factor: Expr, rest: list[Expr]) -> list[tuple[Expr, str, Expr]]:
    """The triples (c, axis, G) of the terms c dG/d(axis) that can be integrated by parts. Others go to ``rest``."""
    if expr.op == "add":
        return [triple for term in expr.args for triple in _divergences(term, factor, rest)]
    if expr.op == "diff" and highest_order(inner := expand(expr.args[0])) <= 1:
        return [(factor, expr.value, inner)]
    if expr.op == "field" and total_order(expr) == 2:
        return [(share * factor, axis, slope) for axis, share, slope in lowered(expr)]
    if expr.op == "mul":
        outer = [part for part in expr.args if _has_derivative(part) and part.flags & UNKNOWN]
        outer = outer or [part for part in expr.args if _has_derivative(part)]
        others = expand(tree.mul(*(part for part in expr.args if not outer or part is not outer[0])))
        is_plain = not (others.flags & ROUGH or highest_order(others))
        if len(outer) == 1 and is_plain and (outer[0].flags & UNKNOWN or not others.flags & UNKNOWN):
            return _divergences(outer[0], factor * others, rest)
    rest.append(factor * expand(expr))
    return []


def balance(statement: Statement, equation: Expr) -> Balance:
    """An equation of second order as a balance."""
    names, parts = statement.frame.names, list[Expr]()
    flux = dict.fromkeys(names, ZERO)
    equation = with_sources_in_flux(equation, statement.frame)
    for factor, axis, inner in _divergences(equation, volume_factor(statement.frame), parts):
        flux[axis] += factor * inner
        parts.append(-derivative(factor, axis) * inner)
    rest, slopes = tree.add(ZERO, *parts), dict[Expr, Expr]()
    for leaf in (leaf for leaf in tree.unknown_leaves(rest) if total_order(leaf) == 2):
        for axis, share, slope in lowered(leaf):
            slopes[slope] = slopes.get(slope, ZERO) + share * normal(axis) * partial(rest, leaf)
    return Balance(tuple(flux.values()), rest, tuple(slopes.items()))
