"""The error of a value, from two independent witnesses.

The first is the change from grid to grid. If the last change is d and each further one is q times the one before, the
error is d q / (1 - q). This witness is silent whenever two grids miss the same thing.

The second is the effect E of the defect: how far the value moves when the solution is corrected for what it leaves of
the equations between the nodes. Near a singularity it sees only a part of the error, and the last step tells which
part. That step changed the value by d and the effect by E' - E, so the error is E d / (E' - E).

The estimate is the larger of the two, plus the round-off. Every error that fdsolver states comes from `estimate_error`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fdsolver.accuracy import constants as c
from fdsolver.support.arrays import Array

Numbers: TypeAlias = Array | float


@dataclass(frozen=True)
class Trend:
    """How the solution as a whole converges.

    Attributes
    ----------
    field_ratio, earlier_field_ratio
        The whole field's last change over its change before, and the same one grid earlier. A single value can stand
        still by accident, even twice; these say how far it should still have moved.
    promised_ratio
        That of a scheme of fixed order. It is used only where it is also observed.
    unevenness
        Where errors are known to fall unevenly, the share of the change before the last that an estimate must keep.
    unrefined
        The relative error of the parts of the grid that the last step left as they were.
    """

    field_ratio: float = 1.0
    earlier_field_ratio: float = 0.0
    promised_ratio: float | None = None
    unevenness: float = 0.0
    unrefined: float = 0.0


@dataclass(frozen=True)
class Evidence:
    """What is known of some values. The entries are numbers, or arrays that broadcast.

    Attributes
    ----------
    changes
        The magnitudes of their changes from grid to grid, oldest first. NaN where a grid gave no value.
    round_off
        The round-off in the values.
    effect, earlier_effect
        The effect of the defect, with its sign, on the last grid and on the one before. NaN if the latter is unknown.
    negligible
        Changes below this are too small to matter, and need show no trend.
    size
        The size of the fields that the values are read from.
    """

    changes: Sequence[Numbers]
    round_off: Numbers = 0.0
    effect: Numbers = 0.0
    earlier_effect: Numbers = np.nan
    negligible: Numbers = 0.0
    size: Numbers = 0.0


def estimate_error(evidence: Evidence, trend: Trend) -> Array:
    """The error of the values on the last grid. It is infinite where they show no convergence.

    Examples
    --------
    >>> float(estimate_error(Evidence([1e-3, 1e-6]), Trend(1e-3)))
    1e-06
    >>> float(estimate_error(Evidence([0.1, 0.1, 0.1]), Trend(0.3)))
    inf

    Two grids agree, but the defect shows that both are off:

    >>> float(estimate_error(Evidence([1e-3, 1e-9], effect=0.01, earlier_effect=0.01), Trend(1e-6)))
    0.5
    """
    with np.errstate(all="ignore"):
        return np.asarray(np.maximum(from_changes(evidence, trend), from_defect(evidence)) + evidence.round_off)


def from_changes(evidence: Evidence, trend: Trend) -> Array:
    """The first witness."""
    padded = [np.nan, np.nan, np.nan, *evidence.changes]
    earlier, before, last = (np.asarray(change, float) for change in padded[-3:])
    ratio, has_earlier = last / before, earlier > 0

    # The change before may have been small by accident, so a slow ratio is checked against the one over two steps.
    smoothed = np.minimum(ratio, np.maximum(c.LEAST_SMOOTHED_RATIO, np.sqrt(last / earlier)))
    rate = np.where(has_earlier, smoothed, ratio)
    converges = rate < np.where(has_earlier, c.SLOWEST_RATIO, c.SLOWEST_FIRST_RATIO)
    converges |= (np.abs(ratio - before / earlier) < c.STEADY) & (ratio < c.SLOWEST_STEADY_RATIO)
    error = np.where(converges, last * np.maximum(1.0, c.TAIL_SAFETY * rate / (1 - rate)), np.inf)

    # Changes that are too small to show a trend.
    error = np.where(last <= c.NEAR_ROUND_OFF * evidence.round_off, np.minimum(error, c.NO_TREND_SAFETY * last), error)
    error = np.where(last <= c.IN_ROUND_OFF * evidence.round_off, last, error)
    larger = np.maximum(before, last)
    error = np.where(larger < evidence.negligible, np.minimum(error, c.NO_TREND_SAFETY * larger), error)

    error = np.maximum(error, _expected_change(earlier, before, trend))
    if trend.promised_ratio:
        agreement = ratio / trend.field_ratio
        is_regular = (ratio < c.FAST_RATIO) & (agreement > 1 / c.SAME_RATIO) & (agreement < c.SAME_RATIO)
        slowest = np.maximum(ratio, max(trend.field_ratio, trend.promised_ratio))
        error = np.where(is_regular, c.REGULAR_SAFETY * last * slowest / (1 - slowest), error)
    unseen = np.maximum(trend.unevenness * before, trend.unrefined * evidence.size)
    return np.where(np.isnan(larger), np.inf, np.maximum(error, unseen))


def _expected_change(earlier: Array, before: Array, trend: Trend) -> Array:
    """How far a value should have moved in the last step, to judge by its own past and by the whole field."""
    step, earlier_step = (min(ratio, c.SLOWEST_FIELD_RATIO) for ratio in (trend.field_ratio, trend.earlier_field_ratio))
    before = np.fmax(before, earlier * earlier_step**1.5)
    return np.asarray(before * step * min(1.0, step / c.ACCELERATION))


def from_defect(evidence: Evidence) -> Array:
    """The second witness."""
    effect = np.abs(evidence.effect)
    fall = np.abs(np.subtract(evidence.earlier_effect, evidence.effect))
    last = evidence.changes[-1] if evidence.changes else np.nan
    gain = np.where(fall > c.LEAST_FALL * effect, np.fmin(np.maximum(last / fall, 1.0), c.LARGEST_GAIN), c.LARGEST_GAIN)
    return np.asarray(c.DEFECT_SAFETY * gain * np.maximum(effect - evidence.round_off, 0.0))
