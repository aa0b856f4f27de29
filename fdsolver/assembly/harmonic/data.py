"""A quadratic energy on a disk or a ring, split into its stiffness and the Fourier series of its data.

The data are smooth around the circle but for point sources and jumps. A point source at the angle a has the
coefficients exp(-i n a) / (2 pi), and a jump in the k-th derivative has these over (i n)^(k + 1). What is left when
they are taken away has a short series.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdsolver.assembly.box.energy import essential_conditions
from fdsolver.assembly.statement import Statement
from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import derivative, partial, replace
from fdsolver.expressions.evaluation import Program, not_finite
from fdsolver.expressions.features import narrow_features
from fdsolver.expressions.jumps import find_breaks, merge_breaks
from fdsolver.expressions.tree import ZERO, Expr
from fdsolver.support.arrays import Array, largest

TURN = 2 * math.pi
POWERS = 4  # a point source, and jumps in the value and its first two derivatives
_HAIR = 1e-13
_SAWTEETH = ([-1, 1 / 2], [-TURN / 2, TURN / 2, -TURN / 12], [-(TURN**2) / 6, TURN**2 / 4, -(TURN**2) / 12, 0])


@dataclass(frozen=True, eq=False)
class Action:
    """A load, or a given value on an edge.

    Attributes
    ----------
    radius
        The circle on which it acts; None if it is spread over the plan.
    rank
        0 if it works on the unknown or gives it, and 1 for the radial slope.
    given
        Whether it is the value of an essential condition.
    density
        Its strength, per unit of the coordinates.
    points
        The strength of the point source at each angle.
    """

    frame: tree.Frame
    radius: float | None
    rank: int
    given: bool
    density: Expr
    points: dict[float, float]

    @cached_property
    def angles(self) -> Array:
        """Where the data may be rough."""
        phi = self.frame.names[1]
        breaks = merge_breaks(find_breaks(self.frame, [self.density])[phi], 0, TURN)[:-1]
        return np.array(sorted({*self.points, *(breaks if phi in self.density.symbols else ())}), float)

    @cached_property
    def _programs(self) -> list[Program]:
        slopes = [self.density]
        while len(slopes) < POWERS - 1:
            slopes.append(derivative(slopes[-1], self.frame.names[1]))
        return [Program([slope]) for slope in slopes]

    def _values(self, order: int, r: Array, phi: Array) -> Array:
        values = self._programs[order](dict(zip(self.frame.names, (r[:, None], phi % TURN))))[0]
        return np.broadcast_to(values, (len(r), len(phi)))

    def roughness(self, r: Array) -> Array:
        """The strengths of the point sources and the jumps, by radius, angle and power of 1 / (i n)."""
        found = np.zeros((len(r), len(self.angles), POWERS))
        found[..., 0] = [self.points.get(angle, 0.0) for angle in self.angles]
        size, around = 0.0, np.concatenate([self.angles + _HAIR, np.arange(0.05, TURN, 0.1)])
        for order in range(POWERS - 1 if self.frame.names[1] in self.density.symbols else 0):
            with np.errstate(invalid="ignore"):
                near, far = (
                    self._values(order, r, self.angles + step) - self._values(order, r, self.angles - step)
                    for step in (_HAIR, 4 * _HAIR)
                )
                size = max(size, largest(np.nan_to_num(self._values(order, r, around), posinf=0, neginf=0)))
                true = (np.abs(near) > 1e-10 * size) & (np.abs(near - far) < 1e-3 * np.abs(near))
            found[..., order + 1] = np.where(true, near, 0.0)
        return found

    def _remainder(self, r: Array, jumps: Array, samples: int) -> tuple[Array, float]:
        """The Fourier coefficients of the density without its jumps, and the round-off in them."""
        phi = (np.arange(samples) + 0.382) * TURN / samples
        values = self._values(0, r, phi)
        if not np.isfinite(values).all():
            raise not_finite("the load" if not self.given else "the value on the edge")
        noise = 2e-15 * largest(values)
        for power, sawtooth in enumerate(_SAWTEETH, 1):
            if jumps[..., power].any():
                values = values - jumps[..., power] @ np.polyval(sawtooth, (phi - self.angles[:, None]) / TURN % 1)
                noise += 1e-15 * largest(jumps[..., power])
        spectrum = np.fft.rfft(values, axis=1) / samples
        return spectrum * np.exp(-1j * phi[0] * np.arange(spectrum.shape[1])), noise

    def coefficients(self, r: Array, n: Array, samples: int) -> Array:
        """The coefficient of exp(i n phi), by radius and harmonic, from this many samples of the density."""
        rough = self.roughness(r)
        smooth, noise = self._remainder(r, rough, samples if len(self.angles) else 2)
        found = np.zeros((len(r), len(n)), complex)
        kept = n < smooth.shape[1] - 1
        found[:, kept] = smooth[:, n[kept]]
        waves = np.exp(-1j * np.outer(self.angles, n)) / TURN
        for power in range(POWERS):
            found += rough[..., power] @ waves * np.where(n > 0, (1j * np.maximum(n, 1)) ** -power, power == 0)
        noise += 1e-14 * float(np.abs(rough[..., 0]).sum(axis=1).max())
        return np.where(np.abs(found).max(axis=0) > noise, found, 0.0)

    def spectrum(self, r: Array) -> Array:
        """For each harmonic, the largest coefficient of the smooth remainder from there on, relative to the data."""
        if self.frame.names[1] not in self.density.symbols:
            return np.zeros(1)
        rough = self.roughness(r)
        smooth, noise = self._remainder(r, rough, 8192)
        sizes = np.abs(smooth).max(axis=0)
        sizes = np.where(sizes > 10 * noise, sizes, 0.0) / (max(sizes.max(), largest(rough[..., 1])) or 1.0)
        return np.maximum.accumulate(sizes[::-1])[::-1]


class RadialEnergy:
    """What each harmonic needs of a statement: one unknown on a polar plan, whose stiffness depends on r alone.

    Attributes
    ----------
    orders
        The derivatives that the energy holds, as counts along r and phi.
    held
        The end (0 or -1) and the rank of each essential condition.
    circles
        The edges, and the radii at which the data jump or a load acts.
    """

    def __init__(self, statement: Statement) -> None:
        self.frame, (r, phi) = statement.frame, statement.frame.names
        self.low, self.high = self.frame.bounds[0]
        leaves = tree.unknown_leaves(statement.energy[0].expr)
        self.orders = [(tree.order_along(leaf, r), tree.order_along(leaf, phi)) for leaf in leaves]
        slopes = [partial(statement.energy[0].expr, leaf) for leaf in leaves]
        entries = [partial(slope, leaf) for slope in slopes for leaf in leaves]
        if any(phi in entry.symbols for entry in entries):
            raise InputError("the stiffness varies around the circle.", f"Let it depend on {r} alone.")
        self._hessian, self.circles = Program(entries), statement.edges[0]
        self.features = narrow_features(statement.frame, statement.expressions)[r]
        conditions = essential_conditions(statement)
        self.held = [(0 if c.at == self.circles[0] else -1, c.order) for c in conditions]
        self.actions = self._loads(statement) + [
            Action(self.frame, c.at, c.order, True, c.data, {}) for c in conditions if c.data is not ZERO
        ]

    def _loads(self, statement: Statement) -> list[Action]:
        r, phi = self.frame.names
        densities: dict[tuple[float | None, int], Expr] = {}
        points: dict[tuple[float | None, int], dict[float, float]] = {}
        for pins, expr in statement.energy:
            leaves = tree.unknown_leaves(expr)
            for leaf in leaves:
                load = -replace(partial(expr, leaf), dict.fromkeys(leaves, ZERO))
                if load is ZERO:
                    continue
                radius = min(self.circles, key=lambda c: abs(c - pins[r])) if r in pins else None
                key = radius, tree.order_along(leaf, r)
                densities[key] = densities.get(key, ZERO) + (ZERO if phi in pins else load)
                table = points.setdefault(key, {})
                if phi in pins:
                    table[pins[phi]] = table.get(pins[phi], 0.0) + float(Program([load])(pins)[0])
        return [Action(self.frame, *key, False, density, points[key]) for key, density in densities.items()]

    def hessian(self, r: Array) -> Array:
        """The second derivatives of the energy density by the derivatives in ``orders``, at each radius."""
        entries = [np.broadcast_to(entry, r.shape) for entry in self._hessian({self.frame.names[0]: r})]
        return np.stack(entries, axis=-1).reshape(*r.shape, len(self.orders), len(self.orders))

    def radii(self, action: Action) -> Array:
        """Where to look at an action."""
        if action.radius is not None:
            return np.array([action.radius])
        edges = np.array(merge_breaks([*self.circles, *self.features], self.low, self.high))
        return np.union1d(np.linspace(self.low, self.high, 26)[1:-1], (edges[1:] + edges[:-1]) / 2)

    @cached_property
    def decay(self) -> float:
        """The fastest rate at which a spring term makes a disturbance die out along the radius."""
        if (0, 0) not in self.orders:
            return 0.0
        spring, bending = self.orders.index((0, 0)), self.orders.index((2, 0))
        hessian = self.hessian(np.linspace(self.low, self.high, 202)[1:-1])
        return float((hessian[:, spring, spring] / (4 * hessian[:, bending, bending])).max() ** 0.25)

    @cached_property
    def _spectra(self) -> list[Array]:
        return [action.spectrum(self.radii(action)) for action in self.actions]

    def bandwidth(self, threshold: float) -> int:
        """A power of two beyond which the smooth part of the data has no coefficient above a relative threshold."""
        count = max([16, *(int((sizes > threshold).sum()) for sizes in self._spectra)])
        return 1 << (count - 1).bit_length()

    @cached_property
    def rough_center(self) -> int:
        """2 if a load acts at the center, 1 if a spread load depends there on the direction, and otherwise 0."""
        if self.low or any(action.radius == 0 for action in self.actions):
            return 0 if self.low else 2
        r = self.high * np.array([1e-6, 0.5])
        for action in (action for action in self.actions if action.radius is None):
            sizes = np.abs(action.coefficients(r, np.arange(16), 256)) / r[:, None]
            if sizes[0, 1:].max() > 1e-4 * sizes.max():
                return 1
        return 0

    @cached_property
    def has_tip(self) -> bool:
        """Whether the unknown has a term r^3 in its mean: if the stiffness has a slope at r = 0, or a load a pole."""
        if self.low:
            return False
        r, bending = 1e-5 * self.high * np.arange(1.0, 4.0), self.orders.index((2, 0))
        moduli = self.hessian(r)[:, bending] * r[:, None] ** (1 - np.array(self.orders)[:, 0])
        sloping = largest(np.array([-2.5, 4, -1.5]) @ moduli) > 1e-12 * largest(moduli)
        loads = [np.abs(a.coefficients(r, np.arange(3), 64)).max(axis=1) for a in self.actions if a.radius is None]
        return sloping or any(sizes[0] > 0.9 * sizes[1] for sizes in loads)

    @cached_property
    def singular_points(self) -> list[tuple[float, float]]:
        """The points of circles at which a derivative of the unknown, up to the third, may be unbounded."""
        points = {(0.0, 0.0)} if self.rough_center == 2 else set()
        for action in self.actions:
            if action.radius:
                powers = POWERS if action.given else 2 + action.rank
                rough = action.roughness(self.radii(action))[0, :, :powers].any(axis=1)
                points |= {(action.radius, float(angle)) for angle in action.angles[rough]}
        return sorted(points)
