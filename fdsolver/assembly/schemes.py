"""The one entry to assembly: a statement, a grid and a scheme give a discrete system."""

from __future__ import annotations

from collections.abc import Sequence

from fdsolver.assembly.box.collocation import collocate, plan_conditions
from fdsolver.assembly.box.degenerate import DegenerateCollocation, degenerate_sides
from fdsolver.assembly.box.energy import Stationary, essential_conditions
from fdsolver.assembly.box.funicular import Funicular
from fdsolver.assembly.shapes import cut
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.stencils.axis import Axis

# The order that each scheme is bound to, if any. An energy always takes "splines".
SCHEMES = {"explicit": None, "funicular": 4, "funicular-frozen": 2, "splines": None}


def check(statement: Statement) -> None:
    """Raise the errors that need no grid: unsupported terms, and too few or too many conditions."""
    if statement.inside is not None:
        cut.prepare(statement)
    elif statement.variational:
        statement.cached("plan", lambda: essential_conditions(statement))
    else:
        plan_conditions(statement)


def discretize(statement: Statement, axes: Sequence[Axis], scheme: str, order: int | None) -> System:
    """The discrete system. With ``order`` None each stencil spans its panel."""
    if statement.inside is not None:
        return cut.discretize_shape(statement, axes, scheme, order)
    if scheme == "splines":
        return Stationary(statement, axes, order).system()
    if scheme == "explicit" and order is None and degenerate_sides(statement):
        return DegenerateCollocation(statement, axes, None).system()
    if scheme == "explicit":
        return collocate(statement, axes, order)
    return Funicular(statement, axes, frozen=scheme == "funicular-frozen").system()
