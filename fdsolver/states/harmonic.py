"""A sum of harmonics, read with care for its singular points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdsolver.assembly.harmonic.data import TURN
from fdsolver.assembly.harmonic.space import HarmonicSpace
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand, linear_parts
from fdsolver.expressions.tree import Expr
from fdsolver.states.state import Measure, State
from fdsolver.support.arrays import Array, Points, largest

_RAYS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1)], float)


def _apart(phi: Array, other: Array | float) -> Array:
    return np.asarray(np.abs((phi - other + TURN / 2) % TURN - TURN / 2))


@dataclass(frozen=True, eq=False)
class HarmonicState(State):
    """A state whose values are infinite where the field is unbounded.

    While ``searching`` for an extreme, the points that the highest octave blurs have no value.
    """

    space: HarmonicSpace
    searching: bool = False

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
        steps, (outward, around) = np.array([1.0, 4.0, 16.0]), _RAYS.T[:, :, None]
        innermost = 0.7 * self.space.bands[0].pieces[1]
        r = np.where(radius > 0, radius * (1 + self.space.blur * steps * outward), innermost * steps)
        phi = np.where(radius > 0, angle + self.space.blur * steps * around, np.arctan2(around, outward))
        inside = ((r >= edges[0]) & (r <= edges[-1])).all(axis=-1)
        values = State.values(self, expr, (np.clip(r, edges[0], edges[-1]), phi))
        with np.errstate(all="ignore"):
            near, far = values[..., 0] - values[..., 1], values[..., 1] - values[..., 2]
            field = np.abs(self._run(expr, self._probes))
            floor = 1e-6 * np.max(field, where=np.isfinite(field), initial=0) + 1e-5 * np.abs(values[..., 0])
            steepest = np.where(inside, np.abs(near), 0).max(axis=1, keepdims=True)
            grows = inside & (near / far > 0.7) & (np.abs(near) > np.maximum(floor, 0.02 * steepest))
        return np.asarray(np.where(grows, np.sign(near), 0.0))

    def values(self, expr: Expr, points: Points) -> Array:
        result, (r, phi) = self._beside_origin(expr, points, State.values(self, expr, points)), points
        hair = 4 * self.space.axes[0].hair
        reach = self.space.blur if self.searching and _order(expr) > 1 else 1e-14
        for k, (radius, angle) in enumerate(self.space.singular):
            if not (on_circle := np.abs(r - radius) <= max(hair, 0.3 * reach * radius)).any():
                continue
            here = np.broadcast_to(on_circle & ((_apart(phi, angle) <= reach) | (radius == 0)), result.shape)
            if reach > 1e-14:
                result = np.where(here, np.nan, result)
            elif here.any() and (trend := self.trends(expr)[k]).any():
                result = np.where(here, np.inf if trend.max() > 0 else -np.inf, result)
        return result

    def _beside_origin(self, expr: Expr, points: Points, values: Array) -> Array:
        """Formulas that divide by r lose their digits near the center, so interpolate along the ray there."""
        step = 2e-3 * self.space.axes[0].edges[1]
        near = np.broadcast_to((points[0] > 0) & (points[0] < step), values.shape)
        if not (self.statement.domain.has_origin and near.any() and _order(expr)):
            return values
        r, phi = (np.broadcast_to(x, values.shape)[near] for x in points)
        t, values = r / step, values.copy()
        a, b, c = self.values(expr, (step * np.arange(3.0)[:, None], phi[None, :]))
        with np.errstate(invalid="ignore"):
            smooth = a + t * (b - a) + t * (t - 1) / 2 * (a - 2 * b + c)
        values[near] = np.where(np.isfinite(smooth), smooth, np.nan if self.searching else values[near])
        return values

    def _at_origin(self, expr: Expr, points: Points) -> Array:
        """The limit of Taylor's polynomial along each ray.

        The polynomial of a shear may cancel to round-off, which has no limit. A ramp that vanishes at the center
        gives it the size of the expression's terms, against which round-off is judged.
        """
        smooth = self.space.center() if _order(expr) <= 3 else self.space
        split = linear_parts(expand(expr), leaves := _leaves(expr))
        terms = [factor * leaf for factor, leaf in zip(split[1], leaves)] if split else [expr]
        sizes = [largest(np.nan_to_num(self._run(term, self._probes), posinf=0, neginf=0)) for term in terms]
        ramp = 1e-3 * max(sizes, default=0.0) * self.statement.domain.coordinates[0] / self.space.axes[0].edges[-1]
        return State(self.statement, smooth, self.layout, self.vector)._at_origin(expr + ramp, points)

    def _extreme(self, expr: Expr, pins: Mapping[str, float], kind: str) -> float:
        sign, (radius, angle), (r, phi) = 1.0 if kind == "max" else -1.0, self.space.singular.T, self.space.names
        seen = sign * self.trends(expr) > 0
        if r in pins:
            seen &= (np.abs(radius - pins[r]) <= 4 * self.space.axes[0].hair)[:, None] & (_RAYS[:, 0] == 0)
        if phi in pins:
            seen &= ((_apart(angle, pins[phi]) <= 1e-14) | (radius == 0))[:, None] & (_RAYS[:, 1] == 0)
        if seen.any():
            return sign * np.inf
        search = replace(self, searching=True)
        search._trends.update(self._trends)
        return State._extreme(search, expr, pins, kind)

    def _integral(self, expr: Expr, pins: Mapping[str, float]) -> Measure:
        """Around a whole circle, only harmonic 0 of a linear expression counts."""
        phi, plain = self.space.names[1], expand(expr)
        split = linear_parts(plain, _leaves(expr)) if not expr.flags & (tree.DELTA | tree.REDUCED) else None
        if phi in pins or split is None or any(phi in part.symbols for part in (split[0], *split[1])):
            return State._integral(self, expr, pins)
        mean = State._integral(State(self.statement, self.space.mean(), self.layout, self.vector), expr, pins)
        (low, high), field = self.statement.frame.bounds[0], np.abs(self._run(expr, self._probes))
        extent = TURN * (pins.get(self.space.names[0]) or (high**2 - low**2) / 2)
        return Measure(mean.value, max(mean.size, extent * largest(np.mean(field))))


def _leaves(expr: Expr) -> list[Expr]:
    return tree.unknown_leaves(expand(expr))


def _order(expr: Expr) -> int:
    return max((sum(count for _, count in leaf.value[1]) for leaf in _leaves(expr) if leaf.op == "field"), default=0)
