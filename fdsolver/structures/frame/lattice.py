"""The plate that is equivalent to a double-layer lattice, after Kollar's simplified continuum method."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from fdsolver.errors import InputError, check_names, located
from fdsolver.structures.frame.layers import (
    NEGLIGIBLE,
    Layer,
    direction,
    hexagons,
    shared_stiffness,
    squares,
    triangles,
    turned_squares,
)
from fdsolver.structures.frame.patterns import PATTERNS, Pattern
from fdsolver.support.arrays import Array

_R2, _R3 = math.sqrt(2), math.sqrt(3)
_DEFAULTS = {"top_diagonal": "top", "bottom_diagonal": "bottom", "post": "web"}  # for areas left out
_ISOTROPY = 1e-9  # ratios of stiffnesses that differ by less are the same
_SMALLEST, _LARGEST = 1e-40, 1e40  # of a size, an area or E, so that their products stay in range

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

    The two layers take +-m/depth and act in series. Where only one of them resists shear, it forms closed tubes with
    inclined webs, and these take the twist.

    >>> frame = double_layer("square-on-offset-square", bay=2, depth=1, E=8, areas={"top": 1, "bottom": 1, "web": 1})
    >>> round(frame.B, 12), frame.H
    (2.0, 0.0)
    """
    with located("lattice"):
        check_names([name], PATTERNS, "lattice")
    pattern = PATTERNS[name]
    areas = _complete(areas, pattern)
    for key, value in {"bay": bay, "depth": depth, "E": E, **{f"areas.{k}": v for k, v in areas.items()}}.items():
        if not _SMALLEST < value < _LARGEST:
            raise InputError(
                f"{value:g} is not allowed here.", "Give a positive number, within 1e-40 to 1e40.", key=key
            )
    ea = {key: E * area for key, area in areas.items()}
    top, bottom = _layers(name, bay, ea)
    bending = depth**2 * shared_stiffness(top, bottom)
    shear, forces = _webs(pattern, bay, depth, ea)
    tubes, carried, twists = _tubes(name, bay, depth, ea)
    for part, layer, sign in (("top", top, -1), ("bottom", bottom, 1)):
        for angle, row in layer.forces.items():
            forces[f"N_{part}_{angle}"] = np.append(sign * row @ (np.eye(3) - carried) / depth, [0.0, 0.0])
    for family in pattern.families:
        if family.area not in twists:
            continue
        for angle in family.angles:
            c, s = direction(angle)
            along_bar = np.array([c * c, s * s, 2 * c * s])
            forces[f"N_{family.part}_{angle}"][:3] += twists[family.area] * along_bar @ carried
    bending += tubes * carried * [1, 1, 0.5]
    forces = {key: np.where(np.abs(row) < NEGLIGIBLE * np.abs(row[:3]).max(), 0.0, row) for key, row in forces.items()}
    b, b12, b33 = float(bending[0, 0]), float(bending[0, 1]), float(bending[2, 2])
    return Lattice(name, bay, depth, E, areas, top, bottom, b, min(b12, b), 2 * b33, shear, forces)


def _complete(areas: Mapping[str, float], pattern: Pattern) -> dict[str, float]:
    with located("areas"):
        check_names(areas, pattern.areas, "kind of bar")
        if missing := [key for key in ("top", "bottom", "web") if key not in areas]:
            raise InputError(f"the area of the {missing[0]} bars is missing.", "Give top, bottom and web.")
    return {key: areas[key if key in areas else _DEFAULTS[key]] for key in pattern.areas}


def _layers(name: str, a: float, ea: Mapping[str, float]) -> tuple[Layer, Layer]:
    match name:
        case "triangle-on-offset-triangle":
            return triangles(a, ea["top"]), triangles(a, ea["bottom"])
        case "turned-square-on-square":
            return turned_squares(a, ea["top"]), squares(_R2 * a, ea["bottom"])
        case "hexagon-on-triangle":
            return hexagons(a, ea["top"]), triangles(_R3 * a, ea["bottom"])
    return squares(a, ea["top"], ea.get("top_diagonal")), squares(a, ea["bottom"], ea.get("bottom_diagonal"))


def _webs(pattern: Pattern, a: float, h: float, ea: Mapping[str, float]) -> tuple[float, dict[str, Array]]:
    """The shear stiffness, and the webs' forces: one with the plan vector d takes a share d . q of the shear."""
    web = next(family for family in pattern.families if family.area == "web")
    length, plan_area = math.hypot(web.reach * a, h), math.prod(pattern.cell) * a**2 / len(pattern.bottom)
    vectors = {angle: web.reach * a * direction(angle) for angle in web.angles}
    spread = sum(float(d[0]) ** 2 for d in vectors.values()) / plan_area
    forces = {f"N_web_{angle}": np.append(np.zeros(3), -length / h * d / spread) for angle, d in vectors.items()}
    flexibility = length**3 / (ea["web"] * h**2 * spread)
    if "post" in ea:
        forces["N_post"] = np.array([0, 0, 0, a, a], float)
        flexibility += h / ea["post"]
    return 1 / flexibility, forces


def _tubes(name: str, a: float, h: float, ea: Mapping[str, float]) -> tuple[float, Array, dict[str, float]]:
    """The tubes' torsional stiffness, the projection on the moments that they carry, and the forces in their bars.

    A bar's force is the given factor times the bending moment, of those carried, in its own direction.
    """
    if name == "braced-square-on-offset-square":
        web = math.hypot(a / _R2, h)
        stiffness = h**2 / (2 * a) / (_R2 / ea["top_diagonal"] + 4 * (web / a) ** 3 / ea["web"])
        return stiffness, np.diag([0.0, 0.0, 1.0]), {"top_diagonal": -_R2 * a / h, "web": 2 * web / h}
    if name == "hexagon-on-triangle":
        web = math.hypot(a, h)
        stiffness = 2 * h**2 / a / (9 / ea["bottom"] + _R3 / ea["top"] + 2 * _R3 * (web / a) ** 3 / ea["web"])
        deviator = np.array([[0.5, -0.5, 0], [-0.5, 0.5, 0], [0, 0, 1]])
        return stiffness, deviator, {"top": -_R3 * a / h, "bottom": 3 * a / h, "web": -_R3 * web / h}
    return 0.0, np.zeros((3, 3)), {}
