"""Adaptive quadrature on many lines at once.

Each interval gets Lobatto's rule, whose end points let no jump or peak hide at an end. Its error is taken to be the
last Chebyshev coefficients of the interpolant, which is cautious. An interval that fails is halved. One that keeps
failing at the end of a piece is cut into geometric shells, whose sum is extrapolated.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev, legendre

from fdsolver.states.extrapolation import limit
from fdsolver.states.lines import Pieces
from fdsolver.stencils.axis import unit_nodes
from fdsolver.support.arrays import EPS, Array

# The values, their magnitudes and their errors at shares of each piece; an inner integral has errors of its own.
Integrand: TypeAlias = Callable[[Pieces, Array], tuple[Array, Array, Array]]

INSET = 1e-9  # of an interval: its end points lie so far inside, on the right side of a jump and off a pole
_NOISE_STEP = 2e-5  # of an interval: a fourth difference with this step is round-off alone
_SHELL = 4.0  # the ratio of the outer to the inner distance of a shell from the end
_PATIENCE = 2  # halvings, after which an interval that fails at an end is taken to be singular there
_MOST_HALVINGS = 50
_CLOSEST = 1e-13  # of the coordinates' size: nearer to an end, floating point blurs the distance from it


class Rule(NamedTuple):
    """Points on [0, 1], and columns that turn values there into the integral, the last coefficients and the noise."""

    unit: Array
    weights: Array
    remainder: Array
    noise: Array


@cache
def _rule(count: int) -> Rule:
    """Lobatto's points, followed by close neighbors on both sides of one of them."""
    nodes = np.clip(unit_nodes(count - 1, "lobatto"), INSET, 1 - INSET)
    weights = np.linalg.inv(legendre.legvander(2 * nodes - 1, count - 1))[0]
    remainder = np.linalg.inv(chebyshev.chebvander(2 * nodes - 1, count - 1))[-3:].T
    probed, noise = count // 3, np.zeros(count + 4)
    noise[probed], noise[count:] = 6, [1, -4, -4, 1]
    unit = np.r_[nodes, nodes[probed] + _NOISE_STEP * np.array([-2, -1, 1, 2])]
    return Rule(unit, np.r_[weights, np.zeros(4)], np.r_[remainder, np.zeros((4, 3))], noise)


@dataclass(frozen=True)
class Effort:
    """How hard to try: the points of the rule, the shells toward a singular end, and the relative error to aim at."""

    points: int
    shells: int
    tolerance: float


