"""The membrane on a shallow elliptic paraboloid, by the series of Dulácska and Jankó (1976), corrected.

The plan is |x| <= a, |y| <= b and the surface z = fx (x/a)^2 + fy (y/b)^2, with curvatures kx, ky and rho = kx/ky.
A unit force n_x on x = a is expanded in c cos(k y), with k = m pi/(2b) and c = 4 sin(m pi/2)/(m pi) for odd m. Each
harmonic then varies along x with C and S, the hyperbolic functions of alpha x, alpha = k sqrt(rho), scaled so that
C = 1 on x = a. C is even in x for a symmetric load, and odd for an antisymmetric one.

The terms fall exponentially for |x| < a. On x = +-a they fall only like a power of m, and the sums are found by Euler's
method of averaging, or in a corner from the sum of 1/m^2.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fdsolver.errors import InputError, check_names
from fdsolver.support.arrays import Array

FIELDS = ("F", "n_x", "n_y", "n_xy", "u", "v", "w")
LOADS = ("symmetric", "antisymmetric", "uniform")
_MOST_TERMS = 2_000_000
_DECAY = 40.0  # a term is dropped once its exponent has fallen by this much
_AVERAGED_PHASE = 5 * _DECAY  # partial sums are averaged until the terms' phase has advanced by this much
_TAPER = 12  # the steepness of the error function that weights the terms, so that it runs from 1 to 0 to round-off


@dataclass(frozen=True)
class Paraboloid:
    """A shell with half spans ``a`` and ``b``, rises ``fx`` and ``fy``, ``stiffness`` E h and Poisson's ratio ``nu``.

    ``support`` is "diaphragm" or "no-deflection", on all four edges.

    Examples
    --------
    A paraboloid of revolution on diaphragms sinks evenly, by p / (k^2 E h).

    >>> round(float(Paraboloid(1, 1, 0.25, 0.25).field("w", "uniform", 0.3, 0.6)), 12)
    4.0
    """

    a: float
    b: float
    fx: float
    fy: float
    stiffness: float = 1.0
    nu: float = 0.2
    support: str = "diaphragm"

    def __post_init__(self) -> None:
        check_names([self.support], ("diaphragm", "no-deflection"), "support")
        if not all(0 < value < math.inf for value in (self.a, self.b, self.fx, self.fy, self.stiffness)):
            raise InputError("a span, a rise or the stiffness is not positive.", "Give positive, finite numbers.")

    @property
    def curvatures(self) -> tuple[float, float]:
        """kx and ky."""
        return 2 * self.fx / self.a**2, 2 * self.fy / self.b**2

    def field(self, name: str, load: str, x: ArrayLike, y: ArrayLike, terms: int | None = None) -> Array:
        """One of F, n_x, n_y, n_xy, u, v and w under a unit load, at points that broadcast.

        Parameters
        ----------
        load : {"symmetric", "antisymmetric", "uniform"}
            A thrust of 1 on x = -a with a thrust of 1 or -1 on x = a, or a vertical load of 1.
        terms : int
            Stop after this many terms, as a hand calculation does. By default the sum is converged.
            In a corner the converged shear is infinite, and n_x, n_y and w, which have no single value, are NaN.
        """
        check_names([name], FIELDS, "field")
        check_names([load], LOADS, "load")
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        if not (np.all(np.abs(x) <= self.a) and np.all(np.abs(y) <= self.b)):
            raise InputError("a point lies outside the plan.", "Keep |x| <= a and |y| <= b.")
        (kx, ky), stiffness, nu = self.curvatures, self.stiffness, self.nu
        force = {"symmetric": -1.0, "antisymmetric": 1.0, "uniform": 1 / kx}[load]
        if self.support != "diaphragm":
            sag, edge = 0.0, 0.0
        elif load == "uniform":
            sag = 1 / (kx**2 * stiffness)
            edge = 1 / (ky**2 * stiffness) - sag
        else:
            sag, edge = 0.0, force * (kx / ky + nu) / (ky * stiffness)
        harmonics = _Harmonics(self, load == "antisymmetric", force, edge)
        total = np.array([harmonics.sum(name, *point, terms) for point in zip(x.flat, y.flat)]).reshape(x.shape)
        if load == "uniform":  # arches along x carry the load, and the series takes their thrust off the edges
            total += {
                "F": force * (self.b**2 - y**2) / 2,
                "n_x": -force,
                "w": sag,
                "u": (kx * sag - force / stiffness) * x,
                "v": (ky * sag + nu * force / stiffness) * y,
            }.get(name, 0.0)
        return total[()]


@dataclass(frozen=True)
class _Harmonics:
    """The series for n_x = ``force`` and w = ``edge`` on x = a."""

    shell: Paraboloid
    odd: bool
    force: float
    edge: float

    def amplitudes(self, name: str, x: float, m: Array) -> Array:
        """The factors of c cos(k y), or for n_xy and v of c sin(k y)."""
        shell, force, edge = self.shell, self.force, self.edge
        (kx, ky), a, nu, unit = shell.curvatures, shell.a, shell.nu, self.force / shell.stiffness
        rho, k = kx / ky, m * np.pi / (2 * shell.b)
        alpha, g, sign = k * math.sqrt(rho), (rho - 1) ** 2 / 2, math.copysign(1, x)
        # Only decaying exponentials are formed, so nothing overflows.
        decay, near, far = np.exp(-alpha * (a - abs(x))), np.expm1(-2 * alpha * abs(x)), np.expm1(-2 * alpha * a)
        cosh, sinh, cosh_end, sinh_end = decay * (2 + near), -sign * decay * near, 2 + far, -far
        c, s, scale, other = (sinh, cosh, sinh_end, cosh_end) if self.odd else (cosh, sinh, cosh_end, sinh_end)
        c, s, t = c / scale, s / scale, other / scale
        c_slope, s_slope = x * s - a * t * c, x * c - a * t * s
        match name:
            case "F":
                return np.asarray(-force * c / k**2)
            case "n_x" | "n_y":
                return np.asarray(force * c * (1 if name == "n_x" else -rho))
            case "n_xy":
                return np.asarray(-force * math.sqrt(rho) * s)
            case "w":
                return np.asarray(unit * g * alpha * c_slope / kx + edge * c)
            case "u":
                return np.asarray(unit * (g * s_slope + (1 + nu * rho - g) * s / alpha) + kx * edge * s / alpha)
        return np.asarray(unit * (g * c_slope / math.sqrt(rho) - (rho + nu) * c / k) + ky * edge * c / k)

    def sum(self, name: str, x: float, y: float, terms: int | None) -> float:
        """The series at one point."""
        a, b, (kx, ky) = self.shell.a, self.shell.b, self.shell.curvatures
        rate = np.pi / b * math.sqrt(kx / ky)  # by which alpha grows from one term to the next
        sine, angle = name in ("n_xy", "v"), np.pi * (1 - abs(y) / b)  # by which the terms' phase advances
        if terms is None and angle == 0 and not sine:
            return math.nan if abs(x) == a and name not in ("F", "u") else 0.0
        if terms is None and angle == 0 and abs(x) == a and name == "n_xy":
            return math.copysign(math.inf, self.amplitudes(name, x, np.ones(1))[0] * y)
        # The terms that the plain sum needs, and those that the averaged one does.
        direct = _DECAY / (rate * (a - abs(x))) if abs(x) < a else math.inf
        averaged = _AVERAGED_PHASE / angle if angle else math.inf
        corner = direct == averaged == math.inf
        count = terms or 2 + math.ceil(_DECAY / (rate * a) if corner else min(direct, averaged, _MOST_TERMS))
        if count > _MOST_TERMS:
            raise InputError(
                f"({x:g}, {y:g}) is too near a corner for the series.", "Move it, or take the corner itself."
            )
        j = np.arange(count)
        m, amplitudes = 2.0 * j + 1, self.amplitudes(name, x, 2.0 * j + 1)
        series = 4 * (-1.0) ** j / (m * np.pi) * amplitudes * (np.sin if sine else np.cos)(m * np.pi * y / (2 * b))
        if terms is None and corner:  # the last terms are a constant over m^2
            return float(series.sum() + series[-1] * m[-1] ** 2 * special.polygamma(1, count + 0.5) / 4)
        if terms is None and averaged < direct:  # a smooth average of the partial sums cancels their oscillation
            series *= special.erfc(_TAPER * (j / count - 0.5)) / 2
        return float(series.sum())
