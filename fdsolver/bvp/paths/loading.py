"""Which of a nonlinear problem's solutions is meant: the one that is reached by raising the load from zero.

Continuation on a fine grid is costly. So the path is traced on a coarse grid, and its end is the predictor from which
Newton's method starts on the grid that was asked for. If the solution strays from its predictor, or a limit point is
close, the path is traced on that grid itself.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fdsolver.assembly.schemes import has_lines
from fdsolver.bvp.answers import answer
from fdsolver.bvp.discretization import Discretization
from fdsolver.bvp.paths.follow import Follow
from fdsolver.bvp.problem import Problem
from fdsolver.bvp.reading.options import Options, merge_options
from fdsolver.errors import ConvergenceError, SolveError, ToleranceError
from fdsolver.expressions.calculus import bind
from fdsolver.expressions.data.sources import Data
from fdsolver.expressions.tree import ZERO
from fdsolver.results.fields import Fields
from fdsolver.results.solution import Solution
from fdsolver.support.arrays import Array, largest

# A predictor's grid is small and of high order: a few cells, and some more for each half wave of the solution.
_ORDER, _PATCH_ORDER = 8, 4
_BASE_CELLS = 6.5
_CELLS_PER_HALF_WAVE = 1.5
_MOST_CELLS = 32  # along an axis, so that a predictor stays cheap
_SECOND_GRID = 1.4  # times the cells along each axis of the first
_LEAST_SAVING = 2  # a predictor pays only if the grid that was asked for has over this many times its cells

_DRIFT = 0.02  # how far a solution may lie from its predictor, as a share of that
_NEAR_LIMIT = 10  # the growth d log(response) / d log(load) from which a limit point counts as close
_LIMITS_AGREE = 0.01  # two coarse grids settle a limit point if they agree to this share of it ...
_LIMIT_MARGIN = 10  # ... and it falls short of the full load by this many times their difference
_GUESS_TOL = 1e-4  # of a path that is traced only to give a guess
_FIRST_LIMIT = "limit_1"  # the result in which a continuation gives its first limit point


class LoadPathProblem(Problem, ABC):
    """A nonlinear problem that is solved along its path from zero load.

    A subclass names the parts of its equations, says how wavy the solution can be, and words the messages.
    """

    _loads: ClassVar[tuple[str, ...]]  # the parameters that are the loads
    _factor: ClassVar[str]  # the parameter, stated as 1, that multiplies the load
    _stability: ClassVar[str]  # the parameter, stated as 0, for the option ``stability``
    _response: ClassVar[str]  # the unknown by which solutions are compared
    _guess_warning: ClassVar[str]  # that a solution found from a guess may lie off the path

    @abstractmethod
    def _half_waves(self) -> Array:
        """About how many half waves the solution may have along each axis."""

    @abstractmethod
    def _bifurcation_warning(self, branch: float, unstable: bool) -> str:
        """That the path has a branch point at this load factor, and whether its end is unstable."""

    @abstractmethod
    def _limit_error(self, limit: float, branch: float | None) -> SolveError:
        """That the path turns back at this load factor, perhaps after a branch point."""

    def solve(self, **options: object) -> Solution:
        """Solve as `Problem.solve` does, but refuse a load that the path from zero does not reach."""
        _, read = self.definition.prepare(options)
        if read.follow:
            stability = read.stability or self._stability
            return super().solve(**{**options, **self._missing_guess(read), "stability": stability})
        if read.guess:
            solution = super().solve(**options)
            solution.warnings.append(self._guess_warning)
            return solution
        if self._is_unloaded():
            return super().solve(**options)
        for predictor in self._predictors(_cell_count(read, self.domain.names)):
            if not read.fixed and self._last_growth(predictor) > _NEAR_LIMIT:
                break
            if corrected := self._correct(predictor, options):
                return corrected
        return self._solve_along_path(merge_options(self.options, options))

    def discretize(self, **options: object) -> Discretization:
        """The discrete system, linearized at the end of the path from zero load unless a guess is given."""
        _, read = self.definition.prepare(options, steady=True)
        return super().discretize(**{**options, **self._missing_guess(read)})

    def _is_unloaded(self) -> bool:
        return all(bind(self.definition.scope.read(f"{self._factor}*{load}"), {}) is ZERO for load in self._loads)

    def _missing_guess(self, read: Options) -> dict[str, object]:
        """The option ``guess``, if the options have none and there is a load."""
        if read.guess or self._is_unloaded():
            return {}
        end = next(self._predictors(), None) or self._solve_along_path({"tol": _GUESS_TOL}, with_report=False)
        return {"guess": self._as_guess(end)}

    def _as_guess(self, solution: Solution) -> dict[str, Data]:
        return {name: _FieldData(solution, name) for name in self.unknowns}

    def _trace(self, options: Mapping[str, object], with_report: bool) -> Solution:
        """Follow the load from zero to its full value or to the first limit point, with exactly these options."""
        arguments = dict(self.definition.arguments)
        arguments["solve"] = {
            **options,
            "follow": self._factor,
            "to": arguments["parameters"][self._factor],
            "stop_after_limits": 1,
            "stability": self._stability,
        }
        arguments["parameters"] = {**arguments["parameters"], self._factor: 0}
        if not with_report:
            arguments["report"] = None
        definition = Problem(**arguments).definition
        statement, read = definition.prepare({})
        return answer(definition, partial(Follow, statement, definition.report, places_branches=False), read)

    def _solve_along_path(self, options: Mapping[str, object], with_report: bool = True) -> Solution:
        """The solution at the full load, with no predictor."""
        try:
            solution = self._trace(options, with_report)
        except ToleranceError as error:
            if _FIRST_LIMIT in error.solution.results:
                raise self._refusal(error.solution) from None
            raise
        if _FIRST_LIMIT in solution.results:
            raise self._refusal(solution)
        solution.warnings += self._path_warnings(solution)
        solution.path = None
        return solution

    def _coarse_grids(self) -> list[list[int]]:
        """The cells along each axis of the two grids for predictors. Each jump in the data adds a panel."""
        first = []
        for waves, edges in zip(self._half_waves(), self.definition.statement.edges):
            jumps = len(edges) - 2
            first.append(min(_MOST_CELLS, round(_BASE_CELLS + _CELLS_PER_HALF_WAVE * waves)) + _ORDER * jumps)
        return [first, [round(_SECOND_GRID * cells) for cells in first]]

    def _predictors(self, cell_count: float = math.inf) -> Iterator[Solution]:
        """The path's end on up to two coarse grids, while they are well under ``cell_count`` cells.

        If both meet a limit point clearly short of the full load, the load is refused.
        """
        limits = []
        for cells in self._coarse_grids():
            if cell_count <= _LEAST_SAVING * math.prod(cells):
                return
            grid = {"cells": cells, "order": _ORDER, "spacing": "clustered"}
            if not has_lines(self.definition.statement):
                grid = {"cells": cells, "order": _PATCH_ORDER}
            try:
                traced = self._trace(grid, with_report=False)
            except ConvergenceError:
                continue
            if _FIRST_LIMIT not in traced.results:
                yield traced
                continue
            limits.append(traced.results[_FIRST_LIMIT].value)
            if len(limits) == 2 and _is_clearly_short(*limits):
                raise self._refusal(traced)

    def _correct(self, predictor: Solution, options: Mapping[str, object]) -> Solution | None:
        """Newton's method from a predictor; None if it fails or strays."""
        missed = None
        try:
            solution = super().solve(**{**options, "guess": self._as_guess(predictor)})
        except ToleranceError as error:
            solution, missed = error.solution, error
        except ConvergenceError:
            return None
        found, expected = (self._response_at(fields, predictor) for fields in (solution, predictor))
        if not largest(found - expected) <= _DRIFT * largest(expected):
            return None
        solution.warnings += predictor.warnings + self._path_warnings(predictor)
        if missed:
            raise missed
        return solution

    def _response_at(self, fields: Fields, grid: Fields) -> Array:
        """The response of one solution at the nodes of another."""
        return np.asarray(np.nan_to_num(_values(fields, self._response, *np.ix_(*grid.nodes.values()))))

    def _last_growth(self, traced: Solution) -> float:
        """How much faster than the load the response grew in the last step."""
        assert traced.path is not None
        before, after = (self._response_at(point, traced) for point in traced.path.points[-2:])
        step = 1 - traced.path.values[-2] / traced.path.values[-1]
        return float(largest(after - before) / max(largest(after) * step, 1e-300))

    def _path_warnings(self, traced: Solution) -> list[str]:
        assert traced.path is not None
        branch = _first_branch(traced)
        return [] if branch is None else [self._bifurcation_warning(branch, bool(traced.path.unstable[-1]))]

    def _refusal(self, traced: Solution) -> SolveError:
        return self._limit_error(traced.results[_FIRST_LIMIT].value, _first_branch(traced))


