"""Reading claims, and evaluating them with their errors."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from fdsolver.bvp.problem import Problem
from fdsolver.errors import InputError, located
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import bind, expand
from fdsolver.expressions.sums.summation import Summed, evaluate_with_error
from fdsolver.expressions.tree import Expr
from fdsolver.support.arrays import Array

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?")
_DECIMAL = re.compile(r"(?<![\w.])\d*\.\d+([eE][-+]?\d{1,3})?")


def problem_of(subject: Any) -> Problem:
    """A problem itself, or the one that a structure states."""
    problem = getattr(subject, "problem", subject)
    if not isinstance(problem, Problem):
        raise InputError(f"{repr(subject)[:60]} is not a problem or a structure.", "Read a file with fdsolver.load.")
    return problem


def printed_number(given: Any) -> Decimal | None:
    """A claim that is one number in digits, with those digits kept."""
    text = given.strip().replace("−", "-") if isinstance(given, str) else ""
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def last_unit(number: Decimal) -> float:
    """One unit of the last written digit."""
    return float(Decimal(1).scaleb(int(number.as_tuple().exponent)))


@dataclass(frozen=True, eq=False)
class Formula:
    """A claimed formula, bound and expanded.

    ``variants`` holds the same formula once for each rounded constant in it, with that constant moved by half a unit
    of its last digit.
    """

    expr: Expr
    variants: tuple[Expr, ...]

    def at(self, points: Mapping[str, Array], rtol: float = 1e-11) -> tuple[Summed, Array]:
        """The values, and how far the rounding of constants may move them."""
        found = evaluate_with_error(self.expr, points, rtol)
        moved = [evaluate_with_error(variant, points, rtol).value for variant in self.variants]
        return found, sum((np.abs(other - found.value) for other in moved), np.zeros(found.value.shape))


def _nudged(text: str, least: int) -> str | None:
    """A decimal number of at least ``least`` digits, plus half a unit. Binary fractions such as 0.125 are exact."""
    number = Decimal(text)
    if len(number.as_tuple().digits) < least or Decimal(float(number)) == number:
        return None
    return repr(float(number) + last_unit(number) / 2)


def read_formula(problem: Problem, name: str, given: Any, least: int = 5) -> Formula:
    """A formula in the problem's coordinates and parameters. Constants of ``least`` digits count as rounded."""
    scope, statement = problem.definition.scope, problem.definition.statement
    with located(f"claim.{name}"):
        expr = scope.read(given)
        if expr.flags & (tree.UNKNOWN | tree.REDUCED | tree.DELTA):
            raise InputError(
                "a claim cannot use the solution, an integral or a delta.",
                "Write it in the coordinates and parameters; sum(...) states a series.",
            )
        variants = []
        for literal in {match[0] for match in _DECIMAL.finditer(given)} if isinstance(given, str) else ():
            if nudged := _nudged(literal, least):
                variants.append(scope.read(re.sub(rf"(?<![\w.]){re.escape(literal)}(?!\w)", nudged, given)))
        stated = _stated_parameters(problem)
        for part in tree.walk(expr, flag=tree.PARAMETER):
            own = part.op == "parameter" and part.args[0].op == "const" and part.value not in stated
            if own and np.isfinite(part.args[0].value) and (nudged := _nudged(repr(part.args[0].value), least)):
                variants.append(bind(expr, {**statement.bindings, part.value: tree.const(float(nudged))}))
        first, *others = (expand(bind(each, statement.bindings)) for each in (expr, *variants))
        return Formula(first, tuple(others))


def _stated_parameters(problem: Problem) -> set[str]:
    """The parameters that are part of the problem, and so are exact."""
    equations = [*problem.equations, *problem.constraints, *(c for side in problem.conditions.values() for c in side)]
    parts = [equation.residual for equation in equations] + ([] if problem.energy is None else [problem.energy])
    used = {part.value for part in tree.walk(*parts, flag=tree.PARAMETER) if part.op == "parameter"}
    return used | problem.domain.bound_parameters | set(problem.definition.statement.bindings)
