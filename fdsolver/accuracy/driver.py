"""Running a task on a fixed grid, or on finer and finer ones until the tolerance is met."""

from __future__ import annotations

import math
from contextlib import ExitStack

import numpy as np

from fdsolver.accuracy.history import History, Outcome
from fdsolver.accuracy.level import Goal, Kind
from fdsolver.accuracy.task import Grid, Task
from fdsolver.errors import ConvergenceError, InputError, MemoryLimitError, SingularError, SolveError
from fdsolver.support.progress import progress
from fdsolver.support.threads import SMALL_SYSTEM, one_blas_thread

_MOST_LEVELS = 40
_NO_PROGRESS = "the errors no longer fall"


def run_fixed(task: Task[Grid], grid: Grid | None = None) -> Outcome:
    """Solve on the given grid. One grid shows no convergence, so there is no estimate."""
    return Outcome([task.solve_fixed(grid)], task.options.order or 2)


def run_to_tolerance(task: Task[Grid]) -> Outcome:
    """Refine until every goal's estimated error is within the tolerance, or until that is out of reach."""
    grids = task.refinement()
    history, outcomes, failures = History(task, grids.ratio, grids.caution), list[Outcome](), 0
    stopped = _NO_PROGRESS
    with progress("solving") as update, ExitStack() as while_small:
        while_small.enter_context(one_blas_thread())
        for _ in range(_MOST_LEVELS):
            update(None, grids.describe())
            grid, level = grids.grid(), None
            if grids.size >= SMALL_SYSTEM:
                while_small.close()
            try:
                level = task.solve(grid, history.levels[-1] if history.levels else None)
            except (SolveError, InputError) as error:
                failures += 1
                converging = len(outcomes) > 2 and min(history.drifts[1:], default=1.0) < 1e-4
                if converging and isinstance(error, SolveError | MemoryLimitError):
                    stopped = "round-off swamps finer grids" if isinstance(error, SingularError) else "finer grids fail"
                    break
                retries = (
                    5 if len(task.statement.frame.names) == 1 else 2
                )  # Newton's method may fail only because the grid is too coarse
                if not isinstance(error, ConvergenceError) or failures > retries or len(outcomes) > 4:
                    raise
                history, outcomes = History(task, grids.ratio, grids.caution), []
            if level:
                history.add(level)
                outcomes.append(history.judge(grids.highest_order))
                if len(outcomes) > 2 and not outcomes[-1].missed:
                    if history.zeros or grids.accepts(level):
                        return outcomes[-1]
                    outcomes[-1].missed[Goal("the solution near a singular point", Kind.CHECK)] = 10.0
                if _stagnant(outcomes, history.drifts, 8 if task.finds_modes else 14):
                    break
            grids.refine(grid, level, history.guessed_shortfall())
            if not grids.affordable(level.solver if level else "krylov") and len(outcomes) > 2:
                stopped = "a finer grid is out of reach"
                break
    least = min(outcome.shortfall for outcome in outcomes[2:])
    best = next(outcome for outcome in reversed(outcomes) if outcome.shortfall <= 3 * least)
    if stopped == _NO_PROGRESS and _diverges(outcomes):
        best = outcomes[-1]
    for name in best.errors.keys() & outcomes[-1].levels[-1].goals.keys():  # later grids may belie an estimate
        gap = abs(outcomes[-1].levels[-1].goals[name].value - best.levels[-1].goals[name].value)
        if gap > best.errors[name]:
            diverges = math.isinf(outcomes[-1].errors[name]) and gap > 3 * best.errors[name] and name in best.missed
            if name in best.missed:
                best.missed[name] *= gap / best.errors[name]
            best.errors[name] = math.inf if diverges else gap
    best.stopped = stopped
    return best


def _diverges(outcomes: list[Outcome]) -> bool:
    """Whether some value has shown no convergence on any of the last four grids."""
    last = outcomes[2:][-4:]
    return len(last) == 4 and any(all(o.errors.get(name) == math.inf for o in last) for name in last[-1].errors)


def _stagnant(outcomes: list[Outcome], drifts: list[float], patience: int) -> bool:
    """Whether the field has taken shape or had its time to, and four more grids have not halved the error."""
    if len(outcomes) > patience and min(drifts[-4:]) > 1e-2:
        return True
    if _diverges(outcomes) and max(drifts[-2:]) < 1e-3:
        return True
    if len(outcomes) < 7 or not np.isfinite(outcomes[-5].shortfall):
        return False
    shortfalls = [outcome.shortfall for outcome in outcomes[2:]]
    shaped = max(drifts[-4:]) < 1e-3 or len(outcomes) > 24
    return shaped and min(shortfalls[-4:]) > 0.5 * min(shortfalls[:-4])
