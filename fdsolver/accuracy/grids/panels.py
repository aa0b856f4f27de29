"""Sequences of grids whose axes are rows of panels."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator

from fdsolver.accuracy import constants as c
from fdsolver.accuracy.level import Level
from fdsolver.accuracy.options import GridOptions
from fdsolver.accuracy.task import Refinement
from fdsolver.assembly.box.collocation import bounded_ends
from fdsolver.assembly.schemes import discretize
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.expressions.features import narrow_features
from fdsolver.expressions.jumps import find_breaks, merge_breaks
from fdsolver.stencils.axis import Axis

_FAR_RATIO = 4.0  # of the distances of two successive joints on the way to an infinite end
_FAR_RANGE = 1e11  # of the reach to the first of them


def _first_edges(statement: Statement) -> list[list[float]]:
    features, result = narrow_features(statement.frame, [*statement.expressions, *statement.hints]), []
    for name, places in find_breaks(statement.frame, statement.hints).items() if statement.hints else ():
        features[name] += places
    for axis, (name, edges) in enumerate(zip(statement.frame.names, statement.edges)):
        gap = 1e-7 * (edges[-1] - edges[0])
        extra = [
            x for x in merge_breaks(features[name], edges[0], edges[-1], 1e-7) if min(abs(x - e) for e in edges) > gap
        ]
        joints = sorted([*edges, *extra, *_toward_infinity(statement, axis, [*edges, *extra])])
        if len(joints) == 2 and {(axis, 0), (axis, 1)} <= bounded_ends(statement):
            joints.insert(1, sum(joints) / 2)  # in one panel, the two ends would state the same
        result.append(joints)
    return result


def _toward_infinity(statement: Statement, axis: int, known: list[float]) -> Iterator[float]:
    """Joints whose distances grow geometrically, where there are none nearby."""
    far = statement.domain.far
    for end in (end for own, end in (far.ends if far else ()) if own == axis):
        assert far is not None
        origin = far.origins[axis]
        reach = statement.frame.bounds[axis][end] - origin
        distance = math.copysign(max(_FAR_RATIO * far.lengths[axis], abs(reach) / _FAR_RANGE), reach)
        while distance / reach < 1:
            if min(abs(origin + distance - x) for x in known) > abs(distance) / 3:
                yield origin + distance
            distance *= _FAR_RATIO


class PanelRefinement(Refinement[System]):
    """The current grid, as the edges and the cells of each axis's panels."""

    order: int | None = None  # None lets each stencil span its panel
    cells: list[list[int]]

    def __init__(self, statement: Statement, options: GridOptions) -> None:
        self.statement, self.options, self.edges = statement, options, _first_edges(statement)

    @abstractmethod
    def spacing(self, axis: int) -> str:
        """How the nodes lie within a panel."""

    def describe(self) -> str:
        return " x ".join(str(sum(cells)) for cells in self.cells) + " cells"

    @property
    def highest_order(self) -> int:
        return self.order or max(map(max, self.cells))

    @property
    def size(self) -> int:
        return len(self.statement.unknowns) * math.prod(sum(cells) + len(cells) for cells in self.cells)

    def grid(self) -> System:
        return discretize(self.statement, self.axes(), self.options.scheme, self.order)

    def axes(self) -> list[Axis]:
        """The current grid."""
        domain = self.statement.domain
        return [
            Axis.spaced(name, self.edges[k], self.cells[k], self.spacing(k), name in domain.periodic)
            for k, name in enumerate(domain.names)
        ]


class Doubling(PanelRefinement):
    """A stencil of fixed order, on twice the cells each time."""

    def __init__(self, statement: Statement, options: GridOptions, first_cells: int) -> None:
        super().__init__(statement, options)
        self.order = order = options.order or 2
        self.ratio = 2.0**-order
        least = order + max(map(max, statement.orders))
        self.cells = [
            [
                max(least, round(max(c.LEAST_CELLS, first_cells) * (b - a) / (edges[-1] - edges[0])))
                for a, b in zip(edges, edges[1:])
            ]
            for edges in self.edges
        ]

    def spacing(self, axis: int) -> str:
        if self.options.spacing:
            return self.options.spacing[axis]
        periodic = self.statement.frame.names[axis] in self.statement.domain.periodic
        return "clustered" if (self.order or 0) > 4 and not periodic else "uniform"

    def refine(self, grid: System, level: Level | None, shortfall: float | None) -> None:
        self.cells = [[2 * count for count in cells] for cells in self.cells]

    def affordable(self, solver: str) -> bool:
        most = c.MOST_SPLINES if self.statement.variational else c.MOST_AT_FIXED_ORDER[solver]
        return self.size <= most and (
            len(self.cells) == 1 or max(map(sum, self.cells)) <= c.MOST_FIXED_ORDER_AXIS_CELLS
        )
