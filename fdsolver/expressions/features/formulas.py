"""The parts of a problem's formulas that are data, and those among them that can make something narrow.

Sums, products, low powers and waves of broad functions are broad. Any other operation is *sharpening*: it can turn a
broad argument into a narrow peak or step, as exp(-t^2), 1/(1 + t^2) and atan(t) do with t = (x - a) / width.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand, rebuild, substitute
from fdsolver.expressions.evaluation import Program
from fdsolver.expressions.tree import DELTA, ONE, REDUCED, SERIES, UNKNOWN, ZERO, Expr, Frame
from fdsolver.support.arrays import Array

_WAVES = ("sin", "cos", "besselj")
_LOW_POWER = 32  # x^32 on [0, 1] is still broad
_MOST_TERMS = 100  # of a finite sum whose terms are searched one by one


class Sampler:
    """A formula of the coordinates as a function of points, which hold ``names`` along their last axis."""

    def __init__(self, expr: Expr, frame: Frame, names: Iterable[str] | None = None) -> None:
        used = expr.symbols if names is None else set(names)
        self.names = tuple(name for name in frame.names if name in used)
        self.low, self.high = np.array([frame.bounds[frame.names.index(name)] for name in self.names]).T
        self._program = Program([expand(expr)])

    def __call__(self, points: Array) -> Array:
        values = self._program({name: points[..., k] for k, name in enumerate(self.names)})[0]
        return np.broadcast_to(values, points.shape[:-1])

    def on_grid(self, lines: Sequence[Array]) -> Array:
        """The values on the tensor product of one vector for each coordinate."""
        values = self._program(dict(zip(self.names, np.ix_(*lines))))[0]
        return np.broadcast_to(values, tuple(len(x) for x in lines))

    def along(self, axis: int, centers: Array, places: Array) -> Array:
        """The values on the line through each center; ``places[i]`` holds the coordinates on line i."""
        shape = (len(centers),) + (1,) * (places.ndim - 1)
        inputs = {name: places if k == axis else centers[:, k].reshape(shape) for k, name in enumerate(self.names)}
        return np.broadcast_to(self._program(inputs)[0], places.shape)


def is_data(expr: Expr, frame: Frame) -> bool:
    """Whether a formula is known before the solve, and cheap to sample."""
    return not expr.flags & (UNKNOWN | REDUCED | SERIES | DELTA) and expr.symbols.issubset(frame.names)


def is_switch(expr: Expr) -> bool:
    """Whether an operation changes from one formula to another."""
    return expr.op == "compare" or (expr.op == "call" and expr.value in ("abs", "sign", "min", "max"))


def is_sharpening(expr: Expr) -> bool:
    """Whether an operation can be much narrower than its arguments."""
    if expr.op == "pow":
        exponent = expr.args[1]
        return not (exponent.op == "const" and exponent.value.is_integer() and 0 < exponent.value <= _LOW_POWER)
    return expr.op in ("data", "compare") or (expr.op == "call" and expr.value not in _WAVES)


def sharpening_parts(expressions: Sequence[Expr], frame: Frame) -> list[Expr]:
    """The sharpening operations on data, inner ones first. Derivatives move no feature, so they are not carried out."""
    found: dict[Expr, None] = {}
    for part in tree.walk(*expressions):
        if part.op == "sum":
            found.update(dict.fromkeys(sharpening_parts(_terms(part), frame)))
        elif part.symbols and is_sharpening(part):
            if not is_data(part, frame):
                if is_switch(part) or part.op == "data":
                    continue
                part = rebuild(part, tuple(_known_part(arg, frame) for arg in part.args))
            if part.symbols and (is_switch(part) or not _is_piecewise_constant(part)):
                found[part] = None
    return list(found)


def _is_piecewise_constant(expr: Expr) -> bool:
    """Whether the coordinates act only through the conditions of `where`. A jump is no narrow feature."""
    if not expr.symbols or not expr.flags & tree.ROUGH:
        return not expr.symbols
    return expr.op != "data" and all(map(_is_piecewise_constant, expr.args[1:] if expr.op == "where" else expr.args))


def _known_part(expr: Expr, frame: Frame) -> Expr:
    """What is left without the terms and factors that hold unknowns: exp(u - g) is as narrow as exp(-g)."""
    if is_data(expr, frame):
        return expr
    if expr.op == "add":
        return tree.add(*(_known_part(term, frame) for term in expr.args))
    known = tree.mul(*(factor for factor in expr.args if is_data(factor, frame))) if expr.op == "mul" else ZERO
    return known if known.symbols else ZERO


def _terms(series: Expr) -> list[Expr]:
    """The terms of a short sum."""
    first, last, step = (bound.value if bound.op == "const" else np.nan for bound in series.args[1:])
    if not (step > 0 and (last - first) / step < _MOST_TERMS):
        return []
    indices = np.arange(first, last + 1e-9 * step, step)
    return [substitute(series.args[0], {series.value: tree.const(index)}) for index in indices]


def _coefficients(expr: Expr, frame: Frame) -> dict[tuple[Expr, int], Expr]:
    """The data that multiplies each unknown or derivative, by the leaf and its order with the derivatives around it."""
    if expr.op == "field":
        return {(expr, sum(order for _, order in expr.value[1])): ONE}
    found: dict[tuple[Expr, int], Expr] = {}
    factors = [arg for arg in expr.args if expr.op == "mul" and is_data(arg, frame)]
    for arg in expr.args:
        if arg.flags & UNKNOWN:
            for (leaf, order), inner in _coefficients(arg, frame).items():
                key = (leaf, order + 1 if expr.op == "diff" else order)
                value = tree.mul(*factors, inner) if factors else inner
                found[key] = tree.add(found[key], value) if key in found and expr.op == "add" else value
    return found


def coefficients(expressions: Sequence[Expr], frame: Frame) -> tuple[list[Expr], list[Expr]]:
    """What the highest derivatives are divided by, and the coefficients of the unknowns themselves.

    The solution of (eps + x^2) u'' = f is narrow where 1 / (eps + x^2) is, though no formula says so.
    """
    reciprocals: dict[Expr, None] = {}
    potentials: dict[Expr, None] = {}
    for expr in expressions:
        if not _has_variable_coefficient(expr, frame):
            continue
        found = _coefficients(expr, frame)
        highest = max((order for _, order in found), default=0)
        for (leaf, order), coefficient in found.items():
            if coefficient.symbols and order == 0:
                potentials[coefficient] = None
            elif coefficient.symbols and order == highest and len(leaf.value[1]) <= 1:
                reciprocals.update(dict.fromkeys(tree.power(base, tree.MINUS_ONE) for base in _bases(coefficient)))
    return list(reciprocals), list(potentials)


def _has_variable_coefficient(expr: Expr, frame: Frame) -> bool:
    products = (part for part in tree.walk(expr, flag=UNKNOWN) if part.op == "mul")
    return any(arg.symbols and is_data(arg, frame) for part in products for arg in part.args)


def _bases(coefficient: Expr) -> Iterator[Expr]:
    """The factors that can come close to zero without being narrow themselves."""
    if coefficient.op in ("add", "symbol"):
        yield coefficient
    elif coefficient.op == "mul" or (coefficient.op == "pow" and not is_sharpening(coefficient)):
        for factor in coefficient.args:
            yield from _bases(factor)
