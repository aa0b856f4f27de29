"""Ends at which an equation is singular, so that asking for a bounded solution takes the place of conditions.

Near an end the solutions go as powers d^s of the distance, and the exponents s are the roots of Frobenius's indicial
equation. Boundedness rules out each negative one, and the logarithm that comes with a double root.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import polynomial

from fdsolver.assembly.statement import Statement
from fdsolver.expressions import tree
from fdsolver.support.arrays import Array

_DISTANCE = 1e-8  # from the end, as a share of the axis
_SAME = 0.02  # exponents that differ by less are equal; the terms of higher order in the distance blur them
_ELSEWHERE = 0.37  # the share of each other axis at which the end is examined


def excluded_solutions(statement: Statement, axis: int, end: int) -> int:
    """How many solutions are unbounded at an end. None are at a regular one."""
    count = 0
    for field in range(len(statement.unknowns)):
        with np.errstate(all="ignore"):
            exponents = _exponents(statement, field, axis, end)
        whole = np.round(exponents.real)
        repeated = whole[(np.abs(exponents - whole) < _SAME) & (whole >= 0)]
        count += int((exponents.real < -_SAME).sum()) + len(repeated) - len(set(repeated))
    return count


def _exponents(statement: Statement, field: int, axis: int, end: int) -> Array:
    """Those of one unknown in its own equation, with all unknowns and free parameters set to one."""
    frame, form = statement.frame, statement.equation_form(statement.pairing[field])
    name, (low, high) = frame.names[axis], frame.bounds[axis]
    distance = (-1) ** end * _DISTANCE * (high - low)
    values: dict[str | tree.Expr, np.float64] = dict.fromkeys([*form.leaves, *form.expr.symbols], np.float64(1))
    values |= {x: np.float64(a + _ELSEWHERE * (b - a)) for x, (a, b) in zip(frame.names, frame.bounds)}
    values[name] = np.float64((low, high)[end] + distance)
    indicial = np.zeros(1)
    for leaf, slope in zip(form.leaves, form.formula.slope_program(values)):
        order = tree.order_along(leaf, name)
        if leaf is tree.field(statement.unknowns[field], frame, [(name, order)]):
            falling = polynomial.polyfromroots(np.arange(order))
            indicial = polynomial.polyadd(indicial, float(slope) / distance**order * falling)
    return np.asarray(polynomial.polyroots(indicial) if np.isfinite(indicial).all() else [], complex)
