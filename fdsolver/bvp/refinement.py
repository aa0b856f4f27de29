"""Sequences of grids. Each grid must cut the error of the one before well, or their difference would prove nothing."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from fdsolver import limits
from fdsolver.assembly.operator import Operator
from fdsolver.assembly.schemes import discretize
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.bvp.features import layer_widths, narrow_features
from fdsolver.bvp.level import Level
from fdsolver.bvp.options import Options
from fdsolver.bvp.state import State
from fdsolver.bvp.tails import Tail, panel_tails, rough_ends
from fdsolver.errors import InputError, located
from fdsolver.expressions.jumps import merge_breaks
from fdsolver.grids.axis import Axis, fixed_axis, given_axis

_GRADING = 0.17  # the share of a panel that is cut off toward a singular end
_LEAST = 8  # cells in a new panel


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


def _jacobian(system: System, state: State) -> Operator:
    return replace(system, parameters=state.parameters).jacobian(state.vector)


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


class Adaptive(Refinement):
    """Raise the order in each panel while that pays; where it does not, split the panel, toward a singular end."""

    def __init__(self, statement: Statement, options: Options, first_cells: int) -> None:
        super().__init__(statement, options)
        highest = max(map(max, statement.orders))
        self.most = 40 if highest <= 2 else 30 if highest <= 4 else 22
        self.least = max(_LEAST, highest + 4)
        self.rings = [
            name in statement.domain.periodic
            and len(edges) == 2
            and not statement.variational
            and not statement.breaks[name]
            for name, edges in zip(statement.frame.names, self.edges)
        ]
        self.cells, self.steps, self.worst = [], 0, 1.0
        start = 8 if statement.variational else 12  # an energy gets twice the digits out of a cell
        for k, edges in enumerate(self.edges):
            total, length = max(start, highest + 6, first_cells), edges[-1] - edges[0]
            if total > self.most and not self.rings[k]:
                parts = math.ceil(total / 24)
                edges[:] = merge_breaks(
                    [*edges, *(edges[0] + length * j / parts for j in range(parts))], edges[0], edges[-1]
                )
            shares = [(b - a) / length for a, b in zip(edges, edges[1:])]
            self.cells.append(
                [max(self.least, round(total * share), round(start * share**0.4)) | self.rings[k] for share in shares]
            )

    def spacing(self, axis: int) -> str:
        if self.statement.variational:
            return "hermite" if any(orders[axis] > 1 for orders in self.statement.orders) else "lobatto"
        return "uniform" if self.rings[axis] else "gauss"

    def affordable(self, solver: str) -> bool:
        if len(self.cells) == 1:
            return self.size <= 40_000
        direct = 120_000 if len(self.cells) == 2 else 30_000
        return (
            self.size <= {"modal": 1_500_000, "krylov": 400_000}.get(solver, direct)
            and max(map(sum, self.cells)) < 1200
        )

    def refine(self, system: System, level: Level | None, shortfall: float | None) -> None:
        self.steps += 1
        if level is None:
            self._refine_blindly()
            return
        tails = self.tails(level.states)
        worst = max(tail.size for row in tails for tail in row)
        goal = 0.3 * self.options.tol if shortfall is None else 0.3 * self.worst / min(shortfall, 1e12)
        self.worst, goal = worst, max(min(goal, worst / 8), 1e-15)
        splits = [[self._split(axis, k, tail, goal) for k, tail in enumerate(row)] for axis, row in enumerate(tails)]
        # While a singular spot holds the error up, the smooth panels need only keep pace with it.
        pacing = any(parts for row in splits for parts in row)
        for axis, row in enumerate(tails):
            if self.rings[axis]:
                self._refine_ring(axis, row[0], goal)
                continue
            if self.steps == 1 and worst > 1e-3 and not self.statement.variational:
                layers = layer_widths(_jacobian(system, level.states[0]), system.space, axis)
                splits[axis] = [self._layers(axis, k, widths) for k, widths in enumerate(layers)]
            edges, cells = self.edges[axis][:1], []
            for k, (tail, count) in enumerate(zip(row, self.cells[axis])):
                low, high = self.edges[axis][k : k + 2]
                raised = self._raised(tail, count, max(goal, tail.size / 12) if pacing else goal)[0]
                if self.steps > 2 and tail.size < min(1e-3 * goal, 1e-3 * worst, 1e-9) + 1e-14 < worst:
                    raised = count  # it has nothing more to give
                half = 2 * round(0.38 * count)
                whole = (
                    [(1.0, raised)]
                    if raised <= self.most or tail.size < 1e-14 or self._is_tiny(axis, k)
                    else [(0.5, half), (1.0, half)]
                )
                for share, part in splits[axis][k] or whole:
                    edges.append(low + share * (high - low) if share < 1 else high)
                    cells.append(min(part, self.most))
            self.edges[axis], self.cells[axis] = edges, cells

    def tails(self, states: list[State]) -> list[list[Tail]]:
        """How well each panel resolves the states."""
        return panel_tails(states)

    def _refine_blindly(self) -> None:
        """With no solution to go by, grade toward the ends, where a layer is most likely to have been missed."""
        for axis, (edges, cells) in enumerate(zip(self.edges, self.cells)):
            cells[:] = [min(round(1.4 * count), max(count, 24)) | self.rings[axis] for count in cells]
            if self.steps > 1 and not self.rings[axis]:
                edges.insert(1, edges[0] + _GRADING * (edges[1] - edges[0]))
                edges.insert(-1, edges[-1] - _GRADING * (edges[-1] - edges[-2]))
                cells[:] = [12, *cells, 12]

    def _raised(self, tail: Tail, count: int, goal: float) -> tuple[int, float]:
        """The next count of cells, and how many more would reach the goal at the present rate."""
        if tail.size < 1e-14:
            return count + 2, 0.0
        needed = math.log(max(tail.size / goal, 1.0)) / tail.rate
        step = max(needed, math.log(8) / tail.rate if tail.size > 1e-3 * goal else 0.0)
        return count + max(2, min(2 * math.ceil(step / 2), 2 * (count // 4))), needed

    def _refine_ring(self, axis: int, tail: Tail, goal: float) -> None:
        count = self.cells[axis][0]
        raised, needed = self._raised(tail, count, goal)
        self.cells[axis] = [max(raised, count + 4) | 1]
        if count > 60 and needed > 2 * count:  # not smooth all around, so let panels find the spot
            low, high = self.edges[axis]
            self.rings[axis], self.cells[axis] = False, [28] * 4
            self.edges[axis] = [*(low + (high - low) * k / 4 for k in range(4)), high]

    def _is_tiny(self, axis: int, panel: int) -> bool:
        edges = self.edges[axis]
        return edges[panel + 1] - edges[panel] < 1e-10 * max(abs(edges[0]), abs(edges[-1]))

    def _layers(self, axis: int, panel: int, widths: tuple[float, float]) -> list[tuple[float, int]]:
        low, high = (width / (self.edges[axis][panel + 1] - self.edges[axis][panel]) for width in widths)
        cuts = [m * low for m in (3, 11, 34) if 34 * low < 0.45] + [
            1 - m * high for m in (34, 11, 3) if 34 * high < 0.45
        ]
        return [(cut, self.cells[axis][panel]) for cut in (*cuts, 1.0)] if cuts and min(low, high) > 1e-12 else []

    def _split(self, axis: int, panel: int, tail: Tail, goal: float) -> list[tuple[float, int]]:
        """If raising the order would not pay: the panel's parts, each as its upper end in shares and its cells."""
        if self.steps == 1 or self.rings[axis] or self._is_tiny(axis, panel):
            return []
        count, widths = self.cells[axis][panel], np.diff(self.edges[axis])
        raised, needed = self._raised(tail, count, goal)
        slow = tail.rate * count < 13 and (needed > 0.6 * count or len(widths) > 1 or count >= 24)
        if tail.size <= goal or not (slow or raised > self.most):
            return []
        rough = rough_ends(tail, self.spacing(axis))
        # Beside a much smaller panel, the trouble lies in that one, and this one converges fast enough.
        shielded = [0 <= k < len(widths) and widths[k] < 0.3 * widths[panel] for k in (panel - 1, panel + 1)]
        low, high = (is_rough and not is_shielded for is_rough, is_shielded in zip(rough, shielded))
        if low or high:
            small = max(self.least, 2 * round(0.25 * count))
            return [(_GRADING, small)] * low + [(1 - _GRADING * high, count + 2)] + [(1.0, small)] * high
        return [(share, 2 * round(0.38 * count)) for share in (0.5, 1.0)] if count >= 24 and not any(rough) else []


def choose_refinement(statement: Statement, options: Options, first_cells: int) -> Refinement:
    """The sequence of grids that suits a problem and its options."""
    if options.spacing and not options.order:
        raise InputError(
            "spacing needs cells or order.", "Without them the nodes are chosen for you.", key="solve.spacing"
        )
    if statement.inside is not None:
        from fdsolver.bvp.shape_refinement import shape_refinement

        return shape_refinement(statement, options, first_cells)
    return (Doubling if options.order else Adaptive)(statement, options, first_cells)
