"""Evaluating expanded expressions on arrays."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from fdsolver.errors import InputError, NotFiniteError
from fdsolver.expressions.calculus import bind, expand
from fdsolver.expressions.functions import routine
from fdsolver.expressions.tree import Expr

Values = Mapping[Any, Any]  # symbols by name; unknowns, reductions and deltas by node


class Program:
    """Expressions flattened to a list of array operations. Shared parts run once, and temporaries are freed early."""

    def __init__(self, expressions: Sequence[Expr]) -> None:
        self._expressions = expressions
        self._slots: dict[Expr, int] = {}
        self._start: list[Any] = []
        self._steps: list[tuple[Callable[..., Any], list[int], int, list[int]]] = []
        self.inputs: list[tuple[Any, int]] = []
        self._sums: list[tuple[Expr, int]] = []
        self._outputs = [self._visit(expr) for expr in expressions]
        needed = set(self._outputs)
        for _, sources, _, dead in reversed(self._steps):
            dead.extend(set(sources) - needed)
            needed.update(sources)

    def __reduce__(self) -> tuple[Any, ...]:
        return Program, (self._expressions,)

    def _visit(self, expr: Expr) -> int:
        if expr in self._slots:
            return self._slots[expr]
        given = expr.op in ("const", "symbol", "field", "scalar", "reduce", "delta", "sum")
        # Factors with the fewest coordinates come first, so most of the work is on thin arrays.
        args = sorted(expr.args, key=lambda arg: len(arg.symbols)) if expr.op in ("add", "mul") else expr.args
        sources = [] if given else [self._visit(arg) for arg in args]
        slot = self._slots[expr] = len(self._start)
        self._start.append(np.float64(expr.value) if expr.op == "const" else None)
        if expr.op == "sum":
            self._sums.append((expr, slot))
        elif not given:
            self._steps.append((_operation(expr), sources, slot, []))
        elif expr.op != "const":
            self.inputs.append((expr.value if expr.op == "symbol" else expr, slot))
        return slot

    def __call__(self, values: Values) -> list[Any]:
        if not (self._steps or self._sums or self.inputs):
            return [self._start[slot] for slot in self._outputs]
        slots = self._start.copy()
        for key, slot in self.inputs:
            try:
                slots[slot] = values[key]
            except KeyError:
                raise _no_value(key) from None
        with np.errstate(all="ignore"):
            for expr, slot in self._sums:
                from fdsolver.expressions.sums.summation import sum_series

                slots[slot] = sum_series(expr, values)
            for function, sources, slot, dead in self._steps:
                slots[slot] = function(*[slots[source] for source in sources])
                for source in dead:
                    slots[source] = None
        return [slots[slot] for slot in self._outputs]


def _no_value(key: Any) -> InputError:
    if str(key).startswith("normal_"):
        return InputError("dn(...) has a meaning only on the boundary.", "Use it in a condition, or write u_x here.")
    if isinstance(key, Expr) and key.op == "delta":
        return InputError(f"{key} has no value at a point.", "Use it as a factor of a source or of an energy.")
    return InputError(f"{key} has no value here.", "Use only numbers, parameters and the domain's coordinates.")


def _fold(combine: Callable[[Any, Any], Any], total: Any, *others: Any) -> Any:
    for other in others:
        total = combine(total, other)
    return total


def _operation(expr: Expr) -> Callable[..., Any]:
    match expr.op:
        case "add" | "mul":
            combine = operator.add if expr.op == "add" else operator.mul
            return combine if len(expr.args) == 2 else partial(_fold, combine)
        case "pow":
            exponent = expr.args[1].value if expr.args[1].op == "const" else None
            if exponent == 2:
                return lambda base, _: base * base
            return (lambda base, _: np.divide(1.0, base)) if exponent == -1 else np.power
        case "call":
            function: Callable[..., Any] = routine(expr.value)
            return function
        case "compare":
            at_zero = float(expr.value == "<=")
            return lambda difference: np.heaviside(-difference, at_zero)
        case "where":
            return lambda test, chosen, other: np.where(test, chosen, other) + 0 * test  # an undefined test spreads
        case "data":
            return partial(expr.value[0].values, expr.value[1])
    raise AssertionError(f"{expr.op} must be bound and expanded before it is evaluated")


def evaluate(expr: Expr, values: Values | None = None) -> Any:
    """The value of any expression, with parameters as they are defined.

    >>> from fdsolver.expressions.tree import symbol
    >>> float(evaluate((symbol("x") ** 3).diff("x"), {"x": 2.0}))
    12.0
    """
    plain = expand(bind(expr, {}))
    return plain.value if plain.op == "const" else Program([plain])(values or {})[0]


def not_finite(what: str, place: str = "") -> NotFiniteError:
    """The error for a formula that gives NaN or infinity."""
    return NotFiniteError(
        f"{what} is not finite{place}.",
        "Look for an overflow, a division by zero, or a root or logarithm of a negative number: values must be real.",
    )
