"""When the loop gives up, and which of its grids it then hands over."""

from __future__ import annotations

import math
from itertools import takewhile

from fdsolver.accuracy import constants as c
from fdsolver.accuracy.history import History
from fdsolver.accuracy.options import GridOptions
from fdsolver.accuracy.outcome import Outcome, Stop
from fdsolver.errors import ConvergenceError, MemoryLimitError, SingularError, SolveError


def stop_for(error: Exception, history: History) -> Stop | None:
    """The reason to stop with what has been reached, if the failure of a grid leaves the earlier ones worth having."""
    if isinstance(error, MemoryError | MemoryLimitError):
        return Stop.MEMORY if history.outcomes else None
    was_converging = min(history.drifts[1:], default=1.0) < c.RESOLVED
    if isinstance(error, SolveError) and was_converging:
        return Stop.ROUND_OFF if isinstance(error, SingularError) else Stop.FAILED
    return None


def may_restart(error: Exception, history: History, failures: int, dimensions: int) -> bool:
    """Whether an iteration may have failed only because the grid is too coarse."""
    is_early = failures <= c.RESTARTS[dimensions - 1] and len(history.outcomes) <= c.LATEST_RESTART
    return isinstance(error, ConvergenceError) and is_early


def is_good_enough(history: History, options: GridOptions) -> bool:
    """Whether the tolerance is only an aim, and the last grid meets the looser one that goes with it."""
    return options.enough is not None and history.outcomes[-1].is_within(options.enough / options.tol)


def is_stagnant(history: History, finds_modes: bool) -> bool:
    """Whether further grids are of no use. While the field is still taking shape, they may be."""
    if finds_modes and len(history.outcomes) > c.MODE_PATIENCE and max(history.drifts[-c.PATIENCE :]) > c.WANDERING:
        return True
    judged = history.outcomes[c.GRIDS - 1 :]
    drifts = history.drifts[c.GRIDS - 2 :]
    shaped = list(takewhile(lambda pair: pair[1] < c.RESOLVED, zip(reversed(judged), reversed(drifts))))
    if len(judged) < c.PATIENCE or len(shaped) < 2 or judged[-1].short_waves:
        return False
    if _diverges(history):
        return True
    shortfalls = [outcome.shortfall for outcome, _ in shaped]  # the latest first
    patience = c.PATIENCE if _is_in_round_off(judged[-1]) else c.LONG_PATIENCE
    return len(shortfalls) > patience and min(shortfalls[:patience]) > c.PROGRESS * min(shortfalls[patience:])


def _is_in_round_off(outcome: Outcome) -> bool:
    """Whether some goal misses by little more than its round-off."""
    noise = outcome.levels[-1].noise
    floors = noise.goals if noise else {}
    return any(outcome.errors.get(goal, math.inf) < c.NEAR_ROUND_OFF * floors.get(goal, 0.0) for goal in outcome.missed)


def _diverges(history: History) -> bool:
    """Whether some value keeps rising, and has shown no convergence on any of the last grids."""
    recent = history.outcomes[-c.PATIENCE :]
    return any(all(outcome.errors.get(goal) == math.inf for outcome in recent) for goal in recent[-1].growing)


def best_outcome(history: History, stop: Stop) -> Outcome:
    """The latest grid whose errors are about the least, with its estimates corrected by what later grids showed."""
    last = history.outcomes[-1]
    for level in history.levels:
        level.release()
    least = min(outcome.shortfall for outcome in history.outcomes)
    best = next(outcome for outcome in reversed(history.outcomes) if outcome.shortfall <= c.NEARLY_BEST * least)
    if last.growing & last.missed.keys() and stop is not Stop.ROUND_OFF and _diverges(history):
        best = last
    values, last_values = best.levels[-1].goals, last.levels[-1].goals
    for goal in values.keys() & last_values.keys():
        gap, error = abs(last_values[goal].value - values[goal].value), best.errors[goal]
        if gap > error:
            best.errors[goal] = gap
            if goal in best.missed:
                best.missed[goal] *= gap / error
    best.stopped = stop
    return best
