"""Values of formulas that hold ``sum(term, m, first, last, step)``, with their errors.

Every infinite series of a formula is cut off smoothly at one length, which is then doubled. The smooth cut removes
the oscillating part of the tail, so a Fourier series converges fast wherever its sum is smooth. What remains falls
as powers of the length, and Aitken's extrapolation removes those one by one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdsolver.errors import InputError
from fdsolver.expressions.sums.truncation import Truncation
from fdsolver.expressions.tree import Expr
from fdsolver.expressions.values import Values
from fdsolver.support import limits
from fdsolver.support.arrays import Array, largest

_FIRST_LENGTH = 7.5  # its doublings end just under a million terms, for single and for double series
_WORK, _WORK_PER_POINT = 1.2e7, 1000  # terms times points that one length may take
_DATA_ERROR = 1e-9  # the relative error that a series may have as part of a problem
_SLOWEST_RATIO = 0.9  # steps that shrink more slowly than this are not taken to converge


@dataclass(frozen=True, eq=False)
class Summed:
    """A formula's values at some points.

    Attributes
    ----------
    value, error : array
        The error counts truncation and round-off. It is infinite where no convergence was seen.
    diverges : array of bool
        Where the sum grows without end, or its terms do not tend to zero.
    terms : int
        The most terms that one series took.
    """

    value: Array
    error: Array
    diverges: Array
    terms: int


def evaluate_with_error(expr: Expr, values: Values, rtol: float = 1e-13, *, generalized: bool = False) -> Summed:
    """A bound, expanded formula at points that broadcast, to ``rtol`` times its largest value if that is in reach.

    With ``generalized``, a series whose terms oscillate without falling gets its Abel sum. That is the right value
    for the derivative of a Fourier series, taken term by term, wherever the function is smooth.

    >>> from fdsolver.expressions.scope import Scope
    >>> found = evaluate_with_error(Scope(None).read("6*sum(1/m^2, m, 1, inf)/pi^2"), {})
    >>> bool(abs(found.value - 1) <= found.error < 1e-11)
    True
    """
    used = {key: np.asarray(x, float) for key, x in values.items() if not isinstance(key, str) or key in expr.symbols}
    shape = np.broadcast_shapes(*(x.shape for x in used.values()))
    padded = shape or (1,)
    used = {key: x.reshape((1,) * (len(padded) - x.ndim) + x.shape) for key, x in used.items()}
    with np.errstate(all="ignore"):
        found = _refine(expr, used, padded, rtol, generalized)
    return Summed(found.value.reshape(shape), found.error.reshape(shape), found.diverges.reshape(shape), found.terms)


def _refine(expr: Expr, values: Values, shape: tuple[int, ...], rtol: float, generalized: bool) -> Summed:
    value, error = np.full(shape, np.nan), np.full(shape, np.inf)
    diverges, pending = np.zeros(shape, bool), np.ones(shape, bool)
    rows, sums, length = [np.arange(size) for size in shape], list[Array](), _FIRST_LENGTH
    while True:
        here, cut = np.ix_(*rows), Truncation(length, len(shape))
        latest, noise = (np.broadcast_to(part, pending[here].shape) for part in cut.value(expr, values).plain()[:2])
        if not cut.depth or not latest.size:
            return Summed(latest.copy(), np.where(np.isfinite(latest + noise), noise, np.inf), diverges, int(cut.terms))
        sums.append(latest)
        limit, estimate = _limit(sums, noise)
        persistent = cut.persistent is not None and not generalized
        estimate = np.where(persistent, np.inf, estimate)
        usable = pending[here] & np.isfinite(latest) & ((noise < error[here]) | np.isinf(error[here]))
        value[here], error[here] = np.where(usable, limit, value[here]), np.where(usable, estimate, error[here])
        scale = largest(value[error < np.abs(value)])
        unsettled = usable & ~(estimate <= np.maximum(rtol * scale, 8 * noise))
        diverges[here] = np.where(usable, np.isinf(estimate) & (persistent | _grows(sums, noise)), diverges[here])
        pending[here] = unsettled
        # Only the lines of the mesh that hold an unsettled point go on.
        kept = [np.unique(indices) for indices in np.nonzero(unsettled)]
        share = np.prod([len(k) for k in kept]) / unsettled.size
        work, growth = cut.work * share ** (1 / cut.depth), 2**cut.depth
        too_much_work = work * growth > _WORK + _WORK_PER_POINT * value.size
        if not unsettled.any() or too_much_work or cut.terms * growth > limits.SERIES_TERMS:
            return Summed(value, error, diverges, int(cut.terms))
        rows, sums, length = [row[k] for row, k in zip(rows, kept)], [s[np.ix_(*kept)] for s in sums], 2 * length
        values = {key: x[np.ix_(*(k if n > 1 else [0] for k, n in zip(kept, x.shape)))] for key, x in values.items()}


def _limit(sums: list[Array], noise: Array) -> tuple[Array, Array]:
    """The limit of sums at doubling lengths, and its error: the best of the repeated Aitken transforms."""
    value, error = sums[-1], np.full(noise.shape, np.inf)
    sequence = np.array(sums[-10:])
    while len(sequence) >= 4:
        steps = np.diff(sequence, axis=0)
        first, second, last = np.abs(steps[-3:])
        falling = (second <= _SLOWEST_RATIO * first + 2 * noise) & (last <= _SLOWEST_RATIO * second + 2 * noise)
        before, ratio = (np.clip(np.nan_to_num(b / a), 0, _SLOWEST_RATIO) for a, b in ((first, second), (second, last)))
        # The step before the last guards against a last step that is small by accident.
        estimate = np.maximum(last, second * before**2)
        estimate = estimate * np.where(estimate > 4 * noise, np.maximum(1.0, 2 * ratio / (1 - ratio)), 1.0) + noise
        better = falling & (estimate < error)
        value, error = np.where(better, sequence[-1], value), np.where(better, estimate, error)
        ratios = steps[1:] / steps[:-1]
        geometric = (ratios > 0) & (ratios < _SLOWEST_RATIO)
        sequence = np.where(geometric, sequence[2:] + steps[1:] * ratios / (1 - ratios), np.nan)
        noise = 4 * noise
    return value, error


def _grows(sums: list[Array], noise: Array) -> Array:
    """Where the last four doublings all moved the sum the same way, by steps that do not shrink."""
    if len(sums) < 5:
        return np.zeros(noise.shape, bool)
    steps = np.diff(sums[-5:], axis=0)
    return np.asarray((steps[1:] / steps[:-1] > 0.999).all(axis=0) & (np.abs(steps[-1]) > 100 * noise))


def sum_series(expr: Expr, values: Values) -> Array:
    """A sum as part of a problem. It is refused unless its error is too small to matter."""
    needed = {key: x for key, x in values.items() if isinstance(key, str) or expr.flags & key.flags}
    found = evaluate_with_error(expr, needed)
    defined = np.isfinite(found.value)
    # A sum that is zero at every point asked for is judged by the size of its first terms.
    poor = defined & ~(found.error <= _DATA_ERROR * largest(found.value[defined]))
    if poor.any():
        poor &= ~(found.error <= _DATA_ERROR * _leading_size(expr, needed, found.value.ndim))
    for wrong in (found.diverges, poor):
        if wrong.any():
            spot = tuple(np.argwhere(wrong)[0])
            place = [f"{x} = {np.broadcast_to(values[x], wrong.shape)[spot]:g}" for x in sorted(expr.symbols)]
            where, text = f" at {', '.join(place)}" if place else "", str(expr)
            text = text if len(text) < 100 else text[:96] + " ..."
            if wrong is found.diverges:
                raise InputError(f"the series {text} diverges{where}.", "Check its powers and signs.")
            raise InputError(
                f"the series {text} cannot be summed{where} within the limit on terms: it converges too slowly, "
                "or round-off swamps its terms.",
                "Give a last index, or write the function in closed form; where(test, a, b) states a jump.",
            )
    return found.value[()]


def _leading_size(expr: Expr, values: Values, dimensions: int) -> float:
    """The size of the numbers that go into the first few terms, read off their round-off."""
    with np.errstate(all="ignore"):
        noise = np.asarray(Truncation(4.0, dimensions).value(expr, values).plain().noise)
    return 1e12 * largest(noise[np.isfinite(noise)])
