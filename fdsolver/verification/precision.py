"""Values of claimed formulas with their errors, in as many digits as it takes.

Textbook formulas are written for exact arithmetic: in cosh(k x) - tanh(k L) sinh(k x), terms of size exp(k L) cancel.
Floating point serves where its bound on round-off allows. The other points of a closed form are evaluated again by
mpmath, twice at each precision: as written, and with every rounded number disturbed. The difference is the error.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from fdsolver.expressions import tree
from fdsolver.expressions.sums.summation import Summed, evaluate_with_error
from fdsolver.expressions.tree import Expr
from fdsolver.support.arrays import EPS, Array, largest

Long: TypeAlias = Any  # a number of mpmath, which has no annotations

_ENOUGH = 1e-9  # a relative error that no verdict notices
_PRECISIONS = (128, 512, 2048, 4096)  # bits; the last survives a cancellation between terms of size exp(2700)
WORK = 600_000  # for one formula, in additions: a second or two
_FUNCTION_WORK, _SPECIAL_WORK = 6, 100  # what a function costs at the lowest precision, in additions
_SPECIAL = ("erf", "erfc", "gamma", "polygamma", "besselj", "bessely", "besseli", "besselk")  # too slow at the others
_HUGE = 1e300  # a value past this is given as this, so that it still compares as too large
_LARGEST_ARGUMENT = 1e18  # mpmath would take too long over the exponential or the sine of more
_SLOWLY_VARYING = ("log", "log1p", "sqrt", "sign", "atan", "atan2", "asinh", "acosh")


def evaluate_closely(
    expr: Expr,
    points: Mapping[str, Array],
    rtol: float,
    *,
    generalized: bool = False,
    size: float = 0.0,
    wanted: Array | bool = True,
    work: float = WORK,
) -> Summed:
    """As `evaluate_with_error`, with more digits at the ``wanted`` points where floating point fails.

    Errors are held against the largest value, or against ``size`` if that is larger. When the ``work`` is spent,
    the remaining points keep their large errors.

    >>> from fdsolver.expressions.scope import Scope
    >>> with tree.numbers_as_written():
    ...     one = Scope(None).read("exp(900)*(cosh(900) - sinh(900))")
    >>> round(float(evaluate_closely(one, {}, 1e-13).value), 9)
    1.0
    """
    found = evaluate_with_error(expr, points, rtol, generalized=generalized)
    if expr.flags & (tree.SERIES | tree.DATA):
        return found
    value, error = found.value.copy(), found.error.copy()
    size = max(size, largest(value[error < _ENOUGH * np.abs(value)]))
    needed = _reduced_to(np.asarray(wanted), value.shape) & ~(error <= _ENOUGH * size)
    if not needed.any():
        return found
    arithmetic = _LongArithmetic(work)
    coordinates = {name: np.broadcast_to(points[name], value.shape) for name in expr.symbols}
    spots = np.argwhere(needed)
    for spot in map(tuple, spots[np.random.default_rng(0).permutation(len(spots))]):  # those reached are spread out
        point = {name: float(x[spot]) for name, x in coordinates.items()}
        if better := arithmetic.evaluate(expr, point, size):
            value[spot], error[spot] = better
    return replace(found, value=value, error=error)


def _reduced_to(mask: Array, shape: tuple[int, ...]) -> Array:
    """Where a mask holds anywhere along the axes that a formula does not vary on."""
    if not (shape and mask.ndim):
        return np.asarray(mask.any())
    return np.asarray(mask.any(axis=tuple(k for k, n in enumerate(shape) if n == 1), keepdims=True))


class _DigitsLostError(ArithmeticError):
    """At this precision, a divisor or the argument of a function is nothing but round-off."""


class _LongArithmetic:
    """Evaluates closed forms point by point. A part is computed once for each value of the coordinates in it."""

    def __init__(self, work: float) -> None:
        import mpmath

        self._mp = mpmath.MPContext()  # the global context is not safe to share between threads
        self._known: dict[tuple[Expr, int, tuple[float, ...]], tuple[Long, Long]] = {}
        self._work_left, self._least_bits = work, _PRECISIONS[0]

    def evaluate(self, expr: Expr, point: Mapping[str, float], size: float) -> tuple[float, float] | None:
        """The value and its error. None if there is no real value, or the limit on work is reached."""
        before = None
        for bits in _PRECISIONS[_PRECISIONS.index(self._least_bits) :]:
            if self._work_left < 0:
                return None
            self._mp.prec = bits
            try:
                value, disturbed = self._pair(expr, point)
            except (_DigitsLostError, ZeroDivisionError):
                continue
            except (ValueError, OverflowError, self._mp.NoConvergence):
                return None
            error = abs(disturbed - value)
            is_rounding_of_constants = before is not None and before / 2 <= error  # more digits do not lower it
            if is_enough := error <= max(_ENOUGH / 10 * max(abs(value), size), 1 / _HUGE):
                self._least_bits = bits  # the next point is likely to need as many
            if is_enough or is_rounding_of_constants:
                shrink = max(1, abs(value) / _HUGE)
                return float(value / shrink), float((error + EPS * abs(value)) / shrink)
            before = error
        return None

    def _pair(self, expr: Expr, point: Mapping[str, float]) -> tuple[Long, Long]:
        """The value as written, and the disturbed one."""
        key = expr, self._mp.prec, tuple(point[name] for name in sorted(expr.symbols))
        if key not in self._known:
            self._known[key] = self._compute(expr, point)
        return self._known[key]

    def _compute(self, expr: Expr, point: Mapping[str, float]) -> tuple[Long, Long]:
        mp = self._mp
        if expr.op == "symbol":
            return mp.mpf(point[expr.value]), mp.mpf(point[expr.value])
        if expr.op == "const":
            if not math.isfinite(expr.value):
                raise ValueError("the constant is not finite")
            return mp.mpf(expr.value), mp.mpf(expr.value) * (1 + mp.mpf(_rounding_of(expr.value)))
        if expr.op == "where":
            return self._pair(expr.args[1] if self._pair(expr.args[0], point)[0] else expr.args[2], point)
        plain, disturbed = zip(*(self._pair(arg, point) for arg in expr.args))
        if expr.op == "compare":
            holds = mp.mpf(plain[0] < 0 or (expr.value == "<=" and plain[0] == 0))
            return holds, holds
        divides = (expr.op == "pow" and plain[1] < 0) or (expr.op == "call" and expr.value == "log")
        if divides and not abs(disturbed[0] - plain[0]) < abs(plain[0]) / 10:
            raise _DigitsLostError
        name = expr.value if expr.op == "call" else expr.op
        if name in _SPECIAL:
            return self._special(name, plain, disturbed)
        self._work_left -= len(plain) if name in ("add", "mul") else _FUNCTION_WORK * mp.prec / _PRECISIONS[0]
        value = self._apply(name, plain)
        return value, self._rounded(value if plain == disturbed else self._apply(name, disturbed))

    def _special(self, name: str, plain: tuple[Long, ...], disturbed: tuple[Long, ...]) -> tuple[Long, Long]:
        """A special function, at the lowest precision. What erf lacks of 1 is kept through erfc."""
        self._work_left -= _SPECIAL_WORK
        if name == "erf" and abs(plain[0]) > 1:
            rests = self._special("erfc", (abs(plain[0]),), (abs(disturbed[0]),))
            sign = self._mp.sign(plain[0])
            return sign * (1 - rests[0]), self._rounded(sign * (1 - rests[1]))
        with self._mp.workprec(_PRECISIONS[0]):
            return self._apply(name, plain), self._rounded(self._apply(name, disturbed))

    def _rounded(self, value: Long) -> Long:
        """A value disturbed by some hundred of its last bits, and never twice alike."""
        return value + self._mp.ldexp(value * (2 + math.sin(len(self._known))), 8 - self._mp.prec)

    def _apply(self, name: str, args: tuple[Long, ...]) -> Long:
        mp = self._mp
        match name:
            case "add":
                return mp.fsum(args)
            case "mul":
                return mp.fprod(args)
            case "min" | "max":
                return min(args) if name == "min" else max(args)
            case "abs":
                return abs(args[0])
            case "real" | "imag":
                return mp.re(args[0]) if name == "real" else mp.im(args[0])
            case "cbrt":
                return mp.sign(args[0]) * mp.cbrt(abs(args[0]))
        if name not in _SLOWLY_VARYING and abs(args[-1]) > _LARGEST_ARGUMENT:
            raise OverflowError
        value = mp.power(*args) if name == "pow" else getattr(mp, name)(*args)
        if mp.im(value) or not mp.isfinite(value):
            raise ValueError("the value is not real and finite")
        return mp.re(value)


def _rounding_of(constant: float) -> float:
    """A relative error that a constant may have from being rounded to a float.

    Short binary fractions have none. It depends on the mantissa alone, so that k, -k and k/2 are disturbed alike.
    """
    mantissa = abs(math.frexp(constant)[0])
    if (mantissa * 2**40).is_integer():
        return 0.0
    return EPS * (1 + (mantissa * 2**53) % 1009 / 250)  # one to five last bits, by a hash of the digits
