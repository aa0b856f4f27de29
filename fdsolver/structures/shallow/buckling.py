"""The membrane forces of a loaded shell, as data for its buckling; and what their error does to a critical factor."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fdsolver.expressions.data.sources import Data
from fdsolver.expressions.tree import Expr
from fdsolver.results.fields import Fields
from fdsolver.results.reader import Reader
from fdsolver.results.solution import Solution
from fdsolver.support.arrays import Array

FORCES = ("n_x", "n_y", "n_xy")


class _Force(Data):
    """One membrane force of a solution."""

    is_resolved = True

    def __init__(self, reader: Reader, name: str) -> None:
        self.reader, self.name, self.axes = reader, name, reader.state.statement.frame.names

    def values(self, orders: tuple[int, ...], *points: ArrayLike) -> Array:
        assert not any(orders), "an energy does not differentiate the forces"
        return np.asarray(np.nan_to_num(self.reader.values(self.name, dict(zip(self.axes, points)))))


def forces_of(loaded: Solution, back: int = 1) -> dict[str, Expr]:
    """The membrane forces on the last grid, or so many from the end."""
    reader = loaded.reader.on(loaded.outcome.levels[-back].states[0])
    return {name: _Force(reader, name).expression(loaded.domain.frame) for name in FORCES}


def inherited_error(loaded: Solution, mode: Fields) -> float:
    """By what share a factor moves if the forces are those of the grid before, by Rayleigh's quotient."""
    w = mode.reader.scope.read("w")
    slopes = (w.diff("x") ** 2, w.diff("y") ** 2, 2 * w.diff("x") * w.diff("y"))
    last, before = (
        mode.integrate(sum(force * slope for force, slope in zip(forces_of(loaded, back).values(), slopes)))
        for back in (1, 2)
    )
    return abs(before / last - 1)
