"""Turning an outcome that cannot be trusted into an error that says why."""

from __future__ import annotations

import math

from fdsolver.bvp.history import Outcome
from fdsolver.bvp.solution import Solution
from fdsolver.errors import SingularError, ToleranceError


def check_compatible(outcome: Outcome, tol: float) -> None:
    """Refuse data for which the multiplier of a constraint does not vanish."""
    for name, goal in outcome.levels[-1].goals.items():
        if name.startswith("#") and abs(goal.value) > 3 * outcome.errors[name] + min(tol, 1e-6) * 1e-3 * goal.size:
            raise SingularError(
                "there is no solution: the data are not compatible with the conditions and constraints. "
                f"A source of {goal.value:.3g} would have to be taken from the right side.",
                "With flux conditions all around, the source must balance the flux through the boundary. "
                "If the conditions already fix the solution, remove the constraint.",
            )


def tolerance_error(solution: Solution, outcome: Outcome, tol: float) -> ToleranceError:
    """The error for a missed tolerance. It carries the solution, which gets a warning of its own."""
    name = max(outcome.missed, key=outcome.missed.__getitem__)
    size, shown = outcome.errors.get(name, math.inf), name.lstrip("@#")
    if math.isinf(size) or tol * outcome.shortfall > 0.03:
        cause = f"{shown} does not converge as the grid is refined"
        remedy = "It may be infinite or undefined, as at a singular corner or end, at a point load or at resonance. "
    else:
        cause = f"the error of {shown} is still about {size:.1e}, and {outcome.stopped}"
        remedy = f"A tolerance of {min(0.5, 2 * tol * outcome.shortfall):.0e} is within reach. "
    if name.startswith("@"):
        remedy += "With no report, the tolerance must hold everywhere; list the values that you need in the report."
    error = ToleranceError(f"the tolerance {tol:g} was not reached: {cause}.", remedy.strip())
    solution.warnings.append(error.cause[0].upper() + error.cause[1:])
    error.solution = solution
    return error
