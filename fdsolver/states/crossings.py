"""Where a formula of the solution switches, peaks or is singular: the zeros of its *level functions*.

The level function of where(u > 1, a, b) is 1 - u, that of abs(u), u^-0.5 or exp(-(u / 1e-6)^2) is the argument. Their
zeros are known only once the solution is, and in a plane they lie on curves, so they are sought line by line.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fdsolver.expressions.features.search import zoom
from fdsolver.states.lines import Function, Lines, Pieces
from fdsolver.states.quadrature import INSET
from fdsolver.support.arrays import EPS, Array, mesh

_ROOT_STEPS = 60
_DIP_STEPS, _DIP_POINTS = 16, 17  # each step is eight times closer, down to the last bit
_FLAT = 1e-3  # a dip whose samples differ by less than this share has a floor above zero
_MOST_ISLANDS = 32
_SECTIONS, _SECTION_STEPS = 16, 10  # each step narrows a bracket by this factor
_MOST_EVENTS = 40  # more would cost more than the bisections that they save


class Level(NamedTuple):
    """A level function, and the round-off below which it has no sign."""

    function: Function
    noise: float


class Crossings(NamedTuple):
    """Places on pieces at which a level function changes sign, or comes close to zero without doing so."""

    piece: Array
    place: Array
    is_root: Array
    starts_negative: Array  # for each piece


def scan_points(count: int) -> Array:
    """Shares of a piece, denser toward its ends, with a close pair at each end to show the slope there."""
    shares = np.clip((1 - np.cos(np.linspace(0, np.pi, count))) / 2, 1e-6, 1 - 1e-6)
    return np.concatenate([[INSET], shares, [1 - INSET]])


def crossings(level: Level, lines: Lines, pieces: Pieces, unit: Array) -> Crossings:
    """The zeros of a level function on each piece, also two that lie between the same samples."""
    x, y = pieces.places(unit), lines.sample(level.function, pieces, unit)
    negative, known = y < -level.noise, ~np.isnan(y)
    piece, k = np.nonzero((negative[:, 1:] != negative[:, :-1]) & known[:, 1:] & known[:, :-1])
    dip, j = np.nonzero(_may_reach_zero(np.where(negative[:, 1:-1], -1.0, 1.0), y[:, :-2], y[:, 1:-1], y[:, 2:], level))

    def along(piece: Array) -> Callable[[Array, Array], Array]:
        return lambda rows, places: lines.values(level.function, pieces.line[piece[rows]], places)

    bottom, depth = _bottoms(along(dip), x[dip, j], x[dip, j + 2], np.where(negative[dip, j + 1], -1.0, 1.0))
    crossed = (depth < -level.noise) != negative[dip, j + 1]
    twice, sides = np.tile(dip[crossed], 2), np.r_[j[crossed], j[crossed] + 2]
    a, b = np.r_[x[piece, k], x[twice, sides]], np.r_[x[piece, k + 1], np.tile(bottom[crossed], 2)]
    at_a, at_b = np.r_[y[piece, k], y[twice, sides]], np.r_[y[piece, k + 1], np.tile(depth[crossed], 2)]
    piece = np.r_[piece, twice]
    places = np.r_[_roots(along(piece), a, b, at_a, at_b, level.noise), bottom[~crossed]]
    return Crossings(np.r_[piece, dip[~crossed]], places, np.arange(len(places)) < len(piece), negative[:, 0])


def _may_reach_zero(sign: Array, before: Array, here: Array, after: Array, level: Level) -> Array:
    """Which samples are nearer to zero than both neighbors, by a margin that a dip between them could make up."""
    fall, rise = sign * (before - here), sign * (after - here)
    return np.asarray((fall > 0) & (rise >= 0) & (fall + rise > np.maximum(sign * here, 4 * level.noise)))


def _bottoms(function: Callable[[Array, Array], Array], low: Array, high: Array, sign: Array) -> tuple[Array, Array]:
    """The place and the value at which each dip is deepest, or is first seen to have crossed zero."""
    bottom, depth, rows = np.zeros(len(low)), np.zeros(len(low)), np.arange(len(low))
    for _ in range(_DIP_STEPS):
        if not len(rows):
            break
        x = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, _DIP_POINTS)
        y = sign[rows, None] * function(rows, x)
        each, k = np.arange(len(rows)), np.where(np.isnan(y), np.inf, y).argmin(axis=1)
        bottom[rows], depth[rows] = x[each, k], sign[rows] * y[each, k]
        going = (y[each, k] > 0) & (np.ptp(y, axis=1) > _FLAT * y[each, k])
        low, high = (x[each, np.clip(k + side, 0, _DIP_POINTS - 1)][going] for side in (-1, 1))
        rows = rows[going]
    return bottom, depth


def _roots(
    function: Callable[[Array, Array], Array], a: Array, b: Array, at_a: Array, at_b: Array, noise: float
) -> Array:
    """The zero in each bracket, by the false position of Anderson and Bjorck. An end within round-off counts."""
    roots = np.where(np.abs(at_a) < np.abs(at_b), a, b)
    rows = np.flatnonzero(np.sign(at_a) * np.sign(at_b) < 0)
    a, b, at_a, at_b = a[rows], b[rows], at_a[rows], at_b[rows]
    for step in range(_ROOT_STEPS):
        if not len(rows):
            break
        share = at_b / (at_b - at_a)
        is_slow = step > 8 and step % 2 == 1  # as beside a multiple zero or a jump
        c = b + (a - b) * np.where((share >= 0) & (share <= 1) & (not is_slow), share, 0.5)
        at_c = function(rows, c[:, None])[:, 0]
        roots[rows], same_side, damping = c, (at_c < 0) == (at_b < 0), 1 - at_c / at_b
        a, at_a = np.where(same_side, a, b), np.where(same_side, at_a * np.where(damping > 0, damping, 0.5), at_b)
        going = (np.abs(at_c) > 0.03 * noise) & (np.abs(c - a) > 2 * EPS * np.abs(c))
        rows, a, at_a, b, at_b = rows[going], a[going], at_a[going], c[going], at_c[going]
    return roots


def islands(level: Level, vectors: Sequence[Array]) -> Array:
    """On a scan of the box, the extremes of a level function around which it may have a small loop of zeros."""
    values = np.broadcast_to(level.function(mesh(list(vectors))), [len(x) for x in vectors])
    sign, padded = np.where(values < 0, -1.0, 1.0), np.pad(values, 1, "reflect")
    is_lowest, rises = np.ones(values.shape, bool), np.zeros(values.shape)
    for axis in (k for k, x in enumerate(vectors) if len(x) > 1):
        before, after = (np.roll(padded, shift, axis)[(slice(1, -1),) * values.ndim] for shift in (1, -1))
        is_lowest &= (sign * (before - values) > 0) & (sign * (after - values) >= 0)
        rises += sign * (before + after - 2 * values)
    chosen = is_lowest & (rises > np.maximum(np.abs(values), 4 * level.noise))
    index = np.argwhere(chosen)[np.argsort((np.abs(values) / rises)[chosen])[:_MOST_ISLANDS]]
    signs = sign[tuple(index.T)][:, None]

    def depth(points: Array) -> Array:
        return np.asarray(np.nan_to_num(signs * level.function(tuple(np.moveaxis(points, -1, 0))), nan=np.inf))

    centers = np.stack([x[k] for x, k in zip(vectors, index.T)], axis=-1)
    reaches = np.stack([2 * np.gradient(x)[k] if len(x) > 1 else 0.0 * k for x, k in zip(vectors, index.T)], axis=-1)
    return zoom(depth, centers, reaches, np.array([x[0] for x in vectors]), np.array([x[-1] for x in vectors]))


def pattern(found: Sequence[Crossings], pieces: Pieces, lines: int) -> Array:
    """For each line, a number that changes whenever the order of the roots along it, or a sign at its start, does."""
    marks = np.sqrt(np.arange(len(found)) + np.pi)
    line = np.concatenate([pieces.line[each.piece[each.is_root]] for each in found])
    place = np.concatenate([each.place[each.is_root] for each in found])
    mark = np.repeat(marks, [each.is_root.sum() for each in found])
    order = np.lexsort((place, line))
    rank = np.arange(len(line)) - np.searchsorted(line[order], line[order])
    total = np.bincount(line[order], mark[order] * np.log(rank + 2), lines).astype(float)
    present, first = np.unique(pieces.line, return_index=True)
    for each, weight in zip(found, marks):
        total[present] += weight * each.starts_negative[first]
    return total


def events(pattern_at: Callable[[Array], Array], places: Array) -> Array:
    """Where the pattern of the lines through the given places changes: a curve turns back, ends or meets another."""
    brackets = places[None, :]
    for _ in range(_SECTION_STEPS + 1):
        patterns = pattern_at(brackets.ravel()).reshape(brackets.shape)
        row, k = np.nonzero(np.diff(patterns, axis=1))
        low, high = brackets[row, k], brackets[row, k + 1]
        if not 0 < len(low) <= _MOST_EVENTS:
            break
        brackets = np.linspace(low, high, _SECTIONS + 1, axis=1)
    return np.asarray((low + high) / 2)
