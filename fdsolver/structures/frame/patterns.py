"""The geometry of the double-layer lattices, in units of the top layer's bar length."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

_R2, _R3 = math.sqrt(2), math.sqrt(3)
Point = tuple[float, float]


class Family(NamedTuple):
    """Bars that leave each joint of one layer at the given angles in plan, wherever they meet a joint.

    ``part`` is "top", "bottom" or "web"; webs go from the bottom up. ``area`` is a key of ``areas``.
    """

    part: str
    area: str
    angles: Sequence[int]
    reach: float


@dataclass(frozen=True)
class Pattern:
    """A rectangular cell that repeats from the origin, with the joints in it. ``pitch`` is the size of one bay."""

    pitch: Point
    cell: Point
    top: Sequence[Point]
    bottom: Sequence[Point]
    families: Sequence[Family]

    @property
    def areas(self) -> list[str]:
        """The keys of ``areas`` that apply."""
        return list(dict.fromkeys(family.area for family in self.families))


def _squares(offset: bool, braced: Sequence[str] = ()) -> Pattern:
    chords = [Family(part, part, (0, 90), 1) for part in ("top", "bottom")]
    chords += [Family(part, f"{part}_diagonal", (45, 135), _R2) for part in braced]
    pyramids = [Family("web", "web", (45, 135, 225, 315), 1 / _R2)]
    walls = [Family("web", "web", (0, 90), 1), Family("web", "post", (0,), 0)]
    bottom, webs = ((0.5, 0.5), pyramids) if offset else ((0.0, 0.0), walls)
    return Pattern((1, 1), (1, 1), [(0, 0)], [bottom], chords + webs)


PATTERNS = {
    "triangle-on-offset-triangle": Pattern(
        (1, _R3 / 2),
        (1, _R3),
        [(0, 0), (0.5, _R3 / 2)],
        [(0.5, _R3 / 6), (0, 2 * _R3 / 3)],
        [
            Family("top", "top", (0, 60, 120), 1),
            Family("bottom", "bottom", (0, 60, 120), 1),
            Family("web", "web", (90, 210, 330), 1 / _R3),
        ],
    ),
    "square-on-offset-square": _squares(offset=True),
    "square-on-square": _squares(offset=False),
    "braced-square-on-offset-braced-square": _squares(offset=True, braced=("top", "bottom")),
    "braced-square-on-braced-square": _squares(offset=False, braced=("top", "bottom")),
    "braced-square-on-offset-square": _squares(offset=True, braced=("top",)),
    "braced-square-on-square": _squares(offset=False, braced=("top",)),
    "turned-square-on-square": Pattern(
        (_R2, _R2),
        (_R2, _R2),
        [(_R2 / 2, 0), (0, _R2 / 2)],
        [(0, 0)],
        [
            Family("top", "top", (45, 135), 1),
            Family("bottom", "bottom", (0, 90), _R2),
            Family("web", "web", (0, 90, 180, 270), 1 / _R2),
        ],
    ),
    "hexagon-on-triangle": Pattern(
        (_R3, 1.5),
        (_R3, 3),
        [(0, 1), (0, 2), (_R3 / 2, 0.5), (_R3 / 2, 2.5)],
        [(0, 0), (_R3 / 2, 1.5)],
        [
            Family("top", "top", (30, 90, 150), 1),
            Family("bottom", "bottom", (0, 60, 120), _R3),
            Family("web", "web", (30, 90, 150, 210, 270, 330), 1),
        ],
    ),
}
