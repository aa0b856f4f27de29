"""What all structures share. A structure's arguments are the keys of its problem file."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, Self

from fdsolver.bvp.discretization import Discretization
from fdsolver.bvp.problem import Problem
from fdsolver.bvp.report import as_table
from fdsolver.errors import InputError, check_names, located
from fdsolver.expressions.scope import check_name
from fdsolver.geometry.domain import Domain
from fdsolver.results.solution import Solution


class Structure:
    """A structure states a `Problem`, kept as ``problem``, and solves it."""

    problem: Problem
    arguments: dict[str, Any]

    def __new__(cls, **keys: Any) -> Self:
        structure = super().__new__(cls)
        structure.arguments = keys
        return structure

    @property
    def domain(self) -> Domain:
        """The plan."""
        return self.problem.domain

    @property
    def title(self) -> str:
        """The title that was given, if any."""
        return str(self.arguments.get("title", ""))

    @property
    def claim(self) -> dict[str, Any]:
        """What `verify` judges."""
        return dict(as_table(self.arguments.get("claim"), "claim"))

    def solve(self, **options: Any) -> Solution:
        """Solve, with the options of `Problem.solve`."""
        return self.problem.solve(**options)

    def discretize(self, **options: Any) -> Discretization:
        """The discrete system on a fixed grid; see `Problem.discretize`."""
        return self._own(self.problem.discretize(**options))

    def _own(self, grid: Discretization) -> Discretization:
        grid.owner = self
        return grid

    def with_parameters(self, /, **values: Any) -> Self:
        """The same structure with other values for some of its ``parameters``."""
        stated = {check_name(name): value for name, value in (self.arguments.get("parameters") or {}).items()}
        check_names(values := {check_name(name): value for name, value in values.items()}, stated, "parameter")
        return type(self)(**{**self.arguments, "parameters": {**stated, **values}})


Model = Problem | Structure  # what can be solved


def problem_of(model: object) -> Problem:
    """A problem itself, or the one that a structure states."""
    problem = model.problem if isinstance(model, Structure) else model
    if not isinstance(problem, Problem):
        raise InputError(f"{repr(model)[:60]} is not a problem or a structure.", "Read a file with fdsolver.load.")
    return problem


def read_edges(edges: Any, domain: Domain, kinds: Collection[str], default: str | None = None) -> dict[str, str]:
    """The kind of support on each side of the domain."""
    table: Mapping[str, Any] = {"default": edges} if isinstance(edges, str) else as_table(edges, "edges")
    with located("edges"):
        check_names(table, (*domain.sides, "default"), "side")
    for side, kind in table.items():
        with located(f"edges.{side}"):
            check_names([kind], kinds, "support")
    supports = {side: table.get(side, table.get("default", default)) for side in domain.sides}
    if missing := [side for side, kind in supports.items() if kind is None]:
        raise InputError(
            f"no support is named for {', '.join(missing)}.",
            f"Give each, or default, one of: {', '.join(kinds)}.",
            key="edges",
        )
    return supports
