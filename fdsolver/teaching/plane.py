"""Molecules: the stencil of an operator in the plane, with exact weights.

A molecule is the relation

    sum w[i, j] u(x + i h, y + j k) = sum b[i, j] f(x + i h, y + j k),    where L u = f.

The weights are sums of products of stencils on a line. For an explicit molecule the right side is f(x, y) alone.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any, SupportsFloat

import numpy as np
import sympy
from numpy.typing import ArrayLike

from fdsolver.assembly.forms import Formula
from fdsolver.errors import InputError, check_names, located, suggest
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import bind, expand
from fdsolver.expressions.scope import Scope
from fdsolver.expressions.symbolic import to_sympy
from fdsolver.geometry.domain import Domain
from fdsolver.support import limits
from fdsolver.support.arrays import Array
from fdsolver.teaching.line import bounded_whole, stencil, taylor
from fdsolver.teaching.notation import aligned, power, quotient

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Table = dict[tuple[int, int], sympy.Expr]  # by offsets or by derivative orders

_H = sympy.Symbol("h", positive=True)
_CURVATURES = ("z_xx", "z_xy", "z_yy")
_OPERATORS = {
    **dict.fromkeys(("five-point", "nine-point", "funicular"), "laplacian(u)"),
    "pucher": "z_yy*u_xx - 2*z_xy*u_xy + z_xx*u_yy",
    **dict.fromkeys(("biharmonic", "thirteen-point"), "laplacian(laplacian(u))"),
}
_HIGHEST_ORDER = 12


@dataclass(frozen=True, repr=False)
class Molecule:
    """A difference formula in the plane, as `molecule` derives it. All numbers are SymPy's, and exact.

    Attributes
    ----------
    operator : dict
        The coefficient of each derivative, by its orders along x and y.
    weights : dict
        The weight of u at each offset (i, j), to be divided by h to the operator's highest order.
    load_weights : dict
        The weight of the right side at each offset.
    ratio
        The step along y over the step h along x.
    """

    operator: Table
    weights: Table
    load_weights: Table
    ratio: sympy.Expr

    @property
    def _degree(self) -> int:
        return max(map(sum, self.operator))

    def _moment(self, weights: Table, p: int, q: int) -> sympy.Expr:
        """The factor of the derivative (p, q) in a weighted sum of Taylor series."""
        terms = (w * sympy.Rational(taylor(Fraction(i), p) * taylor(Fraction(j), q)) for (i, j), w in weights.items())
        return sympy.Add(*terms) * _H ** (p + q) * self.ratio**q

    @cached_property
    def _series(self) -> tuple[int | None, sympy.Expr, sympy.Expr]:
        """The order, and both sides expanded as far as the leading error."""
        left = right = sympy.Integer(0)
        for rank in range(2 * self._degree + _HIGHEST_ORDER + 3):
            for p in range(rank + 1):
                q = rank - p
                left += sympy.expand(self._moment(self.weights, p, q) / _H**self._degree * _derivative(p, q))
                for (a, b), factor in self.operator.items():
                    if a <= p and b <= q:
                        right += sympy.expand(
                            factor * self._moment(self.load_weights, p - a, q - b) * _derivative(p, q)
                        )
            # Terms of later ranks carry at least h^(rank + 1 - degree), so this power is complete.
            if (order := rank - self._degree) > 0 and (left - right).coeff(_H, order) != 0:
                left, right = (sum(side.coeff(_H, n) * _H**n for n in range(order + 1)) for side in (left, right))
                return order, left, right
        return None, left, right

    @property
    def order(self) -> int | None:
        """The power of h in the leading error term; None if there is no error."""
        return self._series[0]

    @property
    def error(self) -> sympy.Expr:
        """The leading term of the left side minus the right side, for a smooth solution."""
        return sympy.factor_terms(sympy.expand(self._series[1] - self._series[2]))

    def modified_wavenumber(self, theta_x: ArrayLike, theta_y: ArrayLike) -> Array:
        """The factor by which the molecule multiplies the wave exp(i (theta_x x + theta_y y)) when h = 1."""

        def response(weights: Table) -> Array:
            along_x, along_y = np.asarray(theta_x), np.asarray(theta_y) * float(self.ratio)
            waves = (_value(w) * np.exp(1j * (i * along_x + j * along_y)) for (i, j), w in weights.items())
            return np.asarray(sum(waves))

        with np.errstate(all="ignore"):
            return np.asarray(response(self.weights) / response(self.load_weights))

    def _operator(self) -> sympy.Expr:
        return sympy.Add(*(factor * _derivative(*orders) for orders, factor in self.operator.items()))

    def _wave(self) -> sympy.Expr:
        s, t = sympy.symbols("s t", real=True)

        def response(weights: Table) -> sympy.Expr:
            waves = ((w, i * s + j * t) for (i, j), w in weights.items())
            return sympy.expand(sum(w * (sympy.cos(a) + sympy.I * sympy.sin(a)) for w, a in waves))

        return response(self.weights) / response(self.load_weights) / _H**self._degree

    def __str__(self) -> str:
        def block(name: str, weights: Table, steps: int) -> list[str]:
            scale, rows = _laid_out(weights)
            heading = quotient(name, scale, power("h", steps))
            return ["", f"{heading} times", *aligned([[_text(w) if w else "." for w in row] for row in rows], False)]

        accuracy = "exact" if self.order is None else f"order {self.order}"
        compact = len(self.load_weights) > 1
        return "\n".join(
            [
                f"Molecule for {_text(self._operator())} = f: {len(self.weights)} points, {accuracy}.",
                f"x runs to the right in steps of h, and y upward in steps of {_text(self.ratio * _H)}.",
                *block("u", self.weights, self._degree),
                *(["", "stands for", *block("f", self.load_weights, 0)[1:]] if compact else ["", "stands for f."]),
                "",
                f"Leading error, u side minus f side: {_text(self.error)}",
                "",
                "Taylor's series of each value, weighted and added:",
                f"  u side: {_by_power(self._series[1], _text)} + ...",
                f"  f side: {_by_power(self._series[2], _text)}{' + ...' if compact else ''}",
                "",
                "Modified wavenumber: a wave of s and t radians a step along x and y is multiplied by",
                f"  {_text(self._wave())}",
            ]
        )

    __repr__ = __str__

    def to_latex(self) -> str:
        """The molecule, its error, its series and its modified wavenumber, for a math environment of amsmath."""

        def block(weights: Table, steps: int) -> str:
            scale, rows = _laid_out(weights)
            body = r" \\ ".join(" & ".join(sympy.latex(w) if w else "" for w in row) for row in rows)
            factor = quotient("1", scale, power("h", steps, True), latex=True)
            return rf"{'' if factor == '1' else factor} \begin{{bmatrix}} {body} \end{{bmatrix}}"

        load = block(self.load_weights, 0) if len(self.load_weights) > 1 else ""
        lines = [
            rf"{block(self.weights, self._degree)} u \approx {load} f, \qquad f = {sympy.latex(self._operator())}",
            rf"\text{{leading error, left minus right: }} {sympy.latex(self.error)}",
            rf"\text{{left side: }} {_by_power(self._series[1], sympy.latex)} + \dots",
            rf"\text{{right side: }} {_by_power(self._series[2], sympy.latex)}" + (r" + \dots" if load else ""),
            rf"\text{{modified wavenumber: }} {sympy.latex(self._wave())}",
        ]
        return "\\begin{gathered}\n" + " \\\\\n".join(lines) + "\n\\end{gathered}"

    def _repr_latex_(self) -> str:
        return f"$${self.to_latex()}$$"

    def to_dict(self) -> dict[str, Any]:
        """The molecule as plain data. Exact numbers and formulas are text."""

        def listed(weights: Table) -> list[dict[str, object]]:
            return [{"offset": list(offset), "weight": _text(weight)} for offset, weight in weights.items()]

        return {
            "format": 1,
            "operator": _text(self._operator()),
            "ratio": _text(self.ratio),
            "divisor": power("h", self._degree) or "1",
            "weights": listed(self.weights),
            "load_weights": listed(self.load_weights),
            "order": self.order,
            "error": _text(self.error),
            "modified_wavenumber": _text(self._wave()),
            "latex": self.to_latex(),
        }

    def plot(self, *, kind: str = "molecule", ax: Axes | None = None) -> Axes:
        """Draw the "molecule", the weights of the "load", or the modified "wavenumber", and return the axes."""
        from fdsolver.teaching import pictures

        check_names([kind], ("molecule", "load", "wavenumber"), "kind of plot")
        if kind == "wavenumber":
            theta, curves = np.linspace(0.01, np.pi / max(1.0, float(self.ratio)), 200), {}
            for label, angle in (("along x", 0.0), ("at 45 degrees", np.pi / 4), ("along y", np.pi / 2)):
                s, t = theta * np.cos(angle), theta * np.sin(angle)
                exact = sum(_value(c) * (1j * s) ** p * (1j * t) ** q for (p, q), c in self.operator.items())
                if np.abs(exact).min() > 1e-9 * theta[0] ** self._degree:
                    curves[label] = self.modified_wavenumber(s, t) / exact
            return pictures.wavenumber(theta, curves, np.ones_like(theta), ax, "factor of the molecule / true factor")
        weights, name, steps = (self.weights, "u", self._degree) if kind == "molecule" else (self.load_weights, "f", 0)
        scale = _laid_out(weights)[0]
        atoms = [
            (float(i), float(j), float(w) if w.is_number else 0.0, f"${sympy.latex(sympy.expand(w * scale))}$")
            for (i, j), w in weights.items()
        ]
        return pictures.plane_molecule(atoms, f"Weights of {quotient(name, scale, power('h', steps))}", ax)


def molecule(
    operator: str = "five-point",
    *,
    order: int | None = None,
    compact: bool = False,
    ratio: SupportsFloat | str = 1,
    parameters: Mapping[str, object] | None = None,
) -> Molecule:
    """Derive the centered molecule of a linear operator with constant coefficients.

    Parameters
    ----------
    operator : str
        "five-point"; "nine-point" (Collatz's compact Laplacian); "funicular" (the same, with the load averaged along
        both axes); "pucher"; "biharmonic" (13 points); or a formula in u, x and y, such as ``"u_xx + 4*u_yy - u"``.
    order : int, default 2
        Of the explicit stencils along each axis.
    compact : bool
        Use the funicular polygon, which is of order 4. The operator may then hold only u_xx, u_yy and u.
    ratio : number or text such as "1/2"
        The step along y over the step along x.
    parameters : dict
        Values for names in the formula. Pucher's curvatures z_xx, z_xy and z_yy stay symbols unless given.

    Examples
    --------
    >>> plate = molecule("biharmonic")
    >>> len(plate.weights), plate.weights[0, 0], plate.order
    (13, 20, 2)
    """
    compact = compact or operator in ("nine-point", "funicular")
    terms, step = _read_operator(operator, parameters), to_sympy(tree.const(Scope(None).number(ratio, "ratio")))
    if not 1e-6 <= step <= 1e6:
        raise InputError(f"{ratio} is no usable ratio of steps.", "Give a positive number near 1.", key="ratio")
    if compact and (order not in (None, 4) or terms.keys() - {(2, 0), (0, 2), (0, 0)}):
        raise InputError(
            "a compact molecule is of order 4, and takes only u_xx, u_yy and u.",
            "Leave the order out, and set z_xy = 0 in Pucher's operator; or take an explicit molecule.",
        )
    accuracy = bounded_whole(2 if order is None else order, "order", 1, min(_HIGHEST_ORDER, limits.STENCIL_ORDER))

    def along(derivative: int) -> dict[int, Fraction]:
        line = stencil(2, compact=True) if compact else stencil(derivative, order=accuracy)
        if compact and not derivative:
            return dict(zip(map(int, line.compact_offsets), line.compact_weights))
        return dict(zip(map(int, line.offsets), line.weights))

    def combined(parts: Table, degree: int) -> Table:
        total: Table = {}
        for (p, q), factor in parts.items():
            for (i, a), (j, b) in product(along(p).items(), along(q).items()):
                total[i, j] = total.get((i, j), 0) + factor * sympy.Rational(a * b) * _H ** (degree - p - q) / step**q
        return {offset: sympy.expand(weight) for offset, weight in sorted(total.items()) if sympy.expand(weight) != 0}

    load = combined({(0, 0): 1}, 0)
    if operator == "nine-point":  # 1 + (h^2 f_xx + k^2 f_yy)/12: the funicular average less its term of fourth order
        load = dict.fromkeys([(-1, 0), (0, -1), (0, 1), (1, 0)], sympy.Rational(1, 12)) | {(0, 0): sympy.Rational(2, 3)}
    return Molecule(terms, combined(terms, max(map(sum, terms))), load, step)


def _read_operator(operator: str, parameters: Mapping[str, object] | None) -> Table:
    frame = Domain(x=(0, 1), y=(0, 1)).frame
    scope = Scope(frame, parameters)
    scope.define("u", tree.field("u", frame))
    for name in _CURVATURES:
        scope.offer(name, tree.symbol(name))
    with located("operator"):
        try:
            read = scope.read(_OPERATORS.get(operator, operator) if isinstance(operator, str) else operator)
        except InputError as error:
            if isinstance(operator, str) and operator.replace("-", "").isalnum():
                raise InputError(f"unknown molecule {operator!r}.", suggest(operator, _OPERATORS)) from error
            raise
        used = [part.value for part in tree.walk(read) if part.op == "parameter"]
        check_names(map(str, parameters or ()), [*used, *_CURVATURES], "parameter")
        form = Formula(expand(bind(read, {})))
        plain = (
            form.leaves and form.linear and form.source is tree.ZERO and not read.flags & (tree.REDUCED | tree.DELTA)
        )
        if not plain or any(slope.symbols - set(_CURVATURES) for slope in form.slopes):
            raise InputError(
                "a molecule needs an operator that is linear in u, with constant coefficients and no source.",
                "Write it like u_xx + 4*u_yy. `fdsolver explain` shows the stencils of any other problem.",
            )
        factors = [slope if slope.symbols else tree.const(scope.number(slope)) for slope in form.slopes]
        orders = [(tree.order_along(leaf, "x"), tree.order_along(leaf, "y")) for leaf in form.leaves]
        return dict(zip(orders, map(to_sympy, factors)))


def _derivative(p: int, q: int) -> sympy.Expr:
    return sympy.Symbol(f"u_{'x' * p}{'y' * q}".rstrip("_"))


def _value(weight: sympy.Expr) -> float:
    number = sympy.S(weight).subs(_H, 1)
    if number.free_symbols:
        names = ", ".join(sorted(map(str, number.free_symbols)))
        raise InputError(f"a wavenumber needs values for {names}.", "Give them as parameters.")
    return float(number)


def _text(expr: sympy.Expr) -> str:
    return str(expr).replace("**", "^").replace("I*", "i*")


def _by_power(series: sympy.Expr, write: Callable[[sympy.Expr], str]) -> str:
    """A series, with the powers of h rising."""
    parts = sympy.collect(sympy.expand(series), _H, evaluate=False)
    terms = (
        write(sympy.factor_terms(parts[key]) * key) for key in sorted(parts, key=lambda key: sympy.degree(key, _H))
    )
    return " + ".join(terms).replace("+ -", "- ")


def _laid_out(weights: Table) -> tuple[int, list[list[sympy.Expr]]]:
    """A common denominator, and the weights times it in rows from the top down."""
    factors = [factor for w in weights.values() for factor in w.as_coefficients_dict().values()]
    scale = int(sympy.ilcm(1, 1, *(sympy.S(factor).q for factor in factors if sympy.S(factor).is_Rational)))
    wide, high = (max(abs(offset[axis]) for offset in weights) for axis in (0, 1))
    rows = [[(i, j) for i in range(-wide, wide + 1)] for j in range(high, -high - 1, -1)]
    return scale, [[sympy.expand(weights.get(offset, 0) * scale) for offset in row] for row in rows]
