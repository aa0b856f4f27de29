"""From a task to what the user gets: a `Solution`, or an error that carries the best one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdsolver.accuracy import constants as c
from fdsolver.accuracy.driver import run_fixed, run_to_tolerance
from fdsolver.accuracy.level import Kind
from fdsolver.accuracy.outcome import Outcome
from fdsolver.accuracy.task import Grid, Task
from fdsolver.bvp.paths.follow import PathLevel, Trace
from fdsolver.bvp.reading.definition import Definition
from fdsolver.bvp.reading.options import Options
from fdsolver.bvp.refusals import check_compatible, check_on_axis, infinite_error, settled_note, tolerance_error
from fdsolver.bvp.spectrum import normalize_modes
from fdsolver.bvp.steady import Steady
from fdsolver.errors import MemoryLimitError, SolveError
from fdsolver.results.fields import Fields
from fdsolver.results.path import Path
from fdsolver.results.solution import Result, Solution
from fdsolver.states.state import State
from fdsolver.support.threads import one_blas_thread, using_threads

_LOOK_TOL = 1e-2
_COMPATIBILITY_TOL = 1e-4  # of the solve that checks the data of a problem on a fixed grid


def answer(
    definition: Definition, make_task: Callable[[Options], Task[Grid]], options: Options, grid: Grid | None = None
) -> Solution:
    """Run a task to its tolerance or on its fixed grid, which is built unless it is passed."""
    task = make_task(options)
    with using_threads(options.threads), np.errstate(all="ignore"):  # every result is checked for being finite
        outcome = run_fixed(task, grid) if options.fixed else run_to_tolerance(task)
        solution, level = _as_solution(definition, outcome, options), outcome.levels[-1]
        if not options.fixed:
            check_compatible(outcome, options.tol)
        elif any(goal.kind is Kind.MULTIPLIER for goal in level.goals):
            _check_compatible_apart(definition, options)
        check_on_axis(solution, definition.on_axis)
        if level.infinite:
            raise infinite_error(solution, list(level.infinite))
        if outcome.missed and options.enough and outcome.is_within(options.enough / options.tol):
            solution.warnings.append(settled_note(outcome, options.tol))
        elif outcome.missed:
            raise tolerance_error(solution, outcome, options.tol, _reachable_tolerance(make_task, options, outcome))
    return solution


def first_look(definition: Definition) -> Solution:
    """A steady problem on the first grid that a loose tolerance would try. It has no estimate, but shows the signs."""
    statement, options = definition.prepare({"tol": _LOOK_TOL}, steady=True)
    task = Steady(statement, definition.report, options)
    with one_blas_thread(), np.errstate(all="ignore"):
        return _as_solution(definition, run_fixed(task, task.refinement().grid()), options)


def _reachable_tolerance(make_task: Callable[[Options], Task[Grid]], options: Options, best: Outcome) -> float | None:
    """A looser tolerance, if a solve with it succeeds and agrees with the best values within their errors.

    The grids depend on the tolerance, so only a solve can tell.
    """
    least, level = c.OFFER_MARGIN * options.tol * best.shortfall, best.levels[-1]
    has_errors = all(math.isfinite(best.errors.get(goal, math.inf)) for goal in best.missed)
    if not (has_errors and least <= c.LOOSEST_OFFER and level.states[0].layout.size <= c.OFFER_SIZE):
        return None
    decade = 10.0 ** math.floor(math.log10(least))
    tol = float(f"{math.ceil(least / decade) * decade:.0e}")
    try:
        tried = run_to_tolerance(make_task(replace(options, tol=tol, enough=None)))
    except (SolveError, MemoryError, MemoryLimitError):
        return None
    agrees = all(
        abs(found.value - level.goals[goal].value) <= tried.errors[goal] + best.errors[goal]
        for goal, found in tried.levels[-1].goals.items()
        if goal in level.goals
    )
    return tol if agrees and not tried.missed else None


def _as_solution(definition: Definition, outcome: Outcome, options: Options) -> Solution:
    if options.eigenvalue and not (options.fixed or definition.report):  # a report has needed it on every grid
        normalize_modes(outcome.levels)
    solution = Solution(definition.domain, definition.scope, definition.field_names, outcome, options.scheme)
    level = outcome.levels[-1]
    if options.eigenvalue:
        solution.modes = _as_fields(definition, level.states)
    if isinstance(level, PathLevel):
        solution.path = _as_path(definition, str(options.follow), level.trace)
    if level.infinite:
        results = solution.results | {name: Result(value, math.inf) for name, value in level.infinite.items()}
        solution.results = {name: results[name] for name in definition.report}
    return solution


def _as_fields(definition: Definition, states: list[State]) -> list[Fields]:
    return [Fields(definition.domain, definition.scope, definition.field_names, state) for state in states]


def _as_path(definition: Definition, parameter: str, trace: Trace) -> Path:
    values, first = np.array([state.vector[-1] for state in trace.states]), definition.unknowns[0]
    shown = next(iter(definition.report.items()), (f"max |{first}|", f"maximum(abs({first}))"))
    return Path(parameter, values, np.array(trace.unstable), _as_fields(definition, trace.states), trace.events, shown)


def _check_compatible_apart(definition: Definition, options: Options) -> None:
    """On one grid, incompatible data cannot be told from the error of the scheme. So refine, for that alone."""
    statement, _ = definition.prepare({}, steady=True)
    task = Steady(statement, {}, Options(tol=_COMPATIBILITY_TOL, guess=options.guess))
    task.judges_fields = False
    check_compatible(run_to_tolerance(task), _COMPATIBILITY_TOL)
