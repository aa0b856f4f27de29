"""How many rings of patches each corner gets.

Near a corner the solution goes as r^a, or its slope does in bending. Each ring cuts the error there by RATIO^a in the
norm of the energy, and twice as fast in most results. The first layout takes a from the angle and the conditions. Later
ones read it off the solution.
"""

from __future__ import annotations

import math

import numpy as np

from fdsolver.assembly.patches.shape import Shape
from fdsolver.assembly.patches.space import PatchSpace
from fdsolver.expressions import tree
from fdsolver.geometry.curves import cross
from fdsolver.geometry.grading import RATIO
from fdsolver.states.state import State
from fdsolver.support.arrays import EPS, Array, largest
from fdsolver.support.polynomials import to_legendre

ROUND_OFF_TAIL = 3e-14
SMOOTH_DECAY = 0.06  # coefficients that fall by more than this over two degrees show a corner that is not singular
_SINGULAR = 0.9  # an exponent below this is graded from the start. At 1 the solution is often smooth.
_RINGS_PER_DIGIT, _BENDING_RINGS_PER_DIGIT = 0.55, 0.33  # of the first layout, at a corner whose exponent is 1
_DIGITS_WITHOUT_RINGS = 4  # that the logarithms of the other corners allow
_MOST_FIRST_RINGS = 12
_CORE_GAIN = 4.0  # the least by which each step must cut the tail at a corner, or the change would not show its error
_IDLE_CORE, _IDLE_TOL = 0.02, 2e-3  # unless that tail is below these shares of the goal and of the tolerance
_SMALLEST = 1e-40  # as a share of the shape, around the origin. Elsewhere the coordinates' round-off is the limit.
_ROUNDINGS, _DATA_ROUNDINGS = 100, 1e4  # of a corner's coordinates: the smallest patch, and that which samples data
_SMALLEST_FREE = 5e-5  # in bending, round-off grows as the inverse square of the size where nothing holds the corner
_SMALLEST_HELD = 1e-10  # and far more slowly on a support


class PatchTails:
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
        self.along[self.along < ROUND_OFF_TAIL] = 0
        self.plain = self.along.max(axis=1)  # without the weights that follow
        if any(space.shape.plan.bending):  # the same tail holds more energy in a smaller patch
            weights = patches.lengths.max() / patches.lengths.max(axis=1)
        else:  # beside a point source no ring is smoother than the last, but each matters less
            owners, depths = patches.rings.T
            weights = np.where(np.isin(owners, space.shape.diagram.sources), RATIO**depths, 1.0)
        self.along *= weights[:, None]
        self.sizes = self.along.max(axis=1)
        self.bends = profiles[..., 2].max(axis=1) * weights  # unlike the tails, these scale from ring to ring


