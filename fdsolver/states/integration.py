"""Integrals of expressions of a solution. The grid resolves the solution, but not always what is made of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fdsolver.assembly.patches.space import PatchSpace
from fdsolver.assembly.sides import check_one_sided, two_sided_parts
from fdsolver.assembly.space import Space
from fdsolver.assembly.statement import Statement
from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import replace
from fdsolver.expressions.features import narrow_features
from fdsolver.expressions.jumps import merge_breaks, quadrature_breaks
from fdsolver.expressions.operators import normal, volume_factor
from fdsolver.expressions.tree import Expr
from fdsolver.support.arrays import Array, Points

_MOST_POINTS = 1_500_000


def _prepare(statement: Statement, integrand: Expr) -> tuple[dict[str, Array], bool]:
    """Where the integrand needs breaks, and whether it is a polynomial between them."""
    breaks = quadrature_breaks(statement.frame, integrand)
    bounds = dict(zip(statement.frame.names, statement.frame.bounds))
    plain = not any(
        part.op in ("call", "data", "sum", "where") or (part.op == "pow" and part.args[1].value not in (2, 3))
        for part in tree.walk(integrand)
        if part.symbols
    )
    for name, places in ({} if plain else narrow_features(statement.frame, [integrand])).items():
        if places:
            breaks[name] = np.union1d(breaks.get(name, []), merge_breaks(places, *bounds[name], 1e-8))
    return breaks, plain


def integrate(
    statement: Statement, space: Space, integrand: Expr, function: Callable[[Points], Any], pins: Mapping[str, float]
) -> tuple[float, float, float]:
    """The integral, that of the magnitude, and the error of the quadrature as seen when its pieces are halved."""
    breaks, plain = statement.cached((integrand, "quadrature"), lambda: _prepare(statement, integrand))
    if isinstance(space, PatchSpace):
        return space.integral(integrand, function, pins, plain)
    (total, size), changes = space.integrate(function, pins, breaks), [0.0]
    free = [axis for axis in space.axes if axis.name not in pins]
    if plain or not free or type(space) is not Space or space.lines[0][0].order:
        return total, size, 0.0
    points = math.prod(len(rule[0]) for rule in space.rules(pins, breaks, 1.3))
    for step in range(12):
        points *= 2 ** len(free)
        if step and (points > _MOST_POINTS or not changes[-1] > 1e-13 * size):
            break
        for axis in free:
            edges = np.union1d(axis.edges, np.clip(breaks.get(axis.name, axis.edges), axis.edges[0], axis.edges[-1]))
            breaks = {**breaks, axis.name: np.union1d(edges, (edges[1:] + edges[:-1]) / 2)}
        finer = space.integrate(function, pins, breaks)
        if math.isfinite(total) and not math.isfinite(finer[0]):  # a point came within round-off of a singular one
            break
        changes.append(abs(finer[0] - total))
        total, size = finer
    if changes[-1] <= 1e-13 * size:
        return total, size, changes[-1]
    return total, size, 3 * max(changes[-1], changes[-2] / 4)


def integrate_along(
    statement: Statement, space: Space, over: Expr, run: Callable[[Expr, Points, Mapping[str, Array]], Array]
) -> tuple[float, float]:
    """The integral of a node `over` along its side or place, and that of the magnitude.

    ``run`` evaluates an expression at settled points, given further symbols. On an inner place the integrand is the
    mean of its two sides.
    """
    if not isinstance(space, PatchSpace):
        raise InputError(
            f"an integral over {over.value} needs a plane shape that is solved to a tolerance.",
            "Fix a coordinate instead, as in integral(f, x=1).",
        )
    integrand, total, size = over.args[0] * volume_factor(statement.frame), 0.0, 0.0
    parts = two_sided_parts(integrand)
    marks = [tree.symbol(f"two-sided {k}") for k in range(len(parts))]
    for ahead, behind, weights, normals in space.rule_along(over.value):
        symbols = {normal(name).value: part for name, part in zip(space.names, normals)}
        if behind is None:
            check_one_sided(integrand)
        sides = [ahead] if behind is None else [ahead, behind]
        for part, mark in zip(parts, marks):
            check_one_sided(part.args[0])
            front, back = (run(part.args[0], points, symbols) for points in sides)
            symbols[mark.value] = front - back if part.op == "jump" else (front + back) / 2
        for points in sides:
            values = run(replace(integrand, dict(zip(parts, marks))), points, symbols) * weights / len(sides)
            total, size = total + float(values.sum()), size + float(np.abs(values).sum())
    return total, size
