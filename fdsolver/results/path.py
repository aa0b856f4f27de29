"""The course of a continuation, as users get it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fdsolver.expressions.tree import Expr
from fdsolver.results.fields import Fields
from fdsolver.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Event(NamedTuple):
    """Something that happens on a path: a "limit" (fold), a "branch" point, or the onset of an "oscillation".

    ``point`` is the point of the path just before it, and ``unstable`` the count of unstable modes just after.
    """

    kind: str
    parameter: float
    point: int
    unstable: int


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
    shown : (name, expression)
        The number that is drawn and saved unless another is asked for.
    is_load : bool
        Whether the parameter is drawn upward, as engineers draw a load.
    """

    name: str
    values: Array
    unstable: Array
    points: list[Fields]
    events: list[Event]
    shown: tuple[str, Expr | str]
    is_load: bool = False

    def evaluate(self, expression: Any, /, **coordinates: Any) -> Array:
        """An expression at each point of the path."""
        return np.array([point.evaluate(expression, **coordinates) for point in self.points])

    def plot(self, expression: Any = None, /, *, ax: Axes | None = None, **coordinates: float) -> Axes:
        """Draw one number against the parameter: by default the first report entry, or the largest magnitude."""
        from fdsolver.results.views import plot_path

        return plot_path(self, expression, ax, coordinates)
