"""One finding on a claim, and the margins by which all are judged."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

HOLDS, FAILS, UNDECIDED = "holds", "fails", "undecided"
MARGIN = 10.0  # a difference counts once it is this many times its estimated error
WIDE_MARGIN = 30.0  # where no neighbors back the estimate: for one number, and in the smallest cells of a grid
RESOLUTION = 2e-5  # the relative difference that must be visible for a formula to be confirmed


def finite(value: float | None) -> float | None:
    """A number as JSON can hold it."""
    return float(value) if value is not None and math.isfinite(value) else None


def place_text(place: Mapping[str, float]) -> str:
    """A point, or the values of some parameters, in words."""
    return ", ".join(f"{name} = {x:.6g}" for name, x in place.items())


@dataclass(frozen=True)
class Check:
    """One test of a claim.

    Attributes
    ----------
    subject : str
        The equation, the condition, or the name of what was compared with the numerical solution.
    kind : {"equation", "condition", "jump", "periodicity", "constraint", "series", "field", "number", "parameters"}
    status : {"holds", "fails", "undecided"}
    detail : str
        The finding in words.
    difference, error, right : float or None
        The residual, or the claim minus the right value; its uncertainty; and the right value.
    place : dict
        Where the difference is largest.
    """

    subject: str
    kind: str
    status: str
    detail: str
    difference: float | None = None
    error: float | None = None
    right: float | None = None
    place: dict[str, float] = field(default_factory=dict)
