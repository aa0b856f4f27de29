"""Branch points: placing one closely, and stepping onto the path that crosses there.

Newton's method is singular at a branch point. So the point is placed between two solutions that lie a short way to
either side, where the critical eigenvalue of the stability problem, interpolated, vanishes.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fdsolver.errors import ConvergenceError, SolveError
from fdsolver.solvers.continuation import Point, Tracer
from fdsolver.solvers.linear import LinearSolver
from fdsolver.solvers.stability import Crossing, Stability
from fdsolver.support.arrays import Array, largest

_LONGEST_REACH = 5e-4  # in the scaled length of the path
_BEND = 10.0  # over the scaled length of the path: how fast the eigenvalue's slope is taken to change
_MOST_PLACINGS = 8
_TURNS = np.radians([0, 45, 90, 135, 22, 67, 112, 157])  # the mixtures of two critical modes that are tried
_FIRST_AMPLITUDE, _AMPLITUDE_FACTOR, _MOST_AMPLITUDES = 1e-2, 3.0, 60
_LEAST_ADVANCE, _MOST_ADVANCE = 2e-3, 3e-2  # of the parameter's scale, in the step onto the new path
_ROUND_OFF_ADVANCE = 1e-8
_CLEAR_CHANGE = 0.1  # of the solution; a step that changes it by this much is long enough, however flat the new path


class Placed(NamedTuple):
    """A branch point with its critical modes in columns, and the error that the interpolation leaves in it."""

    crossing: Crossing
    modes: Array
    doubt: float


def place(tracer: Tracer, watch: Stability, crossing: Crossing, tol: float) -> Placed:
    """The branch point near one that is known roughly, or from another grid."""
    tangent = crossing.point.tangent / tracer.length(crossing.point.tangent)
    center, reach = crossing.point.vector, min(np.sqrt(tol / 10 / _BEND), _LONGEST_REACH)
    for _ in range(_MOST_PLACINGS):
        first, solver, _ = tracer.correct(center - reach * tangent, tracer.last, 1e-3 * reach**2)
        last = tracer.correct(center + reach * tangent, tracer.last, 1e-3 * reach**2).vector
        modes, values = watch.critical(solver, (first, last), abs(crossing.change))
        before, after = (float(found[0] if crossing.change > 0 else found[-1]) for found in values)
        share = before / (before - after) if before != after else np.inf
        if not abs(share) * reach < 1:
            break
        center, tangent = first + share * (last - first), (last - first) / (2 * reach)
        doubt = _BEND * abs(share * (1 - share)) * (2 * reach) ** 2
        if doubt < min(tol / 3, 100 * _BEND * reach**2):
            return Placed(crossing._replace(point=Point(center, tangent)), modes, doubt * abs(tangent[-1]))
    raise ConvergenceError(
        f"the branch point near {crossing.point.vector[-1]:.6g} cannot be placed.", "Stop the path before it."
    )


def crossing_paths(tracer: Tracer, placed: Placed, span: float) -> Iterator[Point]:
    """A first point on each path that leaves a branch point, directed away from it. Some may be the same."""
    modes = placed.modes
    if modes.shape[1] > 1:
        basis = np.linalg.qr(modes)[0]
        modes = np.column_stack([np.cos(turn) * basis[:, 0] + np.sin(turn) * basis[:, 1] for turn in _TURNS])
    for mode in modes.T:
        mode = mode / mode[np.argmax(np.abs(mode) > 0.5 * largest(mode))]  # so that every grid takes the same side
        found = _step_along(tracer, placed.crossing.point, mode, span)
        if found and (found.vector[-1] - placed.crossing.point.vector[-1]) * span < 0:
            other = _step_along(tracer, placed.crossing.point, -mode, span)
            found = other if other and (other.vector[-1] - placed.crossing.point.vector[-1]) * span > 0 else found
        if found:
            yield found


def _step_along(tracer: Tracer, start: Point, mode: Array, span: float) -> Point | None:
    """The solution with an amplitude of a mode that moves the parameter by a fair step."""
    size, normal = largest(start.vector[:-1]), np.append(mode[:-1], 0.0) / (mode[:-1] @ mode[:-1])
    # On the old path the amplitude must stay zero, or Newton's method could slide along it.
    drift = start.tangent / (start.tangent[-1] or 1.0)
    normal[-1] = -(normal @ drift) * bool(start.tangent[-1])
    amplitude, has_shrunk, found = _FIRST_AMPLITUDE * (size or 1.0) / largest(mode), False, None
    for _ in range(_MOST_AMPLITUDES):
        try:
            point = _settle(tracer, start.vector + amplitude * np.append(mode[:-1], 0.0), normal, drift)
            advance = abs(point.vector[-1] - start.vector[-1]) / max(abs(span), abs(start.vector[-1]))
        except SolveError:
            advance = np.inf
        if has_shrunk and advance < _ROUND_OFF_ADVANCE:  # so small an amplitude solves the equations for any mixture
            return None
        if advance > _MOST_ADVANCE:
            if found:
                return found
            amplitude, has_shrunk = amplitude / _AMPLITUDE_FACTOR, True
        elif advance > _LEAST_ADVANCE or has_shrunk or 0 < _CLEAR_CHANGE * size < amplitude * largest(mode):
            return point
        else:
            amplitude, found = amplitude * _AMPLITUDE_FACTOR, point
    return None


def _settle(tracer: Tracer, guess: Array, normal: Array, drift: Array) -> Point:
    """Correct a guess beside a branch point.

    At a double one the stiffness against a change of the mixture depends on the parameter in the leading order. So if
    Newton's method fails, the parameter alone takes its first step, and the method is tried again from there.
    """
    try:
        return tracer.point(guess, normal)
    except SolveError:
        with np.errstate(all="ignore"):
            residual = tracer.system.residual(guess, check=False)
        residual[-1] = 0.0
        step = LinearSolver(tracer.bordered(guess, normal), tracer.choice).solve(residual)
        return tracer.point(guess - step[-1] * drift, normal, damped=True)
