"""What a solution must satisfy across a joint: at an interface, at a concentrated load, and around a periodic axis."""

from __future__ import annotations

from typing import NamedTuple

from fdsolver.assembly.box.interfaces import jump_conditions, read_below
from fdsolver.assembly.statement import Statement
from fdsolver.expressions import tree
from fdsolver.expressions.tree import ZERO, Expr
from fdsolver.verification.variation import concentrated, euler, fluxes

_MOST_JOINTS = 20  # along one axis; a table of data may have thousands


class Joint(NamedTuple):
    """A ``jump``, from ``below`` to ``above`` along an axis, that must equal ``load``.

    The two places are the same, unless they are the ends of a periodic axis.
    """

    label: str
    axis: str
    below: float
    above: float
    jump: Expr
    load: Expr

    @property
    def residual(self) -> Expr:
        """What must vanish."""
        return self.jump - self.load

    @property
    def kind(self) -> str:
        """The kind of its `Check`."""
        return "jump" if self.below == self.above else "periodicity"


def joints(statement: Statement, edges: list[list[float]]) -> list[Joint]:
    """The conditions at the inner ``edges`` of each axis, and between the ends of each periodic one."""
    found = []
    for axis, (low, *inner, high), stated in zip(statement.frame.names, edges, statement.edges):
        if axis in statement.domain.periodic:
            for quantity, jump, load in _conditions(statement, axis, low, high):
                found.append(Joint(f"the periodicity of {quantity} in {axis}", axis, high, low, jump, load))
        for place in inner[:_MOST_JOINTS]:
            for quantity, jump, load in _conditions(statement, axis, place):
                if load is not ZERO:
                    label = f"the jump of {quantity} at the point load at {axis} = {place:.6g}"
                else:
                    where = "the interface" if place in stated else "the formula's break"
                    label = f"the continuity of {quantity} at {where} at {axis} = {place:.6g}"
                found.append(Joint(label, axis, place, place, jump, load))
    return found


def _conditions(statement: Statement, axis: str, *places: float) -> list[tuple[str, Expr, Expr]]:
    """For each unknown, from its value up to its flux: the quantity in words, its jump, and what that must be."""
    found = []
    for index, unknown in enumerate(statement.unknowns):
        if statement.variational:
            pairs = _from_energy(statement, unknown, axis, places)
        else:
            pairs = _from_equation(statement, index, axis, places)
        found += [(_quantity(unknown, level, len(pairs)), *pair) for level, pair in enumerate(pairs)]
    return found


def _from_equation(statement: Statement, index: int, axis: str, places: tuple[float, ...]) -> list[tuple[Expr, Expr]]:
    jumps = jump_conditions(statement, index, statement.frame.names.index(axis))
    load = -concentrated(statement, statement.sources[statement.pairing[index]], axis, *places)
    return [(jump, load if level == len(jumps) - 1 else ZERO) for level, jump in enumerate(jumps)]


def _from_energy(statement: Statement, unknown: str, axis: str, places: tuple[float, ...]) -> list[tuple[Expr, Expr]]:
    """The derivatives under the highest are continuous, and each flux balances the load that works on its partner."""
    line, essential, natural = concentrated(statement, statement.energy, axis, *places), [], []
    for order, flux in enumerate(fluxes(statement, unknown, axis)):
        value = tree.field(unknown, statement.frame, [(axis, order)])
        essential.append((value - read_below(value, axis), ZERO))
        natural.append((flux - read_below(flux, axis), euler(line, unknown, axis, order)))
    return essential + natural[::-1]


def _quantity(unknown: str, level: int, count: int) -> str:
    """The name of what the ``level``-th of ``count`` conditions joins."""
    if level == 0:
        return unknown
    if count == 4:
        return f"the {('slope', 'moment', 'shear')[level - 1]} of {unknown}"
    return f"the flux of {unknown}" if level == count - 1 else f"derivative {level} of {unknown}"
