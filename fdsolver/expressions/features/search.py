"""Where an operation may be narrow or singular: at the zeros and extremes of its arguments, which are broad."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from fdsolver.expressions.features.formulas import Sampler
from fdsolver.support.arrays import EPS, Array, largest

# Each tuple is for one, two and three coordinates.
_SCAN = (2049, 97, 25)  # points per axis on which a formula is scanned
_FINE_SCAN = (8192, 384, 64)  # cells per axis for a function or a table, which has no arguments to go by
_MOST_STARTS = (150, 24, 12)  # of each kind; more are a wave or a ridge
_ZOOM = (33, 9, 7)  # points per axis in each step of a zoom
_MOST_ZOOMS = 80
_MOST_BENDS = 12  # a table with more sharp places than this is noisy throughout


def scan_lines(sampler: Sampler) -> list[Array]:
    """Even points along each of a formula's coordinates."""
    return [np.linspace(low, high, _SCAN[len(sampler.names) - 1]) for low, high in zip(sampler.low, sampler.high)]


def critical_points(sampler: Sampler, lines: Sequence[Array], zeros: bool = True) -> Array:
    """The local minima and maxima of a formula, inside the box and on each side, and some of its zeros."""
    values = sampler.on_grid(lines)
    signs = [1.0, -1.0, 0.0] if zeros and (values < 0).any() and (values > 0).any() else [1.0, -1.0]
    starts, reaches, kinds = [], [], []
    for sign in signs:
        index, free = _lowest_nodes(_depth(values, np.array(sign)))
        starts.append(np.stack([x[k] for x, k in zip(lines, index.T)], axis=-1))
        gaps = [np.maximum(np.diff(x, prepend=x[0]), np.diff(x, append=x[-1])) for x in lines]
        reaches.append(free * np.stack([gap[k] for gap, k in zip(gaps, index.T)], axis=-1))
        kinds.append(np.full((len(index), 1), sign))
    kind = np.concatenate(kinds)

    def depth(points: Array) -> Array:
        return _depth(sampler(points), kind)

    centers = zoom(depth, np.concatenate(starts), np.concatenate(reaches), sampler.low, sampler.high)
    return np.unique(_rounded(depth, centers, sampler.low, sampler.high), axis=0)


def _depth(values: Array, sign: Array) -> Array:
    """What is to be made least: the values times a sign, or with a sign of zero their magnitude."""
    return np.where(np.isnan(values), np.inf, np.where(sign == 0, np.abs(values), sign * values))


def _lowest_nodes(depth: Array) -> tuple[Array, Array]:
    """The indices of the local minima inside and on each side, and the axes along which each may move."""
    count, lowest = depth.ndim, []
    for axis in range(count):
        along, is_lowest = np.moveaxis(depth, axis, 0), depth < np.inf
        np.moveaxis(is_lowest, axis, 0)[1:] &= along[1:] < along[:-1]
        np.moveaxis(is_lowest, axis, 0)[:-1] &= along[:-1] <= along[1:]
        lowest.append(is_lowest)
    inside = np.logical_and.reduce(lowest)
    groups = [(inside, np.ones(count))]
    for axis in range(count if count > 1 else 0):
        on_side = np.logical_and.reduce(lowest[:axis] + lowest[axis + 1 :]) & ~inside
        np.moveaxis(on_side, axis, 0)[1:-1] = False
        groups.append((on_side, 1.0 - np.eye(count)[axis]))
    indices = [np.argwhere(chosen)[np.argsort(depth[chosen])[: _MOST_STARTS[count - 1]]] for chosen, _ in groups]
    free = [np.broadcast_to(axes, index.shape) for index, (_, axes) in zip(indices, groups)]
    return np.concatenate(indices), np.concatenate(free)


def zoom(depth: Callable[[Array], Array], centers: Array, reaches: Array, low: Array, high: Array) -> Array:
    """Move each center to a local minimum, by a pattern search in a box that shrinks unless its rim is lowest.

    ``depth`` takes an array whose axes are the center, the trial and the coordinate.
    """
    count = centers.shape[1]
    unit = np.linspace(-1, 1, _ZOOM[count - 1])
    offsets = np.stack(np.meshgrid(*[unit] * count), axis=-1).reshape(-1, count)
    offsets = offsets[np.argsort(np.abs(offsets).sum(axis=1), kind="stable")]  # in a tie, stay
    shrink = np.where(np.abs(offsets).max(axis=1) == 1, 1.0, 1.5 * (unit[1] - unit[0]))[:, None]
    rows, least = np.arange(len(centers)), EPS / 4 * np.maximum(np.abs(low), np.abs(high))
    for _ in range(_MOST_ZOOMS):
        if not (reaches > least).any():
            break
        trials = np.minimum(np.maximum(centers[:, None] + reaches[:, None] * offsets, low), high)
        best = depth(trials).argmin(axis=1)
        centers, reaches = trials[rows, best], reaches * shrink[best]
    return centers


def _rounded(depth: Callable[[Array], Array], centers: Array, low: Array, high: Array) -> Array:
    """The shortest decimals that are as low: a flat minimum is otherwise known to half the digits only."""
    scales = 10.0 ** (np.arange(3, 16)[:, None] - np.floor(np.log10(high - low)))
    shorter = np.clip(np.round(centers[:, None] * scales) / scales, low, high) + 0.0
    on_side = ((centers == low) | (centers == high))[:, None]  # just off a singular corner, a formula looks narrow
    shorter = np.where(on_side, centers[:, None], shorter)
    trials = np.concatenate([shorter, centers[:, None]], axis=1)
    depths = depth(trials)
    return np.asarray(trials[np.arange(len(centers)), (depths <= depths[:, -1:]).argmax(axis=1)])


def sharp_bends(sampler: Sampler) -> Array:
    """The points at which a function or a table bends much more than the first grids could follow."""
    count = _FINE_SCAN[len(sampler.names) - 1]
    lines = [np.linspace(low, high, count + 1) for low, high in zip(sampler.low, sampler.high)]
    values, found = np.nan_to_num(sampler.on_grid(lines), posinf=0.0, neginf=0.0), []
    floor = largest(values) * max((60 / count) ** 4, 1e-13)  # the fourth difference of ten waves across the axis
    for axis, x in enumerate(lines):
        bends = np.abs(np.diff(values, 4, axis=axis))
        sharp = np.flatnonzero(bends.max(axis=tuple(k for k in range(len(lines)) if k != axis)) > floor)
        runs = np.split(sharp, np.flatnonzero(np.diff(sharp) > 8) + 1) if len(sharp) else []
        for run in runs if len(runs) <= _MOST_BENDS else []:
            index = np.unravel_index(bends.take(run, axis).argmax(), bends.take(run, axis).shape)
            point = np.array([line[k] for line, k in zip(lines, index)])
            point[axis] = _sharpest(sampler, point, axis, x[run[0]], x[run[-1] + 4])
            found.append(point)
    return np.reshape(found, (-1, len(lines)))


def _sharpest(sampler: Sampler, point: Array, axis: int, low: float, high: float) -> float:
    """Zoom in on a jump, a kink or a peak, along one axis through a point."""
    for _ in range(16):
        x = np.linspace(low, high, 33)
        k = int(np.abs(np.diff(np.nan_to_num(sampler.along(axis, point[None], x[None])[0]), 2)).argmax())
        low, high = x[k], x[k + 2]
    return (low + high) / 2
