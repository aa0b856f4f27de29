"""The test ``inside``, read as smooth functions whose zeros hold the boundary; and what every cut must satisfy."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from fdsolver.assembly.slots import side_forms
from fdsolver.assembly.statement import Statement
from fdsolver.errors import InputError, located
from fdsolver.expressions import tree
from fdsolver.expressions.evaluation import Program
from fdsolver.expressions.jumps import find_breaks
from fdsolver.expressions.tree import Expr
from fdsolver.geometry.levels import smooth_levels, tested
from fdsolver.geometry.region import check_fixed
from fdsolver.support.arrays import Array, Points, mesh


def unsupported(what: str, remedy: str, where: str = "a cut shape") -> InputError:
    """The error for something that a cut rules out."""
    return InputError(f"{what} is not supported on {where}.", remedy, key="domain.inside")


def empty_shape() -> InputError:
    """The error for a test that no part of the box passes."""
    return InputError("no part of the box is inside.", "Check the inequality and the bounds.", key="domain.inside")


def level_functions(statement: Statement) -> list[Expr]:
    """Smooth functions such that the boundary is made of parts of their zero sets."""
    assert statement.inside is not None
    with located("domain.inside"):
        check_fixed(statement.inside, statement.frame)
        return smooth_levels(tested(statement.inside))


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
