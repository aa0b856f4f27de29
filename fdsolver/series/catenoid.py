"""The catenoidal membrane shell on four diaphragms, by separation of variables.

The surface is z = m (cosh(x/m) - 1) + m (cosh(y/m) - 1) over |x| <= a, |y| <= b. Pucher's equation reads

    cosh(x/m) F_yy + cosh(y/m) F_xx = -m Z,    F = 0 on the edges.

The modes of each axis solve X'' + k cosh(x/m) X = 0, and are orthonormal with the weight cosh(x/m). In them

    F = m sum_ij Z_ij X_i(x) Y_j(y) / (k_i + l_j),    Z_ij = integral of Z X_i Y_j over the plan.

The modes are modified Mathieu functions, found here as Legendre series by Ritz's method. The lower half or so of them
are exact to round-off. The others are kept, since they stand in for the tail of the series, which converges slowly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from fdsolver.errors import InputError, check_names
from fdsolver.support.arrays import Array

_FIELDS = {  # the orders of the derivative of F, its sign, and the power of cosh(x/m)/cosh(y/m)
    "F": (0, 0, 1, 0),
    "F_x": (1, 0, 1, 0),
    "F_y": (0, 1, 1, 0),
    "F_xy": (1, 1, 1, 0),
    "n_x": (0, 2, 1, 0),
    "n_y": (2, 0, 1, 0),
    "n_xy": (1, 1, -1, 0),
    "S_1": (0, 2, 1, 1),
    "S_2": (2, 0, 1, -1),
}
_ROUNDING = 1e-12  # of a half side: a point this near an edge lies on it
_STEEPEST = 10  # the largest half side, over m
_MOST_TERMS = 600
_SPARE_POINTS = 60  # of the Gauss rule, beyond those for a product of two modes: they take the weight and the load


class _Modes:
    """The even modes on [-half, half], and a Gauss rule that integrates their products."""

    def __init__(self, half: float, m: float, count: int) -> None:
        unit, weights = legendre.leggauss(2 * count + _SPARE_POINTS)
        self.half, self.points, self.weights = half, half * unit, half * weights
        n, basis = np.arange(count), np.zeros((2 * count + 1, count))
        basis[2 * n, n] = np.sqrt(half / (8 * n + 6))  # P_2n - P_2n+2, scaled so that the slopes are orthonormal
        basis[2 * n + 2, n] = -basis[2 * n, n]
        shapes = legendre.legvander(unit, 2 * count) @ basis
        inverse, vectors = np.linalg.eigh(shapes.T * (self.weights * np.cosh(self.points / m)) @ shapes)
        self.eigenvalues = 1 / inverse[::-1]
        self.coefficients = basis @ vectors[:, ::-1] * np.sqrt(self.eigenvalues)

    def __call__(self, x: Array, order: int = 0) -> Array:
        """A derivative of each mode, along a new last axis."""
        series = legendre.legder(self.coefficients, order, 1 / self.half)
        return np.asarray(legendre.legvander(x / self.half, len(series) - 1) @ series).reshape(*x.shape, -1)


@dataclass(frozen=True)
class CatenoidSeries:
    """The stress function and the forces of a catenoidal shell. z and the loads point down; tension is positive.

    Parameters
    ----------
    m : float
        The parameter of both catenaries: their radius at the crown.
    a, b : float
        Half the sides of the plan.
    load, self_weight : float
        Uniform loads, per area of the plan and of the surface.
    terms : int
        The number of even modes along each axis.

    Examples
    --------
    >>> round(float(CatenoidSeries(m=2.53264872079977, load=1).evaluate("F", x=0, y=0)), 10)
    0.7397071459
    """

    m: float
    a: float = 1.0
    b: float = 1.0
    load: float = 0.0
    self_weight: float = 0.0
    terms: int = 160

    def __post_init__(self) -> None:
        numbers = (self.m, self.a, self.b, self.load, self.self_weight)
        if not all(isinstance(v, Real) and math.isfinite(v) for v in numbers) or min(numbers[:3]) <= 0:
            raise InputError("m, a and b must be positive, and the loads finite.", "Give plain numbers.")
        if max(self.a, self.b) > _STEEPEST * self.m:
            raise InputError("the shell is too steep for this series.", f"Keep a and b under {_STEEPEST} m.")
        if not (isinstance(self.terms, Integral) and 2 <= self.terms <= _MOST_TERMS):
            raise InputError(f"terms = {self.terms!r} is not allowed.", f"Give a whole number from 2 to {_MOST_TERMS}.")

    @cached_property
    def _modes(self) -> tuple[_Modes, _Modes]:
        first = _Modes(self.a, self.m, self.terms)
        return first, first if self.a == self.b else _Modes(self.b, self.m, self.terms)

    @property
    def eigenvalues(self) -> Array:
        """The k of the even modes along x, in rising order."""
        return np.array(self._modes[0].eigenvalues)

    def _load(self, x: Array, y: Array) -> Array:
        return np.asarray(self.load + self.self_weight * np.hypot(np.cosh(x / self.m), np.sinh(y / self.m)))

    @cached_property
    def _amplitudes(self) -> Array:
        u, v = self._modes
        load = self._load(u.points[:, None], v.points) * np.outer(u.weights, v.weights)
        return np.asarray(self.m * (u(u.points).T @ load @ v(v.points)) / np.add.outer(u.eigenvalues, v.eigenvalues))

    def evaluate(self, name: str, /, *, x: ArrayLike, y: ArrayLike) -> Array:
        """F, F_x, F_y, F_xy, n_x, n_y, n_xy, S_1 or S_2, at points that broadcast.

        Every mode has X'' = 0 at its ends, so on an edge the force along it is taken from Pucher's equation.
        At a corner the shear is infinite, and the normal forces have no one value: they are NaN there.
        """
        check_names([name], _FIELDS, "field")
        x, y = np.asarray(x, float), np.asarray(y, float)
        if not ((np.abs(x) <= self.a * (1 + _ROUNDING)).all() and (np.abs(y) <= self.b * (1 + _ROUNDING)).all()):
            raise InputError("a point lies outside the plan.", f"Keep |x| <= {self.a:g} and |y| <= {self.b:g}.")
        (along_x, along_y, sign, power), (u, v) = _FIELDS[name], self._modes
        values = np.einsum("...j,...j->...", u(x, along_x) @ self._amplitudes, v(y, along_y))
        on_x, on_y = np.abs(x) >= self.a * (1 - _ROUNDING), np.abs(y) >= self.b * (1 - _ROUNDING)
        if along_x + along_y == 2:
            load = self._load(x, y)
            if along_x != 1:
                edge, along = (on_x, y) if along_x else (on_y, x)
                values = np.where(edge, -self.m * load / np.cosh(along / self.m), values)
            singular = np.copysign(np.inf, x * y * load) if along_x == 1 else np.nan
            values = np.where(on_x & on_y & (load != 0), singular, values)
        return np.asarray(sign * values * (np.cosh(x / self.m) / np.cosh(y / self.m)) ** power)[()]
