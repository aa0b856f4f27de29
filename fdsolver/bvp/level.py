"""What one grid yields, and the tasks that yield it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdsolver.arrays import EPS, Array, largest
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.bvp.options import Options
from fdsolver.bvp.state import Measure, State
from fdsolver.errors import located
from fdsolver.expressions.evaluation import not_finite
from fdsolver.expressions.tree import Expr
from fdsolver.solvers.linear import LinearSolver

DATA_NOISE = "@"  # among the round-offs: the share of the data that is round-off itself


@dataclass(eq=False)
class Level:
    """The outcome of a task on one grid.

    Attributes
    ----------
    states
        The solutions that the grid has to resolve; the first is the one to show.
    goals
        The numbers to report. Those whose name starts with # are for the task's own checks.
    noise
        Computes the round-off in each goal, and in each unknown under its name prefixed by @.
    noise_bound
        A bound on all that round-off, relative to the size of each field, where one is known without work.
    accuracy
        The relative error at which its iterations stopped, if there were any.
    settled
        False if the task itself wants a finer grid, whatever the goals say.
    """

    states: list[State]
    goals: dict[str, Measure]
    solver: str
    reason: str
    noise: Callable[[], dict[str, float]] | None
    warnings: list[str] = field(default_factory=list)
    settled: bool = True
    detail: Any = None
    noise_bound: float = math.inf
    accuracy: float = 0.0


class Task:
    """What is to be found on each grid."""

    judges_fields = False  # whether the unknowns themselves must meet the tolerance
    unsettled = "the softest mode"  # what has not converged when a level is not settled
    first_cells = 0  # the least cells per axis that are worth trying

    def __init__(self, statement: Statement, report: Mapping[str, Expr], options: Options) -> None:
        self.statement, self.options = statement, options
        self.report = {name: statement.bound(expr) for name, expr in report.items()}

    def solve(self, system: System, previous: Level | None) -> Level:
        """Solve on one grid, starting from the level before."""
        raise NotImplementedError

    def state(self, system: System, vector: Array, **parameters: float) -> State:
        """A vector as a state."""
        return State(self.statement, system.space, system.layout, vector, {**system.parameters, **parameters})

    def measure(self, state: State, prefix: str = "") -> dict[str, Measure]:
        """The report entries of a state."""
        goals = {}
        for name, expr in self.report.items():
            with located(f"report.{name}"):
                goals[prefix + name] = state.measure(expr)
                if not np.isfinite(goals[prefix + name].value):
                    raise not_finite(str(expr) if len(str(expr)) < 100 else "this entry")
        return goals

    def round_off(self, state: State, system: System, solver: LinearSolver, prefix: str = "") -> dict[str, float]:
        """How far round-off in the data and in the solve moves each report entry and each unknown."""
        residual = system.jittered().residual(state.vector, check=False)
        shift = solver.solve(np.where(np.isfinite(residual), residual, 0.0), 1e-2)
        shift += 2 * EPS * state.vector * np.cos(np.arange(len(shift)) ** 2.0)
        moved, noise = state.with_vector(state.vector + shift), {}
        for name, part, values in zip(self.statement.unknowns, state.layout.split(shift), state.fields):
            noise[f"@{name}"] = 4 * largest(part) + 8 * EPS * largest(values)
        for name, expr in self.report.items():
            before, after = state.measure(expr), moved.measure(expr)
            change = max(abs(after.value - before.value), abs(after.size - before.size))
            noise[prefix + name] = 4 * change + 16 * EPS * before.size
            if expr.op == "reduce" and expr.value[0] != "integral" and expr.args[0].op == "add":  # its terms may cancel
                terms = [np.abs(state.values(term, state.space.probes())) for term in expr.args[0].args]
                noise[prefix + name] += 500 * EPS * float(np.max(terms, where=np.isfinite(terms), initial=0))
        if any(
            noise[f"@{name}"] > 1e-8 * largest(values) for name, values in zip(self.statement.unknowns, state.fields)
        ):
            data, shaken = (part.residual(0 * state.vector, check=False) for part in (system, system.jittered()))
            noise[DATA_NOISE] = largest(shaken - data) / (largest(data) or 1.0)
        return noise
