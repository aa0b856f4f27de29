"""The integral up to a singular end, from its parts over shells that shrink geometrically toward that end.

Near the end an integrand is a sum of powers and logarithms of the distance, so the shells' integrals are a sum of
geometric sequences. Wynn's epsilon algorithm finds the limit of their partial sums without going near the end, where
floating point could not tell the points apart. QUADPACK does the same with successive bisections.
"""

from __future__ import annotations

import numpy as np

from fdsolver.support.arrays import EPS, Array

_SEQUENCES = 4  # the most geometric sequences that are eliminated
_NO_DECAY = 0.999  # a ratio of successive shells above this is not told from 1, which is that of 1 / x
_DECAY = 0.6  # a ratio below this shows that a singularity was only apparent
_TRUSTED = 1e-3  # the relative error of a shell whose size says something


def limit(values: Array, sizes: Array, errors: Array) -> tuple[Array, Array]:
    """The sum over all shells and its error, from rows that hold the first shells, the outermost first.

    ``sizes`` are the integrals of the magnitude. Shells that could not be integrated are NaN. The error is infinite
    where the sum diverges.
    """
    sums, ratios = np.cumsum(values, axis=1), sizes / np.maximum(_earlier(sizes), np.finfo(float).tiny)
    limits = _epsilon_table(sums)
    change = np.abs(limits - _earlier(limits)) + np.abs(limits - _earlier(_earlier(limits)))
    inherited = np.cumsum(errors + 4 * EPS * sizes, axis=1)
    doubts = (change + inherited) / np.where(ratios < 1, 1 - ratios, np.nan)  # the rest of a geometric series
    doubts = np.where(np.isfinite(doubts), doubts + _contradiction(limits, doubts), np.inf)

    by_row = [np.moveaxis(table, 0, 1).reshape(len(sums), -1) for table in (limits, doubts)]
    best = by_row[1].argmin(axis=1)[:, None]
    value, doubt = (np.take_along_axis(table, best, 1)[:, 0] for table in by_row)
    doubt = np.where(_diverges(ratios, errors < _TRUSTED * sizes), np.inf, doubt)
    partial_sum = np.where(np.isnan(values[:, 0]), np.nan, np.nansum(values, axis=1))
    return np.where(doubt < np.inf, value, partial_sum), doubt


def _earlier(table: Array) -> Array:
    """For each shell, the entry of the one before."""
    return np.concatenate([np.full((*table.shape[:-1], 1), np.nan), table[..., :-1]], axis=-1)


def _epsilon_table(sums: Array) -> Array:
    """The even columns of Wynn's table, each entry in the place of the last partial sum that it uses."""
    columns = [np.zeros_like(sums), sums]
    for _ in range(2 * _SEQUENCES):
        columns.append(_earlier(columns[-2]) + 1 / (columns[-1] - _earlier(columns[-1])))
    return np.array(columns[1::2])


def _contradiction(limits: Array, doubts: Array) -> Array:
    """How far each limit lies outside what the deeper shells allow. From afar, (x + 1e-10)^p looks like x^p."""
    least = np.fmax.accumulate(np.fmax.reduce(limits - 3 * doubts)[:, ::-1], axis=1)[:, ::-1]
    most = np.fmin.accumulate(np.fmin.reduce(limits + 3 * doubts)[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.fmax(np.fmax(least - limits, limits - most), 0.0))


def _diverges(ratios: Array, trusted: Array) -> Array:
    """Whether three successive shells fail to shrink, and no deeper one shrinks fast."""
    steady = trusted & (ratios > _NO_DECAY)
    runs = steady[:, 2:] & steady[:, 1:-1] & steady[:, :-2]
    decays_later = np.logical_or.accumulate((ratios < _DECAY)[:, :1:-1], axis=1)[:, ::-1]
    return np.asarray((runs & ~decays_later).any(axis=1))
