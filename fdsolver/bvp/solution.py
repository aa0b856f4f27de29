"""What a solve returns."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fdsolver.arrays import EPS, Array, Points, largest
from fdsolver.bvp.estimate import estimate_error
from fdsolver.bvp.history import Outcome
from fdsolver.bvp.path import Event, Trace
from fdsolver.bvp.state import State
from fdsolver.errors import InputError, check_names
from fdsolver.expressions import operators
from fdsolver.expressions.evaluation import not_finite
from fdsolver.expressions.scope import Scope
from fdsolver.expressions.tokens import canonical
from fdsolver.grids.domain import Domain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset

RESULT_FORMAT = 1


@dataclass(frozen=True)
class Result:
    """A number and its estimated absolute error, which is None on a fixed grid."""

    value: float
    error: float | None

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        if self.error is None:
            return f"{self.value:.10g}"
        known = 0 < self.error < math.inf and self.value
        digits = min(16, max(2, math.ceil(math.log10(abs(self.value) / self.error)) + 2)) if known else 10
        return f"{self.value:.{digits}g} +- {self.error:.1e}"


class Fields:
    """Functions on a domain that can be evaluated, integrated and plotted: a solution, a mode, or a point of a path.

    Wherever an expression is asked for, it may be text in the problem's names, or an expression object.

    Attributes
    ----------
    domain : Domain
    names : tuple of str
        The unknowns, and then the derived fields.
    """

    def __init__(self, domain: Domain, scope: Scope, names: tuple[str, ...], state: State) -> None:
        self.domain, self.names, self._scope, self._state = domain, names, scope, state

    @property
    def nodes(self) -> dict[str, Array]:
        """The grid's nodes along each axis."""
        return {axis.name: axis.nodes.copy() for axis in self._state.space.axes}

    @property
    def cells(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple(axis.cells for axis in self._state.space.axes)

    def _points(self, coordinates: Mapping[str, Any]) -> tuple[Points, Array | None]:
        """The checked points, and which of them lie in a cut shape."""
        given, domain = {canonical(name): value for name, value in coordinates.items()}, self.domain
        check_names(given, domain.names, "coordinate")
        if len(given) < len(domain.names):
            raise InputError("a coordinate is missing.", f"Give {', '.join(domain.names)}, as numbers or arrays.")
        try:
            arrays = [np.asarray(given[name], float) for name in domain.names]
            dimensions = len(np.broadcast_shapes(*(x.shape for x in arrays)))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the coordinates are unusable: {error}", "Give numbers, or arrays that broadcast."
            ) from None
        points = []
        for name, (low, high), x in zip(domain.names, domain.bounds, arrays):
            slack = np.inf if name in domain.periodic else 1e-12 * max(abs(low), abs(high))
            if not (within := (x > low - slack) & (x < high + slack)).all():
                raise InputError(
                    f"{name} = {x[~within].flat[0]:g} lies outside the domain.", f"Keep {name} in [{low:g}, {high:g}]."
                )
            x = x if name in domain.periodic else np.clip(x, low, high)
            points.append(np.reshape(x, (1,) * (max(dimensions, 1) - x.ndim) + x.shape))
        return tuple(points), self._state.space.contains(tuple(points))

    def _values(self, state: State, expression: Any, coordinates: Mapping[str, Any]) -> Any:
        expr = state.statement.bound(self._scope.read(expression))
        if not coordinates and not expr.symbols & set(self.domain.names):
            return state.measure(expr).value
        points, inside = self._points(coordinates)
        shape = np.broadcast_shapes(*(np.shape(x) for x in coordinates.values()))
        if not math.prod(shape):
            return np.empty(shape)
        if inside is None:
            return state.values(expr, points).reshape(shape)[()]
        result = np.full(inside.shape, np.nan)
        if inside.any():
            result[inside] = state.values(expr, tuple(np.broadcast_to(x, inside.shape)[inside] for x in points))
        return result.reshape(shape)[()]

    def evaluate(self, expression: Any, /, **coordinates: Any) -> Any:
        """An expression at points that broadcast: ``evaluate("u_x", x=array, y=array)``.

        Points of the box that lie outside a cut shape give NaN. An expression that is one number, such as
        ``"integral(u)"``, needs no coordinates.
        """
        return self._values(self._state, expression, coordinates)

    def save(self, path: str | os.PathLike[str], expressions: Any = None, *, points: Any = None) -> None:
        """Write fields to a .csv, .npz or .vtk file, or a solution's results to a .json file, atomically.

        ``expressions`` is a list or a table of name: expression; by default all named fields. ``points`` is a count
        of even points, or a table with a count or coordinates for each axis; by default the grid's nodes.
        """
        from fdsolver.bvp.export import save

        save(self, path, expressions, points=points)

    def to_xarray(self, expressions: Any = None, *, points: Any = None) -> Dataset:
        """The fields as an ``xarray.Dataset``; the arguments are those of `save`."""
        from fdsolver.bvp.export import to_xarray

        return to_xarray(self, expressions, points=points)

    def integrate(self, expression: Any, /, **pins: float) -> float:
        """The integral over the domain, or along the line or plane on which the given coordinates are fixed."""
        value = float(self.evaluate(operators.integral(self._scope.read(expression), **pins)))
        if not math.isfinite(value):
            raise not_finite(f"the integral of {expression}")
        return value

    def plot(
        self, expression: Any = None, /, *, kind: str | None = None, ax: Axes | None = None, **pins: float
    ) -> Axes:
        """Draw an expression, by default the first unknown, and return the axes.

        ``kind`` is "curve", "contours" or "surface". Fix coordinates, as in ``plot("u", z=0.5)``, for a slice.
        """
        from fdsolver.bvp.views import plot_field

        return plot_field(self, self.names[0] if expression is None else expression, kind, ax, pins)


