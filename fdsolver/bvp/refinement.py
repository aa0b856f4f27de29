"""Sequences of grids. Each grid must cut the error of the one before well, or their difference would prove nothing."""

from __future__ import annotations

import math

from fdsolver import limits
from fdsolver.assembly.schemes import discretize
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.bvp.features import narrow_features
from fdsolver.bvp.level import Level, Task
from fdsolver.bvp.options import Options
from fdsolver.errors import InputError, located
from fdsolver.expressions.jumps import merge_breaks
from fdsolver.grids.axis import Axis, fixed_axis, given_axis


def fixed_axes(statement: Statement, options: Options, cells: tuple[int, ...] | None = None) -> list[Axis]:
    """The grid that the options give, with a node on each jump and point source."""
    domain, cells, order = statement.domain, cells or options.cells, options.order or 2
    counts = [
        len(options.nodes[x]) if hasattr(options.nodes.get(x), "__len__") else cells[k] if cells else 1
        for k, x in enumerate(domain.names)
    ]
    per_node = 8.0 * len(statement.unknowns) * (7 if len(counts) > 1 else 30 * order)
    if statement.variational:
        per_node *= order ** len(counts)
    axes = []
    with located("solve.nodes" if options.nodes else "solve.cells"):
        limits.check_memory(
            math.prod(min(n + 1.0, 1e50) for n in counts) * per_node,
            f"a grid of {' x '.join(f'{n:.8g}' for n in counts)} cells",
        )
        for k, (name, edges) in enumerate(zip(domain.names, statement.edges)):
            highest, periodic = max(1, *(orders[k] for orders in statement.orders)), name in domain.periodic
            wanted = order + 2 * ((highest - 1) // 2)
            least = 1 if statement.variational else wanted if len(edges) == 2 else highest
            if name in options.nodes:
                axes.append(given_axis(name, edges, options.nodes[name], periodic, least))
            elif cells:
                spacing = options.spacing[k] if options.spacing else "uniform"
                axes.append(fixed_axis(name, edges, cells[k], spacing, periodic, least, wanted + 1))
            else:
                raise InputError(f"the nodes along {name} are missing.", "Give them too, or give cells.")
    return axes


def _first_edges(statement: Statement) -> list[list[float]]:
    features, result = narrow_features(statement), []
    for name, edges in zip(statement.frame.names, statement.edges):
        gap = 1e-7 * (edges[-1] - edges[0])
        extra = [
            x for x in merge_breaks(features[name], edges[0], edges[-1], 1e-7) if min(abs(x - e) for e in edges) > gap
        ]
        result.append(sorted([*edges, *extra]))
    return result


class Refinement:
    """The current grid, as the edges and the cells of each axis's panels."""

    order: int | None = None  # None lets each stencil span its panel
    ratio: float | None = None  # by which the error should fall from one grid to the next, if that is known
    caution = 0.0  # where errors fall unevenly: the share of the change before the last that an estimate must keep
    cells: list[list[int]]

    def __init__(self, statement: Statement, options: Options) -> None:
        self.statement, self.options, self.edges = statement, options, _first_edges(statement)

    def spacing(self, axis: int) -> str:
        """How the nodes lie within a panel."""
        raise NotImplementedError

    def refine(self, system: System, level: Level | None, shortfall: float | None) -> None:
        """Move to the next grid. ``shortfall`` is the error of the grid before ``level`` over the allowed one."""
        raise NotImplementedError

    def stand_in(self, task: Task, level: Level) -> Level | None:
        """What serves as the grid before the first, if the sequence skips its coarsest."""
        return None

    def accepts(self, level: Level) -> bool:
        """Whether a solution whose values have converged also looks like one."""
        return True

    def affordable(self, solver: str) -> bool:
        """Whether the current grid is worth trying, given the solver that the last one needed."""
        raise NotImplementedError

    @property
    def size(self) -> int:
        """About how many unknowns the grid has."""
        return len(self.statement.unknowns) * math.prod(sum(cells) + len(cells) for cells in self.cells)

    def system(self) -> System:
        """The discrete system on the current grid."""
        return discretize(self.statement, self.axes(), self.options.scheme, self.order)

    def axes(self) -> list[Axis]:
        """The current grid."""
        domain = self.statement.domain
        return [
            Axis.spaced(name, self.edges[k], self.cells[k], self.spacing(k), name in domain.periodic)
            for k, name in enumerate(domain.names)
        ]


class Doubling(Refinement):
    """A stencil of fixed order, on twice the cells each time."""

    def __init__(self, statement: Statement, options: Options, first_cells: int) -> None:
        super().__init__(statement, options)
        self.order = order = options.order or 2
        self.ratio = 2.0**-order
        least = order + max(map(max, statement.orders))
        self.cells = [
            [
                max(least, round(max(8, first_cells) * (b - a) / (edges[-1] - edges[0])))
                for a, b in zip(edges, edges[1:])
            ]
            for edges in self.edges
        ]

    def spacing(self, axis: int) -> str:
        if self.options.spacing:
            return self.options.spacing[axis]
        periodic = self.statement.frame.names[axis] in self.statement.domain.periodic
        return "clustered" if (self.order or 0) > 4 and not periodic else "uniform"

    def refine(self, system: System, level: Level | None, shortfall: float | None) -> None:
        self.cells = [[2 * count for count in cells] for cells in self.cells]

    def affordable(self, solver: str) -> bool:
        most = 70_000 if self.statement.variational else {"modal": 1e7, "krylov": 2.5e6}.get(solver, 300_000)
        return self.size <= most and (len(self.cells) == 1 or max(map(sum, self.cells)) <= 4096)
