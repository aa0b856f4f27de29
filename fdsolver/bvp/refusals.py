"""Turning an outcome that cannot be trusted into an error that says why."""

from __future__ import annotations

import math

from fdsolver.accuracy.history import Outcome
from fdsolver.accuracy.level import Kind
from fdsolver.errors import SingularError, ToleranceError
from fdsolver.results.solution import Solution


def check_compatible(outcome: Outcome, tol: float) -> None:
    """Refuse data for which the multiplier of a constraint does not vanish."""
    for goal, found in outcome.levels[-1].goals.items():
        if (
            goal.kind is Kind.MULTIPLIER
            and abs(found.value) > 3 * outcome.errors[goal] + min(tol, 1e-6) * 1e-3 * found.size
        ):
            raise SingularError(
                "there is no solution: the data are not compatible with the conditions and constraints. "
                f"A source of {found.value:.3g} would have to be taken from the right side.",
                "With flux conditions all around, the source must balance the flux through the boundary. "
                "If the conditions already fix the solution, remove the constraint.",
            )


def tolerance_error(solution: Solution, outcome: Outcome, tol: float) -> ToleranceError:
    """The error for a missed tolerance. It carries the solution, which gets a warning of its own."""
    goal = max(outcome.missed, key=outcome.missed.__getitem__)
    size, shown = outcome.errors.get(goal, math.inf), goal.name
    if math.isinf(size) or tol * outcome.shortfall > 0.03:
        cause = f"{shown} does not converge as the grid is refined"
        remedy = "It may be infinite or undefined, as at a singular corner or end, at a point load or at resonance. "
    else:
        cause = f"the error of {shown} is still about {size:.1e}, and {outcome.stopped}"
        remedy = f"A tolerance of {min(0.5, 2 * tol * outcome.shortfall):.0e} is within reach. "
    if goal.kind is Kind.FIELD:
        remedy += "With no report, the tolerance must hold everywhere; list the values that you need in the report."
    error = ToleranceError(f"the tolerance {tol:g} was not reached: {cause}.", remedy.strip())
    solution.warnings.append(error.cause[0].upper() + error.cause[1:])
    error.solution = solution
    return error


def infinite_error(solution: Solution, names: list[str]) -> ToleranceError:
    """The error for results that are known to be infinite. It carries the solution."""
    error = ToleranceError(
        f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} infinite: "
        "the field is unbounded at a point load, or where the data on a circle jump.",
        "Ask at another point, or spread the load over an arc or a patch.",
        key=f"report.{names[0]}",
    )
    solution.warnings.append(error.cause)
    error.solution = solution
    return error
