"""Navier's and Levy's series for rectangular plates, B11 w_xxxx + 2 H w_xxyy + B22 w_yyyy + k w = p.

The plate covers 0 <= x <= a and 0 <= y <= b, and H = B12 + 2 B33. ``stiffness`` is a table with ``D, nu`` or with
``B11, B22, B12, B33``. w and the load point down, and sagging moments are positive.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from fdsolver.errors import InputError, check_names
from fdsolver.support.arrays import Array

_CHUNK = 256  # points summed at a time
_ROUNDING = 1e-12  # of a side: a point may lie this far off the plate


class _PlateSeries:
    """Each field is a sum of derivatives of w, which a subclass sums."""

    def __init__(self, a: float, b: float, stiffness: Mapping[str, float], terms: int) -> None:
        if set(stiffness) == {"D", "nu"}:
            d, nu = stiffness["D"], stiffness["nu"]
            stiffness = {"B11": d, "B22": d, "B12": nu * d, "B33": (1 - nu) * d / 2}
        if set(stiffness) != {"B11", "B22", "B12", "B33"}:
            raise InputError("these keys do not make up a stiffness.", "Give D and nu, or B11, B22, B12 and B33.")
        b11, b22, b12, b33 = (float(stiffness[key]) for key in ("B11", "B22", "B12", "B33"))
        if not (min(a, b, b11, b22, terms) > 0 and b33 >= 0 and -math.sqrt(b11 * b22) < b12 <= math.sqrt(b11 * b22)):
            raise InputError(
                "a side or the count of terms is not positive, or the stiffness is indefinite.", "Check each."
            )
        self.a, self.b, self._b11, self._b22, self._h = a, b, b11, b22, b12 + 2 * b33
        self._fields: dict[str, dict[tuple[int, int], float]] = {
            "w": {(0, 0): 1},
            "w_x": {(1, 0): 1},
            "w_y": {(0, 1): 1},
            "m_x": {(2, 0): -b11, (0, 2): -b12},
            "m_y": {(2, 0): -b12, (0, 2): -b22},
            "m_xy": {(1, 1): -2 * b33},
            "q_x": {(3, 0): -b11, (1, 2): -self._h},
            "q_y": {(0, 3): -b22, (2, 1): -self._h},
            "v_x": {(3, 0): -b11, (1, 2): -self._h - 2 * b33},
            "v_y": {(0, 3): -b22, (2, 1): -self._h - 2 * b33},
        }

    def _derivative(self, i: int, j: int, x: Array, y: Array) -> Array:
        """The derivative of w, i times by x and j times by y, at a list of points."""
        raise NotImplementedError

    def evaluate(self, field: str, /, *, x: ArrayLike, y: ArrayLike) -> Array:
        """One of ``w w_x w_y m_x m_y m_xy q_x q_y v_x v_y`` at points that broadcast."""
        check_names([field], self._fields, "field")
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        if not np.all((np.abs(x / self.a - 0.5) < 0.5 + _ROUNDING) & (np.abs(y / self.b - 0.5) < 0.5 + _ROUNDING)):
            raise InputError("a point lies off the plate.", f"Keep x in [0, {self.a:g}] and y in [0, {self.b:g}].")
        total = np.zeros(x.size)
        for start in range(0, x.size, _CHUNK):
            part = slice(start, start + _CHUNK)
            for (i, j), factor in self._fields[field].items():
                total[part] += factor * self._derivative(i, j, x.flat[part], y.flat[part])
        return total.reshape(x.shape)[()]


def _sines(waves: Array, order: int, x: Array) -> Array:
    """A derivative of sin(wave x), with a row for each point."""
    return np.asarray(waves**order * np.sin(np.outer(x, waves) + order * np.pi / 2))


class NavierSeries(_PlateSeries):
    """The double sine series of a plate that is hinged all around.

    Parameters
    ----------
    load : float
        Its intensity: per area, per length or a force, as ``x`` and ``y`` make it a patch, a line or a point.
    x, y : (low, high) or float
        Where it acts along each axis; by default all along.
    foundation : float
        The modulus k of a Winkler bed.
    terms : int
        Along each axis. Under a spread load the error falls as 1/terms^2 in the moments and 1/terms in the shears.

    Examples
    --------
    >>> print(f"{NavierSeries(1, 1, {'D': 1, 'nu': 0.3}).evaluate('w', x=0.5, y=0.5):.8f}")
    0.00406235
    """

    def __init__(
        self,
        a: float,
        b: float,
        stiffness: Mapping[str, float],
        load: float = 1.0,
        *,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        foundation: float = 0.0,
        terms: int = 600,
    ) -> None:
        super().__init__(a, b, stiffness, terms)
        self._alpha, self._beta = (np.arange(1, terms + 1) * np.pi / side for side in (a, b))
        s, t = self._alpha[:, None] ** 2, self._beta**2
        self._symbol = self._b11 * s**2 + 2 * self._h * s * t + self._b22 * t**2 + foundation
        self._amplitudes = load * np.outer(_spectrum(self._alpha, a, x), _spectrum(self._beta, b, y)) / self._symbol

    def _derivative(self, i: int, j: int, x: Array, y: Array) -> Array:
        return np.asarray(np.sum(_sines(self._alpha, i, x) @ self._amplitudes * _sines(self._beta, j, y), axis=1))

    def frequencies(self, mass: float, count: int = 1) -> Array:
        """The lowest circular frequencies, for a mass per area."""
        return np.asarray(np.sqrt(np.sort(self._symbol, axis=None)[:count] / mass))

    def buckling_factors(self, n_x: float = 0.0, n_y: float = 0.0, count: int = 1) -> Array:
        """The lowest positive critical factors on uniform membrane forces, of which compression is negative."""
        push = -n_x * self._alpha[:, None] ** 2 - n_y * self._beta**2
        return np.sort(self._symbol[push > 0] / push[push > 0])[:count]


def _spectrum(waves: Array, side: float, place: ArrayLike | None) -> Array:
    """The sine coefficients of a unit load on an interval, or of a unit force at a place."""
    ends = np.atleast_1d(np.asarray((0, side) if place is None else place, float))
    if ends.size > 2 or not 0 <= ends[0] <= ends[-1] <= side:
        raise InputError("the load lies off the plate.", f"Give a place or an interval in [0, {side:g}].")
    shape = np.sin(waves * ends[0]) if ends.size == 1 else (np.cos(waves * ends[0]) - np.cos(waves * ends[1])) / waves
    return np.asarray(2 / side * shape)


class LevySeries(_PlateSeries):
    """The single series of a uniformly loaded plate that is hinged at x = 0 and x = a.

    w is the deflection of a strip along x, plus terms Y(y) sin(m pi x / a) that decay from the other two edges.

    Parameters
    ----------
    y_min, y_max : {"hinged", "clamped", "free", "guided"}
    terms : int
        Inside the plate they fall exponentially; on y = 0 and y = b, as 1/m^3 in the moments and 1/m^2 in the shears.

    Examples
    --------
    >>> plate = LevySeries(1, 1, {"D": 1, "nu": 0.3}, y_min="clamped", y_max="clamped")
    >>> print(f"{plate.evaluate('m_y', x=0.5, y=0):.5f}")
    -0.06984
    """

    def __init__(
        self,
        a: float,
        b: float,
        stiffness: Mapping[str, float],
        load: float = 1.0,
        *,
        y_min: str = "hinged",
        y_max: str = "hinged",
        terms: int = 2000,
    ) -> None:
        super().__init__(a, b, stiffness, terms)
        vanishing = {"hinged": ("w", "m_y"), "clamped": ("w", "w_y"), "free": ("m_y", "v_y"), "guided": ("w_y", "v_y")}
        check_names([y_min, y_max], vanishing, "support")
        self._alpha = alpha = np.arange(1, 2 * terms, 2) * np.pi / a
        self._strip = np.polynomial.Polynomial([0, a**3, 0, -2 * a, 1]) * (load / (24 * self._b11))
        product = math.sqrt(self._b11 / self._b22)  # the decaying roots of the quartic are -sigma +- delta
        self._sigma, self._delta2 = math.sqrt((product + self._h / self._b22) / 2), (self._h / self._b22 - product) / 2
        matrix, rhs = np.zeros((terms, 4, 4)), np.zeros((terms, 4, 1))
        conditions = [(y, name) for y, kind in ((0.0, y_min), (b, y_max)) for name in vanishing[kind]]
        for row, (y, name) in enumerate(conditions):
            for (i, j), factor in self._fields[name].items():
                signed = factor * (-1) ** (i // 2)  # each two derivatives by x turn the sine's sign
                matrix[:, row] += signed * self._shapes(j, np.array([y]))[0]
                if j == 0:  # the strip does not vary with y
                    rhs[:, row, 0] -= signed * 4 * load / (a * self._b11 * alpha**5)
        self._amplitudes = np.linalg.solve(matrix, rhs)[..., 0]

    def _shapes(self, order: int, y: Array) -> Array:
        """A derivative by alpha y of exp(-sigma u) (cosh(delta u), sinh(delta u)/delta), u counted from each edge."""
        delta, halves = np.sqrt(complex(self._delta2)), []
        slopes = np.linalg.matrix_power(np.array([[-self._sigma, 1], [self._delta2, -self._sigma]]), order)
        for sign, distance in ((1, y), (-1, self.b - y)):
            u = np.outer(distance, self._alpha)
            decay, rest = np.exp((delta - self._sigma) * u), np.expm1(-2 * delta * u)
            pair = np.stack([decay * (1 + rest / 2), decay * (-rest / (2 * delta) if delta else u)], axis=-1)
            halves.append(sign**order * pair.real @ slopes)
        return np.concatenate(halves, axis=-1)

    def _derivative(self, i: int, j: int, x: Array, y: Array) -> Array:
        profiles = np.sum(self._shapes(j, y) * self._amplitudes, axis=-1) * self._alpha**j
        strip = self._strip.deriv(i)(x) if j == 0 else 0.0
        return np.asarray(np.sum(profiles * _sines(self._alpha, i, x), axis=1) + strip)
