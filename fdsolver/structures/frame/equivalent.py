"""The stiffnesses and bar forces of a double-layer lattice, as formulas of its areas, which may vary over the plan.

Every layer here is alike along x and y. So its matrix T is diagonal in three states of strain: an equal stretch, an
opposite stretch, and a shear. In each state the two layers take +-m/depth and act in series. Where only one of them
resists shear, it forms closed tubes with inclined webs, and these take the twist.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from fdsolver.errors import InputError, check_names, located
from fdsolver.expressions import tree
from fdsolver.expressions.tree import ZERO, Expr
from fdsolver.structures.frame.layers import (
    NEGLIGIBLE,
    Layer,
    direction,
    hexagons,
    squares,
    straight_bars,
    triangles,
    turned_squares,
)
from fdsolver.structures.frame.patterns import PATTERNS, Family, Pattern
from fdsolver.support.arrays import Array

_R2, _R3 = math.sqrt(2), math.sqrt(3)
_STATES = np.array([[1, 1, 0], [1, -1, 0], [0, 0, _R2]]) / _R2  # orthonormal rows of (e_x, e_y, gamma_xy)
_DEFAULTS = {"top_diagonal": "top", "bottom_diagonal": "bottom", "post": "web"}  # for kinds of bar left out
_SMALLEST, _LARGEST = 1e-40, 1e40  # of a size, an area or E, so that their products stay in range
_Section = TypeVar("_Section", float, Expr)


@dataclass(frozen=True)
class Equivalent:
    """A continuum in place of a lattice.

    Attributes
    ----------
    stretching, bending : dict
        The entries 11, 12 and 33 of the two matrices.
    shear
        The shear force per width that tilts it by one radian.
    forces : dict
        For each family of bars, its force under a unit m_x, m_y, m_xy, q_x and q_y.
    """

    stretching: dict[int, Expr]
    bending: dict[int, Expr]
    shear: Expr
    forces: dict[str, list[Expr]]


def pattern_of(name: str) -> Pattern:
    """The geometry of a lattice."""
    with located("lattice"):
        check_names([name], PATTERNS, "lattice")
    return PATTERNS[name]


def complete(sections: Mapping[str, _Section], pattern: Pattern, key: str = "areas") -> dict[str, _Section]:
    """A value for each kind of bar, with the defaults filled in."""
    with located(key):
        check_names(sections, pattern.areas, "kind of bar")
        if missing := [kind for kind in ("top", "bottom", "web") if kind not in sections]:
            what = "area" if key == "areas" else "value"
            raise InputError(f"the {what} of the {missing[0]} bars is missing.", "Give top, bottom and web.")
    return {kind: sections[kind if kind in sections else _DEFAULTS[kind]] for kind in pattern.areas}


def check_positive(values: Array | float, key: str) -> None:
    """Refuse a size, an area or a modulus that is not positive, or far out of range."""
    values = np.atleast_1d(values)
    if (bad := values[~((values > _SMALLEST) & (values < _LARGEST))]).size:
        raise InputError(f"{bad[0]:g} is not allowed here.", "Give a positive number, within 1e-40 to 1e40.", key=key)


def force_name(family: Family, angle: int) -> str:
    """The name of the force in some bars."""
    return "N_post" if family.area == "post" else f"N_{family.part}_{angle}"


def bar_length(family: Family, bay: float, depth: float) -> float:
    """From joint to joint."""
    return math.hypot(family.reach * bay, depth if family.part == "web" else 0.0)


def unit_layers(name: str, part: str, a: float) -> dict[str, Layer]:
    """The "top" or "bottom" layer with EA = 1, for each kind of bar in it."""
    shapes: dict[str, tuple[Callable[[float, float], Layer], Callable[[float, float], Layer], float]] = {
        "triangle-on-offset-triangle": (triangles, triangles, 1.0),
        "turned-square-on-square": (turned_squares, squares, _R2),
        "hexagon-on-triangle": (hexagons, triangles, _R3),
    }
    top, bottom, longer = shapes.get(name, (squares, squares, 1.0))
    layers = {part: top(a, 1.0) if part == "top" else bottom(longer * a, 1.0)}
    if f"{part}_diagonal" in PATTERNS[name].areas:
        layers[f"{part}_diagonal"] = straight_bars(dict.fromkeys((45, 135), (1.0, a / _R2)))
    return layers


def _cleaned(values: Array) -> Array:
    """Without the round-off that would make a zero, or the difference of two equal entries, a tiny number."""
    size = np.abs(values).max()
    values = np.where(np.abs(values) < NEGLIGIBLE * size, 0.0, values)
    return np.where(np.abs(values - values[0]) < NEGLIGIBLE * size, values[0], values)


def _in_states(layers: Mapping[str, Layer], ea: Mapping[str, Expr]) -> list[Expr]:
    """The stiffness of a layer in each state of strain."""
    units = {kind: _cleaned(np.diag(_STATES @ layer.stiffness @ _STATES.T)) for kind, layer in layers.items()}
    return [tree.add(*(float(unit[state]) * ea[kind] for kind, unit in units.items())) for state in range(3)]


def _entries(states: list[Expr]) -> dict[int, Expr]:
    equal, opposite, shear = states
    if equal is opposite:
        return {11: equal, 12: ZERO, 33: shear}
    return {11: (equal + opposite) / 2, 12: (equal - opposite) / 2, 33: shear}


def equivalent(name: str, a: float, h: float, ea: Mapping[str, Expr]) -> Equivalent:
    """The continuum for top bars of length a, the depth h, and the EA of each kind of bar."""
    pattern, layers = PATTERNS[name], {part: unit_layers(name, part, a) for part in ("top", "bottom")}
    stiffness = {part: _in_states(layer, ea) for part, layer in layers.items()}
    pairs = list(zip(stiffness["top"], stiffness["bottom"]))
    bending = [ZERO if top is ZERO or bottom is ZERO else h**2 * top * bottom / (top + bottom) for top, bottom in pairs]
    shear, forces = _webs(pattern, a, h, ea)
    tubes, carried, twists = _tubes(name, a, h, ea)
    for part, sign in (("top", -1), ("bottom", 1)):
        for kind, layer in layers[part].items():
            for angle, row in layer.forces.items():
                strains = _cleaned(_STATES @ layer.stiffness @ row) * (1 - carried)
                per_state = [
                    float(sign * strain / h) * ea[kind] / k if strain else ZERO
                    for strain, k in zip(strains, stiffness[part])
                ]
                forces[f"N_{part}_{angle}"] = [*_by_component(per_state), ZERO, ZERO]
    for family in (family for family in pattern.families if family.area in twists):
        for angle in family.angles:
            c, s = direction(angle)
            along_bar = _cleaned(_STATES @ [c * c, s * s, 2 * c * s]) * carried * twists[family.area]
            force = forces[force_name(family, angle)]
            force[:3] = [old + new for old, new in zip(force, _by_component([tree.const(v) for v in along_bar]))]
    bending = [own + float(share) * tubes for own, share in zip(bending, carried * [1, 1, 0.5])]
    return Equivalent(_entries([top + bottom for top, bottom in pairs]), _entries(bending), shear, forces)


def _by_component(per_state: list[Expr]) -> list[Expr]:
    """A force under unit m_x, m_y and m_xy, from that under a unit moment in each state."""
    equal, opposite, shear = per_state
    return [(equal + opposite) / _R2, (equal - opposite) / _R2, shear]


def _webs(pattern: Pattern, a: float, h: float, ea: Mapping[str, Expr]) -> tuple[Expr, dict[str, list[Expr]]]:
    """The shear stiffness, and the webs' forces: one with the plan vector d takes a share d . q of the shear."""
    web = next(family for family in pattern.families if family.area == "web")
    length, plan_area = bar_length(web, a, h), math.prod(pattern.cell) * a**2 / len(pattern.bottom)
    vectors = {angle: web.reach * a * direction(angle) for angle in web.angles}
    spread = sum(float(d[0]) ** 2 for d in vectors.values()) / plan_area
    shares = {force_name(web, angle): -length / h * d / spread for angle, d in vectors.items()}
    flexibility = length**3 / (ea["web"] * h**2 * spread)
    if "post" in ea:
        shares["N_post"] = np.array([a, a], float)
        flexibility += h / ea["post"]
    return 1 / flexibility, {name: [ZERO, ZERO, ZERO, *map(tree.const, row)] for name, row in shares.items()}


def _tubes(name: str, a: float, h: float, ea: Mapping[str, Expr]) -> tuple[Expr, Array, dict[str, float]]:
    """The tubes' torsional stiffness; 1 for each state whose moment they carry; and the forces in their bars.

    A bar's force is the given factor times the bending moment, of those carried, in its own direction.
    """
    if name == "braced-square-on-offset-square":
        web = math.hypot(a / _R2, h)
        stiffness = h**2 / (2 * a) / (_R2 / ea["top_diagonal"] + 4 * (web / a) ** 3 / ea["web"])
        return stiffness, np.array([0.0, 0.0, 1.0]), {"top_diagonal": -_R2 * a / h, "web": 2 * web / h}
    if name == "hexagon-on-triangle":
        web = math.hypot(a, h)
        stiffness = 2 * h**2 / a / (9 / ea["bottom"] + _R3 / ea["top"] + 2 * _R3 * (web / a) ** 3 / ea["web"])
        return stiffness, np.array([0.0, 1.0, 1.0]), {"top": -_R3 * a / h, "bottom": 3 * a / h, "web": -_R3 * web / h}
    return ZERO, np.zeros(3), {}
