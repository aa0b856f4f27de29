"""The options that choose a grid, or a sequence of grids."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from fdsolver.support.arrays import Array


@dataclass(frozen=True)
class GridOptions:
    """A tolerance or a fixed grid, and the stencils on it. See `Problem.solve`."""

    tol: float = 1e-6
    cells: tuple[int, ...] | None = None
    nodes: Mapping[str, Sequence[float] | Array] = field(default_factory=dict)
    spacing: tuple[str, ...] | None = None
    order: int | None = None
    scheme: str = "explicit"

    @property
    def fixed(self) -> bool:
        """Whether the grid is given, and not refined to a tolerance."""
        return self.cells is not None or bool(self.nodes)
