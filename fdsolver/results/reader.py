"""Reading a user's formula off a state, at a user's points."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdsolver.errors import InputError, check_names
from fdsolver.expressions.parsing.tokens import canonical
from fdsolver.expressions.scope import Scope
from fdsolver.expressions.tree import Expr
from fdsolver.plots.plans import Mark
from fdsolver.states.state import State
from fdsolver.support.arrays import Array, Points


@dataclass(frozen=True, eq=False)
class Reader:
    """A state, with the names by which formulas refer to it. ``sketch`` gives what a structure marks on its plan."""

    scope: Scope
    state: State
    sketch: Callable[[], Sequence[Mark]] | None = None

    def on(self, state: State) -> Reader:
        """The same names, for another state of the problem."""
        return Reader(self.scope, state)

    def bound(self, expression: object) -> Expr:
        """A formula in any form, as an expression that the state can evaluate."""
        return self.state.statement.bound(self.scope.read(expression))

    def doubt(self, expression: object) -> float:
        """The error of the quadratures in an expression that is one number; zero for a field."""
        expr = self.bound(expression)
        return 0.0 if expr.symbols & set(self.state.statement.frame.names) else self.state.measure(expr).doubt

    def _points(self, coordinates: Mapping[str, ArrayLike]) -> tuple[Points, Array | None]:
        """The checked points, and which of them lie in a cut shape."""
        given, domain = {canonical(name): value for name, value in coordinates.items()}, self.state.statement.domain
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
        return tuple(points), self.state.space.contains(tuple(points))

    def values(self, expression: object, coordinates: Mapping[str, ArrayLike]) -> Any:
        """An expression at points that broadcast, or without any if it is one number."""
        state, expr = self.state, self.bound(expression)
        if not coordinates and not expr.symbols & set(state.statement.frame.names):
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
