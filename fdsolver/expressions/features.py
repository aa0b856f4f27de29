"""What a coarse grid would miss: narrow features of the data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand
from fdsolver.expressions.data.sources import Data
from fdsolver.expressions.evaluation import Program
from fdsolver.expressions.jumps import sign_changes, switches
from fdsolver.expressions.tree import REDUCED, SERIES, UNKNOWN, Expr, Frame
from fdsolver.support.arrays import Array, largest, mesh

_NARROW = 0.08  # of the axis; anything wider is seen by the first grids
_KNOTS = (5000, 15, 6)  # in one to three dimensions, the most knots of a table along an axis that each get a joint


def narrow_features(frame: Frame, expressions: Sequence[Expr]) -> dict[str, list[float]]:
    """Places that bracket narrow peaks, steps and patches of the data, and the knots of tables."""
    found: dict[str, list[float]] = {name: [] for name in frame.names}
    depths: list[Expr] = []  # each is negative inside a feature
    for part in tree.walk(*expressions):
        if part.op == "data":
            for name, knots in zip(part.value[0].axes, part.value[0].knots):
                found[name] += knots[2:-2].tolist() if len(knots) <= _KNOTS[len(frame.names) - 1] else []
            if not (any(part.value[1]) or part.value[0].rough):
                _scan_data(part, frame, found)
        elif part.op == "call" and part.value in ("exp", "tanh", "cosh", "erf", "erfc") and _is_data(part, frame):
            if not _is_gentle(argument := expand(part.args[0]), frame):
                depths.append(-argument if part.value == "exp" else abs(argument))
    patches = [s for s in switches(*expressions) if _is_data(s, frame) and len(s.symbols) > 1]
    for depth, span in (*((d, 36.0) for d in depths), *((sign * s, 0.0) for s in patches for sign in (1, -1))):
        program = Program([depth])
        _bracket(lambda x, f=program: f(dict(zip(frame.names, x)))[0], span, frame, found)  # type: ignore[misc]
    return found


def has_hidden_breaks(frame: Frame, expressions: Sequence[Expr]) -> bool:
    """Whether data is not smooth at places that no grid line follows: along a curve, or at a large table's knots."""
    if not any(expr.flags & (tree.DATA | tree.ROUGH) for expr in expressions):
        return False
    sources = [part.value[0] for part in tree.walk(*expressions, flag=tree.DATA) if part.op == "data"]
    most = _KNOTS[len(frame.names) - 1]
    if any(len(knots) > most and not source.rough for source in sources for knots in source.knots):
        return True
    return any(len(s.symbols & set(frame.names)) > 1 for s in switches(*expressions))


def _is_gentle(argument: Expr, frame: Frame) -> bool:
    """Whether an argument is a multiple of one coordinate, and too small to make anything narrow."""
    factor, x = argument.args if argument.op == "mul" and len(argument.args) == 2 else (tree.ONE, argument)
    if factor.op != "const" or x.op != "symbol":
        return False
    low, high = frame.bounds[frame.names.index(x.value)]
    return bool(abs(factor.value) * (high - low) < 40)


def _is_data(expr: Expr, frame: Frame) -> bool:
    return bool(expr.symbols) and expr.symbols <= set(frame.names) and not expr.flags & (UNKNOWN | REDUCED | SERIES)


def _bracket(depth: Callable[[Sequence[Array]], Any], span: float, frame: Frame, found: dict[str, list[float]]) -> None:
    """Zoom in on the lowest point; then, along each axis through it, mark where the depth has risen by ``span``.

    With a span of zero, mark where the depth changes sign.
    """
    boxes = list(frame.bounds)
    for zoom in range(14):
        lines = [low + (high - low) * _SCAN for low, high in boxes]
        values = np.broadcast_to(depth(mesh(lines)), (len(_SCAN),) * len(lines))
        values = np.where(np.isfinite(values), values, np.inf)
        if zoom == 0 and (not np.isfinite(values.min()) or (span and values.max() - values.min() < 1.1 * span)):
            return
        best = [int(k) for k in np.unravel_index(values.argmin(), values.shape)]
        boxes = [(x[max(k - 1, 0)], x[min(k + 1, len(x) - 1)]) for x, k in zip(lines, best)]
    center, level = [x[k] for x, k in zip(lines, best)], values.min() + span if span else 0.0
    for axis, (name, (low, high)) in enumerate(zip(frame.names, frame.bounds)):

        def profile(x: Array, axis: int = axis) -> Array:
            return np.broadcast_to(
                depth([x if k == axis else np.array(c) for k, c in enumerate(center)]) - level, x.shape
            )

        edges = [low, *sign_changes(profile, low, high), high]
        for a, b in zip(edges, edges[1:]):
            if b - a < 3 * _NARROW * (high - low) and profile(np.array([(a + b) / 2]))[0] < 0:
                found[name] += [a, (a + b) / 2, b] if span else [a, b]


_SCAN = np.linspace(0, 1, 17)


def _scan_data(part: Expr, frame: Frame, found: dict[str, list[float]]) -> None:
    """A function or a large table has no formula to read, so sample it finely and bracket what stands out."""
    source = part.value[0]
    names = source.axes
    count = (8192, 384, 64)[len(names) - 1]
    lines = [np.linspace(*frame.bounds[frame.names.index(name)], count + 1) for name in names]
    with np.errstate(all="ignore"):
        values = np.nan_to_num(source.values((0,) * len(names), *mesh(lines)), posinf=0.0, neginf=0.0)
    for axis, (name, x) in enumerate(zip(names, lines)):
        bends = np.abs(np.diff(values, 4, axis=axis))
        bend = bends.max(axis=tuple(k for k in range(len(names)) if k != axis))
        # A smooth function that the first grids resolve has fourth differences far below this.
        sharp = np.flatnonzero(bend > largest(values) * max((60 / count) ** 4, 1e-13))
        runs = np.split(sharp, np.flatnonzero(np.diff(sharp) > 8) + 1) if len(sharp) else []
        for run in runs if len(runs) <= 12 else []:
            low, high = x[run[0]], x[run[-1] + 4]
            if high - low < 3 * _NARROW * (x[-1] - x[0]):
                line = np.unravel_index(bends.take(run, axis).argmax(), bends.take(run, axis).shape)
                found[name] += [low, _sharpest(source, [x[k] for x, k in zip(lines, line)], axis, low, high), high]


def _sharpest(source: Data, point: list[Any], axis: int, low: float, high: float) -> float:
    """Zoom in on a jump or a kink, along one axis through a point."""
    for _ in range(16):
        x = point[axis] = np.linspace(low, high, 33)
        with np.errstate(all="ignore"):
            k = int(np.abs(np.diff(np.nan_to_num(source.values((0,) * len(point), *point)), 2)).argmax())
        low, high = x[k], x[k + 2]
    return (low + high) / 2
