"""Stencils on a line, derived from Taylor's series in exact arithmetic.

A stencil for the k-th derivative is the relation

    sum_i b_i f^(k)(x + c_i h) = sum_j w_j f(x + a_j h) / h^k,    with sum_i b_i = 1.

It is explicit if the left side is f^(k)(x) alone, and compact otherwise. Expanding both sides about x gives one linear
condition on the weights for each derivative of f. The weights meet as many as they can; the next is the error.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fdsolver.errors import InputError, check_names
from fdsolver.expressions.scope import Scope
from fdsolver.support import limits
from fdsolver.support.arrays import Array
from fdsolver.teaching.notation import aligned, common_denominator, fraction, power, quotient, signed_sum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Offsets: TypeAlias = str | Iterable[SupportsFloat | str]

_MOST_POINTS = limits.STENCIL_ORDER + limits.DERIVATIVE_ORDER + 1
_FINEST = 10**6  # the largest numerator or denominator of an offset


@dataclass(frozen=True, repr=False)
class Stencil:
    """A difference formula on a line, as `stencil` derives it.

    Attributes
    ----------
    derivative : int
    offsets, weights : tuple of Fraction
        Where the function is read, in steps h, and by what it is multiplied before the division by h^derivative.
    compact_offsets, compact_weights : tuple of Fraction
        The average of the derivative that this gives; (0,) and (1,) for an explicit stencil.
    """

    derivative: int
    offsets: tuple[Fraction, ...]
    weights: tuple[Fraction, ...]
    compact_offsets: tuple[Fraction, ...]
    compact_weights: tuple[Fraction, ...]

    def _sides(self, rank: int) -> tuple[Fraction, Fraction]:
        """The factor of derivative ``rank`` in the expansion of the differences, and in that of their target."""
        shift = rank - self.derivative
        return (
            sum((w * taylor(a, rank) for a, w in zip(self.offsets, self.weights)), Fraction()),
            sum((b * taylor(c, shift) for c, b in zip(self.compact_offsets, self.compact_weights)), Fraction()),
        )

    @cached_property
    def _leading(self) -> tuple[int, Fraction]:
        for rank in range(_ranks(self.derivative, self.offsets, self.compact_offsets)):
            found, wanted = self._sides(rank)
            if found != wanted:
                return rank, found - wanted
        return self.derivative, Fraction()

    @property
    def order(self) -> int | None:
        """The power of h in the leading error term. None if the formula is exact, as f(x) = f(x) is."""
        return self._leading[0] - self.derivative if self.error_coefficient else None

    @property
    def error_coefficient(self) -> Fraction:
        """C in: differences minus what they stand for = C h^order f^(derivative + order) + higher terms."""
        return self._leading[1]

    def modified_wavenumber(self, theta: ArrayLike) -> Array:
        """What the stencil gives in place of theta^derivative for the wave exp(i theta x / h).

        An imaginary part is numerical damping or growth; a centered stencil has none.
        """

        def response(offsets: tuple[Fraction, ...], weights: tuple[Fraction, ...]) -> Array:
            waves = np.exp(1j * np.multiply.outer(theta, np.array(offsets, float)))
            return np.asarray(waves @ np.array(weights, float))

        with np.errstate(all="ignore"):
            ratio = response(self.offsets, self.weights) / response(self.compact_offsets, self.compact_weights)
        return np.asarray(ratio / 1j**self.derivative)

    def _relation(self, latex: bool) -> tuple[str, str]:
        def side(name: str, offsets: tuple[Fraction, ...], weights: tuple[Fraction, ...], steps: int) -> str:
            scale = common_denominator(weights)
            names = [f"{name}_{{{a}}}" if latex else f"{name}[{a}]" for a in offsets]
            top = signed_sum((str(weight * scale), item) for weight, item in zip(weights, names))
            return quotient(top, scale, power("h", steps, latex), latex=latex)

        return (
            side(_primed(self.derivative, latex), self.compact_offsets, self.compact_weights, 0),
            side("f", self.offsets, self.weights, self.derivative),
        )

    def _error_term(self, latex: bool) -> str:
        if self.order is None:
            return "0"
        term = f"{power('h', self.order, latex)} {_primed(self._leading[0], latex)}"
        return signed_sum([(fraction(self.error_coefficient, latex), term)])

    def _wave(self, latex: bool) -> str:
        """The modified wavenumber in sines and cosines of theta."""
        angle, lead = (r"\theta", "\\") if latex else ("t", "")

        def series(offsets: tuple[Fraction, ...], weights: tuple[Fraction, ...], turns: int) -> str:
            """The sum of w exp(i a t) / i^turns. Cosine and sine each get a power of i, counted in quarter turns."""
            parts: dict[tuple[int, Fraction, str], Fraction] = {}
            for a, weight in zip(offsets, weights):
                for name, quarter, sign in (("cos", -turns % 4, 1), ("sin", (1 - turns) % 4, (a > 0) - (a < 0))):
                    key = (quarter % 2, abs(a), name)
                    parts[key] = parts.get(key, Fraction()) + weight * sign * (-1) ** (quarter // 2)
            terms = []
            for (imaginary, a, name), weight in sorted(parts.items()):
                wave = f"{lead}{name}({signed_sum([(fraction(a, latex), angle)])})" if a else ""
                terms.append((fraction(weight, latex), f"i {wave}".strip() if imaginary else wave))
            return signed_sum(terms)

        top = series(self.offsets, self.weights, self.derivative)
        return quotient(top, series(self.compact_offsets, self.compact_weights, 0), latex=latex)

    def _taylor_table(self, latex: bool) -> list[list[str]]:
        """A row for each value that the formula reads, and a column for each term of the series."""
        ranks, k = range(self._leading[0] + 1), self.derivative
        rows = [["", "weight", *(f"{power('h', n, latex)} {_primed(n, latex)}".strip() for n in ranks)]]
        scaled = f"{power('h', k, latex)} {_primed(k, latex)}".strip()
        entries = [("f", a, w, 0) for a, w in zip(self.offsets, self.weights)]
        entries += [(scaled, c, -b, k) for c, b in zip(self.compact_offsets, self.compact_weights)]
        for name, a, weight, shift in entries:
            factors = [fraction(taylor(a, n - shift), latex) for n in ranks]
            rows.append([f"{name}_{{{a}}}" if latex else f"{name}[{a}]", fraction(weight, latex), *factors])
        sums = [fraction(found - wanted, latex) for found, wanted in map(self._sides, ranks)]
        return [*rows, ["weighted sum", "", *sums]]

    def __str__(self) -> str:
        left, right = self._relation(False)
        kind = "Explicit" if not any(self.compact_offsets) else "Compact"
        accuracy = "exact" if self.order is None else f"order {self.order}"
        return "\n".join(
            [
                f"{kind} stencil for {_primed(self.derivative)}, {accuracy}. f[j] is the value at x + j h.",
                "",
                f"  {left} ~ {right}",
                "",
                f"Leading error, right side minus left: {self._error_term(False)}",
                "",
                "Taylor's series of each value. The weights cancel as many columns as they can; the next is the error.",
                *aligned(self._taylor_table(False)),
                "",
                f"Modified wavenumber: for a wave of t radians a step, {power('t', self.derivative) or 1} becomes",
                f"  {self._wave(False)}",
            ]
        )

    __repr__ = __str__

    def to_latex(self) -> str:
        """The formula, its error, the modified wavenumber and the Taylor table, for a math environment of amsmath."""
        (left, right), table = self._relation(True), self._taylor_table(True)
        table[0][1], table[-1][0] = r"\text{weight}", r"\text{weighted sum}"
        head, *body, foot = (" & ".join(row) for row in table)
        lines = [
            rf"{left} \approx {right}",
            rf"\text{{leading error, right minus left: }} {self._error_term(True)}",
            r"\text{modified wavenumber: } " + (power(r"\theta", self.derivative, True) or "1"),
            rf"\begin{{array}}{{lr|{'r' * (len(table[0]) - 2)}}} {head} \\ \hline "
            + r" \\ ".join(body)
            + rf" \\ \hline {foot} \end{{array}}",
        ]
        lines[2] += rf" \to {self._wave(True)}"
        return "\\begin{gathered}\n" + " \\\\\n".join(lines) + "\n\\end{gathered}"

    def _repr_latex_(self) -> str:
        return f"$${self.to_latex()}$$"

    def to_dict(self) -> dict[str, Any]:
        """The stencil as plain data. Rational numbers are text, such as "-1/12"."""
        names = ("offsets", "weights", "compact_offsets", "compact_weights")
        return {
            "format": 1,
            "derivative": self.derivative,
            **{name: [str(value) for value in getattr(self, name)] for name in names},
            "order": self.order,
            "error_coefficient": str(self.error_coefficient),
            "error": self._error_term(False),
            "modified_wavenumber": self._wave(False),
            "latex": self.to_latex(),
        }

    def plot(self, *, kind: str = "molecule", ax: Axes | None = None) -> Axes:
        """Draw the "molecule", or the modified "wavenumber" beside the true one, and return the axes."""
        from fdsolver.teaching import pictures

        check_names([kind], ("molecule", "wavenumber"), "kind of plot")
        if kind == "wavenumber":
            theta = np.linspace(0, np.pi, 200)
            label = f"{'explicit' if not any(self.compact_offsets) else 'compact'}, order {self.order or 'exact'}"
            return pictures.wavenumber(theta, {label: self.modified_wavenumber(theta)}, theta**self.derivative, ax)
        scaled = f"{power('h', self.derivative)} {_primed(self.derivative)}".strip()
        sides = [(scaled, self.compact_offsets, self.compact_weights), ("f", self.offsets, self.weights)]
        return pictures.line_molecule(sides, ax)


def stencil(
    derivative: int | str,
    offsets: Offsets | None = None,
    *,
    order: int | None = None,
    compact: bool | Offsets | None = None,
    stepper: str | None = None,
    scheme: str | None = None,
    parameters: Mapping[str, object] | None = None,
) -> Any:
    """Derive the most accurate formula for a derivative from values at the given offsets.

    Parameters
    ----------
    derivative : int
        Which derivative; 0 interpolates. Or an equation in time such as "u_t = a*u_xx", which gives its
        ``amplification`` factor, stability ``limit`` and ``modified`` equation.
    stepper, scheme, parameters
        For an equation: as in `Problem.solve`; "central" or "upwind"; and values for its names.
    offsets : numbers, fractions or text such as "1/2"
        Where the function is known, in steps from the point of the derivative.
    order : int, default 2, or 4 if compact
        In place of offsets: take the narrowest centered stencil of at least this order.
    compact : True or offsets
        Where the derivative itself enters the formula. True means -1, 0, 1.

    Examples
    --------
    >>> funicular = stencil(2, compact=True)
    >>> [str(weight) for weight in funicular.compact_weights], funicular.order
    (['1/12', '5/6', '1/12'], 4)
    >>> str(stencil(1, [0, 1, 2]).error_coefficient)
    '-1/3'
    """
    is_equation = isinstance(derivative, str) and "=" in derivative
    if any(
        given is not None for given in ((offsets, order, compact) if is_equation else (stepper, scheme, parameters))
    ):
        raise InputError("these options do not go together.", "An equation takes stepper, scheme and parameters alone.")
    if is_equation:
        from fdsolver.teaching.stepping import time_stencil

        return time_stencil(str(derivative), stepper, scheme, parameters or {})
    k = bounded_whole(derivative, "derivative", 0, limits.DERIVATIVE_ORDER)
    explicit = compact is None or compact is False
    if compact is True:
        compact = [-1, 0, 1]
    inner = _read_offsets([0] if explicit else compact, "compact")
    if offsets is not None:
        if order is not None:
            raise InputError("the offsets already fix the order.", "Give either offsets or order.")
        return _derive(k, _read_offsets(offsets, "offsets"), inner)
    wanted = bounded_whole((2 if explicit else 4) if order is None else order, "order", 1, limits.STENCIL_ORDER)
    half = max((k + 1) // 2, (k + wanted - len(inner) - 1) // 2)
    while True:
        found = _derive(k, tuple(map(Fraction, range(-half, half + 1))), inner)
        if found.order is None or found.order >= wanted:
            return found
        half += 1


def bounded_whole(value: object, key: str, least: int, most: int) -> int:
    """A whole number in a range."""
    if (number := Scope(None).whole(value, key, least)) > most:
        raise InputError(f"{number:g} is past the limit of {most}.", "Ask for less.", key=key)
    return number


def taylor(offset: Fraction, rank: int) -> Fraction:
    """The factor of h^rank f^(rank)(x) in f(x + offset h)."""
    return offset**rank / math.factorial(rank) if rank >= 0 else Fraction()


def _primed(rank: int, latex: bool = False) -> str:
    if rank < 4:
        return "f" + "'" * rank
    return f"f^{{({rank})}}" if latex else f"f^({rank})"


def _ranks(derivative: int, offsets: tuple[Fraction, ...], inner: tuple[Fraction, ...]) -> int:
    """How many terms of the series can cancel in a formula that is not an identity, and one more."""
    return len(offsets) + len(inner) * (derivative + 1)


def _read_offsets(given: object, key: str) -> tuple[Fraction, ...]:
    usage = "Give distinct numbers or fractions, such as -1, 0, 1/2."
    if isinstance(given, str):
        given = re.split(r"[\s,;]+", given.strip().strip("[]()"))
    if not isinstance(given, Iterable):
        raise InputError(f"{given!r} is not a list of offsets.", usage, key=key)
    offsets: list[Fraction] = []
    for item in given:
        value = Scope(None).number(item, key)
        offset = Fraction(value).limit_denominator(_FINEST)
        if abs(offset - value) > 1e-14 * abs(value) or abs(offset.numerator) > _FINEST:
            raise InputError(f"{item} is not a ratio of whole numbers up to {_FINEST}.", usage, key=key)
        if offset in offsets:
            raise InputError(f"{offset} is given twice.", usage, key=key)
        offsets.append(offset)
        if len(offsets) > _MOST_POINTS:
            raise InputError(f"there are more than the limit of {_MOST_POINTS} points.", "Give fewer.", key=key)
    return tuple(sorted(offsets))


def _derive(k: int, offsets: tuple[Fraction, ...], inner: tuple[Fraction, ...]) -> Stencil:
    """Impose the Taylor conditions in rising order until they fix the weights; symmetry makes some of them idle."""
    if len(offsets) <= k or not inner:
        raise InputError(
            f"{len(offsets)} point(s) cannot give derivative {k}." if inner else "compact holds no offset.",
            f"Give at least {k + 1} offsets." if inner else "Give some, or leave it out.",
        )
    size = len(offsets) + len(inner)
    # Gaussian elimination. A row holds the factors of the weights w, then of b, then its right side.
    scaling = [Fraction(0)] * len(offsets) + [Fraction(1)] * len(inner) + [Fraction(1)]  # the b add up to 1
    pivots = {len(offsets): scaling}
    for rank in range(_ranks(k, offsets, inner)):
        if len(pivots) == size:
            break
        row = [*(a**rank for a in offsets), *(-taylor(c, rank - k) * math.factorial(rank) for c in inner), Fraction()]
        for column, other in pivots.items():
            if factor := row[column]:
                row = [mine - factor * theirs if theirs else mine for mine, theirs in zip(row, other)]
        first = next((column for column, entry in enumerate(row) if entry), None)
        if first == size:
            break
        if first is not None:
            pivots[first] = [entry / row[first] for entry in row]
    if len(pivots) < size:
        raise InputError(
            "these offsets leave the weights undetermined: no single formula is the most accurate.",
            "Add an offset, or take one from the compact side.",
        )
    values = [Fraction()] * size
    for column, row in reversed(pivots.items()):
        values[column] = row[size] - sum(entry * value for entry, value in zip(row, values))
    return Stencil(k, offsets, tuple(values[: len(offsets)]), inner, tuple(values[len(offsets) :]))
