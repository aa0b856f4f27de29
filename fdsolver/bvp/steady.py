"""Solving a linear or nonlinear problem on one grid."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from functools import partial

import numpy as np

from fdsolver.accuracy.characteristics import check_direction
from fdsolver.accuracy.constants import RESONANT_GROWTH
from fdsolver.accuracy.level import Goal, Kind, Level
from fdsolver.assembly.slots import given_derivative, side_forms
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.bvp.options import Options
from fdsolver.bvp.task import SystemTask
from fdsolver.errors import ConvergenceError, InputError, SingularError, SolveError, UnsuitableSolverError, located
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand, substitute
from fdsolver.expressions.evaluation import not_finite
from fdsolver.expressions.tree import ZERO, Expr
from fdsolver.solvers.linear import LinearSolver
from fdsolver.solvers.newton import diverged, linearize, newton
from fdsolver.states.state import Measure, State
from fdsolver.support.arrays import EPS, Array, largest

# While a `Discretization` solves other loads: offers its factored solver for a system with the same matrix.
LENDER: ContextVar[Callable[[System], LinearSolver | None] | None] = ContextVar("lender", default=None)


class Steady(SystemTask):
    """One solution of the equations."""

    def __init__(self, statement: Statement, report: Mapping[str, Expr], options: Options) -> None:
        super().__init__(statement, report, options)
        self._multipliers = [] if statement.variational else [Goal(n, Kind.MULTIPLIER) for n in statement.multipliers]
        self.report.update({goal: tree.node("scalar", goal.name) for goal in self._multipliers})
        self._plain = len(statement.unknowns) + len(statement.scalars) == 1 and all(
            entry.op == "reduce" and entry.args[0].op == "field" and not entry.args[0].value[1]
            for entry in self.report.values()
        )
        self._lost_sources = [
            f"{goal.name} integrates a derivative piece by piece, "
            "so it leaves out the point sources in that derivative."
            for goal, entry in self.report.items()
            if _integrates_source(statement, entry)
        ]
        self.judges_fields, self._solves = not report, 0
        self.accuracy = 1e-13 if options.fixed else max(1e-13, 1e-4 * options.tol)

    def solve(self, system: System, previous: Level | None) -> Level:
        self._solves += 1
        if self._solves > 3:  # the first grids did not suffice, so the iteration's error may be what is in the way
            self.accuracy = 1e-13
        if system.linear:
            lend = LENDER.get()
            if (solver := lend(system) if lend else None) is None:
                solver = linearize(system, None, self.options.solver)
                solver.check_regular()
            rhs = system.residual()
            start = previous.states[0].moved_to(system.space) if previous and solver.name == "krylov" else None
            vector = solver.solve(np.negative(rhs, out=rhs), self.accuracy if solver.name == "krylov" else 1e-13, start)
        else:
            vector, solver = self._newton(system, previous)
        if previous is None and any(1 in orders for orders in self.statement.orders):
            check_direction(solver.operator, system.space)
        state = self.state(system, vector)
        goals = self.measure(state)
        for goal in self._multipliers:
            goals[goal] = Measure(goals[goal].value, 1e3 * self._equation_size(state, goal.name))
        level = Level([state], goals, solver.name, solver.reason)
        level.round_off = partial(self.round_off, state, system, solver)
        level.defect = partial(self.defect, state, system, solver)
        level.warnings += self._lost_sources
        level.accuracy = self.accuracy if solver.name == "krylov" or not system.linear else 0.0
        if self._plain:  # no derivative or second field can amplify the round-off
            level.round_off_bound = 4 * EPS * (solver.condition + 10) + level.accuracy
        if system.linear and not self.options.fixed:
            level.compliance = solver.compliance()
            if previous and level.compliance > RESONANT_GROWTH * previous.compliance:
                level.unsettled = "the softest mode"
        return level

    def _equation_size(self, state: State, multiplier: str) -> float:
        """The typical size of the terms that a multiplier is added to."""
        leaf, probes = tree.node("scalar", multiplier), state.space.probes()
        forms = map(self.statement.equation_form, range(len(self.statement.equations)))
        form = next(form for form in forms if any(other is leaf for other in form.leaves))
        terms = [form.source, *(slope * other for other, slope in zip(form.leaves, form.slopes))]
        return float(sum(np.abs(state.values(term, probes)).mean() for term in terms))

    def _newton(self, system: System, previous: Level | None) -> tuple[Array, LinearSolver]:
        def residual(vector: Array) -> Array:
            with np.errstate(all="ignore"):
                return system.residual(vector, check=False)

        failures: list[Exception] = []
        for start in starts(self, system, previous.states[0] if previous else None):
            try:
                root = newton(residual, partial(linearize, system, choice=self.options.solver), start, self.accuracy)
                root.solver.check_regular()
                return root.vector, root.solver
            except UnsuitableSolverError:
                raise
            except (SolveError, InputError) as error:
                failures.append(error)
                if not np.isfinite(residual(start)).all():
                    try:
                        system.residual(start)
                    except InputError as undefined:
                        undefined.remedy += " If that depends on the unknowns, give a guess that avoids it."
                        failures[-1] = undefined
        if any(isinstance(failure, ConvergenceError) for failure in failures):
            raise diverged()
        raise next((failure for failure in failures if isinstance(failure, SingularError)), failures[0])


def _integrates_source(statement: Statement, entry: Expr) -> bool:
    """Whether an entry integrates a derivative as high as the equation's, which a point source makes a delta."""
    integrals = [p for p in tree.walk(entry, flag=tree.REDUCED) if p.op == "reduce" and p.value == ("integral", ())]
    return any(statement.sources) and any(
        sum(order for _, order in leaf.value[1]) >= max(statement.orders[statement.unknowns.index(leaf.value[0])])
        for leaf in tree.unknown_leaves(*(expand(part.args[0]) for part in integrals))
        if leaf.op == "field"
    )


