"""Following a solution as a parameter changes: folds, branch points and stability."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from fdsolver.accuracy.grids.shapes import worst_tail
from fdsolver.accuracy.level import Goal, Level, RoundOff, Shifts
from fdsolver.assembly import schemes
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.bvp.nonlinear.starts import starts
from fdsolver.bvp.options import Options
from fdsolver.bvp.task import SystemTask, prefixed
from fdsolver.errors import ConvergenceError, InputError, SolveError
from fdsolver.expressions.tree import Expr
from fdsolver.results.path import Event
from fdsolver.solvers.continuation import Point, Tracer, parameter_slope
from fdsolver.solvers.linear import LinearSolver
from fdsolver.solvers.newton import diverged
from fdsolver.solvers.stability import Stability
from fdsolver.states.state import Measure, State
from fdsolver.support.arrays import Array
from fdsolver.support.progress import progress

_MOST_STEPS = 600
_MOST_RETRACES = 5
_LEVELS_OFF = "the parameter levels off while the solution grows."


@dataclass(eq=False)
class Trace:
    """A path on one grid. ``limits`` and ``end`` may since have been refined on finer ones."""

    states: list[State] = field(default_factory=list)
    unstable: list[int] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    limits: list[Point] = field(default_factory=list)
    end: Array | None = None
    scales: Array | None = None
    broke_off: str = ""  # why the path stopped short, if it did
    confirmed: bool = False  # whether its course is certain


@dataclass(eq=False)
class PathLevel(Level):
    """A level that also holds the path on which its folds and its end lie."""

    trace: Trace = field(default_factory=Trace)


class _Mark(NamedTuple):
    """A fold or the end of a path: the prefix of its results, its state, and the normal of the plane that holds it."""

    prefix: str
    state: State
    normal: Array


class Follow(SystemTask):
    """The path is traced until a grid resolves it or two agree on it. Finer grids only sharpen its folds and end."""

    def __init__(self, statement: Statement, report: Mapping[str, Expr], options: Options) -> None:
        super().__init__(statement, report, options)
        self.name, self.traces = str(options.follow), 0
        self.start = statement.initial[self.name]
        self.accuracy = 1e-9 if options.fixed else min(1e-7, max(1e-11, 1e-2 * options.tol))
        self._has_tails = not options.order and (statement.inside is None or schemes.on_patches(statement))
        if options.to == self.start:
            raise InputError(f"{self.name} already starts at {self.start:g}.", "Give another value.", key="solve.to")

    def solve(self, system: System, previous: Level | None) -> Level:
        system = replace(system, parameters={str(self.options.stability): 0.0})
        old = previous.trace if isinstance(previous, PathLevel) else None
        tracer, trace = Tracer(system, self.options.solver, old.scales if old else None), None
        if previous and old and old.confirmed:
            try:
                trace = self._sharpen(tracer, old, previous.states[0])
            except SolveError:
                tracer = Tracer(system, self.options.solver)
        if trace is None:
            trace = self._trace(tracer, old)
            same = old is not None and (len(old.limits), old.end is None) == (len(trace.limits), trace.end is None)
            # A path that runs back and out of the grid's reach is not chased for long: each trace costs more.
            patience = _MOST_RETRACES if len(system.space.axes) == 1 or not trace.limits else 2
            sharp = max(map(worst_tail, trace.states[::3] + trace.states[-1:])) if self._has_tails else 1.0
            trace.confirmed = sharp < 1e-3 and trace.broke_off in ("", _LEVELS_OFF)
            trace.confirmed |= same and (trace.broke_off in ("", _LEVELS_OFF) or self.traces >= patience)
        return self._level(tracer, trace)

    def _sharpen(self, tracer: Tracer, old: Trace, coarse: State) -> Trace:
        def moved(vector: Array) -> Array:
            return coarse.with_vector(vector).moved_to(tracer.system.space)

        limits = [tracer.fold_near(Point(moved(p.vector), moved(p.tangent)), self.accuracy) for p in old.limits]
        end = None if old.end is None else tracer.correct(moved(old.end), tracer.last, 1e-13).vector
        return replace(old, limits=limits, end=end)

    def _first_point(self, tracer: Tracer, old: Trace | None) -> Point:
        for guess in starts(self.statement, self.options.guess, tracer.system, old.states[0] if old else None):
            try:
                tracer.system.residual(guess)
                return tracer.point(guess, tracer.last, damped=True)
            except SolveError as error:
                failure = error
        failure = failure if not isinstance(failure, ConvergenceError) else diverged()
        failure.cause = f"at the start of the path, {self.name} = {self.start:g}, {failure.cause}"
        raise failure

    def _trace(self, tracer: Tracer, old: Trace | None) -> Trace:
        options, trace, span = self.options, Trace(), self.options.to - self.start
        self.traces += 1
        before = self._first_point(tracer, old)
        before = Point(before.vector, before.tangent * np.sign(span))
        watch = Stability(tracer, str(options.stability), before)
        self._record(trace, tracer, before.vector, watch.unstable)
        steps = tracer.trace(Point(before.vector, before.tangent * np.sign(span)), options.to)
        with progress(f"following {self.name}") as update:
            while True:
                try:
                    after = next(steps)
                    if not options.fixed and self._unresolved(tracer, after, trace):
                        trace.broke_off = "the solution grows too sharp for the grid."
                    if trace.broke_off or self._pass(trace, tracer, watch, before, after):
                        break
                except SolveError:
                    trace.broke_off = "the steps no longer converge; the solution may end or blow up there."
                    break
                update(min(1.0, abs((after.vector[-1] - self.start) / span)), f"{after.vector[-1]:.5g}")
                if len(trace.states) > _MOST_STEPS or (self.start - after.vector[-1]) / span > 10:
                    trace.broke_off = "it leads away from the target."
                    break
                recent = [state.vector[-1] for state in trace.states[-4:]]
                if (
                    trace.limits
                    and len(trace.states) - trace.events[-1].point > 8
                    and np.ptp(recent) < 2e-3 * tracer.scales[-1]
                ):
                    trace.broke_off = _LEVELS_OFF
                    break
                before = after
        trace.scales = tracer.scales
        return trace

    def _unresolved(self, tracer: Tracer, point: Point, trace: Trace) -> bool:
        """Whether the path has outgrown the grid. Further folds could then be the grid's own."""
        if not self._has_tails or len(trace.states) < 2:
            return False
        return worst_tail(self.state(tracer.system, point.vector)) > max(3e-3, 3 * worst_tail(trace.states[1]))

    def _record(self, trace: Trace, tracer: Tracer, vector: Array, unstable: int) -> None:
        trace.states.append(self.state(tracer.system, vector))
        trace.unstable.append(unstable)

    def _pass(self, trace: Trace, tracer: Tracer, watch: Stability, before: Point, after: Point) -> bool:
        """Record one step and what lies within it. Returns whether the path is complete."""
        target, fold = self.options.to, None
        if before.tangent[-1] * after.tangent[-1] < 0:
            fold = tracer.locate(before, after, parameter_slope, self.accuracy)
        for first, last in [(before, fold), (fold, after)] if fold else [(before, after)]:
            arrived = (first.vector[-1] - target) * (last.vector[-1] - target) <= 0
            if arrived:
                guess = tracer.locate(first, last, lambda point: float(point.vector[-1] - target), 1e-6).vector
                guess[-1] = target
                trace.end = tracer.correct(guess, tracer.last, 1e-13).vector
                last = Point(trace.end, last.tangent)
            for kind, value, unstable in watch.step(first, last, first is fold, last is fold):
                trace.events.append(Event(kind, value, len(trace.states) - 1, unstable))
            self._record(trace, tracer, last.vector, watch.unstable)
            if last is fold:
                trace.limits.append(fold)
                trace.events.append(Event("limit", float(fold.vector[-1]), len(trace.states) - 1, watch.beyond_fold))
            if arrived or (last is fold and len(trace.limits) == self.options.stop_after_limits):
                return True
        return False

    def _level(self, tracer: Tracer, trace: Trace) -> Level:
        system, goals, warnings = tracer.system, dict[Goal, Measure](), []
        marks = [
            _Mark(f"limit_{k}_", self.state(system, p.vector), p.tangent * tracer.weights)
            for k, p in enumerate(trace.limits, 1)
        ]
        for prefix, state, _ in marks:
            value = float(state.vector[-1])
            goals[Goal(prefix[:-1])] = Measure(value, max(abs(value), abs(value - self.start)))
            goals.update(self.measure(state, prefix))
        if trace.end is not None:
            marks.append(_Mark("", self.state(system, trace.end), tracer.last))
            goals.update(self.measure(marks[-1].state))
        if trace.broke_off:
            last = trace.states[-1].vector[-1]
            warnings.append(
                f"The path stops at {self.name} = {last:.6g}, short of {self.options.to:g}: {trace.broke_off}"
            )
            if not marks and (trace.confirmed or self.options.fixed):
                raise ConvergenceError(warnings[0].replace("The", "the", 1), "Choose a nearer value for to.")
        warnings += [_describe(event, self.name) for event in trace.events if event.kind != "limit"]
        if trace.end is not None and trace.limits:
            warnings.append(
                f"The solution at {self.name} = {self.options.to:g} lies beyond {len(trace.limits)} fold(s)."
            )
        states = [mark.state for mark in reversed(marks)]
        if not (trace.confirmed and marks):
            states.append(trace.states[-1])
        self.judges_fields = trace.end is not None and not self.report
        assert tracer.solver is not None
        level = PathLevel(states, goals, tracer.solver.name, tracer.solver.reason, warnings=warnings, trace=trace)
        solvers = cache(partial(self._solvers, tracer, marks))
        level.round_off = lambda: self._round_off_at(system, marks, solvers(), goals)
        level.defect = lambda: self._defect_at(system, marks, solvers())
        level.unsettled = "" if trace.confirmed else "the course of the path"
        return level

    def _solvers(self, tracer: Tracer, marks: list[_Mark]) -> list[LinearSolver]:
        return [LinearSolver(tracer.bordered(mark.state.vector, mark.normal), self.options.solver) for mark in marks]

    def _round_off_at(
        self, system: System, marks: list[_Mark], solvers: list[LinearSolver], goals: Mapping[Goal, Measure]
    ) -> RoundOff:
        noise = RoundOff()
        for (prefix, state, _), solver in zip(marks, solvers):
            found = self.round_off(state, system, solver, prefix)
            noise = RoundOff(noise.goals | found.goals, found.state, found.data_share or noise.data_share)
            if prefix:  # the place of a fold is known to the accuracy of the search, its parameter far better
                fold = Goal(prefix[:-1])
                noise.goals[fold] = 1e-12 * goals[fold].size
                for goal in (prefixed(prefix, entry) for entry in self.report):
                    noise.goals[goal] += self.accuracy * abs(goals[goal].value)
        return noise

    def _defect_at(self, system: System, marks: list[_Mark], solvers: list[LinearSolver]) -> Shifts:
        shifts = Shifts()
        for (prefix, state, _), solver in zip(marks, solvers):
            found = self.defect(state, system, solver, prefix)
            shifts = Shifts(shifts.goals | found.goals, found.state)
            if prefix and found.state:
                shifts.goals[Goal(prefix[:-1])] = float(state.vector[-1] - found.state.vector[-1])
        return shifts


def _describe(event: Event, name: str) -> str:
    what = "Another path branches off" if event.kind == "branch" else "A pair of modes starts or stops oscillating"
    after = f"{event.unstable} unstable mode(s)" if event.unstable else "no unstable mode"
    return f"{what} near {name} = {event.parameter:.5g}; beyond it this path has {after}."
