"""Sequences of grids on a cut shape."""

from __future__ import annotations

import math

import numpy as np

from fdsolver.accuracy.adaptive import Adaptive
from fdsolver.accuracy.level import Level
from fdsolver.accuracy.options import GridOptions
from fdsolver.accuracy.refinement import Doubling, PanelRefinement
from fdsolver.accuracy.tails import Tail, tail_of
from fdsolver.assembly.shapes import cut
from fdsolver.assembly.shapes.cloud import feature_seeds
from fdsolver.assembly.shapes.curved import CURVED, CloudCollocation, CloudSpace
from fdsolver.assembly.shapes.curves import norm
from fdsolver.assembly.shapes.levels import unsupported
from fdsolver.assembly.shapes.outline import Outline
from fdsolver.assembly.shapes.panels import PanelSpace
from fdsolver.assembly.shapes.quadtree import Quadtree, Seeds, deepest
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.expressions.features import narrow_features
from fdsolver.states.state import State
from fdsolver.support.arrays import Array, largest

_FIRST_NODES = 160
_LONGEST_RIDGE = 600  # seeds along a narrow feature of the data
_MOST_WORK = 700_000  # unknowns times order^1.5, which is about how the cost grows


def _significant(states: list[State]) -> list[Array]:
    """The unknown functions, each scaled to a size of one; those that are only round-off are left out."""
    found = []
    for state in states:
        fields = state.fields[: len(state.statement.unknowns)]
        sizes = [largest(values) for values in fields]
        found += [values / size for values, size in zip(fields, sizes) if size > 1e-12 * max(sizes)]
    return found


class AdaptivePanels(Adaptive):
    """The box's refinement, judged by the panels inside the shape alone."""

    def tails(self, states: list[State]) -> list[list[Tail]]:
        space, result = states[0].space, []
        assert isinstance(space, PanelSpace)
        fields = np.stack(_significant(states) or [0.0 * space.mask], axis=-1)
        for k, line in enumerate(space.nodal_lines):
            values = fields.swapaxes(0, k).reshape(line.size, -1)
            panels = [values[[*range(line.size), 0]]] if line.ring else np.split(values, line.starts[1:-1])
            tapered = k == 0 and self.statement.domain.has_origin
            result.append([tail_of(panel, line.axis, tapered and not j) for j, panel in enumerate(panels)])
        return result


