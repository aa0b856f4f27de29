"""The plate that is equivalent to a double-layer lattice, after Kollar's simplified continuum method."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.structures.frame.equivalent import check_positive, complete, equivalent, pattern_of, unit_layers
from fdsolver.structures.frame.layers import NEGLIGIBLE, Layer, squares
from fdsolver.support.arrays import Array

_ISOTROPY = 1e-9  # ratios of stiffnesses that differ by less are the same

_Moment = TypeVar("_Moment", float, Array)


@dataclass(frozen=True, eq=False)
class Lattice:
    """A double-layer lattice and its equivalent plate, B w_xxxx + 2 H w_xxyy + B w_yyyy = p.

    Attributes
    ----------
    top, bottom : Layer
    B, B12, Bt : float
        m_x = -(B w_xx + B12 w_yy) and m_xy = -Bt w_xy.
    S : float
        The shear force per width that tilts the plate by one radian.
    forces : dict
        For each family of bars, such as ``N_top_0`` or ``N_web_45``, its force under a unit m_x, m_y, m_xy, q_x and
        q_y. The number is the bars' angle in plan; for a web, from its bottom joint to its top one.
    """

    name: str
    bay: float
    depth: float
    E: float
    areas: Mapping[str, float]
    top: Layer
    bottom: Layer
    B: float
    B12: float
    Bt: float
    S: float
    forces: Mapping[str, Array]

    @property
    def H(self) -> float:
        """The apparent torsional stiffness, B12 + Bt."""
        return self.B12 + self.Bt

    @property
    def nu(self) -> float:
        """The plate's Poisson's ratio, B12 / B."""
        return self.B12 / self.B

    def solid_shell(self) -> dict[str, float]:
        """The ``E``, ``h`` and ``nu`` of the solid shell with the same stiffness in stretching and in bending."""
        membrane = self.top.stiffness + self.bottom.stiffness
        nu = membrane[0, 1] / membrane[0, 0]
        gaps = (2 * membrane[2, 2] / membrane[0, 0] - (1 - nu), self.nu - nu, self.H / self.B - 1)
        if max(map(abs, gaps)) > _ISOTROPY:
            raise InputError(
                "no solid shell is equivalent to this lattice: it is not isotropic with one Poisson's ratio.",
                "Triangles on triangles are, and so are braced squares whose diagonals have 1/sqrt(2) of the area.",
            )
        thickness = math.sqrt(12 * self.B / membrane[0, 0])
        return {"E": float(membrane[0, 0] * (1 - nu**2) / thickness), "h": thickness, "nu": float(nu)}


def change_poisson(
    m_x: _Moment, m_y: _Moment, m_xy: _Moment, *, old: float, new: float, H_over_B: float = 1.0
) -> tuple[_Moment, _Moment, _Moment]:
    """Moments for the Poisson's ratio ``new`` from those of a plate with the same B and H and the ratio ``old``.

    Hinged and clamped plates keep their deflection, so this is exact for them; with a free edge it is approximate.

    >>> change_poisson(1.0, 0.5, 2.0, old=0, new=0.25)
    (1.125, 0.75, 1.5)
    """
    if not abs(old) < 1 or (old == H_over_B and new != old):
        raise InputError(
            "the moments for this ratio do not determine the curvatures.",
            "Start from a plate with |nu| < 1 and, unless neither has any, with torsional stiffness.",
        )
    own, other = (1 - new * old) / (1 - old**2), (new - old) / (1 - old**2)
    twist = (H_over_B - new) / (H_over_B - old) if old != new else 1.0
    return own * m_x + other * m_y, own * m_y + other * m_x, twist * m_xy


def double_layer(name: str, *, bay: float, depth: float, E: float, areas: Mapping[str, float]) -> Lattice:
    """The equivalent plate of a lattice. ``bay`` is the length of a top bar.

    >>> frame = double_layer("square-on-offset-square", bay=2, depth=1, E=8, areas={"top": 1, "bottom": 1, "web": 1})
    >>> round(frame.B, 12), frame.H
    (2.0, 0.0)
    """
    areas = complete(areas, pattern_of(name))
    for key, value in {"bay": bay, "depth": depth, "E": E, **{f"areas.{k}": v for k, v in areas.items()}}.items():
        check_positive(value, key)
    ea = {kind: E * area for kind, area in areas.items()}
    plate = equivalent(name, bay, depth, {kind: tree.const(value) for kind, value in ea.items()})
    rows = {key: np.array([float(share.value) for share in row]) for key, row in plate.forces.items()}
    forces = {key: np.where(np.abs(row) < NEGLIGIBLE * np.abs(row[:3]).max(), 0.0, row) for key, row in rows.items()}
    b, b12, b33 = (float(entry.value) for entry in plate.bending.values())
    top, bottom = (_layer(name, part, bay, ea) for part in ("top", "bottom"))
    return Lattice(name, bay, depth, E, areas, top, bottom, b, b12, 2 * b33, float(plate.shear.value), forces)


def _layer(name: str, part: str, bay: float, ea: Mapping[str, float]) -> Layer:
    if f"{part}_diagonal" in ea:
        return squares(bay, ea[part], ea[f"{part}_diagonal"])
    unit = unit_layers(name, part, bay)[part]
    return Layer(ea[part] * unit.stiffness, unit.forces)