def starts(task: SystemTask, system: System, coarse: State | None) -> Iterator[Array]:
    """Where Newton's method may start, the best first.

    That is the coarser grid's solution, then the user's guess, or else a blend of the given boundary values.
    """
    statement = task.statement
    if coarse:
        yield coarse.moved_to(system.space)
    guess = {name: statement.bound(expr) for name, expr in task.options.guess.items()}
    blends = {name: statement.cached(("blend", name), partial(_blend, statement, name)) for name in statement.unknowns}
    with located("solve.guess"):
        if any(tree.unknown_leaves(expr) for expr in guess.values()):
            raise InputError("a guess cannot use the unknowns.", "Give a formula of the coordinates.")
        first = _interpolate(task, system, {**blends, **guess})
        if guess and not np.isfinite(first).all():
            raise not_finite("the guess")
    yield np.where(np.isfinite(first), first, 0.0)
    if not guess:
        level = largest(first[np.isfinite(first)])
        for value in dict.fromkeys([level, 0.0, 1.0] if level else [1.0]):
            yield _interpolate(task, system, dict.fromkeys(statement.unknowns, tree.const(value)))


def _interpolate(task: SystemTask, system: System, formulas: Mapping[str, Expr]) -> Array:
    statement, state = task.statement, task.state(system, np.zeros(system.layout.size))
    for k, name in enumerate(statement.scalars, len(statement.unknowns)):
        state.fields[k][...] = statement.initial.get(name, 0.0)
    for k, name in enumerate(statement.unknowns):
        if formulas[name] is not ZERO:
            with np.errstate(all="ignore"):
                state.fields[k][...] = system.space.fit(k, partial(state.values, formulas[name]))
    for name, reduction in statement.integrals.items():
        state.fields[system.layout.names.index(name)][...] = state.measure(reduction).value
    return state.vector


def _blend(statement: Statement, unknown: str) -> Expr:
    """A function that takes the unknown's given values on the sides: Coons's patch."""
    blend = ZERO
    for x, (low, high) in zip(statement.domain.coordinates, statement.frame.bounds):
        gaps = {}
        for end, place in (("min", low), ("max", high)):
            for form in side_forms(statement, f"{x.value}_{end}"):
                leaf, data = given_derivative(form) or (ZERO, ZERO)
                if leaf.value == (unknown, ()):
                    gaps[end] = substitute(data - blend, {x.value: tree.const(place)})
        if any(gap is not ZERO for gap in gaps.values()):
            t = (x - low) / (high - low)
            blend += gaps["min"] * (1 - t) + gaps["max"] * t if len(gaps) == 2 else next(iter(gaps.values()))
    return blend