class Rings:
    """The corners of one shape."""

    def __init__(self, shape: Shape, tol: float) -> None:
        self.tol = tol
        self.shape, self.bending, diagram, plan = shape, any(shape.plan.bending), shape.diagram, shape.plan
        # For each vertex: the fewest and the most conditions that the arcs there give to the unknown of highest order.
        name = shape.statement.unknowns[plan.bending.index(self.bending)]
        counts = np.zeros(2 * len(diagram.arcs), int)
        for table in (plan.values, plan.slopes):
            for faces in (faces for entry, faces in table.items() if tree.name_of(entry.test) == name):
                counts[faces] += 1
        self.fewest, self.most = np.full(len(diagram.vertices), 2), np.zeros(len(diagram.vertices), int)
        self.on_boundary = np.zeros(len(diagram.vertices), bool)
        for arc, count in zip(diagram.arcs, counts.reshape(-1, 2).max(axis=1).tolist()):
            if arc.role.side or count:
                ends = [arc.first, arc.last]
                self.fewest[ends], self.most[ends] = np.minimum(self.fewest[ends], count), self.most[ends].clip(count)
                self.on_boundary[ends] |= bool(arc.role.side)
        extent = float(np.ptp(shape.coarsest.vertices, axis=0).max())
        shares = np.where(self.most > 0, _SMALLEST_HELD, _SMALLEST_FREE) if self.bending else _SMALLEST
        roundings = _DATA_ROUNDINGS if shape.has_varying_data else _ROUNDINGS
        self._smallest = np.maximum(extent * shares, roundings * EPS * np.abs(diagram.vertices).max(axis=1))
        self._is_source = np.isin(np.arange(len(diagram.vertices)), diagram.sources)

    def _exponents(self) -> Array:
        """At each vertex, about the least exponent that its angle and its conditions allow."""
        patches, count = self.shape.coarsest, len(self.most)
        by_s, by_t = (np.moveaxis(patches.on_grid(np.zeros(1), orders)[..., 0, 0], 0, 1) for orders in ((1, 0), (0, 1)))
        angles = np.bincount(patches.quads[:, 0], np.arctan2(cross(by_s, by_t), (by_s * by_t).sum(axis=1)))
        plain = np.pi / angles[:count]
        exponents = np.where((self.most > self.fewest) & self.on_boundary, plain / 2, plain)
        if self.bending:
            is_hinged = (self.most == 1) & (self.fewest == 1) & self.on_boundary & (np.abs(plain - 1) > 1e-3)
            exponents = np.where(is_hinged, np.minimum(np.abs(plain - 1), np.abs(2 * plain - 1)), exponents)
            exponents = np.where(self.most - self.fewest == 2, np.minimum(exponents, 0.89 * plain / 2), exponents)
        return np.asarray(exponents.clip(0.1))

    def first(self) -> Array:
        """The rings of the first layout."""
        digits = -math.log10(self.tol)
        exponents, is_corner = self._exponents(), np.isin(np.arange(len(self.most)), self.shape.diagram.corners)
        is_singular = is_corner & (exponents < _SINGULAR)
        per_digit = _BENDING_RINGS_PER_DIGIT if self.bending else _RINGS_PER_DIGIT
        # Where one corner is singular, a tight tolerance also feels the logarithms that the others usually have.
        for_others = max(digits - _DIGITS_WITHOUT_RINGS, 0) * (is_singular.any() and not self.bending) * is_corner
        rings = np.where(is_singular, np.ceil(per_digit * digits / exponents), per_digit * for_others // exponents)
        is_inner = ~self.on_boundary & (self.most == 0)
        rings = np.where(is_inner, np.minimum(rings, 2 * (not self.bending)), rings.clip(0, _MOST_FIRST_RINGS))
        return np.asarray(np.where(self._is_source & self.bending, np.maximum(rings, 1), rings), int)

    def next(
        self, space: PatchSpace, tails: PatchTails, corner: Array, goal: float, shortfall: float | None
    ) -> tuple[Array, float]:
        """As many rings as bring the tail at each corner down to the goal; and the largest tail that must stay.

        ``corner`` holds the vertex that each patch touches, or -1.
        """
        rings, patches = space.fineness.rings, space.patches

        def worst(chosen: Array, owners: Array, values: Array) -> Array:
            found = np.zeros(len(rings))
            np.maximum.at(found, owners[chosen], values[chosen])
            return found

        owners, depths = patches.rings.T
        cores = worst(corner >= 0, corner, tails.sizes * (tails.decay > SMOOTH_DECAY))
        in_ring = [(owners >= 0) & (corner < 0) & (depths == rings[owners] - k) for k in (0, 1)]
        last, before = (worst(chosen, owners, tails.bends) for chosen in in_ring)
        # Until there are two rings, the exponent shows in the coefficients, which fall as degree^-(2a + 1).
        decays = worst(corner >= 0, corner, tails.decay).clip(1e-9, 1)
        exponents = (np.log(decays) / math.log(1 - 2 / max(space.degree, 3)) - 1) / 2 - self.bending
        rates = np.where((last > 0) & (before > 0), last / np.maximum(before, 1e-300), RATIO ** exponents.clip(1, 2))
        # Beside a jump in the data of a condition no ring is smoother than the last, but each matters less.
        is_jump = (rates > 0.97) & (rings > 2) & (not self.bending)
        cores = np.where(is_jump, cores * RATIO**rings, cores)
        rates = np.where(is_jump, RATIO, rates.clip(RATIO**2, 0.9))
        idle = min(_IDLE_CORE * goal, _IDLE_TOL * self.tol ** (0.5 if self.bending else 1))
        gains = np.where(cores > idle, np.maximum(cores / goal, _CORE_GAIN), 1.0)
        gains = np.minimum(gains, max(_CORE_GAIN, (shortfall or np.inf) / _CORE_GAIN))  # what the tolerance can need
        if self.bending:  # these tails are in the norm of the energy, whose square the results feel
            gains = np.where(gains > 1, np.maximum(np.sqrt(gains), _CORE_GAIN**0.5), 1.0)
        needed = np.ceil(np.log(gains) / -np.log(rates) - 0.3).clip(gains > 1)
        needed = np.where(self._is_source & self.bending, 1, needed)  # there, one ring gains what two degrees do
        sizes = worst(corner >= 0, corner, patches.lengths.min(axis=1))
        room = np.floor(np.log(np.maximum(sizes / self._smallest, 1)) / -math.log(RATIO))
        most = np.where(rings < 2, 3, 2 * rings)  # the rate is a guess until there are two
        stuck = largest(cores[(needed > 0) & (room == 0)])
        return rings + np.minimum(needed, np.minimum(room, most)).astype(int), stuck**2 if self.bending else stuck
