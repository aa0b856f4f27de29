"""The solution of a rectangular plate."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from fdsolver.results.solution import Result, Solution
from fdsolver.structures.plate.model import PlateModel
from fdsolver.structures.plate.reactions import REACTION_NAMES, reactions
from fdsolver.structures.plate.singularities import Spot, growth, infinite_parts, is_at, singular_spots


class PlateSolution(Solution):
    """A `Solution` that knows its supports' forces, and gives infinity where a moment or a shear is infinite."""

    def __init__(self, solution: Solution, model: PlateModel) -> None:
        vars(self).update(vars(solution))
        self._model = model

    def _sign(self, spot: Spot) -> float:
        return float(np.sign(self.reader.state.measure(self.reader.bound(spot.force)).value))

    def _name_reactions(self, expression: Any) -> None:
        if isinstance(expression, str) and REACTION_NAMES.search(expression) and not self.modes:
            for name, force in reactions(self._model).items():
                self.reader.scope.offer(name, force)

    def _mark(self, values: Any, expression: Any, coordinates: Mapping[str, Any], signed: bool) -> Any:
        """Put infinity in place of the grid's values where the true ones are infinite."""
        model, spots = self._model, singular_spots(self._model)
        if not spots:
            return values
        expr = self.reader.scope.read(expression)
        if not coordinates:
            found = next(infinite_parts(model, expr, self._sign), None)
            return values if found is None else math.copysign(math.inf, values if signed else 1)
        points: dict[str, Any] = {name: np.asarray(x, float) for name, x in coordinates.items()}
        for spot in spots:
            if np.any(hit := is_at(model, spot, points)) and (limit := growth(model, spot, expr, self._sign(spot))):
                values = np.where(hit, limit if signed else math.inf, values)[()]
        return values

    def evaluate(self, expression: Any, /, **coordinates: Any) -> Any:
        """See `Solution.evaluate`. At a point load or a column, moments are infinite and shears are NaN."""
        self._name_reactions(expression)
        return self._mark(super().evaluate(expression, **coordinates), expression, coordinates, signed=True)

    def estimate(self, expression: Any, /, **coordinates: Any) -> Any:
        """See `Solution.estimate`."""
        self._name_reactions(expression)
        return self._mark(super().estimate(expression, **coordinates), expression, coordinates, signed=False)

    def _rename(self, old: str, new: str) -> None:
        self.results = {re.sub(f"^{old}", new, name): result for name, result in self.results.items()}

    def _take_roots(self, name: str, rigid: int) -> None:
        """Turn squared frequencies into frequencies. The first ``rigid`` are known to be zero."""
        for k in range(1, len(self.modes) + 1):
            square = self.results[f"{name}_{k}"]
            root = 0.0 if k <= rigid else math.sqrt(max(square.value, 0.0))
            error = square.error
            if error is not None:
                error = 0.0 if k <= rigid else min(error / root, math.sqrt(error)) if root else math.sqrt(error)
            self.results[f"{name}_{k}"] = Result(root, error)
