"""A formula's value with each of its infinite series cut off smoothly after a given number of terms."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.sums import wide
from fdsolver.expressions.sums.wide import Numeric, Wide
from fdsolver.expressions.tree import Expr
from fdsolver.expressions.values import INPUT_OPS, Values, input_key, no_value
from fdsolver.support import limits
from fdsolver.support.arrays import Array

_BLOCK = 60_000  # elements evaluated at once
_MOST_WORK = 2000 * limits.SERIES_TERMS  # terms times points


def taper(length: float, offset: float) -> Array:
    """Weights on the terms that amount to a bell-shaped mean of the partial sums between length/5 and length.

    The bell is exp(36 sqrt(1 - s^2)), whose Fourier transform is at round-off outside a narrow band. So the mean
    removes any oscillation of the partial sums that has more than about fifteen periods in that length.
    """
    s = ((np.arange(math.ceil(length)) + offset + 0.5) / length - 0.6) / 0.4
    bell = np.where(np.abs(s) < 1, np.exp(36 * (np.sqrt(np.abs(1 - s * s)) - 1)), 0.0)
    weights = np.cumsum(bell[::-1])[::-1]
    return np.asarray(weights / weights[0])


class Truncation:
    """Evaluates formulas at one length of their infinite series.

    Attributes
    ----------
    work : int
        Terms times points, so far.
    depth : int
        How many infinite series were nested; 0 if there was none.
    persistent : Expr or None
        A series whose terms were not seen to fall.
    """

    def __init__(self, length: float, dimensions: int) -> None:
        self.length, self.dimensions = length, dimensions
        self.work = self.depth = 0
        self.terms = 1.0  # the most terms of any one sum, inner sums included
        self.persistent: Expr | None = None
        self._watched: set[Expr] = set()
        self._open: list[tuple[float, bool]] = []  # the terms of each enclosing sum, and whether it is infinite

    def value(self, expr: Expr, values: Values, known: dict[Expr, Wide] | None = None) -> Wide:
        """An expanded, bound expression."""
        known = {} if known is None else known
        if expr not in known:
            known[expr] = self._compute(expr, values, known)
        return known[expr]

    def _compute(self, expr: Expr, values: Values, known: dict[Expr, Wide]) -> Wide:
        if expr.op == "sum":
            return self._sum(expr, values, known)
        if expr.op == "const":
            return wide.rounded(np.float64(expr.value))
        if expr.op in INPUT_OPS:
            if (key := input_key(expr)) not in values:
                raise no_value(key)
            return wide.rounded(np.asarray(values[key], float))
        args = [self.value(arg, values, known) for arg in expr.args]
        match expr.op:
            case "add":
                return wide.add(args)
            case "mul":
                return wide.multiply(args)
            case "pow":
                return wide.power(*args)
            case "call":
                return wide.call(expr.value, args)
            case "compare":
                return Wide(np.heaviside(-args[0].mantissa, float(expr.value == "<=")), 0.0)
            case "where":
                return wide.choose(args[0].mantissa, *args[1:])
            case "data":
                source, orders = expr.value
                return wide.rounded(np.asarray(source.values(orders, *(arg.plain().mantissa for arg in args)), float))
        raise AssertionError(f"{expr.op} must be bound and expanded before it is evaluated")

    def _sum(self, expr: Expr, values: Values, known: dict[Expr, Wide]) -> Wide:
        term, index = expr.args[0], expr.value
        factors = term.args if term.op == "mul" else (term,)
        outside = [self.value(factor, values, known) for factor in factors if index not in factor.symbols]
        inside = tree.mul(*(factor for factor in factors if index in factor.symbols))
        bounds = [self.value(bound, values, known).plain().mantissa for bound in expr.args[1:]]
        runs = [self._run(expr, inside, values, *run) for run in _runs(*bounds)]
        return wide.multiply([*outside, wide.add(runs)])

    def _run(self, series: Expr, term: Expr, values: Values, start: Numeric, stride: Numeric, count: Numeric) -> Wide:
        """The terms at start + k stride for k below count, added a block at a time along a new first axis."""
        endless, outer = bool(np.isinf(count).any()), len(self._open)
        offset = float(start / stride) if np.ndim(start / stride) == 0 and 0 <= start / stride <= 2 else 0.0
        number = math.ceil(self.length) if endless else float(np.max(count, initial=0))
        shapes = [np.shape(values[name]) for name in term.symbols if name in values and name != series.value]
        width = max(1, math.prod(np.broadcast_shapes(np.shape(count), np.shape(start), *shapes)))
        self._open.append((number, endless))
        self._check_limits(width)
        weights = taper(self.length, offset) if endless else np.ones(int(number))
        block = max(1, min(_BLOCK // width, 256 if term.flags & tree.SERIES else _BLOCK))
        total, noise, term_sizes = np.float64(0), np.float64(0), []
        # Whether its terms fall is judged once for each infinite series.
        watch = endless and series not in self._watched
        self._watched.add(series)
        for low in range(0, len(weights), block):
            k = np.arange(low, min(low + block, len(weights))).reshape((-1,) + (1,) * (self.dimensions + outer))
            found = self.value(term, {**values, series.value: start + stride * k}).plain()
            terms, errors = (np.where(k < count, part, 0.0) if np.ndim(count) else part for part in found[:2])
            total, noise = total + (weights[k] * terms).sum(axis=0), noise + (weights[k] * errors).sum(axis=0)
            self.work += len(k) * width
            if watch:  # of an inner series, at the first value of the outer index
                sizes = np.broadcast_arrays(np.where(np.abs(terms) > 8 * errors, np.abs(terms), 0.0), k)[0]
                first: tuple[slice | int, ...] = (slice(None), *(0,) * outer)
                term_sizes.append(sizes[first].reshape(len(k), -1).max(axis=1, initial=0.0))
        self._open.pop()
        if watch and _persists(np.concatenate(term_sizes)):
            self.persistent = series
        return Wide(total, noise)

    def _check_limits(self, width: int) -> None:
        terms = math.prod(number for number, _ in self._open)
        self.terms, self.depth = max(self.terms, terms), max(self.depth, sum(endless for _, endless in self._open))
        if math.prod(number for number, endless in self._open if not endless) > limits.SERIES_TERMS:
            raise InputError(
                f"the sum is past the limit of {limits.SERIES_TERMS} terms.",
                "Lower its last index, or write inf and let the terms be counted for you.",
            )
        if self._open[-1][0] * width > _MOST_WORK or terms > 64 * limits.SERIES_TERMS:
            raise InputError(
                f"a sum of {terms:.0f} terms at {width} points is past the limit on work.",
                "Use fewer terms, fewer nested sums or fewer points.",
            )


def _runs(first: Numeric, last: Numeric, step: Numeric) -> Iterator[tuple[Numeric, Numeric, Numeric]]:
    """The range of an index as (start, stride, count); a range with no end on either side has two runs."""
    if not np.all((step > 0) & (step < np.inf) & (first < np.inf) & (last > -np.inf)):
        raise InputError(
            "the range of the sum is not usable.", "Give a first index, a last one or inf, and a positive step."
        )
    if np.all(np.isfinite(first)):
        yield first, step, np.maximum(np.floor((last - first) / step + 1e-9) + 1, 0)
    elif np.all(np.isfinite(last)):
        yield last, -step, np.inf
    else:
        yield 0.0, step, np.inf
        yield -step, -step, np.inf


def _persists(term_sizes: Array) -> bool:
    """Whether the second half of the terms is about as large as those at a quarter of their index."""
    count = len(term_sizes)
    late, early = term_sizes[count // 2 :].max(), term_sizes[count // 8 : count // 2].max()
    return bool(late > 0.8 * early and late > 1e-15 * term_sizes.max()) or bool(np.isinf(late))
