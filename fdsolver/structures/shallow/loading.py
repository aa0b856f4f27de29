"""Which of a nonlinear shell's shapes is meant: the one reached by raising the load from zero.

The path is traced on a small grid, the scout, and its end starts Newton's method on the grid that was asked for. If
the two shapes differ, or a limit point is close, the path is traced on that grid itself.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fdsolver.bvp.discretization import Discretization
from fdsolver.bvp.options import Options, merge_options
from fdsolver.bvp.problem import Problem
from fdsolver.errors import ConvergenceError, SolveError, ToleranceError
from fdsolver.expressions.calculus import bind
from fdsolver.expressions.data.sources import Data
from fdsolver.expressions.tree import ZERO
from fdsolver.results.fields import Fields
from fdsolver.results.solution import Solution
from fdsolver.structures.stiffness import on_plan
from fdsolver.support.arrays import Array, largest

SHARE = "load_share"  # the parameter that multiplies the load
RATE = "shell_rate"  # the parameter, zero, that puts a mass on w alone
_ORDER = 8  # of a scout's stencils
_DRIFT = 0.02  # how far, as a share of the deflection, a solution may lie from its scout's
_SOFT = 10  # the growth d log(w) / d log(load) from which a limit point counts as close


class LoadedProblem(Problem):
    """A shallow shell's nonlinear problem, solved along its path from zero load."""

    def solve(self, **options: Any) -> Solution:
        """Solve as `Problem.solve` does, but refuse a load that the path from zero does not reach."""
        read = self.definition.prepare(options)[1]
        if read.follow:
            return super().solve(**{**options, **self._start(read), "stability": read.stability or RATE})
        if read.guess:
            solution = super().solve(**options)
            solution.warnings.append(
                "This shape was found from the guess, not by raising the load from zero: it may be snapped or unstable."
            )
            return solution
        if self._is_unloaded():
            return super().solve(**options)
        for scout in self._scouts(_size(read, self.domain.names)):
            if not read.fixed and _growth(scout) > _SOFT:
                break
            if found := self._from_scout(scout, options):
                return found
        return self._along_path(merge_options(self.options, options))

    def discretize(self, **options: Any) -> Discretization:
        """The discrete system, linearized at the shape that the path from zero load reaches unless a guess is given."""
        return super().discretize(**{**options, **self._start(self.definition.prepare(options, steady=True)[1])})

    def _is_unloaded(self) -> bool:
        return bind(self.definition.scope.read(f"{SHARE}*shell_load"), {}) is ZERO

    def _start(self, read: Options) -> dict[str, Any]:
        """The guess to add to the options, if they have none and the shell is loaded."""
        if read.guess or self._is_unloaded():
            return {}
        return {"guess": self._guess(next(self._scouts(), None) or self._along_path({"tol": 1e-4}, report=None))}

    def _trace(self, options: Mapping[str, Any], **keys: Any) -> Solution:
        """Follow the load from zero to its full value or to the first fold, with exactly these options."""
        path = {
            "follow": SHARE,
            "to": self.definition.arguments["parameters"][SHARE],
            "stop_after_limits": 1,
            "stability": RATE,
        }
        parameters = {**self.definition.arguments["parameters"], SHARE: 0}
        return Problem(
            **{**self.definition.arguments, **keys, "parameters": parameters, "solve": {**options, **path}}
        ).solve()

    def _along_path(self, options: Mapping[str, Any], **keys: Any) -> Solution:
        try:
            solution = self._trace(options, **keys)
        except ToleranceError as error:
            if "limit_1" in error.solution.results:
                raise _snap_through(error.solution) from None
            raise
        if "limit_1" in solution.results:
            raise _snap_through(solution)
        solution.warnings += _bifurcation(solution)
        solution.path = None
        return solution

    def _scout_cells(self) -> list[int]:
        """Enough cells along each axis for the half waves of a buckle, whose length is about 1.7 sqrt(h / k)."""
        bends = ("diff(shell_z, x, 2)", "diff(shell_z, x, y)", "diff(shell_z, y, 2)")
        ratios = [
            on_plan(bind(self.definition.scope.read(f"{bend}/shell_h"), {}), self.definition.scope) for bend in bends
        ]
        sharpest = max(largest(np.where(np.isfinite(ratio), ratio, 0.0)) for ratio in ratios)
        spans = np.diff(self.domain.bounds).ravel()
        waves = spans * max(0.6 * math.sqrt(sharpest), 1 / spans.min())
        panels = [len(edges) - 1 for edges in self.definition.statement.edges]
        return [min(32, round(6.5 + 1.5 * n)) + _ORDER * (count - 1) for n, count in zip(waves, panels)]

    def _scouts(self, size: float = math.inf) -> Iterator[Solution]:
        """The path's end on up to two small grids, while they are well under ``size`` cells.

        If both meet a fold clearly short of the full load, the load is refused.
        """
        first, folds = self._scout_cells(), []
        for cells in (first, [round(1.4 * n) for n in first]):
            if size <= 2 * math.prod(cells):
                return
            try:
                scout = self._trace({"cells": cells, "order": _ORDER, "spacing": "clustered"}, report=None)
            except ConvergenceError:
                continue
            if "limit_1" not in scout.results:
                yield scout
                continue
            folds.append(scout.results["limit_1"].value)
            if len(folds) == 2 and abs(folds[1] - folds[0]) < min(0.01 * folds[1], (1 - folds[1]) / 10):
                raise _snap_through(scout)

    def _guess(self, scout: Solution) -> dict[str, Any]:
        return {name: _Shape(scout, name) for name in self.unknowns}

    def _from_scout(self, scout: Solution, options: Mapping[str, Any]) -> Solution | None:
        """Newton's method from the scout's shape; None if it fails or strays."""
        missed = None
        try:
            solution = super().solve(**{**options, "guess": self._guess(scout)})
        except ToleranceError as error:
            solution, missed = error.solution, error
        except ConvergenceError:
            return None
        points = np.ix_(*scout.nodes.values())
        expected = _read_at(scout, "w", *points)
        if not largest(_read_at(solution, "w", *points) - expected) <= _DRIFT * largest(expected):
            return None
        solution.warnings += scout.warnings + _bifurcation(scout)
        if missed:
            raise missed
        return solution


