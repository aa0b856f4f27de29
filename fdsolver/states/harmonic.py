"""A sum of harmonics, read with care for its singular points."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fdsolver.assembly.harmonic.data import TURN
from fdsolver.assembly.harmonic.space import HarmonicSpace
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand, linear_parts
from fdsolver.expressions.tree import Expr
from fdsolver.states.extremes import highest
from fdsolver.states.state import Measure, State
from fdsolver.support.arrays import Array, Points

_RAYS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1)], float)  # along r and phi
_APPROACH = np.array([1.0, 4.0, 16.0])  # distances from a singular point, in the least one that is resolved
_UNBOUNDED = 0.7  # the least ratio of a step of the approach to the one before; a logarithm has 1
_SAME_ANGLE = 1e-14
_CENTER = 2e-3  # of the first panel: within it, a formula that divides by r has lost too many digits


def _apart(phi: Array, other: Array | float) -> Array:
    return np.asarray(np.abs((phi - other + TURN / 2) % TURN - TURN / 2))


@dataclass(frozen=True, eq=False)
class HarmonicState(State):
    """A state whose values are infinite where the field is unbounded."""

    space: HarmonicSpace

    @cached_property
    def _trends(self) -> dict[Expr, Array]:
        return {}

    def trends(self, expr: Expr) -> Array:
        """For each singular point and each ray into it: 1 or -1 if the expression grows without bound, and else 0.

        On a fourfold approach a logarithm takes equal steps and a pole larger ones. A bounded field takes smaller ones.
        """
        known = self._trends  # read once: threads that come at the same time may each make a table
        if expr not in known:
            if len(self.space.singular) and any(leaf.op == "field" and leaf.value[1] for leaf in _leaves(expr)):
                known[expr] = self._find_trends(expr)
            else:
                known[expr] = np.zeros((len(self.space.singular), len(_RAYS)))
        return known[expr]

    def _find_trends(self, expr: Expr) -> Array:
        (radius, angle), edges = self.space.singular.T[:, :, None, None], self.space.axes[0].edges
        steps, (outward, around) = _APPROACH, _RAYS.T[:, :, None]
        innermost = 0.7 * self.space.bands[0].pieces[1]
        r = np.where(radius > 0, radius * (1 + self.space.blur * steps * outward), innermost * steps)
        phi = np.where(radius > 0, angle + self.space.blur * steps * around, np.arctan2(around, outward))
        inside = ((r >= edges[0]) & (r <= edges[-1])).all(axis=-1)
        values = super().values(expr, (np.clip(r, edges[0], edges[-1]), phi))
        with np.errstate(all="ignore"):
            near, far = values[..., 0] - values[..., 1], values[..., 1] - values[..., 2]
            floor = 1e-6 * self.size_of(expr) + 1e-5 * np.abs(values[..., 0])  # smaller steps may be the grid's error
            steepest = np.where(inside, np.abs(near), 0).max(axis=1, keepdims=True)
            grows = inside & (near / far > _UNBOUNDED) & (np.abs(near) > np.maximum(floor, 0.02 * steepest))
        return np.asarray(np.where(grows, np.sign(near), 0.0))

    def values(self, expr: Expr, points: Points) -> Array:
        result = self._beside_origin(expr, points, keep=True)
        for k, here in self._near_singular_points(points, _SAME_ANGLE):
            if (trend := self.trends(expr)[k]).any():
                result = np.where(here, np.inf if trend.max() > 0 else -np.inf, result)
        return result

    def _resolved_values(self, expr: Expr, points: Points) -> Array:
        """The values, but NaN where the highest octave blurs them, so that no extreme is found there."""
        result = self._beside_origin(expr, points, keep=False)
        is_blurred = _order(expr) > 1
        for k, here in self._near_singular_points(points, self.space.blur if is_blurred else _SAME_ANGLE):
            if is_blurred or self.trends(expr)[k].any():
                result = np.where(here, np.nan, result)
        return result

    def _near_singular_points(self, points: Points, reach: float) -> Iterator[tuple[int, Array]]:
        """Each singular point that some points lie within an angle of, and which those are."""
        r, phi = points
        for k, (radius, angle) in enumerate(self.space.singular):
            on_circle = np.abs(r - radius) <= max(self._same_radius, 0.3 * reach * radius)
            if on_circle.any() and (here := on_circle & ((_apart(phi, angle) <= reach) | (radius == 0))).any():
                yield k, here

    @property
    def _same_radius(self) -> float:
        return 4 * self.space.axes[0].side_step

    def _beside_origin(self, expr: Expr, points: Points, keep: bool) -> Array:
        """The values, interpolated along the ray near the center, where formulas that divide by r lose their digits.

        If the center is singular, the formula's own values are kept there, or else replaced by NaN.
        """
        values, step = super().values(expr, points), _CENTER * self.space.axes[0].edges[1]
        near = np.broadcast_to((points[0] > 0) & (points[0] < step), values.shape)
        if not (self.statement.domain.has_origin and near.any() and _order(expr)):
            return values
        r, phi = (np.broadcast_to(x, values.shape)[near] for x in points)
        t, values = r / step, values.copy()
        a, b, c = (self.values if keep else self._resolved_values)(expr, (step * np.arange(3.0)[:, None], phi[None, :]))
        with np.errstate(invalid="ignore"):
            smooth = a + t * (b - a) + t * (t - 1) / 2 * (a - 2 * b + c)
        values[near] = np.where(np.isfinite(smooth), smooth, values[near] if keep else np.nan)
        return values

    def _in_space(self, space: HarmonicSpace) -> State:
        """The same coefficients, read plainly in another space."""
        return State(self.statement, space, self.layout, self.vector)

    def at_origin(self, expr: Expr, points: Points) -> Array:
        """The limit of Taylor's polynomial along each ray.

        The polynomial of a shear may cancel to round-off, which has no limit. A ramp that vanishes at the center
        gives it the size of the expression's terms, against which round-off is judged.
        """
        split = linear_parts(expand(expr), leaves := _leaves(expr))
        terms = [factor * leaf for factor, leaf in zip(split[1], leaves)] if split else [expr]
        size = max((self.size_of(term) for term in terms), default=0.0)
        ramp = 1e-3 * size * self.statement.domain.coordinates[0] / self.space.axes[0].edges[-1]
        return self._in_space(self.space.center() if _order(expr) <= 3 else self.space).at_origin(expr + ramp, points)

    def extreme(self, expr: Expr, pins: Mapping[str, float], sign: float) -> float:
        """Infinite if the expression grows that way along a ray into a singular point."""
        (radius, angle), (r, phi) = self.space.singular.T, self.space.names
        seen = sign * self.trends(expr) > 0
        if r in pins:
            seen &= (np.abs(radius - pins[r]) <= self._same_radius)[:, None] & (_RAYS[:, 0] == 0)
        if phi in pins:
            seen &= ((_apart(angle, pins[phi]) <= _SAME_ANGLE) | (radius == 0))[:, None] & (_RAYS[:, 1] == 0)
        if seen.any():
            return sign * np.inf
        return sign * highest(self.formula(expr, pins), sign, partial(self._resolved_values, expr))

    def integral(self, expr: Expr, pins: Mapping[str, float]) -> Measure:
        """Around a whole circle, only harmonic 0 of a linear expression counts."""
        phi, plain = self.space.names[1], expand(expr)
        split = linear_parts(plain, _leaves(expr)) if not expr.flags & (tree.DELTA | tree.REDUCED) else None
        if phi in pins or split is None or any(phi in part.symbols for part in (split[0], *split[1])):
            return super().integral(expr, pins)
        mean, (low, high) = self._in_space(self.space.mean()).integral(expr, pins), self.statement.frame.bounds[0]
        extent = TURN * (pins.get(self.space.names[0]) or (high**2 - low**2) / 2)
        return mean._replace(size=max(mean.size, extent * float(np.mean(np.abs(self.at_probes(expr))))))


def _leaves(expr: Expr) -> list[Expr]:
    return tree.unknown_leaves(expand(expr))


def _order(expr: Expr) -> int:
    return max((sum(count for _, count in leaf.value[1]) for leaf in _leaves(expr) if leaf.op == "field"), default=0)