@dataclass(eq=False)
class Quadrature:
    """Integrals along one axis, which has the given ``bounds``.

    ``may_refine`` is told how many points have been used, and says whether intervals may still be halved.
    """

    integrand: Integrand
    bounds: tuple[float, float]
    effort: Effort
    may_refine: Callable[[int], bool]
    _used: int = 0

    def integrate(self, pieces: Pieces, lines: int) -> Array:
        """Three rows: for each line the integral over its pieces, that of the magnitude, and the error."""
        totals, ends, toward = self._bisect(pieces, pieces.line, lines, None)
        if len(ends):
            beside = self._up_to_ends(ends, toward, totals[1])
            totals += _sums(beside, ends.line, lines)
        return totals

    def _apply(self, pieces: Pieces) -> tuple[Array, Array, Array]:
        """The rule's three rows for each interval; its size without the end points; whether halving may help."""
        rule, lengths = _rule(self.effort.points), pieces.lengths
        values, sizes, errors = self.integrand(pieces, rule.unit)
        self._used += values.size
        finite = np.isfinite(values)
        missing = len(rule.unit) - finite.sum(axis=1)
        if missing.any():  # one point may have hit a pole; more mean that the integrand is undefined
            values, sizes = np.where(finite, values, 0.0), np.where(finite, sizes, 0.0)
        own = np.where(missing, np.inf, 2 * np.abs(values @ rule.remainder).max(axis=1))
        noise = np.abs(values @ rule.noise)
        inner = slice(1, self.effort.points - 1)
        noise += 8 * EPS * np.abs(pieces.high) / lengths * np.ptp(values[:, inner], axis=1)  # of the points' places
        inherited = errors[:, : self.effort.points] @ rule.weights[: self.effort.points] if errors.any() else 0.0
        if errors.any():
            noise += 4 * np.median(errors, axis=1)
        undefined = missing > 2
        rows = np.array([np.where(undefined, np.nan, values @ rule.weights), sizes @ rule.weights, own + inherited])
        return rows * lengths, sizes[:, inner] @ rule.weights[inner] * lengths, (own > noise) & ~undefined

    def _bisect(self, pieces: Pieces, group: Array, groups: int, scale: Array | None) -> tuple[Array, Pieces, Array]:
        """The three rows summed by group; and the intervals left over at singular ends, each with that end.

        Errors are judged against the size of each line. If that ``scale`` is given, nothing is left over.
        """
        totals, left, toward = np.zeros((3, groups)), pieces[np.zeros(0, int)], np.zeros(0)
        at_low = at_high = np.full(len(pieces), scale is None)
        for depth in range(_MOST_HALVINGS + 1):
            rows, sizes, improvable = self._apply(pieces)
            known = totals[1] + np.bincount(group, sizes, groups) if scale is None else scale
            failed = improvable & (rows[2] > self.effort.tolerance * known[pieces.line])
            singular = failed & (at_low | at_high) & (depth == _PATIENCE)
            if singular.any():
                left, toward = pieces[singular], np.where(at_low, pieces.low, pieces.high)[singular]
            may_halve = (depth < _PATIENCE and scale is None) or (
                depth < _MOST_HALVINGS and self.may_refine(self._used)
            )
            halved = failed & ~singular & may_halve
            done = ~(halved | singular)
            totals += _sums(rows[:, done], group[done], groups)
            if not halved.any():
                break
            pieces, never = pieces[halved], np.zeros(halved.sum(), bool)
            middle = (pieces.low + pieces.high) / 2
            pieces = Pieces(np.tile(pieces.line, 2), np.r_[pieces.low, middle], np.r_[middle, pieces.high])
            group, at_low, at_high = (
                np.tile(group[halved], 2),
                np.r_[at_low[halved], never],
                np.r_[never, at_high[halved]],
            )
        return totals, left, toward

    def _up_to_ends(self, pieces: Pieces, ends: Array, scale: Array) -> Array:
        """The three rows for intervals that may be singular at one end."""
        count = self.effort.shells
        reach = np.where(ends == pieces.low, pieces.lengths, -pieces.lengths)
        distances = reach[:, None] * _SHELL ** -np.arange(count + 1.0)
        edges = np.sort(ends[:, None, None] + np.stack([distances[:, :-1], distances[:, 1:]], axis=-1))
        size = np.where(np.isin(ends, self.bounds), np.abs(ends), np.abs(self.bounds).max())
        usable = np.abs(distances[:, 1:]) > _CLOSEST * size[:, None]
        shells = Pieces(np.repeat(pieces.line, count), edges[..., 0].ravel(), edges[..., 1].ravel())[usable.ravel()]
        whole, inner_sizes, _ = self._apply(pieces)
        scale = scale + np.bincount(pieces.line, inner_sizes, len(scale))
        table = np.full((3, len(pieces), count), np.nan)
        table[:, usable] = self._bisect(shells, np.arange(len(shells)), len(shells), scale)[0]
        value, error = limit(table[0], table[1], table[2])
        magnitude = np.fmax(np.nansum(np.where(np.isnan(table[0]), 0.0, table[1]), axis=1), np.abs(value))
        is_tiny = (usable.sum(axis=1) < 4) & (error == np.inf)  # too few shells to extrapolate
        return np.where(is_tiny, whole, [value, magnitude, error])


def _sums(rows: Array, group: Array, groups: int) -> Array:
    return np.array([np.bincount(group, row, groups) for row in rows], float)
