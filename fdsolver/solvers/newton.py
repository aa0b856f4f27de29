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

from fdsolver.assembly.operator import Operator
from fdsolver.assembly.system import System
from fdsolver.errors import ConvergenceError, InputError, SingularError
from fdsolver.solvers.linear import LinearSolver, backward_error, field_sizes
from fdsolver.support.arrays import Array

_STEP_ACCURACY = 1e-4


class Root(NamedTuple):
    """A solution, the solver of the last Jacobian, and how many Jacobians it took."""

    vector: Array
    solver: LinearSolver
    jacobians: int


def linearize(system: System, vector: Array | None, choice: str, repeated: bool = False) -> LinearSolver:
    """A solver for the Jacobian of a system."""
    build = system.companion
    companion = None if build is None else lambda: build().jacobian(vector)
    return LinearSolver(system.jacobian(vector), choice, None if system.parameters else companion, repeated)


def newton(
    residual: Callable[[Array], Array],
    solver_at: Callable[[Array], LinearSolver],
    start: Array,
    accuracy: float = 1e-13,
    damped: bool = True,
) -> Root:
    """Solve residual(u) = 0, which may return NaN, until both the step and every row's residual are small.

    A Jacobian is kept while it contracts fast. Undamped, the method gives up at the first poor step.
    """
    vector, value, solver, damping, jacobians = start, residual(start), solver_at(start), 1.0, 1
    layout, fresh, least = solver.layout, True, 1e-12  # the first step may be wrong by any factor
    step, sizes = solver.solve(value, _STEP_ACCURACY), field_sizes(layout, start)
    lengths = np.diff(layout.starts)
    floor = _round_off_floor(solver, sizes, field_sizes(layout, step))

    def norm(change: Array) -> float:
        if len(scale) == 1:
            return float(blas.dnrm2(change) / scale[0]) / math.sqrt(len(change))
        return float(blas.dnrm2(change * np.repeat(awake / (scale * np.sqrt(lengths)), lengths)))

    for _ in range(300):
        scale = np.maximum(sizes, field_sizes(layout, step))
        awake = scale > floor  # a field that has not moved yet, or holds only round-off, has no scale to be judged by
        scale = np.maximum(scale, np.maximum(floor, 1e-40 * scale.max() or 1.0))
        size, trial = norm(step), vector - damping * step
        trial_value = residual(trial)
        following = solver.solve(trial_value, _STEP_ACCURACY) if np.abs(trial_value).max() < 1e150 else None
        ratio = math.inf if following is None else norm(following) / size if size else 0.0
        if following is not None and ratio <= 1 - damping / 4:
            vector, value, sizes = trial, trial_value, np.maximum(0.1 * sizes, field_sizes(layout, trial))
            if damping == 1 and size * ratio * min(1.0, 10 * ratio) <= accuracy:
                if _holds(solver.operator, value, scale, max(1e-10, 1e4 * accuracy)):
                    return Root(vector - following, solver, jacobians)
            elif not damped and ratio > 0.5:
                break
            if damping == 1 and ratio < 0.03:
                step, fresh = following, False
                continue
            least = min(1e-4, damping / 100) if jacobians == 1 else least
            damping = min(1.0, (3 if damping > 0.01 else 8) * damping)
        elif size < 1e-5 and _holds(solver.operator, value, scale, 1e-13):  # only round-off is left
            return Root(vector, solver, jacobians)
        elif fresh:
            damping /= 2 if ratio < 3 else 5 if ratio < 1e4 else 20
            if not damped or damping < least:
                break
            continue
        if jacobians >= (60 if damped else 8):
            break
        try:
            solver, fresh, jacobians = solver_at(vector), True, jacobians + 1
            step = solver.solve(value, _STEP_ACCURACY)
        except (SingularError, InputError):
            break
    raise diverged()


def _round_off_floor(solver: LinearSolver, sizes: Array, steps: Array) -> Array:
    """For each field, the size below which it holds only the round-off of the others."""
    if len(sizes) == 1:
        return np.zeros(1)
    floor = 1e3 * solver.noise(np.maximum(sizes, steps))
    floor = np.minimum(floor, np.where(sizes > 1e-2 * floor, 0.1 * sizes, np.inf))
    # A wild Jacobian drowns every field in its own round-off; that must not pass for a field that is zero.
    drowned = np.where(sizes <= floor, sizes, 0.0)
    if drowned.any():
        floor[(drowned > 0) & ~(solver.noise(drowned) <= 1e-3 * drowned)] = 0.0
    return np.asarray(floor)


def diverged() -> ConvergenceError:
    """The error for a Newton iteration that fails."""
    return ConvergenceError(
        "Newton's method did not converge. There may be no solution, as beyond a fold, or the start is too far off.",
        'Give a guess, or follow a parameter from a value that is easy (follow = "name", to = value).',
    )


def _holds(jacobian: Operator, residual: Array, sizes: Array, limit: float) -> bool:
    return backward_error(jacobian, residual, sizes) <= limit
