"""How wide a formula is around a point, and how far its tails reach.

Both are read off the *remainder*: the last coefficients of the Chebyshev interpolant, on intervals that shrink
geometrically toward the point. Around a smooth point the remainder collapses once the interval is as short as the
feature is wide. Around a singular point it only falls like a power of the length.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from fdsolver.expressions.features.formulas import Sampler
from fdsolver.support.arrays import EPS, Array

NARROW = 0.1  # of the axis: the first grids see a feature that one panel of this length resolves
_POINTS = 17  # on an interval
_RESOLVED = 1e-6  # the remainder of a resolved formula, over its variation
_HALVINGS = 40  # of the axis, down to the narrowest feature that floating point can hold
_COLLAPSE = 1e-3  # over three halvings, a smooth remainder falls by more; that of |x|^p, for p < 3, by less
_ROUND_OFF = 200 * EPS  # of a remainder, over the values
_NEGLIGIBLE = 1e-14  # of a feature's area, for what is left in its tails
_SHELL = 16.0  # the tails have ended where the formula is smooth from one distance to this multiple of it
_SCREEN = (33, 33, 25)  # in one to three coordinates, the points per axis that resolve a broad formula ...
_SCREENED = 1e-9  # ... to this share of its variation


@cache
def _chebyshev(count: int) -> tuple[Array, Array]:
    """Chebyshev's points on [0, 1], and the columns that give the last three coefficients of the interpolant."""
    angles = np.linspace(0, np.pi, count)
    columns = np.cos(np.outer(angles, np.arange(count - 3, count))) * 2 / (count - 1)
    columns[[0, -1]] /= 2
    return (1 - np.cos(angles)) / 2, columns


def _remainder(values: Array) -> Array:
    return np.asarray(np.abs(values @ _chebyshev(values.shape[-1])[1]).max(axis=-1))


def is_broad(sampler: Sampler) -> bool:
    """Whether one polynomial resolves a formula. Equal samples prove nothing: a peak may lie between them."""
    unit, columns = _chebyshev(_SCREEN[len(sampler.names) - 1])
    values = sampler.on_grid([low + (high - low) * unit for low, high in zip(sampler.low, sampler.high)])
    allowed = _SCREENED * (values.max() - values.min())
    return all(np.abs(values.swapaxes(axis, -1) @ columns).max() < allowed for axis in range(values.ndim))


def widths(sampler: Sampler, centers: Array, axis: int) -> tuple[Array, Array]:
    """For each center, the width along an axis, and whether the formula is singular there.

    The width is the length of the longest panel from the center that is resolved. It is infinite at a singular
    point that has no length of its own, such as that of a power.
    """
    low, high, center = sampler.low[axis], sampler.high[axis], centers[:, axis]
    lengths = (high - low) * 0.5 ** np.arange(_HALVINGS)
    ends = np.clip(center[:, None, None] + np.array([[-1.0], [1.0]]) * lengths, low, high)  # by center, side, length
    start = center[:, None, None, None]
    values = sampler.along(axis, centers, start + (ends[..., None] - start) * _chebyshev(_POINTS)[0])
    remainder, variation = _remainder(values), np.ptp(values, axis=-1)
    resolved = (remainder < _RESOLVED * variation) | (variation == 0)
    resolved[..., 0] |= remainder[..., 0] < _ROUND_OFF * np.abs(values[..., 0, :]).max(axis=-1)
    first = resolved.argmax(axis=-1)[..., None]
    finer, coarser = (np.take_along_axis(remainder, np.clip(first + k, 0, _HALVINGS - 1), -1)[..., 0] for k in (1, -2))
    is_narrow = lengths[first[..., 0]] < NARROW * (high - low)
    smooth = resolved.any(axis=-1) & (~is_narrow | (finer < _COLLAPSE * coarser))
    width = np.where(smooth, lengths[first[..., 0]], _width_by_area(values[..., -1], ends, lengths))
    width = width.min(axis=1)
    return width, ~smooth.all(axis=1) | _has_kink(sampler, centers, axis, width)


