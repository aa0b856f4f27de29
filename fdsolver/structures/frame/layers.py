"""Single layers of pin-jointed bars, as membranes: (n_x, n_y, n_xy) = T (e_x, e_y, gamma_xy).

After Kollar's simplified continuum method for double-layer space frames. Angles are in degrees from the x axis.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fdsolver.errors import InputError
from fdsolver.support.arrays import Array

NEGLIGIBLE = 1e-13  # an entry or an eigenvalue below this share of the largest is round-off
_UNCARRIED = 1e-9  # the share of the forces that a layer may leave unbalanced
_MEAN = np.array([1.0, 1.0, 0.0])  # an equal stretch in all directions


@dataclass(frozen=True, eq=False)
class Layer:
    """A plane lattice.

    Attributes
    ----------
    stiffness : array
        The membrane matrix T.
    forces : dict
        For the bars at each angle, their force under a unit n_x, n_y and n_xy.
    """

    stiffness: Array
    forces: Mapping[float, Array]

    def bar_forces(self, n_x: float, n_y: float, n_xy: float = 0.0) -> dict[float, float]:
        """The force in the bars at each angle, tension positive.

        >>> squares(bay=2.0, EA=1.0).bar_forces(3.0, 1.0)
        {0: 6.0, 90: 2.0}
        """
        n = np.array([n_x, n_y, n_xy], float)
        if np.abs(self.stiffness @ _inverse(self.stiffness) @ n - n).max() > _UNCARRIED * np.abs(n).max():
            raise InputError(
                "the layer is a mechanism under these forces.",
                "Squares carry no n_xy, turned squares need n_x = n_y, and hexagons carry only n_x = n_y.",
            )
        return {angle: float(row @ n) for angle, row in self.forces.items()}


def _inverse(matrix: Array) -> Array:
    return np.asarray(np.linalg.pinv(matrix, NEGLIGIBLE, hermitian=True))


def direction(angle: float) -> Array:
    """The unit vector at an angle, exact along the axes."""
    vector = np.array([math.cos(math.radians(angle)), math.sin(math.radians(angle))])
    return np.where(np.abs(vector) < 1e-15, 0.0, vector)


def straight_bars(families: Mapping[float, tuple[float, float]]) -> Layer:
    """Families of parallel bars that run straight through: for each angle, their EA and their spacing.

    A bar's strain is c . e with c = (cos^2, sin^2, cos sin), so T is the sum of EA c c^T / spacing.
    """
    if not all(0 < value < math.inf for family in families.values() for value in family):
        raise InputError("a bar's stiffness or spacing is not positive.", "Check EA, the sizes and the angles.")
    strains = {}
    for angle in families:
        c, s = direction(angle)
        strains[angle] = np.array([c * c, s * s, c * s])
    matrix = np.sum([ea / gap * np.outer(strains[k], strains[k]) for k, (ea, gap) in families.items()], axis=0)
    return Layer(matrix, {angle: ea * strains[angle] @ _inverse(matrix) for angle, (ea, _) in families.items()})


def triangles(bay: float, EA: float, alpha: float = 60, beta: float = 60) -> Layer:
    """Triangles on a base of length ``bay`` along x, with the base angles alpha and beta."""
    if not (alpha > 0 and beta > 0 and alpha + beta < 180):
        raise InputError("these angles make no triangle.", "Both must be positive, with a sum below 180 degrees.")
    left, right, apex = (direction(angle)[1] for angle in (alpha, beta, alpha + beta))
    return straight_bars({0: (EA, bay * left * right / apex), alpha: (EA, bay * left), 180 - beta: (EA, bay * right)})


def squares(bay: float, EA: float, diagonals: float | None = None) -> Layer:
    """Squares along the axes. With the EA of ``diagonals``, each is braced by both."""
    families: dict[float, tuple[float, float]] = {0: (EA, bay), 90: (EA, bay)}
    if diagonals is not None:
        families[45] = families[135] = diagonals, bay / math.sqrt(2)
    return straight_bars(families)


def turned_squares(bay: float, EA: float) -> Layer:
    """Squares at 45 degrees to the axes."""
    return straight_bars({45: (EA, bay), 135: (EA, bay)})


def hexagons(bay: float, EA: float) -> Layer:
    """Regular hexagons of side ``bay``. They resist only an equal stretch in all directions."""
    dense = straight_bars(dict.fromkeys((30, 90, 150), (EA, math.sqrt(3) * 1.5 * bay)))  # the same length per area
    mean = _MEAN @ dense.stiffness @ _MEAN / 4
    return Layer(mean * np.outer(_MEAN, _MEAN), dict.fromkeys(dense.forces, math.sqrt(3) * bay / 2 * _MEAN))
