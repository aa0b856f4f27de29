"""Damped Newton's method with the exact Jacobian.

Progress is measured by the size of the next Newton step (Deuflhard's natural monotonicity test), so neither the units
of the equations nor the scaling of the rows matter.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from fdsolver.assembly.operator import Layout, Operator
from fdsolver.assembly.system import System
from fdsolver.errors import InputError, NewtonError, SingularError
from fdsolver.solvers.linear import LinearSolver
from fdsolver.solvers.residuals import backward_error, field_sizes
from fdsolver.support.arrays import Array

_STEP_ACCURACY = 1e-4  # of each linear solve; the next step corrects the rest
_MOST_TRIALS = 300
_MOST_JACOBIANS, _MOST_JACOBIANS_UNDAMPED = 60, 8  # undamped, a shorter step along the path is the better remedy
_LEAST_FIRST_DAMPING = 1e-12  # the first step may be wrong by any factor
_LEAST_DAMPING = 1e-4  # later, so short a step means that no root is near
_FAST_CONTRACTION = 0.03  # a Jacobian is kept while each step is under this share of the one before
_SLOW_CONTRACTION = 0.5  # above this share, the start lay outside the region of quadratic convergence
_OVERFLOW = 1e150  # the square of a larger residual would overflow
_SMALL_STEP, _ROUND_OFF = 1e-5, 1e-13  # a step and a backward error at which a failure to contract is round-off


class Root(NamedTuple):
    """A solution, the solver of the last Jacobian, and how many Jacobians it took."""

    vector: Array
    solver: LinearSolver
    jacobians: int


def linearize(system: System, vector: Array | None, choice: str, repeated: bool = False) -> LinearSolver:
    """A solver for the Jacobian of a system."""
    build = system.companion
    companion = None if build is None or system.parameters else lambda: build().jacobian(vector)
    return LinearSolver(system.jacobian(vector), choice, companion, repeated)


def newton(
    residual: Callable[[Array], Array],
    solver_at: Callable[[Array], LinearSolver],
    start: Array,
    accuracy: float = 1e-13,
    damped: bool = True,
    most_jacobians: int | None = None,
) -> Root:
    """Solve residual(u) = 0, which may return NaN, until both the step and every row's residual are small.

    A Jacobian is kept while it contracts fast. Undamped, the method gives up at the first poor step.
    """
    most_jacobians = most_jacobians or (_MOST_JACOBIANS if damped else _MOST_JACOBIANS_UNDAMPED)
    vector, value = start, residual(start)
    solver, jacobians = solver_at(start), 1
    fresh = True  # whether the Jacobian is that of the present vector
    damping, least_damping = 1.0, _LEAST_FIRST_DAMPING
    layout = solver.layout
    step = solver.solve(value, _STEP_ACCURACY)
    sizes = field_sizes(layout, start)
    floor = _round_off_floor(solver, sizes, field_sizes(layout, step))

    for _ in range(_MOST_TRIALS):
        norm = _Norm(layout, np.maximum(sizes, field_sizes(layout, step)), floor)
        size = norm(step)
        trial = vector - damping * step
        trial_value = residual(trial)
        following, ratio = None, math.inf  # the simplified Newton step from the trial, and its share of this step
        if np.abs(trial_value).max() < _OVERFLOW:
            following = solver.solve(trial_value, _STEP_ACCURACY)
            ratio = norm(following) / size if size else 0.0

        if following is not None and ratio <= 1 - damping / 4:  # the monotonicity test
            vector, value = trial, trial_value
            sizes = np.maximum(0.1 * sizes, field_sizes(layout, trial))  # a field that tends to zero keeps some scale
            error_left = size * ratio * min(1.0, 10 * ratio)  # after the following step too
            if damping == 1 and error_left <= accuracy:
                if _holds(solver.operator, value, norm.scale, max(1e-10, 1e4 * accuracy)):
                    return Root(vector - following, solver, jacobians)
            elif not damped and ratio > _SLOW_CONTRACTION:
                break
            if damping == 1 and ratio < _FAST_CONTRACTION:
                step, fresh = following, False
                continue
            if jacobians == 1:
                least_damping = min(_LEAST_DAMPING, damping / 100)
            damping = _lengthened(damping)
        elif size < _SMALL_STEP and _holds(solver.operator, value, norm.scale, _ROUND_OFF):
            return Root(vector, solver, jacobians)
        elif fresh:
            damping = _shortened(damping, ratio)
            if not damped or damping < least_damping:
                break
            continue

        if jacobians >= most_jacobians:
            break
        try:
            solver = solver_at(vector)
            step = solver.solve(value, _STEP_ACCURACY)
        except (SingularError, InputError):
            break
        fresh = True
        jacobians += 1
    raise diverged(vector)


class _Norm:
    """The root mean square of a step, with each field divided by its ``scale``.

    A field that has not moved yet, or holds only round-off, has no scale to be judged by, and is left out.
    """

    def __init__(self, layout: Layout, sizes: Array, floor: Array) -> None:
        self._layout, self._counted = layout, sizes > floor
        self.scale = np.maximum(sizes, np.maximum(floor, 1e-40 * sizes.max() or 1.0))

    def __call__(self, step: Array) -> float:
        if len(self.scale) == 1:
            return float(blas.dnrm2(step) / self.scale[0]) / math.sqrt(len(step))
        lengths = np.diff(self._layout.starts)
        weights = np.where(self._counted, 1 / (self.scale * np.sqrt(lengths)), 0.0)
        return float(blas.dnrm2(step * np.repeat(weights, lengths)))


def _lengthened(damping: float) -> float:
    """The damping factor after a step that passed. A tiny one recovers faster."""
    return min(1.0, (3 if damping > 0.01 else 8) * damping)


def _shortened(damping: float, ratio: float) -> float:
    """The damping factor after a step that failed. The more the next step would have grown, the harder the cut."""
    if ratio < 3:
        return damping / 2
    return damping / (5 if ratio < 1e4 else 20)


def _round_off_floor(solver: LinearSolver, sizes: Array, steps: Array) -> Array:
    """For each field, the size below which it holds only the round-off of the others."""
    if len(sizes) == 1:
        return np.zeros(1)
    floor = 1e3 * solver.noise(np.maximum(sizes, steps))
    floor = np.minimum(floor, np.where(sizes > 1e-2 * floor, 0.1 * sizes, np.inf))
    # An ill-conditioned Jacobian puts every field under its own round-off. That must not pass for a zero field.
    below_floor = np.where(sizes <= floor, sizes, 0.0)
    if below_floor.any():
        floor[(below_floor > 0) & ~(solver.noise(below_floor) <= 1e-3 * below_floor)] = 0.0
    return np.asarray(floor)


def diverged(iterate: Array | None = None) -> NewtonError:
    """The error for a Newton iteration that fails."""
    error = NewtonError(
        "Newton's method did not converge. There may be no solution, as beyond a fold, or the start is too far off.",
        'Give a guess, or follow a parameter from a value that is easy (follow = "name", to = value).',
    )
    error.iterate = iterate
    return error


def _holds(jacobian: Operator, residual: Array, sizes: Array, limit: float) -> bool:
    return backward_error(jacobian, residual, sizes) <= limit
