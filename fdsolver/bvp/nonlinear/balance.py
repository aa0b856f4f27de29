"""Complementarity conditions in comparable units.

The equation min(a, b) = 0 says that a and b are not negative and that one is zero. Any positive factor on a leaves that
as it is, but which of the two is smaller decides each row of the Jacobian and of the defect. A gap in meters must not
lose against the round-off of a pressure in pascals.
"""

from __future__ import annotations

import math

import numpy as np

from fdsolver.assembly.statement import Statement
from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.functions import call
from fdsolver.expressions.tree import Expr
from fdsolver.support.arrays import mesh

_SHARES = np.linspace(0.07, 0.91, 7)  # of each axis, where the coefficients are read
_WAVENUMBER = 10.0  # over the length of the axis, of the functions on which the two sides are compared


def balanced(statement: Statement) -> Statement:
    """The statement with both sides of each equation min(a, b) = 0 or max(a, b) = 0 on one scale."""
    equations = [_balance(statement, equation) for equation in statement.equations]
    if all(new is old for new, old in zip(equations, statement.equations)):
        return statement
    return statement.restated(equations, statement.energy)


def _balance(statement: Statement, equation: Expr) -> Expr:
    inner = equation.args[1] if equation.op == "mul" and equation.args[0].op == "const" else equation
    if inner.op != "call" or inner.value not in ("min", "max") or len(equation.args) != 2:
        return equation
    sides = [_balance(statement, side) for side in inner.args]
    first, second = (_stiffness(statement, side) for side in sides)
    if not (0 < first < math.inf and 0 < second < math.inf):
        return equation
    scaled = call(inner.value, sides[0] * 2.0 ** round(math.log2(second / first)), sides[1])
    return scaled if inner is equation else equation.args[0] * scaled


def _stiffness(statement: Statement, side: Expr) -> float:
    """How strongly a formula responds to a smooth change of the unknowns."""
    frame, form = statement.frame, statement.form(side, "the equation")
    lengths = {name: high - low for name, (low, high) in zip(frame.names, frame.bounds)}
    points = mesh([low + (high - low) * _SHARES for low, high in frame.bounds])
    try:
        slopes = form.formula.slope_program(
            {**dict(zip(frame.names, points)), **dict.fromkeys(form.leaves, np.ones(1))}
        )
    except InputError:  # it holds a parameter that has no value yet
        return math.nan
    waves = [math.prod((_WAVENUMBER / lengths[x]) ** n for x, n in tree.orders_of(leaf)) for leaf in form.leaves]
    return float(sum(np.abs(slope).mean() * wave for slope, wave in zip(slopes, waves)))
