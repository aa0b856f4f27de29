"""The grids of a sum of harmonics.

Each level of refinement raises the radial order, the samples in each octave and the number of octaves together, so
the change between levels shows the whole error: that of the radial grid, and that of the sum.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdsolver.accuracy.level import Level
from fdsolver.accuracy.options import GridOptions
from fdsolver.accuracy.task import Refinement
from fdsolver.assembly.harmonic.bands import Band, RadialGrid, panel_cells, panel_edges
from fdsolver.assembly.harmonic.data import POWERS, TURN, Action, RadialEnergy
from fdsolver.assembly.harmonic.space import HarmonicSpace, Sources, octave_samples
from fdsolver.assembly.operator import Layout
from fdsolver.assembly.statement import Statement
from fdsolver.errors import InputError, located
from fdsolver.states.harmonic import HarmonicState
from fdsolver.states.state import State
from fdsolver.stencils.axis import Axis, fixed_axis, given_axis
from fdsolver.support.arrays import Array

MOST_HARMONICS = 4096  # that are solved one by one
FIXED_LEVEL = 2  # whose harmonics and octaves go with a radial grid that the user gives
_MOST_CELLS = 20_000  # along the radius, on a given grid
_MOST_PANEL_CELLS = 300  # at a fixed order; round-off swamps more
_RICHNESS = 3  # of the quadrature that shows the defect
_LEVELS = 7  # the last reaches harmonic 2^24


@dataclass(frozen=True, eq=False)
class Plan:
    """The harmonics and the radial grids of one level. ``last`` cuts the series off after that harmonic."""

    energy: RadialEnergy
    options: GridOptions
    level: int
    last: int | None

    @cached_property
    def count(self) -> int:
        """How many harmonics are solved one by one: those that the smooth part of the data holds."""
        if self.last is not None:
            return self.last + 1
        needed, bulk = self.energy.bandwidth(1e-13), self.energy.bandwidth(1e-2)
        if bulk > MOST_HARMONICS // 4:
            raise InputError("the data vary too fast around the circle.", "Smooth them, or state them as arcs.")
        return min(needed, max(bulk, min(needed // 4, 128), 16) << self.level)

    def axis(self, first: int) -> Axis:
        """The radial grid of the octave that starts at this harmonic."""
        options, name, order = self.options, self.energy.frame.names[0], self.options.order
        spacing = options.spacing[0] if options.spacing else "uniform"
        if not options.fixed:
            edges = panel_edges(self.energy, first, 0 if order else self.level)
            if order:
                return Axis.spaced(name, edges, [max(order, 4) << self.level] * (len(edges) - 1), spacing, False)
            return Axis.spaced(
                name, edges, panel_cells(self.energy, first, edges, 9 + 3 * self.level), "hermite", False
            )
        with located("solve.nodes" if options.nodes else "solve.cells"):
            if name in options.nodes:
                given = given_axis(name, self.energy.circles, options.nodes[name], False, 1)
            elif not options.cells or options.cells[0] > _MOST_CELLS:
                raise InputError("the radial grid is missing or too fine.", f"Give up to {_MOST_CELLS} cells along r.")
            else:
                given = fixed_axis(name, self.energy.circles, options.cells[0], spacing, False, 1, (order or 2) + 1)
        if first < 16 or self.last is not None:
            return given
        edges = panel_edges(self.energy, first, 0)
        return Axis.spaced(name, edges, [min(max(given.cells // 4, 4), 160)] * (len(edges) - 1), spacing, False)

    def solved_in_turn(self, richness: int = 1) -> Iterator[tuple[RadialGrid, Array, Array]]:
        """For each low octave: its grid, the harmonics that the data hold, and their right sides.

        ``richness`` multiplies the points of the radial quadrature.
        """
        first = 0
        while first < self.count:
            n = np.arange(first, min(max(2 * first, 4), self.count))
            grid = RadialGrid(self.energy, self.axis(first), self.options.order, richness)
            sides = np.zeros((2, grid.size, len(n)), complex)
            for action in self.energy.actions:
                sides += grid.right_side(action, action.coefficients(grid.radii(action), n, 4 * self.count + 64))
            if (loaded := sides.any(axis=(0, 1)) | (n == 0)).any():
                yield grid, n[loaded], np.stack([sides.real, sides.imag], axis=-1)[:, :, loaded]
            first = int(n[-1]) + 1

    @cached_property
    def _terms(self) -> list[tuple[Action, int, Array]]:
        """The rough parts of the data: an action, a power of 1 / (i n), and the angles at which it has that part."""
        found = []
        for action in (a for a in self.energy.actions if a.radius != 0 and self.last is None):
            present = np.abs(action.roughness(self.energy.radii(action))).max(axis=0)
            for power in range(POWERS):
                where = np.flatnonzero(present[:, power])
                groups = where[:, None] if action.radius is None else [where] if len(where) else []
                found += [(action, power, group) for group in groups]
        return found

    def sources(self) -> Sources:
        """The rough parts of the data, as the sum needs them."""
        angles = np.unique(np.concatenate([[], *(action.angles[where] for action, _, where in self._terms)]))
        strengths = np.zeros((len(angles), len(self._terms)))
        for k, (action, power, where) in enumerate(self._terms):
            values = 1.0 if action.radius is None else action.roughness(self.energy.radii(action))[0, where, power]
            strengths[np.searchsorted(angles, action.angles[where]), k] = values
        return Sources(angles, strengths, np.array([power for _, power, _ in self._terms]))

    def sampled(self) -> Iterator[tuple[int, RadialGrid, Array, Array]]:
        """For each high octave: its first harmonic, its grid, its samples, and a right side for each rough part."""
        on_circles = any(action.radius for action, _, _ in self._terms)
        first, top = self.count, min(1 << 2 * self.level + (15 if on_circles else 9), 1 << 24)
        while self._terms and first <= max(top, 8 * self.count):
            grid = RadialGrid(self.energy, self.axis(first), self.options.order)
            spread = {a: a.roughness(grid.radii(a)) for a in self.energy.actions if a.radius is None}
            sides = [
                grid.right_side(action, spread[action][:, where, power] if action in spread else np.ones((1, 1)))
                for action, power, where in self._terms
            ]
            yield first, grid, octave_samples(first, min(9 + 3 * self.level, 22)), np.concatenate(sides, axis=-1)
            first *= 2

    def solve(self, statement: Statement) -> tuple[HarmonicState, Array]:
        """The solution, and a sample of the round-off in its coefficients."""
        bands, parts = list[Band](), list[Array]()

        def keep(grid: RadialGrid, n: Array, answers: list[tuple[Array, Array]], first: int = 0) -> None:
            bands.append(Band(grid.pieces, grid.terms, n, answers[0][0].shape[1], first))
            parts.append(np.concatenate(answers, axis=-1).reshape(2, -1))

        for grid, n, sides in self.solved_in_turn():
            keep(grid, n, [grid.solve(float(k), sides[:, :, j]) for j, k in enumerate(n)])
        for first, grid, n, sides in self.sampled():
            keep(grid, n, [grid.solve(k, sides) for k in n], first)
        vector, noise = np.concatenate(parts, axis=1)
        singular = np.array(self.energy.singular_points if self.last is None else []).reshape(-1, 2)
        sources = self.sources()
        axes = [self.axis(0), self.around(sources.angles)]
        space = HarmonicSpace(axes, bands, sources, singular, self.level, self.energy.has_tip)
        return HarmonicState(statement, space, Layout(statement.unknowns, (vector.shape,)), vector), noise

    def corrected(self, state: HarmonicState) -> State:
        """The solution once the defect is taken out: the low octaves again, with the data integrated more finely."""
        vector = state.vector.copy()
        bands = {int(band.n[0]): (band, start) for band, start in zip(state.space.bands, state.space.starts)}
        for grid, n, sides in self.solved_in_turn(_RICHNESS):
            band, start = bands.get(int(n[0]), (None, 0))
            if band is not None and np.array_equal(band.n, n):
                parts = [grid.solve(float(k), sides[:, :, j])[0] for j, k in enumerate(n)]
                better = np.concatenate(parts, axis=-1).ravel()
                vector[start : start + len(better)] = better
        return state.with_vector(vector)

    def around(self, angles: Array) -> Axis:
        """The angles at which the solution is plotted and searched. They play no part in solving."""
        name = self.energy.frame.names[1]
        if self.options.cells:
            return Axis.spaced(name, [0, TURN], [min(self.options.cells[1], _MOST_CELLS)], "uniform", True)
        nodes = np.linspace(0, TURN, max(2 * min(self.count, 256), 4 * len(angles), 32) + 1)
        return Axis(name, (np.union1d(nodes.round(13)[:-1], np.r_[angles, TURN]),), "given", True)


class HarmonicRefinement(Refinement[Plan]):
    """The plans of the levels, in turn."""

    def __init__(self, energy: RadialEnergy, options: GridOptions, last: int | None) -> None:
        self.plan = Plan(energy, options, 0, last)
        self.method = "" if options.order else "Ritz method for each harmonic"
        self.ratio = 2.0**-options.order if options.order else None

    def grid(self) -> Plan:
        return self.plan

    def refine(self, grid: Plan, level: Level | None, shortfall: float | None) -> None:
        self.plan = replace(grid, level=grid.level + 1)

    def affordable(self, solver: str) -> bool:
        plan = self.plan
        panel_cells = (plan.options.order or 0) << plan.level
        return plan.level < _LEVELS and plan.count <= MOST_HARMONICS + 1 and panel_cells <= _MOST_PANEL_CELLS

    @property
    def size(self) -> int:
        return self.plan.axis(0).cells

    @property
    def highest_order(self) -> int:
        return self.plan.options.order or max(map(len, self.plan.axis(0).panels)) - 1

    def describe(self) -> str:
        return f"{self.size} radial cells"
