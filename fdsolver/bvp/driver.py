"""Running a task on a fixed grid, or on finer and finer ones until the tolerance is met."""

from __future__ import annotations

import math
from contextlib import ExitStack

import numpy as np

from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.bvp.adaptive import Adaptive
from fdsolver.bvp.features import convection_warnings
from fdsolver.bvp.history import History, Outcome
from fdsolver.bvp.level import Task
from fdsolver.bvp.options import Options
from fdsolver.bvp.refinement import Doubling, Refinement
from fdsolver.errors import ConvergenceError, InputError, SingularError, SolveError
from fdsolver.progress import progress
from fdsolver.threads import SMALL_SYSTEM, one_blas_thread

_MOST_LEVELS = 40
_NO_PROGRESS = "the errors no longer fall"


def run_fixed(task: Task, system: System) -> Outcome:
    """Solve on the given grid. One grid shows no convergence, so there is no estimate."""
    with one_blas_thread(system.layout.size < SMALL_SYSTEM):
        level = task.solve(system, None)
    odd = any(sum(trial.orders) == 1 for b in system.blocks if b.kind == "equation" for trial in b.trials.values())
    if odd and not system.layout.variational and not level.states[0].parameters:
        level.warnings += convection_warnings(
            system.jacobian(None if system.linear else level.states[0].vector), system.space
        )
    return Outcome([level], task.options.order or 2)


def choose_refinement(statement: Statement, options: Options, first_cells: int) -> Refinement:
    """The sequence of grids that suits a problem and its options."""
    if options.spacing and not options.order:
        raise InputError(
            "spacing needs cells or order.", "Without them the nodes are chosen for you.", key="solve.spacing"
        )
    if statement.inside is not None:
        from fdsolver.bvp.shape_refinement import shape_refinement

        return shape_refinement(statement, options, first_cells)
    return (Doubling if options.order else Adaptive)(statement, options, first_cells)


def run_to_tolerance(task: Task) -> Outcome:
    """Refine until every goal's estimated error is within the tolerance, or until that is out of reach."""
    options, statement = task.options, task.statement
    grids = choose_refinement(statement, options, task.first_cells)
    history, outcomes, failures = History(task, grids.ratio, grids.caution), list[Outcome](), 0
    stopped = _NO_PROGRESS
    with progress("solving") as update, ExitStack() as while_small:
        while_small.enter_context(one_blas_thread())
        for _ in range(_MOST_LEVELS):
            update(None, " x ".join(str(sum(cells)) for cells in grids.cells) + " cells")
            system, level = grids.system(), None
            if system.layout.size >= SMALL_SYSTEM:
                while_small.close()
            try:
                level = task.solve(system, history.levels[-1] if history.levels else None)
            except (SolveError, InputError) as error:
                failures += 1
                converging = len(outcomes) > 2 and min(history.drifts[1:], default=1.0) < 1e-4
                if converging and (isinstance(error, SolveError) or "memory" in error.cause):
                    stopped = "round-off swamps finer grids" if isinstance(error, SingularError) else "finer grids fail"
                    break
                retries = (
                    5 if len(grids.cells) == 1 else 2
                )  # Newton's method may fail only because the grid is too coarse
                if not isinstance(error, ConvergenceError) or failures > retries or len(outcomes) > 4:
                    raise
                history, outcomes = History(task, grids.ratio, grids.caution), []
            if level:
                if stand_in := grids.stand_in(task, level):
                    history.add(stand_in)
                    outcomes.append(Outcome([stand_in], 0, missed={task.unsettled: math.inf}))
                history.add(level)
                outcomes.append(history.judge(grids.order or max(map(max, grids.cells))))
                if len(outcomes) > 2 and not outcomes[-1].missed:
                    if history.zeros or grids.accepts(level):
                        return outcomes[-1]
                    outcomes[-1].missed["the solution near a singular point"] = 10.0
                if _stagnant(outcomes, history.drifts, 8 if options.eigenvalue else 14):
                    break
            grids.refine(system, level, history.guessed_shortfall())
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
