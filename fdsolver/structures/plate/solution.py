"""The solution of a plate."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdsolver.expressions.convert import FormulaLike
from fdsolver.results.solution import Solution
from fdsolver.structures.plate.model import PlateModel
from fdsolver.structures.plate.reactions import REACTION_NAMES, reactions
from fdsolver.structures.plate.singularities import Spot, growth, infinite_parts, is_at, singular_spots


class PlateSolution(Solution):
    """A `Solution` that knows its supports' forces, and gives infinity where a moment or a shear is infinite."""

    def __init__(self, solution: Solution, model: PlateModel) -> None:
        super().__init__(solution.domain, solution.reader.scope, solution.names, solution.outcome, solution.scheme)
        self.results, self.warnings, self.modes = solution.results, solution.warnings, solution.modes
        self._model = model
        for name, moment in model.design_moments.items():
            self.reader.scope.offer(name, moment)

    def _sign(self, spot: Spot) -> float:
        return float(np.sign(self.reader.state.measure(self.reader.bound(spot.force)).value))

    def _name_reactions(self, expression: FormulaLike) -> None:
        if isinstance(expression, str) and REACTION_NAMES.search(expression) and not self.modes:
            for name, force in reactions(self._model).items():
                self.reader.scope.offer(name, force)

    def _with_infinities(
        self, values: Any, expression: FormulaLike, coordinates: Mapping[str, ArrayLike], signed: bool
    ) -> Any:
        """Put infinity in place of the grid's values where the true ones are infinite."""
        model, spots = self._model, singular_spots(self._model)
        if not spots:
            return values
        expr = self.reader.scope.read(expression)
        if not coordinates:
            found = next(infinite_parts(model, expr, self._sign), None)
            return values if found is None else math.copysign(math.inf, values if signed else 1)
        points = {name: np.asarray(x, float) for name, x in coordinates.items()}
        for spot in spots:
            hit = is_at(model, spot, points)
            if np.any(hit) and (limit := growth(model, spot, expr, self._sign(spot))):
                values = np.where(hit, limit if signed else math.inf, values)[()]
        return values

    def evaluate(self, expression: FormulaLike, /, **coordinates: ArrayLike) -> Any:
        """See `Solution.evaluate`. At a point load or a column, moments are infinite and shears are NaN."""
        self._name_reactions(expression)
        return self._with_infinities(super().evaluate(expression, **coordinates), expression, coordinates, signed=True)

    def estimate(self, expression: FormulaLike, /, **coordinates: ArrayLike) -> Any:
        """See `Solution.estimate`."""
        self._name_reactions(expression)
        return self._with_infinities(super().estimate(expression, **coordinates), expression, coordinates, signed=False)
