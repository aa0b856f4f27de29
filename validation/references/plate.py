"""Kollár's equivalent plate, w_xxxx + 2 H w_xxyy + w_yyyy = 1 on a panel 1 x b, with nu = 0.

The moments are m_x = -w_xx, m_y = -w_yy and m_xy = -H w_xy.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.linalg import spsolve

from fdsolver.series.plate import LevySeries

POINTS = {  # the field, and its place as shares of the two sides
    "w_centre": ("w", 0.5, 0.5),
    "mx_centre": ("m_x", 0.5, 0.5),
    "my_centre": ("m_y", 0.5, 0.5),
    "mx_edge_mid": ("m_x", 0.0, 0.5),
    "my_edge_mid": ("m_y", 0.5, 0.0),
    "mxy_corner": ("m_xy", 0.0, 0.0),
}
CLAMPED_MODES = 60  # along each axis; the edge moments are the slowest, and err by 2e-9 here
COLUMN_WAVES = 200  # along each axis, in the shorter of two sums


class ClampedPlate:
    """The clamped panel by Galerkin's method, in even polynomials that vanish with their slopes at both ends.

    Their second derivatives are the orthonormal Legendre polynomials of degrees 2, 4, ..., which keeps the equations
    well conditioned.
    """

    def __init__(self, torsion: float, b: float, modes: int = CLAMPED_MODES) -> None:
        self.torsion, self.b = torsion, b
        degrees = 2 * np.arange(1, modes + 1)
        curvatures = np.eye(2 * modes + 1)[:, degrees] * np.sqrt(degrees + 0.5)
        self.basis = legendre.legint(curvatures, 2, lbnd=-1)
        mass, slope, bending = (self._products(order) for order in range(3))
        along_x, along_y = 2**2, (2 / b) ** 2  # the factors of a second derivative, from [-1, 1] to the sides
        stiffness = (
            along_x**2 * sparse.kron(bending, mass, "csc")
            + 2 * torsion * along_x * along_y * sparse.kron(slope, slope, "csc")
            + along_y**2 * sparse.kron(mass, bending, "csc")
        )
        load = 2 * self.basis[0]  # of the Legendre polynomials, only the constant has an integral
        self.amplitudes = spsolve(stiffness, np.kron(load, load)).reshape(modes, modes)

    def _products(self, order: int) -> sparse.csr_array:
        """The integrals of the products of a derivative of the basis. Outside five diagonals they vanish."""
        series = legendre.legder(self.basis, order)
        full = series.T * (2 / (2 * np.arange(len(series)) + 1)) @ series
        return sparse.csr_array(np.triu(np.tril(full, 2), -2))

    def _shapes(self, unit: np.ndarray | float, order: int) -> np.ndarray:
        return legendre.legval(unit, legendre.legder(self.basis, order)).T

    def evaluate(self, field: str, /, *, x: float, y: float) -> float:
        """w, m_x, m_y or m_xy at a point."""
        i, j, factor = {"w": (0, 0, 1), "m_x": (2, 0, -1), "m_y": (0, 2, -1), "m_xy": (1, 1, -self.torsion)}[field]
        derivative = self._shapes(2 * x - 1, i) @ self.amplitudes @ self._shapes(2 * y / self.b - 1, j)
        return float(factor * 2**i * (2 / self.b) ** j * derivative)


def sag_between_columns(torsion: float, b: float, waves: int = COLUMN_WAVES) -> float:
    """w at the center of one of many like panels, with a column under each corner.

    The columns put a load of -1 on each wave exp(2 pi i (m x + n y/b)) but the constant one. Center and column differ
    only in the waves with odd m + n. With half weights on the last waves the sum errs by c/waves^2 + O(waves^-4), and
    Richardson's rule removes the first term.
    """

    def partial_sum(last: int) -> float:
        k = np.arange(-last, last + 1)
        weights = np.where(np.abs(k) == last, 0.5, 1.0)
        s, t = (2 * np.pi * k[:, None]) ** 2, (2 * np.pi * k / b) ** 2
        odd = np.add.outer(k, k) % 2 == 1
        return float(np.sum(2 * np.outer(weights, weights)[odd] / (s**2 + 2 * torsion * s * t + t**2)[odd]))

    return (4 * partial_sum(2 * waves) - partial_sum(waves)) / 3


@cache
def _panel(support: str, torsion: float, b: float) -> ClampedPlate | LevySeries:
    if support == "clamped":
        return ClampedPlate(torsion, b)
    return LevySeries(1, b, {"B11": 1, "B22": 1, "B12": 0, "B33": torsion / 2}, terms=20_000)


def reference_row(row: Mapping[str, str]) -> dict[str, float]:
    """One value of a hinged or clamped panel, or of one on columns."""
    torsion, b = float(row["H_over_B"]), 1 / float(row["a_over_b"])
    if row["support"] == "point_columns_interior_panel":
        return {"value": sag_between_columns(torsion, b)}
    field, x, y = POINTS[row["quantity"]]
    return {"value": _panel(row["support"], torsion, b).evaluate(field, x=x, y=y * b)}