class Graded(PanelRefinement):
    """Stencils of one order on a curved shape. All cells shrink from grid to grid, and rough ones also split."""

    order: int
    caution = 0.2

    def __init__(self, statement: Statement, options: GridOptions, first_cells: int, outline: Outline) -> None:
        super().__init__(statement, options)
        self.outline = outline
        self.counts = self._first_counts(max(_FIRST_NODES, 12 * first_cells**2))
        self.seeds = [feature_seeds(outline, self._whole()), self._data_seeds()]
        self.corners = Seeds(outline.corners, np.zeros(len(outline.corners), int))
        plain = not len(outline.corners) and self.seeds[0].depths.max(initial=0) < 2  # else most stencils are fitted
        self.order = options.order or (8 if options.tol < (1e-5 if plain else 3e-8) else 6)
        self.growth = min(max(1.4, 8 ** (1 / self.order)), 2.0)
        self._build()

    def _whole(self) -> Array:
        return np.asarray(np.rint(self.counts).astype(int))

    def _first_counts(self, nodes: int) -> Array:
        """Square cells, unless the shape is slender; about so many of them inside."""
        outline = self.outline
        vertices = np.concatenate([arc.curve.points for arc in outline.arcs])
        extent = np.ptp(vertices, axis=0)
        lengths = extent * outline.span
        aspect = float(np.clip(lengths[0] / lengths[1], 1 / 6, 6))
        sample = vertices.min(axis=0) + extent * (np.argwhere(np.ones((60, 60))) + 0.47) / 60
        share = max(float(outline.inside(sample).mean()), 0.2)
        counts = np.sqrt(nodes / share * np.array([aspect, 1 / aspect])) / extent
        return np.asarray(np.maximum(counts * min(1.0, 150 / math.sqrt(counts.prod())), 4.0))

    def _data_seeds(self) -> Seeds:
        """Finer cells on narrow peaks and ridges of the data, which the first grids would step over."""
        outline, found, cells = (
            self.outline,
            narrow_features(self.statement.frame, self.statement.expressions),
            self._whole(),
        )
        middles, depths = [], []
        for k, name in enumerate(self.statement.frame.names):
            places = np.unique(np.round((np.array(found[name]) - outline.low[k]) / outline.span[k], 8))
            wanted = np.ceil(np.log2(6 / (np.diff(places) * cells[k]))).astype(int)
            middles.append((places[:-1, None] + np.diff(places)[:, None] * [0.25, 0.75])[wanted > 0].ravel())
            depths.append(np.repeat(wanted[wanted > 0], 2))
        for k in (k for k in (0, 1) if len(depths[1 - k]) and not len(depths[k])):
            count = int(cells[k]) << int(depths[1 - k].max()) - 1
            if count > _LONGEST_RIDGE:
                raise unsupported("data with so narrow a ridge or step", "Widen it.", CURVED)
            middles[k], depths[k] = np.linspace(0, 1, count), np.full(count, depths[1 - k].max())
        points = np.stack(np.meshgrid(*middles, indexing="ij"), axis=-1).reshape(-1, 2)
        return Seeds(points, np.minimum.outer(*depths).ravel())

    def _build(self) -> None:
        self.cells = [[int(count)] for count in self._whole()]
        self.edges = [list(ends) for ends in self.statement.frame.bounds]
        self.tree = Quadtree(self._whole(), self.seeds, self.corners)

    def spacing(self, axis: int) -> str:
        return "uniform"

    def grid(self) -> System:
        return CloudCollocation(self.statement, self.outline, self.tree, self.order).system()

    @property
    def size(self) -> int:
        corners, widths = self.tree.leaves()
        inside = self.outline.inside((corners + widths[:, None] / 2) / self.tree.cells)
        return len(self.statement.unknowns) * int(inside.sum())

    def affordable(self, solver: str) -> bool:
        return bool(self.tree.cells.prod() < 4e6 and self.size * self.order**1.5 < _MOST_WORK)

    def refine(self, grid: System, level: Level | None, shortfall: float | None) -> None:
        assert isinstance(grid.space, CloudSpace)
        if level and (fields := _significant(level.states)):
            self._mark(grid.space, grid.space.fits.roughness(fields))
        self.counts = self.counts * self.growth
        *self.seeds, self.corners = (s._replace(stretch=s.stretch * self.growth) for s in (*self.seeds, self.corners))
        self._build()

    def _mark(self, space: CloudSpace, rough: Array) -> None:
        """Deepen the corners, and split the cells elsewhere, that are far rougher than the bulk of the shape."""
        cloud = space.cloud
        points, sizes = cloud.points[: cloud.real], cloud.sizes[: cloud.real]
        order = np.argsort(rough)
        areas = np.cumsum(sizes[order] ** 2)
        bulk = float(rough[order[np.searchsorted(areas, 0.6 * areas[-1])]])
        bar = max(30 * bulk, 0.03 * self.options.tol, 1e-13)
        free, depths = np.ones(len(points), bool), self.corners.depths.copy()
        for k, corner in enumerate(self.corners.points * cloud.cells):
            distances = norm(points - corner)
            size = sizes[distances.argmin()]
            worst = rough[distances <= max(3 * size, distances.min())].max()
            if worst > bar:
                step = int(np.clip(math.log10(worst / bar) * 0.6 + 1, 1, 3))
                depths[k] = min(round(-math.log2(size)) + step, deepest(cloud.cells) - 1)
            free &= distances > 6 * sizes
        self.corners = self.corners._replace(depths=depths)
        marked = free & (rough > max(10 * bar, 0.1 * rough.max()))
        deeper = np.rint(-np.log2(cloud.tree.sizes(points[marked]))).astype(int) + 1
        self.seeds.append(Seeds(points[marked] / cloud.cells, deeper))


def shape_refinement(statement: Statement, options: GridOptions, first_cells: int) -> PanelRefinement:
    """The sequence of grids that suits a cut shape."""
    cut.check_method(statement, options.scheme, options.order, set(options.spacing or ()) <= {"uniform"})
    if outline := cut.prepare(statement):
        return Graded(statement, options, first_cells, outline)
    return (Doubling if options.order else AdaptivePanels)(statement, options, first_cells)