class _FieldData(Data):
    """One field of a solution, as data. Unlike a plain function it is read on a tensor grid without broadcasting."""

    def __init__(self, fields: Fields, name: str) -> None:
        self.fields, self.name, self.axes = fields, name, fields.domain.names

    def values(self, orders: tuple[int, ...], *points: ArrayLike) -> Array:
        assert not any(orders), "a guess is not differentiated"
        return _values(self.fields, self.name, *points)


def _values(fields: Fields, name: str, *points: ArrayLike) -> Array:
    return np.asarray(fields.evaluate(name, **dict(zip(fields.domain.names, points))))


def _cell_count(read: Options, axes: tuple[str, ...]) -> float:
    """The number of cells that the options fix, or infinity."""
    if not read.fixed:
        return math.inf
    cells = dict(zip(axes, read.cells or ())) | {name: np.size(nodes) - 1 for name, nodes in read.nodes.items()}
    return math.prod(cells.values())


def _is_clearly_short(coarse: float, fine: float) -> bool:
    """Whether the limit points of two grids leave no doubt that the full load, at the factor 1, is out of reach."""
    return abs(fine - coarse) < min(_LIMITS_AGREE * fine, (1 - fine) / _LIMIT_MARGIN)


def _first_branch(traced: Solution) -> float | None:
    """The load factor at the path's first branch point, if it has one."""
    assert traced.path is not None
    return next((event.parameter for event in traced.path.events if event.kind == "branch"), None)
