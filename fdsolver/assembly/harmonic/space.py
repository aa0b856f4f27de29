"""Summing the harmonics, to millions of them.

In a sampled octave the response is a polynomial in n, so its sum against exp(i n theta) is a quadrature rule on the
samples. The rule for a range of harmonics follows from the rule for half of it, so an octave costs one small product.
The sum ends with a smooth window in the first octave that holds twenty waves. That leaves no trace of the end, and
gives Abel's sum where the series itself does not converge, as for the shear on a loaded circle.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from fdsolver.assembly.harmonic.bands import Band, legendre_slopes
from fdsolver.assembly.harmonic.data import TURN
from fdsolver.assembly.space import Space
from fdsolver.stencils.axis import Axis, composite_gauss, gauss_rule
from fdsolver.support.arrays import Array, Points

WAVES = 120.0  # n theta, past which the window leaves less than round-off
_PARTS = 16  # of the last octave, on each of which the window is a polynomial
_CHUNK = 40_000  # pairs of an angle and a source at a time


@dataclass(frozen=True, eq=False)
class Sources:
    """What the sampled octaves respond to.

    Term t has the coefficients sum_s strengths[s, t] exp(-i n angles[s]) / (2 pi (i n)^powers[t]).
    """

    angles: Array
    strengths: Array
    powers: Array


def octave_samples(first: int, count: int) -> Array:
    """The values of n that stand for the harmonics from ``first`` to twice that."""
    return np.asarray(first * (1 + gauss_rule(count)[0]) - 0.5)


@lru_cache(maxsize=32)
def _restrictions(count: int) -> tuple[Array, Array, Array]:
    """Lagrange's basis on Gauss's points: at the middle, on each half, and times the window on each part."""
    unit = gauss_rule(count)[0]
    fit = np.linalg.inv(legendre.legvander(2 * unit - 1, count - 1))
    halves, parts = (2 * (np.arange(k)[:, None] + unit) / k - 1 for k in (2, _PARTS))
    middle, halved, parted = (legendre.legvander(x, count - 1) @ fit for x in (np.zeros(1), halves, parts))
    return middle, halved, parted * np.vectorize(math.erfc)(5.3 * parts)[..., None] / 2


def octave_rules(theta: Array, first: int, octaves: int, count: int) -> list[tuple[Array, Array]]:
    """For each octave, the angles that it still matters to, and the weights of its samples in sum f(n) exp(i n theta).

    Examples
    --------
    The sum of cos(n theta) / n from n = 16 on:

    >>> rules = octave_rules(np.array([1.0]), 16, 8, 16)
    >>> tail = sum((weights / octave_samples(16 << k, 16)).sum().real for k, (_, weights) in enumerate(rules))
    >>> head = sum(math.cos(n) / n for n in range(1, 16))
    >>> bool(abs(head + tail + math.log(2 * math.sin(0.5))) < 1e-12)
    True
    """
    middle, halves, parts = _restrictions(count)
    theta = theta - TURN * np.round(theta / TURN)
    active, length, found = np.arange(len(theta)), 1, list[tuple[Array, Array]]()
    rules = [np.repeat(middle.astype(complex), len(theta), axis=0)]  # for 0 <= n < length, and the shorter before it
    while len(found) < octaves and len(active):
        phase = np.exp(1j * length * theta)[:, None]
        if length >= first:
            last = (np.abs(theta) * length >= WAVES) | (len(found) == octaves - 1)
            weights = rules[-1].copy()
            if last.any():
                shifts = np.exp(1j * np.outer(theta[last] * (length // _PARTS), np.arange(_PARTS)))
                spread = shifts[:, :, None] * rules[0][last][:, None, :]
                weights[last] = spread.reshape(len(spread), -1) @ parts.reshape(-1, count)
            found.append((active, phase * weights))
            active, theta, phase, rules = active[~last], theta[~last], phase[~last], [rule[~last] for rule in rules]
        rules = [*rules[1 - _PARTS.bit_length() :], rules[-1] @ halves[0] + phase * (rules[-1] @ halves[1])]
        length *= 2
    return found


class HarmonicSpace(Space):
    """Functions on a disk or a ring, as sums of radial functions times waves around.

    Its axes are the grid of the lowest harmonics, and angles that serve for plots and searches.

    Attributes
    ----------
    singular
        Rows of (r, phi): the points at which a derivative may be unbounded.
    blur
        The angle from such a point within which the highest octave does not resolve the field.
    tip
        Whether the data is not smooth at the center; see `RadialEnergy.has_tip`.
    """

    def __init__(
        self,
        axes: Sequence[Axis],
        bands: Sequence[Band],
        sources: Sources,
        singular: Array,
        level: int,
        tip: bool = False,
    ) -> None:
        super().__init__(axes, [])
        self.bands, self.sources, self.singular, self.level = bands, sources, singular, level
        self.tip = tip
        self.blur = WAVES / max([1 << 14, *(band.first for band in bands)])
        self.starts = np.cumsum([0, *(math.prod(band.shape) for band in bands)])
        self._rules: dict[bytes, list[tuple[Array, Array]]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_rules": {}}

    def mean(self) -> HarmonicSpace:
        """The space in which the same coefficients give the mean around each circle."""
        return _Mean(self.axes, self.bands[:1], self.sources, self.singular[:0], self.level)

    def center(self) -> HarmonicSpace:
        """The space in which the same coefficients give Taylor's polynomial about the center."""
        return _Center(self.axes, self.bands[:1], self.sources, self.singular[:0], self.level, self.tip)

    def probes(self) -> Points:
        """A field that dies out fast is largest beside its sources, so look there too."""
        (r, phi), (low, high) = super().probes(), self.axes[0].edges[[0, -1]]
        radii, step = np.unique(self.singular[:, 0]), 0.02 * (high - low)
        beside = np.clip(np.r_[radii - step, radii + step], low + step, high - step)
        angles = self.singular[:: len(self.singular) // 3 + 1, 1] + step / high
        return np.union1d(r, beside)[:, None], np.union1d(phi, angles)[None, :]

    def _tail_rules(self, phi: Array) -> list[tuple[Array, Array]]:
        """For each sampled octave, the angles that it matters to, and their weights by sample and term."""
        key, sources = phi.tobytes(), self.sources
        sampled = [band for band in self.bands if band.first]
        known = self._rules  # never changed, only replaced, since other threads may be reading it
        if (found := known.get(key)) is None:
            found, theta = [], (phi[:, None] - sources.angles).ravel()
            for active, weights in octave_rules(theta, sampled[0].first, len(sampled), len(sampled[0].n)):
                rows, source = np.divmod(active, len(sources.angles))
                rows, row = np.unique(rows, return_inverse=True)
                table = np.zeros((len(rows), weights.shape[1], len(sources.angles)), complex)
                table[row, :, source] = weights
                found.append((rows, table @ sources.strengths))
            self._rules = {**dict(list(known.items())[-3:]), key: found}
        return found

    def _waves(self, phi: Array, order: int) -> list[tuple[Array, Array]]:
        """For the bands that matter: the angles that each matters to, and there the factor of each radial function."""
        found, sources = [], self.sources
        for band in (band for band in self.bands if not band.first):
            waves = np.where(band.n, 2, 1) * (1j * band.n) ** order * np.exp(1j * np.outer(phi, band.n))
            found.append((np.arange(len(phi)), np.stack([waves.real, -waves.imag], axis=-1).reshape(len(phi), -1)))
        if len(found) < len(self.bands):
            for band, (rows, weights) in zip(self.bands[len(found) :], self._tail_rules(phi)):
                terms = (weights * (1j * band.n[:, None]) ** (order - sources.powers)).real / math.pi
                found.append((rows, terms.reshape(len(rows), -1)))
        return found

    def _radial(self, values: Array, count: int, r: Array, order: int) -> list[Array]:
        """A derivative of the radial functions of the first bands, at each radius."""
        bands, terms = self.bands[:count], self.bands[0].terms
        pieces = [np.searchsorted(band.pieces[1:-1], r, side="right") for band in bands]
        low, high = (np.array([band.pieces[k + end] for band, k in zip(bands, pieces)]) for end in (0, 1))
        rows = legendre.legvander(2 * (r - low) / (high - low) - 1, terms - 1) @ legendre_slopes(terms, order)
        rows /= (high - low)[..., None] ** order
        return [
            (row[:, None, :] @ values[start:stop].reshape(band.shape)[k])[:, 0]
            for band, start, stop, k, row in zip(bands, self.starts, self.starts[1:], pieces, rows)
        ]

    def derivative(self, field: int, values: Array, orders: Sequence[int], points: Points) -> Array:
        (r, by_r), (phi, by_phi) = (np.unique(x.ravel(), return_inverse=True) for x in points)
        by_r, by_phi = np.broadcast_arrays(by_r.reshape(points[0].shape), by_phi.reshape(points[1].shape))
        if len(r) * len(phi) > max(16 * by_r.size, 100_000):  # scattered points: a few at a time
            flat, result = np.argsort(by_phi, axis=None), np.empty(by_r.size)
            for part in np.array_split(flat, len(flat) // 300 + 1):
                result[part] = self.derivative(field, values, orders, (r[by_r.flat[part]], phi[by_phi.flat[part]]))
            return result.reshape(by_r.shape)
        table, step = np.zeros((len(r), len(phi))), max(1, _CHUNK // max(len(self.sources.angles), 4))
        for start in range(0, len(phi), step):
            waves = self._waves(phi[start : start + step], orders[1])
            for low in range(0, len(r), 2000):
                radial = self._radial(values, len(waves), r[low : low + 2000], orders[0])
                for functions, (rows, factors) in zip(radial, waves):
                    table[low : low + 2000, start + rows] += functions @ factors.T
        return np.asarray(table[by_r, by_phi])

    def rules(
        self, pins: Mapping[str, float], breaks: Mapping[str, Array] | None = None, richness: float = 1.0
    ) -> list[tuple[Array, Array]]:
        """Gauss's rule on intervals that shrink toward the singular points, and more so at each level."""
        found, depth = [], 4.0 ** -np.arange(1, 4 + self.level * (1 + len(pins)))
        for k, axis in enumerate(self.axes):
            if axis.name in pins:
                found.append((np.array([pins[axis.name]]), np.ones(1)))
                continue
            own = max([16, *(int(band.n[-1]) for band in self.bands if not band.first)])
            edges = np.linspace(0, TURN, own + 1) if k else self.bands[0].pieces
            places = np.unique(np.r_[self.singular[:, k], self.sources.angles if k else []])
            scale = TURN / max(len(places), 8) if k else np.diff(edges).max()
            graded = (places[:, None] + scale * np.r_[0, depth, -depth]).ravel()
            extra = np.r_[graded % TURN if k else graded, (breaks or {}).get(axis.name, [])]
            edges = np.union1d(edges, extra[(extra > edges[0]) & (extra < edges[-1])])
            found.append(composite_gauss(edges, 4 + 2 * min(self.level, 4)))
        return found

    def integrate(
        self, function: Callable[[Points], Any], pins: Mapping[str, float], breaks: Mapping[str, Array]
    ) -> tuple[float, float]:
        (r, along), (phi, around) = self.rules(pins, breaks)
        total = size = 0.0
        for part in np.array_split(np.arange(len(phi)), len(phi) // 1000 + 1):
            values = function((r[:, None], phi[None, part])) * along[:, None] * around[part]
            total, size = total + float(values.sum()), size + float(np.abs(values).sum())
        return total, size


class _Center(HarmonicSpace):
    """The terms r^m exp(i n phi) up to m = 3 whose third derivatives are bounded at the center.

    These are the smooth ones, with m - n even and not negative, and at a ``tip`` also the others with m = 3.
    """

    def _radial(self, values: Array, count: int, r: Array, order: int) -> list[Array]:
        n, total = np.repeat(self.bands[0].n, 2), np.zeros((len(r), self.bands[0].shape[2]))
        for m in range(order, 4):
            slopes = super()._radial(values, 1, np.zeros(1), m)[0] * (
                (m >= n) & (((m - n) % 2 == 0) | (m == 3 and self.tip))
            )
            total += slopes * r[:, None] ** (m - order) / math.factorial(m - order)
        return [total]


class _Mean(HarmonicSpace):
    """Harmonic 0 alone."""

    def _waves(self, phi: Array, order: int) -> list[tuple[Array, Array]]:
        band = self.bands[0]
        factors = np.zeros((len(phi), band.shape[2]))
        factors[:, 0] = order == 0
        return [(np.arange(len(phi)), factors)]

    def rules(
        self, pins: Mapping[str, float], breaks: Mapping[str, Array] | None = None, richness: float = 1.0
    ) -> list[tuple[Array, Array]]:
        return [super().rules(pins, breaks)[0], (np.zeros(1), np.full(1, TURN))]