class _Shape(Data):
    """One field of a solution, as data. Unlike a plain function it is read on a tensor grid without broadcasting."""

    def __init__(self, fields: Fields, name: str) -> None:
        self.fields, self.name, self.axes = fields, name, fields.domain.names

    def values(self, orders: tuple[int, ...], *points: Any) -> Array:
        assert not any(orders), "a guess is only read"
        return np.asarray(_read_at(self.fields, self.name, *points))


def _read_at(fields: Fields, name: str, *points: Any) -> Any:
    return fields.evaluate(name, **dict(zip(fields.domain.names, points)))


def _size(read: Options, names: tuple[str, ...]) -> float:
    """The number of cells that the options fix, or infinity."""
    if not read.fixed:
        return math.inf
    cells = dict(zip(names, read.cells or ())) | {name: np.size(nodes) - 1 for name, nodes in read.nodes.items()}
    return math.prod(cells.values())


def _growth(traced: Solution) -> float:
    """How much faster than the load the deflection grew in the last step."""
    assert traced.path is not None
    before, after = (_read_at(point, "w", *np.ix_(*traced.nodes.values())) for point in traced.path.points[-2:])
    step = 1 - traced.path.values[-2] / traced.path.values[-1]
    return float(largest(after - before) / max(largest(after) * step, 1e-300))


def _first_branch(traced: Solution) -> str:
    assert traced.path is not None
    shares = [event.parameter for event in traced.path.events if event.kind == "branch"]
    return f"a less symmetric shape branches off at about {shares[0]:.3g} times the load" if shares else ""


def _bifurcation(traced: Solution) -> list[str]:
    if not (branch := _first_branch(traced)):
        return []
    assert traced.path is not None
    state = "unstable, and a real shell would have buckled" if traced.path.unstable[-1] else "stable again"
    return [f"The path has a bifurcation: {branch}. At the full load this shape is {state}."]


def _snap_through(traced: Solution) -> SolveError:
    share, branch = traced.results["limit_1"].value, _first_branch(traced)
    digits = 3 if share < 0.99 else 7
    return SolveError(
        f"the load is beyond the limit point: the shell snaps through at about {share:.{digits}g} times this load"
        + (f", and before that {branch}." if branch else "."),
        "Lower the load. For the limit loads and the snapped shape, make the load a parameter that starts at zero, "
        'say p, and solve with follow = "p" and to = its value.',
    )
