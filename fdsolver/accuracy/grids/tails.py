"""How well each panel resolves a solution, read from the decay of its Chebyshev or Fourier coefficients."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fdsolver.accuracy import constants as c
from fdsolver.assembly.box.collocation import bounded_ends
from fdsolver.states.state import State
from fdsolver.stencils.axis import Axis, unit_nodes
from fdsolver.support.arrays import Array, largest


class Tail(NamedTuple):
    """``size`` of the last coefficients relative to the field, and their ``rate`` of decay per cell.

    ``values`` holds the panel's nodal values, one grid line in each column.
    """

    size: float
    rate: float
    values: Array

    def cells_to(self, goal: float) -> float:
        """How many more cells would bring it down to a goal, at its present rate."""
        return math.log(max(self.size / goal, 1.0)) / self.rate


@lru_cache(maxsize=512)
def _to_chebyshev(cells: int, spacing: str) -> Array:
    angles = np.arccos(2 * unit_nodes(cells, spacing) - 1)
    return np.linalg.inv(np.cos(np.outer(angles, np.arange(cells + 1))))


def tail_of(values: Array, axis: Axis, tapered: bool = False) -> Tail:
    """The tail of one panel's nodal values. The condition at a singular end makes the last coefficients ``tapered``."""
    cells = len(values) - 1
    if axis.spacing == "uniform":
        sizes = np.repeat(np.abs(np.fft.rfft(values[:-1], axis=0)).max(axis=1) * 2 / cells, 2)
    else:
        sizes = np.abs(_to_chebyshev(cells, axis.spacing) @ values).max(axis=1)
    if tapered:
        sizes = sizes[: -max(1, cells // 4)]
    window = 4 if axis.spacing == "uniform" else 2
    gap = max(2, 2 * (cells // 6))
    ending = sizes[-window - gap :].tolist()
    last, earlier = max(ending[-window:]) + c.TAIL_FLOOR, max(ending) + c.TAIL_FLOOR
    return Tail(last, max(math.log(earlier / last) / gap, c.SLOWEST_DECAY), values)


def panel_tails(states: list[State]) -> list[list[Tail]]:
    """For each axis and panel, the worst tail among all unknowns of all states."""
    fields = []
    for state in states:
        sizes = [largest(values) for values in state.nodal]
        for values, size in zip(state.nodal, sizes):
            if size > 0 and not (size < c.NEGLIGIBLE_FIELD * max(sizes) and _is_noise(values)):
                fields.append(values / size)
    result, bounded = [], bounded_ends(states[0].statement)
    for k, axis in enumerate(states[0].space.axes):
        lines = [values.swapaxes(0, k).reshape(values.shape[k], -1) for values in fields] or [
            np.zeros((axis.cells + 1, 1))
        ]
        joined, start, tails = lines[0] if len(lines) == 1 else np.hstack(lines), 0, []
        for panel in axis.panels:
            is_tapered = ((k, 0) in bounded and not start) or ((k, 1) in bounded and panel is axis.panels[-1])
            tails.append(tail_of(joined[start : start + len(panel)], axis, is_tapered))
            start += len(panel) - 1
        result.append(tails)
    return result


def _is_noise(values: Array) -> bool:
    return largest(np.diff(values, 4, axis=0)) > c.NOISY_DIFFERENCE * largest(values)


def rough_ends(tail: Tail, spacing: str) -> tuple[bool, bool]:
    """Whether the unresolved part of a panel is concentrated at its lower and at its upper end."""
    cells = len(tail.values) - 1
    degrees, angles = np.arange(cells + 1), np.linspace(np.pi, 0, 4 * cells + 1)
    first, last = (share * cells for share in c.MIDDLE_BAND)
    window = np.sin(np.pi * np.clip((degrees - first) / (last - first + 1), 0, 1)) ** 2 * degrees**3.0
    band = window[:, None] * (_to_chebyshev(cells, spacing) @ tail.values)
    wiggle = np.abs(np.cos(np.outer(angles, degrees)) @ band).max(axis=1)
    rim = max(2, round(c.RIM * len(angles)))
    low, up, middle = wiggle[:rim].max(), wiggle[-rim:].max(), wiggle[2 * rim : -2 * rim].max()
    least = max(c.ROUGHER * middle, c.FAINTER_END * max(low, up))
    return bool(low > least), bool(up > least)
