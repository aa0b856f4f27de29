"""A statement on a diagram, as lists of integrals and of given values. This is all that no layout changes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fdsolver.assembly.statement import Statement
from fdsolver.expressions.evaluation import Program
from fdsolver.expressions.tree import Expr
from fdsolver.geometry.curves import resolution
from fdsolver.geometry.diagram import Diagram
from fdsolver.geometry.levels import values_at
from fdsolver.support.arrays import Array

PLAIN_JOINTS = -1  # in a list of faces: the joints between patches that lie on no arc
PROBED = np.array([0.11, 0.29, 0.4571, 0.67, 0.87])  # shares of an arc; the middle one stands for it

Pins = tuple[tuple[str, float], ...]


class Entry(NamedTuple):
    """A formula for the rows of the unknown in ``test``, with the words that name it."""

    test: Expr
    expr: Expr
    label: str


@dataclass(eq=False)
class Plan:
    """Each entry of the first three is integrated against the derivative ``test`` of the patches' polynomials.

    Attributes
    ----------
    area, pinned, along
        Over the region; where coordinates are fixed; and along the listed faces.
    values
        On the listed faces, these formulas take the rows of the nodes.
    slopes
        On the listed faces, the slope of ``test`` along the outward normal is this data.
    beams
        Along the listed faces, the curvature of ``test`` is resisted by this stiffness, so its slope must not kink.
    names
        For each face that has conditions or terms of its own, the side or the place that states them.
    parted
        For each face, whether the unknowns may jump across it.
    bending
        For each unknown, whether its second derivatives are integrated.
    """

    parted: Array
    bending: list[bool]
    area: list[Entry] = field(default_factory=list)
    pinned: list[tuple[Pins, Entry]] = field(default_factory=list)
    along: dict[Entry, list[int]] = field(default_factory=dict)
    values: dict[Entry, list[int]] = field(default_factory=dict)
    slopes: dict[Entry, list[int]] = field(default_factory=dict)
    beams: dict[Entry, list[int]] = field(default_factory=dict)
    names: dict[int, str] = field(default_factory=dict)


def ahead_face(statement: Statement, diagram: Diagram, arc: int, place: str) -> int:
    """The face of an arc on which a place's equation has the larger left side."""
    (point,), (step,) = diagram.arcs[arc].beside(PROBED[2:3], resolution(statement.frame))
    (levels,) = values_at(
        Program([statement.places[place].level]), statement.frame.names, point + np.array([step, -step])
    )
    return 2 * arc + int(levels[1] > levels[0])
