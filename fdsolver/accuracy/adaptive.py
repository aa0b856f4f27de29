"""Adapting the order and the panels of each axis to the solution."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from fdsolver.accuracy.characteristics import layer_widths
from fdsolver.accuracy.level import Level
from fdsolver.accuracy.options import GridOptions
from fdsolver.accuracy.refinement import PanelRefinement
from fdsolver.accuracy.tails import Tail, panel_tails, rough_ends
from fdsolver.assembly.operator import Operator
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.expressions.jumps import merge_breaks
from fdsolver.states.state import State
from fdsolver.support.arrays import largest

_GRADING = 0.17  # the share of a panel that is cut off toward a singular end
_LEAST = 8  # cells in a new panel


def _jacobian(system: System, state: State) -> Operator:
    return replace(system, parameters=state.parameters).jacobian(state.vector)


class Adaptive(PanelRefinement):
    """Raise the order in each panel while that pays; where it does not, split the panel, toward a singular end."""

    def __init__(self, statement: Statement, options: GridOptions, first_cells: int) -> None:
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
        self.exhausted = False  # whether the roughest panel is as fine as floating point allows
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

    def accepts(self, level: Level) -> bool:
        # Along a line a solution has no jumps. One that keeps one is dodging a condition at a singular end.
        return len(self.cells) > 1 or max(tail.size for tail in self.tails(level.states)[0]) < max(
            1e-3, self.options.tol
        )

    def affordable(self, solver: str) -> bool:
        if self.exhausted:
            return False
        if len(self.cells) == 1:
            return self.size <= 40_000
        direct = 120_000 if len(self.cells) == 2 else 30_000
        return (
            self.size <= {"modal": 1_500_000, "krylov": 400_000}.get(solver, direct)
            and max(map(sum, self.cells)) < 1200
        )

    def refine(self, grid: System, level: Level | None, shortfall: float | None) -> None:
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
                layers = layer_widths(_jacobian(grid, level.states[0]), grid.space, axis)
                splits[axis] = [self._layers(axis, k, widths) or splits[axis][k] for k, widths in enumerate(layers)]
            edges, cells = self.edges[axis][:1], []
            for k, (tail, count) in enumerate(zip(row, self.cells[axis])):
                low, high = self.edges[axis][k : k + 2]
                whole = self._raise(axis, k, tail, goal, pacing)
                self.exhausted |= tail.size == worst > 1e-12 and self._is_tiny(axis, k) and count >= self.most
                for share, part in splits[axis][k] or whole:
                    edges.append(low + share * (high - low) if share < 1 else high)
                    cells.append(min(part, self.most))
            self.edges[axis], self.cells[axis] = edges, cells

    def _raise(self, axis: int, panel: int, tail: Tail, goal: float, pacing: bool) -> list[tuple[float, int]]:
        """More cells for a panel, or two halves once it has the most."""
        count, negligible = self.cells[axis][panel], min(1e-3 * goal, 1e-9) + 1e-14
        if self.steps > 2 and tail.size < negligible * largest(tail.values) and 1e3 * negligible < self.worst:
            return [(1.0, count)]  # the error lies elsewhere
        raised = self._raised(tail, count, max(goal, tail.size / 12) if pacing else goal, pacing)[0]
        if raised <= self.most or self._is_tiny(axis, panel):
            return [(1.0, raised)]
        return [(share, 2 * round((0.38 if pacing or tail.size < 1e-14 else 0.46) * count)) for share in (0.5, 1.0)]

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

    def _raised(self, tail: Tail, count: int, goal: float, pacing: bool = False) -> tuple[int, float]:
        """The next count of cells, and how many more would reach the goal at the present rate."""
        if tail.size < 1e-14:
            return count + 2, 0.0
        needed = math.log(max(tail.size / goal, 1.0)) / tail.rate
        step = max(needed, math.log(8) / tail.rate if tail.size > 1e-3 * goal else 0.0)
        # Where convergence may be algebraic, a small step would change little and so understate the error.
        if not pacing and tail.size > 1e-12 and (tail.rate * count < 22 or self.statement.variational):
            step = max(step, count / 3)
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
        if not ((slow and tail.size > goal) or (raised > self.most and tail.size > max(1e-13, 1e-3 * goal))):
            return []
        rough = rough_ends(tail, self.spacing(axis))
        # Beside a much smaller panel, the trouble lies in that one, and this one converges fast enough.
        shielded = [0 <= k < len(widths) and widths[k] < 0.3 * widths[panel] for k in (panel - 1, panel + 1)]
        low, high = (is_rough and not is_shielded for is_rough, is_shielded in zip(rough, shielded))
        if low or high:
            small = max(self.least, 2 * round(0.35 * count))  # the first cell shrinks about threefold
            return [(_GRADING, small)] * low + [(1 - _GRADING * high, count + 2)] + [(1.0, small)] * high
        return [(share, 2 * round(0.46 * count)) for share in (0.5, 1.0)] if count >= 24 and not any(rough) else []
