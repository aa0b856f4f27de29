"""Piecewise formulas in the plane: the smooth functions on whose zeros they switch, and their formula at a place."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand, linear_parts, replace
from fdsolver.expressions.evaluation import Program
from fdsolver.expressions.tree import DELTA, REDUCED, ROUGH, UNKNOWN, ZERO, Expr
from fdsolver.support.arrays import Array

MOST_LEVELS = 1000


def is_step(part: Expr) -> bool:
    """Whether a node jumps where its argument changes sign."""
    return part.op == "compare" or (part.op == "call" and part.value == "sign")


def is_data(expr: Expr, names: Sequence[str]) -> bool:
    """Whether an expression is a function of these coordinates, and of nothing else."""
    return bool(expr.symbols) and expr.symbols <= set(names) and not expr.flags & (UNKNOWN | REDUCED | DELTA)


def values_at(program: Program, names: Sequence[str], points: Array) -> list[Array]:
    """Each output of a program at points, whose last axis holds the coordinates."""
    results = program({name: points[..., k] for k, name in enumerate(names)})
    return [result + np.zeros(points.shape[:-1]) for result in results]


def tested(*tests: Expr) -> list[Expr]:
    """The functions whose signs decide the tests."""
    return [part.args[0] for part in tree.walk(*tests, flag=ROUGH) if is_step(part)]


def smooth_levels(functions: Iterable[Expr]) -> list[Expr]:
    """Smooth functions whose zero sets cover those of the given ones."""
    waiting, seen = list(functions)[::-1], set()
    found: dict[Expr, None] = {}
    while waiting:
        level = waiting.pop()
        if level.symbols and level not in seen:
            seen.add(level)
            if branches := _branches(level):
                waiting += branches
            else:
                found[level] = None
        if len(found) > MOST_LEVELS or len(seen) > 20 * MOST_LEVELS:
            raise InputError(f"the formulas hold more curves than the limit of {MOST_LEVELS}.", "Simplify the shape.")
    return list(found)


def _branches(level: Expr) -> list[Expr]:
    """The factors of a product, or the formulas between which one kink or jump chooses. Empty if it is smooth."""
    if level.op == "mul":
        return list(level.args)
    if level.op == "pow" and level.args[1].op == "const":
        return [level.args[0]]
    parts = list(tree.walk(level, flag=ROUGH))
    rooted = {p.args[0] for p in parts if p.op == "pow" and (p.args[1].op != "const" or p.args[1].value % 1)}
    for part in reversed(parts):
        if part.op == "where":
            options = part.args[1:]
        elif is_step(part):
            options = (ZERO if part.op == "compare" else tree.MINUS_ONE, tree.ONE)
        elif part.op == "call" and part.value in ("abs", "min", "max") and part not in rooted:
            options = (part.args[0], -part.args[0]) if part.value == "abs" else part.args
        else:
            continue
        return [replace(level, {part: option}) for option in options]
    for angle in (part for part in tree.walk(level) if part.op == "call" and part.value == "atan2"):
        split = linear_parts(level, [angle])
        if split and split[0].op == split[1][0].op == "const" and split[1][0] is not ZERO:
            # A ray, and the line on which the angle jumps.
            (rise, run), ray = angle.args, -split[0].value / split[1][0].value
            return [rise * round(math.cos(ray), 15) - run * round(math.sin(ray), 15), rise]
    return []


def local_formulas(expressions: Sequence[Expr], names: Sequence[str], points: Array) -> list[tuple[Expr, ...]]:
    """For each point, the expressions as they read around it: each test, `abs`, `min` and `max` of data is decided.

    >>> x = tree.symbol("x")
    >>> local_formulas([abs(x) + 1], ["x"], np.array([[-2.0], [3.0]]))
    [(-x + 1,), (x + 1,)]
    """
    choices = {part: found for part in tree.walk(*expressions, flag=ROUGH) if (found := _choice(part, names))}
    if not choices:
        return [tuple(expressions)] * len(points)
    program = Program([expand(switch) for switch, _, _ in choices.values()])
    signs = np.stack(values_at(program, names, points), axis=-1) < 0
    patterns, formulas = list(map(tuple, signs.tolist())), {}
    for pattern in dict.fromkeys(patterns):
        decided: dict[Expr, Expr] = {}
        for (part, (_, below, above)), is_below in zip(choices.items(), pattern):  # the innermost come first
            chosen = below if is_below else above
            decided[part] = replace(chosen, decided) if chosen.flags & ROUGH else chosen
        formulas[pattern] = tuple(replace(expr, decided) for expr in expressions)
    return [formulas[pattern] for pattern in patterns]


def _choice(part: Expr, names: Sequence[str]) -> tuple[Expr, Expr, Expr] | None:
    """If a node chooses by the sign of data: that data, and what the node is where it is negative and positive."""
    if part.op == "compare":
        found = part.args[0], tree.ONE, ZERO
    elif part.op != "call" or part.value not in ("sign", "abs", "min", "max"):
        return None
    elif part.value == "sign":
        found = part.args[0], tree.MINUS_ONE, tree.ONE
    elif part.value == "abs":
        found = part.args[0], -part.args[0], part.args[0]
    else:
        first, second = part.args
        found = (first - second if part.value == "min" else second - first), first, second
    return found if is_data(found[0], names) else None
