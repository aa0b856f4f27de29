"""Sequences of layouts on a plane shape.

From each layout to the next the degree of all patches rises by two. That cuts the error wherever the solution is
smooth. The *tail* of a patch, the size of its last Legendre coefficients, shows where it will not do: a corner then
gets more rings, an arc more layers, and any other spot smaller cells, until each keeps pace with the rest.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from fdsolver.accuracy.level import Level
from fdsolver.accuracy.options import GridOptions
from fdsolver.accuracy.task import Refinement
from fdsolver.assembly.patches.shape import Fineness, shape_of
from fdsolver.assembly.patches.space import PatchSpace
from fdsolver.assembly.patches.system import discretize_patches
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.errors import InputError
from fdsolver.geometry.curves import cross
from fdsolver.geometry.grading import RATIO
from fdsolver.geometry.patches import Patches
from fdsolver.states.state import State
from fdsolver.support.arrays import EPS, Array, largest
from fdsolver.support.polynomials import to_legendre

_DEGREE_PER_DIGIT = 0.3  # of the first layout, so that the second meets the tolerance and the third confirms it
_GRADED_DEGREE_PER_DIGIT = 0.5  # the same with rings, whose patches lie near a singular point
_RINGS_PER_DIGIT = 0.55  # of the first layout, at a corner where the solution would rise linearly
_DIGITS_WITHOUT_RINGS = 4  # that a corner which is not reentrant allows
_STANDS_OUT = 1.5  # the first layout is too coarse to tell a singular corner, unless its tail is this far above others
_LEAST_DEGREE, _MOST_FIRST_DEGREE = 3, 8
_MOST_DEGREE = 14  # beyond it smaller cells are cheaper
_BENDING_DEGREES = 2  # more of them, where second derivatives are integrated
_STEP_GAIN = 20.0  # by which two more degrees cut the tail of a ring's patches
_SHRINKING = 1.6  # of all cells, in a step that does not raise the degree
_ROUGH = 30.0  # a tail this far above those of most patches marks a spot that needs smaller cells
_SLOW_DECAY = 0.22  # coefficients that fall less over two degrees show a patch that is too large
_SMOOTH_DECAY = 0.06  # and those that fall by more than this show a corner that is not singular
_CORE_GAIN = 4.0  # the least by which each step must cut the tail at a corner, or the change would not show its error
_IDLE_CORE = 0.02  # unless that tail is below this share of the goal
_LAYERED = 8.0  # a tail across an arc that is this far above the tail along it shows a layer
_ROUND_OFF_TAIL = 3e-14
_ENTRIES_IN_A_SECOND, _JOINT_ENTRIES = 1e7, 4000  # of the matrices of the patches; the joints cost as so many more
_MOST_COST = 15.0  # such a layout also takes about 1.5 GB
_SMALLEST_RING = 1e-40  # as a share of the shape, around the origin. Elsewhere the coordinates' round-off is the limit.
_SMALLEST_BENDING_RING = 1e-4  # with second derivatives, round-off grows as the inverse square of the size
_THINNEST_LAYER = 1e-7  # as a share of the shape; round-off grows as its inverse


class _Tails:
    """For each patch, the last Legendre coefficients of the solution along s and t, over the size of the solution."""

    def __init__(self, space: PatchSpace, states: list[State]) -> None:
        patches, matrix = space.patches, to_legendre(space.degree)
        profiles = np.zeros((len(patches), 2, space.degree + 1))
        for state in states:
            nodal = [unknowns.nodal(values) for unknowns, values in zip(space.unknowns, state.fields)]
            sizes = [largest(values) for values in nodal]
            for values, size in zip(nodal, sizes):
                if size > 1e-12 * max(sizes):
                    terms = np.abs(matrix @ values @ matrix.T) / size
                    profiles = np.maximum(profiles, np.stack([terms.max(axis=2), terms.max(axis=1)], axis=1))
        self.along = np.maximum(profiles[..., -1], 0.3 * profiles[..., -2])
        earlier = np.maximum(profiles[..., -3], 0.3 * profiles[..., max(space.degree - 3, 0)])
        self.decay = (self.along / np.maximum(earlier, 1e-300))[np.arange(len(patches)), self.along.argmax(axis=1)]
        self.along[self.along < _ROUND_OFF_TAIL] = 0
        if any(space.shape.plan.bending):  # the same tail holds more energy in a smaller patch
            weights = patches.lengths.max() / patches.lengths.max(axis=1)
        else:  # beside a point source no ring is smoother than the last, but each matters less
            owners, depths = patches.rings.T
            weights = np.where(np.isin(owners, space.shape.diagram.sources), RATIO**depths, 1.0)
        self.along *= weights[:, None]
        self.sizes = self.along.max(axis=1)
        self.bends = profiles[..., 2].max(axis=1) * weights  # unlike the tails, these scale from ring to ring


class PatchRefinement(Refinement[System]):
    """Layouts of rising degree, graded wherever the solution asks for it. With ``order``, the cells shrink instead."""

    def __init__(self, statement: Statement, options: GridOptions, first_cells: int) -> None:
        self.method = "" if options.order else f"{'Ritz' if statement.variational else 'Galerkin'} method on patches"
        self.shape, self.options = shape_of(statement), options
        shape, patches = self.shape, self.shape.coarsest
        self.bending = any(shape.plan.bending)
        self.extent = float(np.ptp(patches.vertices, axis=0).max())
        digits, rings = -math.log10(options.tol), self._first_rings()
        per_digit = _GRADED_DEGREE_PER_DIGIT if rings.any() else _DEGREE_PER_DIGIT
        degree = min(max(round(1 + per_digit * digits), _LEAST_DEGREE), _MOST_FIRST_DEGREE)
        self.degree = shape.degree_for(options.order) if options.order else degree + _BENDING_DEGREES * self.bending
        self.most_degree = self.degree if options.order else _MOST_DEGREE
        self.longest = 2 * float(patches.lengths.max())
        wanted = first_cells * self.longest / (self.extent * self.degree)  # the modes that are asked for must fit
        self.fineness = Fineness(
            self.longest / wanted if wanted > 1 else np.inf, shape.features.peaks, shape.features.sizes
        )
        self.fineness = replace(self.fineness, layers=self._first_layers(), rings=rings)
        self._space: PatchSpace | None = None

    def _first_layers(self) -> Array:
        """Enough along each front that the thinnest is about as wide."""
        shape, patches = self.shape, self.shape.coarsest
        layers, depths = np.zeros(len(shape.diagram.arcs), int), patches.lengths[:, [1, 2, 3, 0]]
        for k, arc in enumerate(shape.diagram.arcs):
            for line in (line - len(shape.lines) for line in arc.role.lines if line >= len(shape.lines)):
                width = max(shape.features.fronts[line].width, _THINNEST_LAYER * self.extent)
                layers[k] = max(layers[k], math.ceil(math.log(width / depths[patches.faces // 2 == k].max(), RATIO)))
        return layers

    def _first_rings(self) -> Array:
        """As many as Laplace's equation would need at each corner, to judge by its angle alone."""
        diagram, patches = self.shape.diagram, self.shape.coarsest
        by_s, by_t = (np.moveaxis(patches.on_grid(np.zeros(1), orders)[..., 0, 0], 0, 1) for orders in ((1, 0), (0, 1)))
        angles = np.bincount(patches.quads[:, 0], np.arctan2(cross(by_s, by_t), (by_s * by_t).sum(axis=1)))
        exponents, rings = np.pi / angles[diagram.corners], np.zeros(len(diagram.vertices), int)
        digits, is_reentrant = -math.log10(self.options.tol), exponents < 0.9
        # Where one corner is singular, a tight tolerance also feels the logarithms that the others usually have.
        for_others = max(digits - _DIGITS_WITHOUT_RINGS, 0) * is_reentrant.any()
        needed = _RINGS_PER_DIGIT * np.where(is_reentrant, digits, for_others) / exponents
        rings[diagram.corners] = np.where(is_reentrant, np.ceil(needed), np.floor(needed))
        is_inner = np.ones(len(rings), bool)
        is_inner[[vertex for arc in diagram.arcs if arc.role.side for vertex in (arc.first, arc.last)]] = False
        return np.where(is_inner | self.bending, np.minimum(rings, 2), rings)

    @property
    def space(self) -> PatchSpace:
        """The current layout, with its unknowns."""
        if self._space is None:
            self._space = PatchSpace(self.shape, self.fineness, self.degree)
        return self._space

    def grid(self) -> System:
        return discretize_patches(self.space)

    @property
    def size(self) -> int:
        return sum(unknowns.size for unknowns in self.space.unknowns)

    @property
    def highest_order(self) -> int:
        return self.degree

    def describe(self) -> str:
        return f"{len(self.space.patches)} patches of order {self.degree}"

    @property
    def cost(self) -> float:
        entries = (len(self.space.unknowns) * (self.degree + 1) ** 2) ** 2 + _JOINT_ENTRIES
        return len(self.space.patches) * entries / _ENTRIES_IN_A_SECOND

    def affordable(self, solver: str) -> bool:
        try:
            return self.cost < _MOST_COST
        except InputError:  # the layout outgrows its limit
            return False

    def refine(self, grid: System, level: Level | None, shortfall: float | None) -> None:
        space, self._space = self.space, None
        if level is None:
            self._step(rises=True, shrinks=True)
            return
        tails, patches = _Tails(space, level.states), space.patches
        corner = np.full(len(patches.vertices), -1)
        corner[self.shape.diagram.corners] = self.shape.diagram.corners
        corner = corner[patches.quads].max(axis=1)  # the one that each patch touches, if any
        is_smooth = (corner < 0) | (tails.decay < _SMOOTH_DECAY) & (self.fineness.rings[corner] == 0)
        is_smooth &= patches.rings[:, 1] < 2  # deeper rings take up the error of their corner
        pace = float(tails.sizes[is_smooth].max(initial=0)) or float(tails.sizes.min())
        layered = self._add_layers(patches, tails)
        split = self._add_seeds(patches, tails, (corner < 0) & (patches.rings[:, 1] < 2) & ~layered, pace)
        if shortfall is not None or self.fineness.rings.any() or tails.sizes.max() > _STANDS_OUT * pace:
            self._add_rings(patches, tails, corner, max(pace / _STEP_GAIN, _ROUND_OFF_TAIL), shortfall)
        is_local = (layered.any() or split) and pace > 1e-3
        rises = self.degree < self.most_degree and not (is_local and self.degree >= 7)
        self._step(rises, shrinks=not (rises or is_local))

    def _step(self, rises: bool, shrinks: bool) -> None:
        if rises:
            self.degree = min(self.degree + 2, self.most_degree)
        if shrinks:
            old = self.fineness
            size = min(old.size, self.longest / 1.42) / _SHRINKING
            self.fineness = replace(old, size=size, seed_sizes=old.seed_sizes / _SHRINKING)

    def _add_layers(self, patches: Patches, tails: _Tails) -> Array:
        """More layers along the arcs that the worst tails run across. Returns the patches that this mends."""
        patch, side = np.nonzero(patches.faces >= 0)
        across, along = tails.along[patch, 1 - side % 2], tails.along[patch, side % 2]
        thickness = patches.lengths[patch, (side + 1) % 4]
        shows = (across > _LAYERED * along) & (across > 0.2 * tails.sizes.max()) & (tails.decay[patch] > _SLOW_DECAY)
        arcs, count = patches.faces[patch, side] // 2, len(self.fineness.layers)
        lengths = patches.lengths[patch, side]
        shows &= thickness > _THINNEST_LAYER * self.extent
        is_layered = np.bincount(arcs, lengths * shows, count) > 0.15 * np.bincount(arcs, lengths, count)
        is_steep = np.bincount(arcs, shows & (tails.decay[patch] > 0.7), count) > 0
        self.fineness = replace(self.fineness, layers=self.fineness.layers + is_layered * (1 + is_steep))
        on_arcs = np.zeros(len(patches.vertices), bool)
        for shift in (0, 1):
            on_arcs[patches.quads[patch, (side + shift) % 4][is_layered[arcs]]] = True
        return np.asarray(on_arcs[patches.quads].any(axis=1))

    def _add_seeds(self, patches: Patches, tails: _Tails, free: Array, pace: float) -> bool:
        """Smaller cells where the tails are far above those of most patches, or decay too slowly."""
        plain = patches.rings[:, 0] < 0
        typical = float(np.median(tails.sizes[plain if plain.any() else slice(None)]))
        is_rough = (tails.decay > _SLOW_DECAY) | (self.degree >= self.most_degree)
        marked = free & is_rough & (tails.sizes > max(0.1 * pace, 0.02 * tails.sizes.max(), _ROUGH * typical))
        marked &= patches.lengths.min(axis=1) > _THINNEST_LAYER * self.extent
        centers, old = patches.corners[marked].mean(axis=1) @ [1, 1j], self.fineness
        sizes = 0.7 * patches.lengths[marked].max(axis=1)
        self.fineness = replace(old, seeds=np.r_[old.seeds, centers], seed_sizes=np.r_[old.seed_sizes, sizes])
        return bool(marked.any())

    def _add_rings(self, patches: Patches, tails: _Tails, corner: Array, goal: float, shortfall: float | None) -> None:
        """As many more rings as bring the tail at each corner down to the goal, at the rate that its last two show."""
        rings, diagram = self.fineness.rings, self.shape.diagram

        def worst(chosen: Array, owners: Array, values: Array) -> Array:
            found = np.zeros(len(rings))
            np.maximum.at(found, owners[chosen], values[chosen])
            return found

        (owners, depths), cores = (
            patches.rings.T,
            worst(corner >= 0, corner, tails.sizes * (tails.decay > _SMOOTH_DECAY)),
        )
        in_ring = [(owners >= 0) & (corner < 0) & (depths == rings[owners] - k) for k in (0, 1)]
        last, before = (worst(chosen, owners, tails.bends) for chosen in in_ring)
        # Until there are two rings, the exponent a shows in the coefficients, which fall as degree^-(2a + 1).
        decays = worst(corner >= 0, corner, tails.decay).clip(1e-9, 1)
        exponents = (np.log(decays) / math.log(1 - 2 / max(self.degree, 3)) - 1) / 2
        rates = np.where((last > 0) & (before > 0), last / np.maximum(before, 1e-300), RATIO ** exponents.clip(1, 2))
        # The same holds beside a jump in the data of a condition.
        is_jump = (rates > 0.97) & (rings > 2)
        cores, rates = (
            np.where(is_jump, cores * RATIO**rings, cores),
            np.where(is_jump, RATIO, rates.clip(RATIO**2, 0.9)),
        )
        gains = np.where(cores > _IDLE_CORE * goal, np.maximum(cores / goal, _CORE_GAIN), 1.0)
        gains = np.minimum(gains, max(_CORE_GAIN, (shortfall or np.inf) / _CORE_GAIN))  # what the tolerance can need
        needed = np.ceil(np.log(gains) / -np.log(rates) - 0.3)
        sizes = worst(corner >= 0, corner, patches.lengths.min(axis=1))
        least = self.extent * (_SMALLEST_BENDING_RING if self.bending else _SMALLEST_RING)
        least = np.maximum(least, 1e4 * EPS * np.abs(diagram.vertices).max(axis=1))
        room = np.floor(np.log(np.maximum(sizes / least, 1)) / -math.log(RATIO))
        most = np.where(rings < 2, 3, 2 * rings)  # the rate is a guess until there are two
        self.fineness = replace(self.fineness, rings=rings + np.minimum(needed, np.minimum(room, most)).astype(int))
