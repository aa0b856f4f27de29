"""What a solution must satisfy at each point: the stated equations, or those that follow from an energy."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from fdsolver.assembly.box.interfaces import written_out
from fdsolver.assembly.sides import two_sided_parts
from fdsolver.assembly.statement import Piece, Statement
from fdsolver.bvp.problem import Problem
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import derivative, expand, partial, replace
from fdsolver.expressions.operators import volume_factor
from fdsolver.expressions.tree import ZERO, Expr


class Requirement(NamedTuple):
    """A residual that must vanish inside the domain (``side`` is empty) or on one side."""

    label: str
    side: str
    residual: Expr


def euler(density: Expr, unknown: str, axis: str = "", order: int | None = None) -> Expr:
    """The factor of a variation once its derivatives have been moved off it by parts.

    With ``axis``, only the terms whose unknown is differentiated ``order`` times along it are taken, and those
    derivatives stay on the variation.
    """
    total = ZERO
    for leaf in tree.unknown_leaves(density):
        if leaf.op == "field" and leaf.value[0] == unknown and (not axis or tree.order_along(leaf, axis) == order):
            term = partial(density, leaf)
            for name, count in leaf.value[1]:
                for _ in range(0 if name == axis else count):
                    term = -derivative(term, name)
            total += term
    return total


def requirements(problem: Problem) -> list[Requirement]:
    """The equations and all conditions, the natural ones of an energy on the sides of the box included."""
    statement = problem.definition.statement
    if statement.variational:
        density, volume = statement.energy[0].expr, volume_factor(statement.frame)
        found = [
            Requirement(f"the Euler-Lagrange equation for {name}", "", euler(density, name) / volume)
            for name in statement.unknowns
        ]
    else:
        spare = {tree.node("scalar", name): ZERO for name in statement.multipliers}
        found = [
            Requirement(named("equation", k, stated), "", expand(replace(residual, spare)))
            for k, (stated, residual) in enumerate(zip(problem.definition.equations, statement.equations), 1)
        ]
    far = statement.domain.far
    limits = [f"{statement.frame.names[axis]}_{'max' if end else 'min'}" for axis, end in (far.ends if far else ())]
    for side, listed in statement.conditions.items():
        if side in limits:  # only the comparison with the numerical solution can tell
            continue
        for k, (stated, residual) in enumerate(zip(problem.definition.conditions[side], listed), 1):
            if two_sided_parts(residual):
                residual = written_out(residual, statement.frame.names)
            found.append(Requirement(f"{named('condition', k, stated)} on {side}", side, residual))
        if statement.variational and side in statement.domain.box_sides:
            found += _natural(statement, side)
    return found


def named(kind: str, number: int, stated: object) -> str:
    """An equation by its text if that is short, and else by its number."""
    text = str(stated)
    return f"the {kind} {text}" if len(text) <= 60 else f"{kind} {number}"


def fluxes(statement: Statement, unknown: str, axis: str) -> list[Expr]:
    """What an energy's variation leaves on a section across an axis: the factors of the value, the slope and so on."""
    density = statement.energy[0].expr
    order = statement.orders[statement.unknowns.index(unknown)][statement.frame.names.index(axis)]
    found, higher = [], ZERO
    for count in range(order, 0, -1):
        higher = euler(density, unknown, axis, count) - derivative(higher, axis)
        found.append(higher)
    return found[::-1]


def concentrated(statement: Statement, pieces: Iterable[Piece], axis: str, *places: float) -> Expr:
    """The sum of the pieces that are spread over a whole section across an axis, at one of some places."""
    low, high = statement.frame.bounds[statement.frame.names.index(axis)]
    across = [piece for piece in pieces if set(piece.pins) == {axis}]
    return tree.add(*(p.expr for p in across if any(abs(p.pins[axis] - x) < 1e-12 * (high - low) for x in places)))


def _natural(statement: Statement, side: str) -> list[Requirement]:
    axis, end = side[:-4], side.endswith("max")
    held = [tree.unknown_leaves(condition) for condition in statement.conditions[side]]
    if any(len(leaves) != 1 for leaves in held):
        return []
    fixed = {(tree.name_of(leaf), tree.order_along(leaf, axis)) for (leaf,) in held}
    place = statement.frame.bounds[statement.frame.names.index(axis)][end]
    line, found = concentrated(statement, statement.energy, axis, place), []
    for name in statement.unknowns:
        for order, flux in enumerate(fluxes(statement, name, axis)):
            residual = (flux if end else -flux) + euler(line, name, axis, order)
            if (name, order) not in fixed and residual is not ZERO:
                free = f"the free slope of {name}" if order else f"free {name}"
                found.append(Requirement(f"the natural condition for {free} on {side}", side, residual))
    return found