@dataclass(frozen=True, eq=False)
class Path:
    """The course of a continuation, on the grid where it was traced.

    Attributes
    ----------
    name : str
        The parameter.
    values, unstable : array
        The parameter, and the number of unstable modes, at each point.
    points : list of Fields
        The solution at each point.
    events : list of Event
        Folds and branch points, in the order met.
    """

    name: str
    values: Array
    unstable: Array
    points: list[Fields]
    events: list[Event]
    _default: Any = None

    def evaluate(self, expression: Any, /, **coordinates: Any) -> Array:
        """An expression at each point of the path."""
        return np.array([point.evaluate(expression, **coordinates) for point in self.points])

    def plot(self, expression: Any = None, /, *, ax: Axes | None = None, **coordinates: float) -> Axes:
        """Draw one number against the parameter: by default the first report entry, or the largest magnitude."""
        from fdsolver.bvp.views import plot_path

        return plot_path(self, expression, ax, coordinates)


class Solution(Fields):
    """The answer to a problem.

    Attributes
    ----------
    results : dict of Result
        Each report entry, eigenvalue and limit point, with its error.
    order, scheme, solver, solver_reason
        How it was found. Where stencils span their panels, ``order`` is the highest of them.
    warnings : list of str
    modes : list of Fields
        Of an eigenproblem, in the order of the eigenvalues. The solution itself evaluates as the first.
    path : Path or None
        Of a continuation. The solution itself is the path's end, or its last fold.
    """

    def __init__(self, domain: Domain, scope: Scope, names: tuple[str, ...], outcome: Outcome, scheme: str) -> None:
        level = outcome.levels[-1]
        super().__init__(domain, scope, names, level.states[0])
        level.noise = None
        self._outcome, self.order, self.scheme = outcome, outcome.order, scheme
        self.solver, self.solver_reason, self.warnings = level.solver, level.reason, list(level.warnings)
        self.results = {
            name: Result(float(goal.value), float(outcome.errors[name]) if outcome.errors else None)
            for name, goal in level.goals.items()
            if not name.startswith("#")
        }
        self.modes: list[Fields] = []
        self.path: Path | None = None

    def _as_fields(self, states: list[State]) -> list[Fields]:
        return [Fields(self.domain, self._scope, self.names, state) for state in states]

    def _attach_path(self, name: str, trace: Trace, report: Mapping[str, Any]) -> None:
        values = np.array([state.vector[-1] for state in trace.states])
        default = next(iter(report.items()), (f"max |{self.names[0]}|", f"maximum(abs({self.names[0]}))"))
        self.path = Path(name, values, np.array(trace.unstable), self._as_fields(trace.states), trace.events, default)

    def estimate(self, expression: Any, /, **coordinates: Any) -> Any:
        """The estimated absolute error of `evaluate` with the same arguments.

        The tolerance holds for what was asked for. This judges anything else by the last three grids, which near a
        singular spot may be too coarse to show the error; put what matters into the report.
        """
        outcome = self._outcome
        if len(outcome.levels) < 3:
            raise InputError("one grid gives no error estimate.", "Solve with tol in place of cells.")
        values = np.array([self._values(level.states[0], expression, coordinates) for level in outcome.levels])
        finite, outside = np.isfinite(values).all(axis=0), np.isnan(values[-1])
        values = np.where(finite, values, 0.0)
        (before, last), noise = (
            np.abs(np.diff(values, axis=0)),
            (200 * EPS + outcome.levels[-1].accuracy) * largest(values),
        )
        errors = np.vectorize(lambda a, b: estimate_error([a, b], outcome.field_ratio, noise), otypes=[float])(
            before, last
        )
        # Among many points some stand still by accident and then seem to diverge; the whole set shows the trend.
        if largest(last) <= max(0.5 * largest(before), 1e4 * noise):
            errors = np.where(np.isinf(errors), 2 * np.maximum(before, last) + noise, errors)
        errors = np.maximum(errors, outcome.caution * before)
        if outcome.field_ratio > 0.02:  # the solution is rough, and the grids were not refined for this quantity
            errors = np.maximum(3 * errors, 0.2 * before)
        return np.where(finite, errors, np.where(outside, np.nan, np.inf))[()]

    @cached_property
    def errors(self) -> dict[str, float]:
        """The largest estimated error of each unknown; empty on a fixed grid and for modes."""
        if len(self._outcome.levels) < 3 or self.modes:
            return {}
        nodes, known = dict(zip(self.domain.names, self._state.space.nodes())), self._outcome.errors
        return {
            name: known[f"@{name}"] if f"@{name}" in known else float(np.nanmax(self.estimate(name, **nodes)))
            for name in self._state.statement.unknowns
        }

    def to_dict(self) -> dict[str, Any]:
        """What ``fdsolver solve --json`` prints."""
        results = {
            name: {"value": result.value, "error": result.error if result.error != math.inf else None}
            for name, result in self.results.items()
        }
        method = {"cells": list(self.cells), "order": self.order, "scheme": self.scheme, "solver": self.solver}
        return {"format": RESULT_FORMAT, "results": results, **method, "warnings": list(self.warnings)}

    def __repr__(self) -> str:
        width = max(map(len, self.results), default=0)
        lines = [f"{name:<{width}} = {result}" for name, result in self.results.items()]
        if not lines:
            for name, values in zip(self._state.statement.unknowns, self._state.nodal):
                lines.append(f"max |{name}| at the nodes = {Result(largest(values), self.errors.get(name))}")
        grid = " x ".join(map(str, self.cells))
        return "\n".join([*lines, f"{grid} cells, {self.scheme} scheme of order {self.order}, {self.solver} solver"])
