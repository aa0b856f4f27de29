"""Error estimates from the changes between successive grids."""

from __future__ import annotations

import math
from collections.abc import Sequence


def estimate_error(
    changes: Sequence[float], field_ratio: float, noise: float, ratio: float | None = None, earlier_ratio: float = 0.0
) -> float:
    """The error of the last of a sequence of values, from the magnitudes of their changes. Infinite if unknown.

    Parameters
    ----------
    changes
        Oldest first. Fewer than two show no convergence.
    field_ratio
        How the whole field's last change compares with its change before. A single value can stand still by
        accident; this says how far it should still have moved.
    noise
        The round-off in the value.
    ratio
        The contraction that a scheme of fixed order promises. It is used only where it is also observed.
    earlier_ratio
        The field ratio one grid before, since a value can stand still twice.

    Examples
    --------
    >>> estimate_error([1e-3, 1e-6], 1e-3, 0.0)
    1e-06
    >>> estimate_error([0.1, 0.1, 0.1], 0.3, 0.0)
    inf
    """
    if len(changes) < 2:
        return math.inf
    before, last = changes[-2:]
    field_ratio = min(field_ratio, 0.6)
    earlier = changes[-3] * min(earlier_ratio, 0.6) ** 1.5 if len(changes) > 2 else 0.0
    expected = max(before, earlier) * field_ratio * min(1.0, 5 * field_ratio)
    if last <= 10 * noise:
        return max(last, expected) + noise
    seen = last / before if before else math.inf
    if ratio and seen < 0.4 and 0.7 < seen / max(field_ratio, 1e-300) < 1.4:
        slowest = max(seen, field_ratio, ratio)
        return 2 * last * slowest / (1 - slowest) + noise
    if seen > 0.4 and len(changes) > 2 and changes[-3] > 0:  # the change before may have been small by accident
        seen = min(seen, max(0.5, math.sqrt(last / changes[-3])))
    if seen >= (0.75 if len(changes) > 2 else 0.9):
        return 10 * last + noise if last <= 1e3 * noise else math.inf
    return max(last * max(1.0, 1.5 * seen / (1 - seen)), expected) + noise