def _width_by_area(values: Array, places: Array, distances: Array) -> Array:
    """Beside a singular point, the distance past which little area is left, as in exp(-sqrt(|x|) / width)."""
    areas = np.nan_to_num(np.abs(np.diff(values)) * distances[1:], nan=np.inf)
    farthest = (np.diff(places) != 0).argmax(axis=-1)[..., None] + np.arange(3)  # the first that the axis has room for
    outer = np.take_along_axis(areas, np.minimum(farthest, areas.shape[-1] - 1), -1).max(axis=-1)
    is_confined = areas.max(axis=-1) > 10 * np.maximum(outer, areas[..., -3:].max(axis=-1))
    return np.where(is_confined, distances[areas.argmax(axis=-1)], np.inf)


def _across(sampler: Sampler, centers: Array, axis: int, reach: Array) -> Array:
    """Samples on both sides of each center, but not on it."""
    low, high = (np.clip(centers[:, axis] + side * reach, sampler.low[axis], sampler.high[axis]) for side in (-1, 1))
    return sampler.along(axis, centers, low[:, None] + (high - low)[:, None] * _chebyshev(_POINTS + 1)[0])


def _has_kink(sampler: Sampler, centers: Array, axis: int, width: Array) -> Array:
    """Whether two smooth sides do not join smoothly, as on a line through the tip of a cone."""
    values = _across(sampler, centers, axis, np.minimum(width / 8, 1e-3 * (sampler.high - sampler.low)[axis]))
    return np.asarray(_remainder(values) > _RESOLVED * np.ptp(values, axis=-1) + _ROUND_OFF * np.abs(values).max(-1))


def is_visible(sampler: Sampler, centers: Array, axis: int, width: Array, size: float) -> Array:
    """Whether features of an inner part show in a formula of this size; the ends of cosh do not in 1 / cosh."""
    span = sampler.high[axis] - sampler.low[axis]
    values = _across(sampler, centers, axis, np.where(width < NARROW * span, 2 * width, span / 100))
    floor = _ROUND_OFF * np.maximum(np.abs(values).max(axis=-1), size)
    return np.asarray((_remainder(values) > floor) | (np.isinf(values).sum(axis=-1) == 1))


def tail_length(sampler: Sampler, center: Array, axis: int, width: float, end: float) -> float:
    """The distance from a feature, toward one end of the axis, at which its tail has died out or meets that end."""
    start, room = center[axis], float(abs(end - center[axis]))
    if room <= width:
        return room
    near = width * 1.15 ** np.arange(math.ceil(math.log(room / width, 1.15)))[:, None]
    distances = near + (np.minimum(_SHELL * near, room) - near) * _chebyshev(_POINTS)[0]
    values = sampler.along(axis, center[None], start + np.sign(end - start) * distances[None])[0]
    core = sampler.along(axis, center[None], start + np.sign(end - start) * width * np.linspace(0.01, 1, 9)[None])
    floor = np.maximum(_NEGLIGIBLE * np.ptp(core) * width / near[:, 0], _ROUND_OFF * np.abs(values).max(axis=-1))
    ended = ~(_remainder(values) > floor)
    return float(near[ended.argmax(), 0]) if ended.any() else room


def well_distance(sampler: Sampler, pole: float, end: float) -> float:
    """For a formula of one coordinate: how far from a pole it turns around, if it does so once or twice."""
    distances = abs(end - pole) * 1.1 ** -np.arange(200.0)[::-1]
    values = sampler.on_grid([pole + np.sign(end - pole) * distances])
    turns = np.flatnonzero(np.diff(values)[1:] * np.diff(values)[:-1] < 0)
    if not 1 <= len(turns) <= 2 or not abs(values[0]) > 100 * abs(values[turns[0]]):
        return math.inf
    return float(distances[turns[0] + 1])
