"""Arithmetic that does not overflow, with a running bound on round-off.

A number is kept as m exp(e). So cosh(1000)/cosh(1001) is 1/e, although neither factor is a floating-point number.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fdsolver.expressions.functions import routine
from fdsolver.support.arrays import EPS

Numeric: TypeAlias = Any  # a float or an array; NumPy's annotations cannot follow arithmetic on the union
_RANGE = 100.0  # exp(100) can be multiplied a few times over without harm
_GAMMA_RANGE = 30.0  # gamma(30) is about exp(71)
_LARGEST_EXPONENT = 709.0  # exp overflows past this
_EXPONENT_OF_ZERO = -1e300  # so that a term that is zero never sets the scale of a sum
_PROBE = 64  # a function's slope is probed this many times the noise away, where round-off does not hide it


class Wide(NamedTuple):
    """``mantissa * exp(exponent)``, with an absolute error of about ``noise * exp(exponent)``.

    The three parts broadcast. An exponent of None stands for zero, and saves the work.
    """

    mantissa: Numeric
    noise: Numeric
    exponent: Numeric | None = None

    def plain(self) -> Wide:
        """The same number with no exponent; it may overflow."""
        if self.exponent is None:
            return self
        factor = np.exp(np.minimum(self.exponent, _LARGEST_EXPONENT))
        value = self.mantissa * factor
        overflows = (self.exponent > _LARGEST_EXPONENT) & (value != 0)
        return Wide(np.where(overflows, value * np.inf, value), self.noise * factor)


def rounded(value: Numeric) -> Wide:
    """A number that is right to its last bit."""
    return Wide(value, EPS * np.abs(value))


def _exponent(number: Wide) -> Numeric:
    return 0.0 if number.exponent is None else number.exponent


def _scaled(mantissa: Numeric, noise: Numeric, exponent: Numeric) -> Wide:
    """Keep an exponent only while it is needed."""
    if np.all(np.abs(exponent) < _RANGE):
        factor = np.exp(exponent)
        return Wide(mantissa * factor, noise * factor)
    return Wide(mantissa, noise, exponent)


def add(terms: Sequence[Wide]) -> Wide:
    """A sum."""
    top = None
    if any(term.exponent is not None for term in terms):
        levels = [
            np.where((term.mantissa == 0) & (term.noise == 0), _EXPONENT_OF_ZERO, _exponent(term)) for term in terms
        ]
        top = reduce(np.maximum, levels)
        terms = [Wide(term.mantissa, term.noise, level - top).plain() for term, level in zip(terms, levels)]
        top = np.where(top == _EXPONENT_OF_ZERO, 0.0, top)
    return Wide(sum(term.mantissa for term in terms), sum(term.noise for term in terms), top)


def multiply(factors: Sequence[Wide]) -> Wide:
    """A product. The factors with the fewest elements come first, so most of the work is on thin arrays."""

    def times(a: Wide, b: Wide) -> Wide:
        if a.exponent is None or b.exponent is None:
            exponent = b.exponent if a.exponent is None else a.exponent
        else:
            exponent = a.exponent + b.exponent
        noise = np.abs(a.mantissa) * b.noise + a.noise * (np.abs(b.mantissa) + b.noise)
        return Wide(a.mantissa * b.mantissa, noise, exponent)

    return reduce(times, sorted(factors, key=lambda factor: np.size(factor.mantissa)))


def power(base: Wide, exponent: Wide) -> Wide:
    """A power."""
    p, p_noise, _ = exponent.plain()
    is_lost = base.noise > np.abs(base.mantissa) / 2  # little is left of the base but round-off
    size = np.where(is_lost & (p >= 1), base.noise + np.abs(base.mantissa), np.abs(base.mantissa))
    is_zero, size = size == 0, np.where(size == 0, 1.0, size)
    logarithm = np.log(size) + _exponent(base)
    relative = np.abs(p) * base.noise / size + np.abs(logarithm) * p_noise + EPS
    relative = np.where(is_lost & (p < 0), np.inf, np.where(is_zero, 0.0, relative))
    if base.exponent is None and np.all(np.abs(p * logarithm) < _RANGE):
        return Wide(np.power(base.mantissa, p), relative * np.power(size, p))
    return _scaled(np.power(base.mantissa / size, p), relative, p * logarithm)


def call(name: str, arguments: Sequence[Wide]) -> Wide:
    """A built-in function."""
    last = arguments[-1]
    if last.exponent is not None and name in ("abs", "sqrt", "log"):
        if name == "log":
            value = np.log(last.mantissa) + last.exponent
            return Wide(value, last.noise / last.mantissa + EPS * np.abs(value))
        return last._replace(mantissa=np.abs(last.mantissa)) if name == "abs" else power(last, rounded(0.5))
    *leading, x = (argument.plain().mantissa for argument in arguments)
    noise = last.plain().noise
    if name in _GROWING and np.any(np.abs(x) > (_GAMMA_RANGE if name == "gamma" else _RANGE)):
        mantissa, exponent = _split(name, leading, x)
        slope = np.abs(mantissa)
        if name == "sinh":  # near zero its slope is 1, and not its size
            slope = slope + np.where(np.abs(x) < 1, 1.0, 0.0)
        return Wide(mantissa, slope * (noise + EPS), exponent)
    value = routine(name)(*leading, x)
    if name in ("sin", "cos"):
        return Wide(value, noise + EPS * np.abs(value))
    shift = np.abs(routine(name)(*leading, x + _PROBE * noise) - value) / _PROBE
    others = sum(argument.plain().noise for argument in arguments[:-1]) if name in ("min", "max") else 0.0
    underflow = np.finfo(float).tiny if name in ("erfc", "besselj", "besseli") else 0.0
    return Wide(value, np.where(np.isfinite(shift), shift, 0.0) + others + underflow + 2 * EPS * np.abs(value))


_GROWING = ("exp", "expm1", "sinh", "cosh", "gamma", "besseli", "besselk")


def _split(name: str, leading: list[Numeric], x: Numeric) -> tuple[Numeric, Numeric]:
    """The mantissa and the exponent of a function that grows or decays exponentially."""
    match name:
        case "exp":
            return np.ones_like(x), x
        case "expm1":
            return -np.sign(x) * np.expm1(-np.abs(x)), np.maximum(x, 0.0)
        case "cosh":
            return (1 + np.exp(-2 * np.abs(x))) / 2, np.abs(x)
        case "sinh":
            return -np.sign(x) * np.expm1(-2 * np.abs(x)) / 2, np.abs(x)
    from scipy import special

    if name == "gamma":
        return special.gammasgn(x), special.gammaln(x)
    return (special.ive(*leading, x), np.abs(x)) if name == "besseli" else (special.kve(*leading, x), -x)


def choose(test: Numeric, chosen: Wide, other: Wide) -> Wide:
    """``chosen`` where the test holds, and ``other`` elsewhere."""
    exponents = _exponent(chosen), _exponent(other)
    return Wide(
        np.where(test, chosen.mantissa, other.mantissa) + 0 * test,  # an undefined test spreads
        np.where(test, chosen.noise, other.noise),
        None if chosen.exponent is None and other.exponent is None else np.where(test, *exponents),
    )
