"""Weighted sums and tables, written as a person would."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from fractions import Fraction

_LATEX_WIDTH = 64  # characters of a written row that fit a typeset line


def signed_sum(terms: Iterable[tuple[str, str]]) -> str:
    """Join (weight, name) pairs. Zero weights are dropped, and a weight of one is not written.

    >>> signed_sum([("-1", "a"), ("0", "b"), ("2", "c"), ("-3", "")])
    '-a + 2 c - 3'
    """
    text = ""
    for weight, name in terms:
        size, negative = weight.removeprefix("-").strip(), weight.startswith("-")
        if size == "0":
            continue
        if text:
            text += " - " if negative else " + "
        elif negative:
            text = "-"
        text += name if size == "1" and name else f"{size} {name}".rstrip()
    return text or "0"


def common_denominator(weights: Iterable[Fraction]) -> int:
    """The smallest number that makes all weights whole."""
    return math.lcm(*(weight.denominator for weight in weights))


def power(base: str, exponent: int, latex: bool = False) -> str:
    """A power, with nothing written that need not be."""
    if exponent in (0, 1):
        return base if exponent else ""
    return f"{base}^{{{exponent}}}" if latex else f"{base}^{exponent}"


def quotient(top: str, *divisors: object, latex: bool = False) -> str:
    """A sum over a product. Empty divisors and ones are dropped.

    >>> quotient("a - b", 2, "h"), quotient("a - b", 1, "h^2"), quotient("a", 1, "")
    ('(a - b)/(2 h)', '(a - b)/h^2', 'a')
    """
    bottom = " ".join(str(part) for part in divisors if str(part) not in ("", "1"))
    if not bottom:
        return top
    if latex:
        return rf"\frac{{{top}}}{{{bottom}}}"
    return "/".join(f"({part})" if " " in part else part for part in (top, bottom))


def fraction(value: Fraction, latex: bool = False) -> str:
    """A rational number, with its sign in front."""
    if not latex or value.denominator == 1:
        return str(value)
    return ("-" if value < 0 else "") + rf"\tfrac{{{abs(value.numerator)}}}{{{value.denominator}}}"


def aligned(rows: Sequence[Sequence[str]], labeled: bool = True) -> list[str]:
    """The lines of an indented table, set right except for a first column of labels."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    pads = [str.ljust if labeled and k == 0 else str.rjust for k in range(len(widths))]
    return ["  " + "   ".join(pad(cell, n) for pad, cell, n in zip(pads, row, widths)).rstrip() for row in rows]


def decimal(value: complex, digits: int = 7) -> str:
    """A number, without an imaginary part that is only round-off."""
    real = f"{value.real + 0.0:.{digits}g}"
    return real if abs(value.imag) <= 1e-9 * abs(value) else f"{real}{value.imag:+.{digits}g}i"


def first_numbers(values: Sequence[complex], count: int) -> str:
    """The first of some numbers, with dots if there are more.

    >>> first_numbers([1, 2, 3], 2)
    '1, 2, ...'
    """
    return ", ".join(map(decimal, values[:count])) + (", ..." if len(values) > count else "")


def latex_lines(equation: str) -> list[str]:
    r"""A written row in LaTeX, in lines that fit a page.

    >>> latex_lines("(w_x[1] - 3/4 w[2])/h_x^2 = 1e-05")
    ['& (w_{x,1} - \\tfrac{3}{4} w_{2})/h_{x}^2 = 1 \\cdot 10^{-5}']
    """

    def name(found: re.Match[str]) -> str:
        base, _, tail = found[1].partition("_")
        lowered = ",".join(filter(None, [*tail.split("_"), found[2]]))
        written = base if len(base) == 1 else rf"\mathrm{{{base}}}"
        return f"{written}_{{{lowered}}}" if lowered else written

    lines = [""]
    for term in re.split(r"(?= [-+=] )", equation):
        lines[-1:] = [lines[-1] + term] if len(lines[-1] + term) <= _LATEX_WIDTH else [lines[-1], term]
    for k, line in enumerate(lines):
        line = re.sub(r"(?<![\w.])([^\W\d]\w*)(?:\[(\d+)\])?", name, line)
        line = re.sub(r"(?<![\w.^])(\d+)/(\d+)\b", r"\\tfrac{\1}{\2}", line)
        lines[k] = (r"& \quad" if k else "& ") + re.sub(r"(?<=\d)e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", line)
    return lines


def _rational(value: float, largest: int) -> Fraction | None:
    found = Fraction(value).limit_denominator(largest)
    return found if abs(found - value) <= 1e-11 * abs(value) and abs(found.numerator) <= largest else None


def combination(weights: Sequence[float], names: Sequence[str], steps: str = "", size: float = 1.0) -> str:
    """A weighted sum with the common factor taken out, if that leaves small whole numbers.

    ``steps`` is a power of the grid's steps to divide by where it fits, and ``size`` is its value.

    >>> combination([-8, 8], ["a", "b"], "h", 1 / 16), combination([0.3, -0.6], "ab"), combination([1, 0.1234], "ab")
    ('(-a + b)/(2 h)', '0.3 (a - 2 b)', 'a + 0.1234 b')
    """
    least = min(map(abs, weights), default=1.0)
    ratios = [ratio for weight in weights if (ratio := _rational(weight / least, 2000)) is not None]
    scale = common_denominator(ratios)
    if len(weights) < 2 or len(ratios) < len(weights) or scale * max(map(abs, ratios)) > 2000:
        return signed_sum(zip(map(decimal, weights), names))
    factor = _rational(least / scale * size, 1000) if steps else None
    if factor is not None:
        whole = [str(ratio * scale * factor.numerator) for ratio in ratios]
        return quotient(signed_sum(zip(whole, names)), factor.denominator, steps)
    inner = signed_sum(zip((str(ratio * scale) for ratio in ratios), names))
    return inner if decimal(least / scale) == "1" else f"{decimal(least / scale)} ({inner})"
