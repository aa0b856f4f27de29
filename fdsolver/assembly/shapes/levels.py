"""The test ``inside``, read as smooth functions whose zeros hold the boundary; and what every cut must satisfy."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from fdsolver.assembly.slots import side_forms
from fdsolver.assembly.statement import Statement
from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import linear_parts, replace
from fdsolver.expressions.evaluation import Program
from fdsolver.expressions.jumps import find_breaks
from fdsolver.expressions.tree import REDUCED, ROUGH, UNKNOWN, ZERO, Expr
from fdsolver.support.arrays import Array, Points, mesh

_MOST_LEVELS = 400


def unsupported(what: str, remedy: str, where: str = "a cut shape") -> InputError:
    """The error for something that a cut rules out."""
    return InputError(f"{what} is not supported on {where}.", remedy, key="domain.inside")


def empty_shape() -> InputError:
    """The error for a test that no part of the box passes."""
    return InputError("no part of the box is inside.", "Check the inequality and the bounds.", key="domain.inside")


def is_step(part: Expr) -> bool:
    """Whether a node jumps where its argument changes sign."""
    return part.op == "compare" or (part.op == "call" and part.value == "sign")


def level_functions(statement: Statement) -> list[Expr]:
    """Smooth functions such that the boundary is made of parts of their zero sets."""
    inside = statement.inside
    assert inside is not None
    if inside.flags & (UNKNOWN | REDUCED) or not inside.symbols <= set(statement.frame.names):
        raise InputError(
            "the shape depends on an unknown, or on a parameter that is solved for.",
            "Use the coordinates and fixed parameters; for several shapes, use a sweep.",
            key="domain.inside",
        )
    waiting = [part.args[0] for part in tree.walk(inside, flag=ROUGH) if is_step(part)][::-1]
    found: dict[Expr, None] = {}
    seen = set()
    while waiting:
        level = waiting.pop()
        if level.symbols and level not in seen:
            seen.add(level)
            if branches := _branches(level):
                waiting += branches
            else:
                found[level] = None
        if len(found) > _MOST_LEVELS or len(seen) > 20 * _MOST_LEVELS:
            raise unsupported(f"a boundary of more than {_MOST_LEVELS} curves", "Simplify the shape.")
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
        if (
            split and split[0].op == split[1][0].op == "const" and split[1][0] is not ZERO
        ):  # a ray, and the angle's jump
            (rise, run), ray = angle.args, -split[0].value / split[1][0].value
            return [rise * round(math.cos(ray), 15) - run * round(math.sin(ray), 15), rise]
    return []


def passes(statement: Statement, points: Points) -> Array:
    """Which points pass the test. Those where it is undefined do not."""
    inside = statement.inside
    assert inside is not None
    (values,) = statement.cached((inside, Program), lambda: Program([inside]))(dict(zip(statement.frame.names, points)))
    if np.any((values != 0) & (values != 1) & (values == values)):
        raise InputError("this is not a test.", 'Write an inequality, such as "x^2 + y^2 < 1".', key="domain.inside")
    return np.broadcast_to(values == 1, np.broadcast_shapes(*(x.shape for x in points)))


def check_slits(statement: Statement, levels: list[Expr]) -> None:
    """Refuse a line of no width that ends within the shape. One that runs right across it is a seam of a union."""
    frame = statement.frame
    roots = find_breaks(frame, [tree.compare("<", level) for level in levels])
    for axis, (name, (low, high)) in enumerate(zip(frame.names, frame.bounds)):
        lines = [a + (b - a) * (np.arange(97) + 0.4142) / 97 for a, b in frame.bounds]
        for root in {root for root in roots[name] if low < root < high}:
            lines[axis] = root + 1e-9 * (high - low) * np.array([-1, 0, 1])
            below, on, above = np.moveaxis(passes(statement, mesh(lines)), axis, 0)
            marks = (below & above) * np.where(on, 1, -1)
            if any((np.abs(np.diff(marks, axis=k)) == 2).any() for k in range(marks.ndim)):
                raise unsupported(
                    f"a slit of no width (along {name} = {root:g})", "Give it a width; or close it, with <= for <."
                )


def check_equations(statement: Statement) -> None:
    """Refuse all but equations of second order."""
    if statement.variational:
        raise unsupported("an energy", "State the problem by equations of second order.")
    for row in range(len(statement.equations)):
        for leaf in statement.equation_form(row).leaves:
            if (order := sum(tree.order_along(leaf, name) for name in statement.frame.names)) > 2:
                raise unsupported(
                    f"a derivative of order {order} ({leaf})",
                    "Write the equation as a system of second order, or use polar coordinates for a disc or a ring.",
                )
    for unknown, orders in zip(statement.unknowns, statement.orders):
        for name in (name for name, order in zip(statement.frame.names, orders) if order != 2):
            raise unsupported(
                f"an equation without a second derivative of {unknown} along {name}",
                "Each unknown needs one along every axis; eliminate the others, or use the whole box.",
            )


def check_conditions(statement: Statement, sides: Collection[str]) -> None:
    """Each part of the boundary takes one condition for each unknown."""
    needed = len(statement.unknowns)
    for side in sides:
        if (given := len(side_forms(statement, side))) != needed:
            raise InputError(
                f"{side} has too {'few' if given < needed else 'many'} conditions: {given} given, {needed} needed.",
                f"The shape is bounded by {', '.join(sides)}. Each takes one condition for each unknown.",
                key="conditions",
            )
