"""The double trigonometric series of a linear shallow shell on diaphragms.

The plan is |x| <= l_x/2, |y| <= l_y/2, and the surface z = f_x (2x/l_x)^2 + f_y (2y/l_y)^2, with z, w and the load
pointing down. Each term sin(a (x + l_x/2)) sin(b (y + l_y/2)), with a = m pi/l_x and b = n pi/l_y, solves Vlasov's
equations by itself. With s = a^2 + b^2 and t = z_yy a^2 + z_xx b^2, a load term p gives

    w = p s^2/(D s^4 + E h t^2),      F = p E h t/(D s^4 + E h t^2).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fdsolver.errors import InputError, check_names
from fdsolver.support.arrays import Array

__all__ = ["ShallowShellSeries"]

_FIELDS = ("w", "F", "n_x", "n_y", "n_xy", "m_x", "m_y", "m_xy", "extra_load", "extra_strain")
_ROUNDING = 1e-12  # of a half span: a point may lie this far outside the plan


@dataclass(frozen=True)
class ShallowShellSeries:
    """A paraboloid, cylinder, saddle or plate on four diaphragms, under a load that is uniform on a rectangle.

    Parameters
    ----------
    spans, rises : (float, float)
        l_x and l_y; f_x and f_y, which have opposite signs on a saddle.
    E, h, nu, load : float
    patch : ((float, float), (float, float)), optional
        The loaded intervals of x and y; by default the whole plan.
    terms : int
        The largest m and n. The error of forces and moments falls as 1/terms^2 or faster.

    Examples
    --------
    Without rise it is Navier's plate, which sinks by 0.00406 p l^4/D:

    >>> plate = ShallowShellSeries(spans=(1, 1), rises=(0, 0), E=12, h=1, nu=0)
    >>> round(float(plate.evaluate("w", 0, 0)), 5)
    0.00406
    """

    spans: tuple[float, float]
    rises: tuple[float, float]
    E: float
    h: float
    nu: float
    load: float = 1.0
    patch: tuple[tuple[float, float], tuple[float, float]] | None = None
    terms: int = 801

    def __post_init__(self) -> None:
        if not all(0 < value < np.inf for value in (*self.spans, self.E, self.h, self.terms)):
            raise InputError("a span, E, h or terms is not positive and finite.", "Give positive numbers.")
        if not (-1 < self.nu <= 0.5 and np.isfinite([*self.rises, self.load]).all()):
            raise InputError("nu, a rise or the load is out of range.", "Give finite numbers, with -1 < nu <= 0.5.")
        if not all(-span / 2 <= low < high <= span / 2 for span, (low, high) in zip(self.spans, self.patch or ())):
            raise InputError("the patch is empty or leaves the plan.", "The plan is centered on the origin.")

    @property
    def _bending(self) -> float:
        return self.E * self.h**3 / (12 * (1 - self.nu**2))

    @cached_property
    def _axes(self) -> list[tuple[Array, Array]]:
        """Along each axis, the wave numbers that the load excites, and its coefficients."""
        axes = []
        for k, span in enumerate(self.spans):
            low, high = self.patch[k] if self.patch else (-span / 2, span / 2)
            step = 2 if low == -high else 1  # a symmetric load has only odd terms
            waves = np.arange(1, self.terms + 1, step) * np.pi / span
            drop = np.cos(waves * (low + span / 2)) - np.cos(waves * (high + span / 2))
            axes.append((waves, 2 * drop / (waves * span)))
        return axes

    @cached_property
    def _amplitudes(self) -> dict[str, Array]:
        (a, along_x), (b, along_y) = self._axes
        z_xx, z_yy = (8 * rise / span**2 for rise, span in zip(self.rises, self.spans))
        s, t = np.add.outer(a**2, b**2), np.add.outer(z_yy * a**2, z_xx * b**2)
        share = self.load * np.outer(along_x, along_y) / (self._bending * s**4 + self.E * self.h * t**2)
        return {"w": share * s**2, "F": share * self.E * self.h * t}

    def evaluate(self, name: str, x: ArrayLike, y: ArrayLike) -> Array:
        """A field at points that broadcast: w, F, n_x, n_y, n_xy, m_x, m_y or m_xy.

        ``extra_load`` is L(F, w) and ``extra_strain`` is -L(w, w)/2: the terms that the linear theory drops from
        equilibrium and from compatibility, evaluated on its solution.
        """
        check_names([name], _FIELDS, "field")
        points = [np.asarray(x, float), np.asarray(y, float)]
        if not all(np.all(np.abs(place) <= span / 2 * (1 + _ROUNDING)) for place, span in zip(points, self.spans)):
            raise InputError("a point lies outside the plan.", "The plan is centered on the origin.")

        def derivative(unknown: str, *orders: int) -> Array:
            along_x, along_y = (
                waves**order * np.sin(np.multiply.outer(place + span / 2, waves) + order * np.pi / 2)
                for (waves, _), order, place, span in zip(self._axes, orders, points, self.spans)
            )
            return np.asarray(np.einsum("...n,...n->...", along_x @ self._amplitudes[unknown], along_y))[()]

        if name in self._amplitudes:
            return derivative(name, 0, 0)
        w_xx, w_xy, w_yy = derivative("w", 2, 0), derivative("w", 1, 1), derivative("w", 0, 2)
        f_xx, f_xy, f_yy = derivative("F", 2, 0), derivative("F", 1, 1), derivative("F", 0, 2)
        fields: dict[str, Array] = {
            "n_x": f_yy,
            "n_y": f_xx,
            "n_xy": -f_xy,
            "m_x": -self._bending * (w_xx + self.nu * w_yy),
            "m_y": -self._bending * (w_yy + self.nu * w_xx),
            "m_xy": -self._bending * (1 - self.nu) * w_xy,
            "extra_load": f_xx * w_yy - 2 * f_xy * w_xy + f_yy * w_xx,
            "extra_strain": w_xy**2 - w_xx * w_yy,
        }
        return fields[name]
