"""The options that choose a grid, or a sequence of grids."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fdsolver.support.arrays import Array


class Aim(NamedTuple):
    """A tolerance that may be missed: where it is out of easy reach, values that meet ``enough`` are returned."""

    tol: float
    enough: float


@dataclass(frozen=True)
class GridOptions:
    """A tolerance or a fixed grid, and the stencils on it. See `Problem.solve`."""

    tol: float = 1e-6
    cells: tuple[int, ...] | None = None
    nodes: Mapping[str, Sequence[float] | Array] = field(default_factory=dict)
    spacing: tuple[str, ...] | None = None
    order: int | None = None
    scheme: str = "explicit"
    enough: float | None = None  # set by an `Aim` in place of tol

    @property
    def fixed(self) -> bool:
        """Whether the grid is given, and not refined to a tolerance."""
        return self.cells is not None or bool(self.nodes)
