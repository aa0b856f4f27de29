"""Sources that are infinite along a straight line, such as |x - a|^-0.9.

No quadrature on a grid can integrate such a source: the part within h of the line shrinks only as h^0.1. But with g the
distance from the line, |g|^a is the slope of g |g|^a / (a + 1), which is bounded and continuous. So the source is
handed to the flux, which is integrated by parts.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator

from fdsolver.expressions import tree
from fdsolver.expressions.calculus import derivative, expand, linear_parts
from fdsolver.expressions.jumps import switches
from fdsolver.expressions.tree import ZERO, Expr, Frame
from fdsolver.geometry.levels import is_data


def with_sources_in_flux(equation: Expr, frame: Frame) -> Expr:
    """The same equation, with each source that is infinite along a line written as a divergence."""
    if not any(_singular_powers(equation)):
        return equation
    terms = _terms(equation)
    restated = [_as_divergence(term, frame) for term in terms]
    return equation if all(map(operator.is_, terms, restated)) else tree.add(*restated)


def _singular_powers(expr: Expr) -> Iterator[tuple[Expr, float]]:
    for part in tree.walk(expr):
        if part.op == "pow" and part.args[1].op == "const":
            base, exponent = part.args[0], part.args[1].value
            if base.op == "call" and base.value == "sqrt":
                base, exponent = base.args[0], exponent / 2
            if -1 < exponent < 0:
                yield part, exponent


def _terms(expr: Expr) -> list[Expr]:
    """The terms of a sum. Those that hold a singular power are freed from brackets and from branches."""
    if not any(_singular_powers(expr)):
        return [expr]
    if expr.op == "add":
        return [term for part in expr.args for term in _terms(part)]
    if expr.op == "where":
        test, chosen, other = expr.args
        return [tree.select(test, term, ZERO) for term in _terms(chosen)] + [
            tree.select(test, ZERO, term) for term in _terms(other)
        ]
    if expr.op == "mul":
        inner = next(part for part in expr.args if any(_singular_powers(part)))
        return [tree.mul(term, *(part for part in expr.args if part is not inner)) for term in _terms(inner)]
    return [expr]


def _as_divergence(term: Expr, frame: Frame) -> Expr:
    found = list(_singular_powers(term))
    if len(found) != 1 or not is_data(term, frame.names) or term.flags & tree.LAZY:
        return term
    power, exponent = found[0]
    base = power.args[0].args[0] if power.args[0].op == "call" and power.args[0].value == "sqrt" else power.args[0]
    lines, split = [_line(level, frame) for level in switches(term)], linear_parts(term, [power])
    # The flux must be continuous, so the source may switch on that line alone.
    if len(set(lines)) != 1 or lines[0] is None or split is None or split[0] is not ZERO:
        return term
    level = base.args[0] if base.op == "call" and base.value in ("abs", "max") else base
    if _line(level, frame) != lines[0] or (base.op == "call" and base.value == "max" and base.args[1] is not ZERO):
        return term
    slopes = [derivative(level, name).value for name in frame.names]
    primitive = abs(level) ** (exponent + 1) * (1 - 2 * (level < 0)) / ((exponent + 1) * sum(s * s for s in slopes))
    factor, parts = split[1][0], []
    for name, slope in zip(frame.names, slopes):
        parts += [tree.node("diff", name, (slope * factor * primitive,))] if slope else []
        parts.append(-slope * derivative(expand(factor), name) * primitive)
    return tree.add(*parts)


def _line(level: Expr, frame: Frame) -> tuple[float, ...] | None:
    """The line on which a linear function vanishes, in a form that does not depend on its scale."""
    split = linear_parts(level, [tree.symbol(name, frame) for name in frame.names])
    if split is None or any(part.op != "const" for part in (split[0], *split[1])):
        return None
    scale = max((part.value for part in split[1]), key=abs)
    return tuple(float(f"{part.value / scale + 0.0:.12g}") for part in (split[0], *split[1])) if scale else None
