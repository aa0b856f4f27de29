"""Data that has no value at a node but a limit there, as sin(x)/x has at 0. It is read a little beside that node."""

from __future__ import annotations

import numpy as np

from fdsolver.assembly.statement import Statement
from fdsolver.expressions import tree
from fdsolver.expressions.evaluation import Program
from fdsolver.expressions.features.formulas import is_data
from fdsolver.expressions.tree import Expr
from fdsolver.support.arrays import Array, largest, mesh

# Shares of the axis. The first step that gives about the value of the last is taken: a shorter one may cancel.
_STEPS = (1e-11, 1e-9, 1e-7, 1e-5)
_AGREES = 1e-3  # of the data's largest value


def _suspects(statement: Statement) -> list[Expr]:
    """The sources and coefficients that divide by something, or take its logarithm."""

    def may_be_undefined(part: Expr) -> bool:
        divides = part.op == "pow" and part.args[1].op == "const" and part.args[1].value < 0
        return bool(part.symbols) and (divides or (part.op == "call" and part.value == "log"))

    stated = [*statement.equations, *(each for listed in statement.conditions.values() for each in listed)]
    forms = [statement.form(expr, "the data") for expr in stated if any(map(may_be_undefined, tree.walk(expr)))]
    data = [part for form in forms for part in (form.source, *form.slopes)]
    return [part for part in data if is_data(part, statement.frame) and any(map(may_be_undefined, tree.walk(part)))]


def beside_gaps(statement: Statement, nodes: list[Array]) -> list[Array]:
    """The nodes along each axis, with those at such gaps moved inward. A pole stays where it is, to be refused."""
    names = statement.frame.names
    for expr in statement.cached(_suspects, lambda: _suspects(statement)):
        program = Program([expr])
        values = np.asarray(program(dict(zip(names, mesh(nodes))))[0])
        gaps = ~np.isfinite(values)
        for axis in (k for k, name in enumerate(names) if name in expr.symbols and gaps.any()):
            (low, high), x = statement.frame.bounds[axis], nodes[axis]
            way = np.moveaxis(gaps, axis, 0).reshape(len(x), -1).any(axis=1) * np.where(x < high, 1, -1) * (high - low)
            moved = [[*nodes[:axis], x + step * way, *nodes[axis + 1 :]] for step in (*_STEPS, 3 * _STEPS[-1])]
            *near, far = (program(dict(zip(names, mesh(lines))))[0][gaps] for lines in moved)
            close = [largest(found - far) <= _AGREES * largest(values[~gaps]) for found in near]
            if close[-1]:
                nodes, gaps = moved[close.index(True)], np.zeros_like(gaps)
    return nodes
