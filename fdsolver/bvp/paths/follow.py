"""Following a solution as a parameter changes: folds, branch points and stability."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from fdsolver.accuracy import constants as c
from fdsolver.accuracy.grids.shapes import worst_tail
from fdsolver.accuracy.level import Goal, Level, RoundOff, Shifts
from fdsolver.assembly import schemes
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.bvp.nonlinear.starts import starts
from fdsolver.bvp.reading.options import Options
from fdsolver.bvp.task import SystemTask, prefixed
from fdsolver.errors import ConvergenceError, InputError, SolveError
from fdsolver.expressions.tree import Expr
from fdsolver.results.path import Event
from fdsolver.solvers.branching import Placed, crossing_paths, place
from fdsolver.solvers.continuation import Point, Tracer, parameter_slope
from fdsolver.solvers.linear import LinearSolver
from fdsolver.solvers.newton import diverged
from fdsolver.solvers.stability import Crossing, Stability
from fdsolver.states.state import Measure, State
from fdsolver.support.arrays import Array
from fdsolver.support.progress import progress

_MOST_STEPS = 600
_MOST_RETRACES = 5
_RESOLVED, _ROUGHLY_RESOLVED = 1e-3, 2e-2  # tails at which the course of a path is certain, and at which it is likely
_HARDLY_MOVES = 1e-2  # in the scaled length of the path
_OUTGROWN, _OUTGROWN_FACTOR = 3e-3, 3.0  # a tail above this, and so many times the first, may make folds of its own
_BRANCH_ROUND_OFF = 1e-11  # of its parameter, from the iterations for the eigenvalues
_FIXED_GRID_TOL = 1e-8  # of a branch point
_LEVELS_OFF = "the parameter levels off while the solution grows."


@dataclass(eq=False)
class Trace:
    """A path on one grid. ``limits``, ``branches`` and ``end`` may since have been refined on finer ones."""

    states: list[State] = field(default_factory=list)
    unstable: list[int] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    limits: list[Point] = field(default_factory=list)
    branches: list[Placed] = field(default_factory=list)
    end: Array | None = None
    scales: Array | None = None
    broke_off: str = ""  # why the path stopped short, if it did
    confirmed: bool = False  # whether its course is certain
    is_likely: bool = False  # whether it will be, if a finer grid hardly moves its folds and its end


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

    def __init__(
        self, statement: Statement, report: Mapping[str, Expr], options: Options, places_branches: bool = True
    ) -> None:
        super().__init__(statement, report, options)
        self._places_branches = places_branches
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
        solvers: list[LinearSolver | None] = []
        if previous and old and (old.confirmed or old.is_likely):
            with suppress(SolveError):
                trace = self._sharpen(tracer, old, previous.states[0], solvers)
        if trace is None:
            tracer, solvers = Tracer(system, self.options.solver), []
            trace = self._trace(tracer, old)
            same = old is not None and (len(old.limits), old.end is None) == (len(trace.limits), trace.end is None)
            # A path that runs back and out of the grid's reach is not chased for long: each trace costs more.
            patience = _MOST_RETRACES if len(system.space.axes) == 1 or not trace.limits else 2
            sharp = max(map(worst_tail, trace.states[::3] + trace.states[-1:])) if self._has_tails else 1.0
            is_whole = trace.broke_off in ("", _LEVELS_OFF)
            trace.confirmed = (sharp < _RESOLVED and is_whole) or (same and (is_whole or self.traces >= patience))
            trace.is_likely = sharp < _ROUGHLY_RESOLVED and not trace.broke_off and len(system.space.axes) > 1
        return self._level(tracer, trace, solvers)

    def _sharpen(self, tracer: Tracer, old: Trace, coarse: State, solvers: list[LinearSolver | None]) -> Trace | None:
        """The folds, the branch points and the end on a finer grid. None if they show that the path was not right.

        The last solver at each fold and at the end is added to ``solvers``.
        """

        def moved(vector: Array) -> Array:
            return coarse.with_vector(vector).moved_to(tracer.system.space)

        guesses = [Point(*map(moved, point)) for point in old.limits]
        limits = []
        for guess in guesses:
            limits.append(tracer.fold_near(guess, self.accuracy))
            solvers.append(tracer.solver)
        shifts, end = [new.vector - guess.vector for new, guess in zip(limits, guesses)], None
        if old.end is not None:
            end = tracer.correct(start := moved(old.end), tracer.last, c.FINEST_ITERATION).vector
            shifts.append(end - start)
            solvers.append(tracer.solver)
        if not old.confirmed and max(map(tracer.length, shifts)) > _HARDLY_MOVES:
            return None
        crossings = [known._replace(point=Point(*map(moved, known.point))) for known, _, _ in old.branches]
        watch = Stability(tracer, str(self.options.stability), crossings[0].point.vector) if crossings else None
        branches = [self._placed(tracer, watch, crossing) for crossing in crossings if watch]
        return replace(old, limits=limits, branches=branches, end=end, confirmed=True)

    def _placed(self, tracer: Tracer, watch: Stability, crossing: Crossing) -> Placed:
        return place(tracer, watch, crossing, _FIXED_GRID_TOL if self.options.fixed else self.options.tol)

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
        watch = Stability(tracer, str(options.stability), before.vector)
        self._record(trace, tracer, before.vector, watch.begin(before))
        steps, has_left = self._steps(tracer, before, span), False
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
                if not has_left and len(trace.branches) == options.branch:
                    after, has_left = self._leave(trace, tracer, watch, span), True
                    steps = tracer.leave(after, trace.branches[-1].crossing.point.vector, span)
                    next(steps)
                update(min(1.0, abs((after.vector[-1] - self.start) / span)), f"{after.vector[-1]:.5g}")
                if reason := self._reason_to_stop(trace, tracer):
                    trace.broke_off = reason
                    break
                before = after
        if options.branch and not has_left and not trace.broke_off:
            raise SolveError(
                f"the path has {len(trace.branches)} branch point(s) on its way, and no branch {options.branch}.",
                "Lower branch, or follow the parameter further.",
                key="solve.branch",
            )
        trace.scales = tracer.scales
        return trace

    def _steps(self, tracer: Tracer, start: Point, span: float) -> Iterator[Point]:
        yield from tracer.trace(Point(start.vector, start.tangent * np.sign(span)), self.options.to)

    def _reason_to_stop(self, trace: Trace, tracer: Tracer) -> str:
        recent = [state.vector[-1] for state in trace.states[-4:]]
        if len(trace.states) > _MOST_STEPS or (self.start - recent[-1]) / (self.options.to - self.start) > 10:
            return "it leads away from the target."
        is_past_folds = trace.limits and len(trace.states) - trace.events[-1].point > 8
        return _LEVELS_OFF if is_past_folds and np.ptp(recent) < 2e-3 * tracer.scales[-1] else ""

    def _leave(self, trace: Trace, tracer: Tracer, watch: Stability, span: float) -> Point:
        """Step from the last branch point onto the crossing path; of several, onto the most stable."""
        placed, at = trace.branches[-1], trace.branches[-1].crossing.point.vector
        found = list(crossing_paths(tracer, placed, span))
        if not found:
            raise ConvergenceError(
                f"no path was found that leaves the branch point at {self.name} = {at[-1]:.6g}.",
                "If a symmetry lets the buckle turn freely, remove it by a condition. Or add a small imperfection.",
                key="solve.branch",
            )
        first = min(found, key=watch.begin)
        if (first.vector[-1] - self.options.to) * (at[-1] - self.options.to) <= 0:  # the target lies within this step
            share = (self.options.to - at[-1]) / (first.vector[-1] - at[-1])
            way = np.append((first.vector - at)[:-1], 0.0)
            first = tracer.point(at + share / 2 * way, way)
        trace.events[-1] = trace.events[-1]._replace(unstable=watch.begin(first))
        self._record(trace, tracer, first.vector, watch.unstable)
        return first

    def _unresolved(self, tracer: Tracer, point: Point, trace: Trace) -> bool:
        """Whether the path has outgrown the grid. Further folds could then be the grid's own."""
        if not self._has_tails or len(trace.states) < 2:
            return False
        return worst_tail(self.state(tracer.system, point.vector)) > max(
            _OUTGROWN, _OUTGROWN_FACTOR * worst_tail(trace.states[1])
        )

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
                trace.end = tracer.correct(guess, tracer.last, c.FINEST_ITERATION).vector
                last = Point(trace.end, last.tangent)
            for crossing in watch.step(first, last, first is fold, last is fold):
                if crossing.kind == "branch" and self._places_branches:
                    trace.branches.append(self._placed(tracer, watch, crossing))
                    crossing = trace.branches[-1].crossing
                vector = crossing.point.vector
                if crossing.kind == "branch" and len(trace.branches) == self.options.branch:
                    self._record(trace, tracer, vector, trace.unstable[-1])
                    trace.events.append(Event("branch", float(vector[-1]), len(trace.states) - 1, crossing.unstable))
                    trace.end = None
                    return False
                trace.events.append(Event(crossing.kind, float(vector[-1]), len(trace.states) - 1, crossing.unstable))
            self._record(trace, tracer, last.vector, watch.unstable)
            if last is fold:
                trace.limits.append(fold)
                trace.events.append(Event("limit", float(fold.vector[-1]), len(trace.states) - 1, watch.beyond_fold))
            if arrived or (last is fold and len(trace.limits) == self.options.stop_after_limits):
                return True
        return False

    def _level(self, tracer: Tracer, trace: Trace, known: list[LinearSolver | None]) -> Level:
        system, goals, warnings = tracer.system, dict[Goal, Measure](), []
        marks = [
            _Mark(f"limit_{k}_", self.state(system, p.vector), p.tangent * tracer.weights)
            for k, p in enumerate(trace.limits, 1)
        ]
        for prefix, state, _ in marks:
            value = float(state.vector[-1])
            goals[Goal(prefix[:-1])] = Measure(value, max(abs(value), abs(value - self.start)))
            goals.update(self.measure(state, prefix))
        for k, (crossing, _, doubt) in enumerate(trace.branches, 1):
            value = float(crossing.point.vector[-1])
            goals[Goal(f"branch_{k}")] = Measure(value, max(abs(value), abs(value - self.start)), doubt)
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
        placed = iter(float(branch.crossing.point.vector[-1]) for branch in trace.branches)
        events = [e._replace(parameter=next(placed, e.parameter)) if e.kind == "branch" else e for e in trace.events]
        trace = replace(trace, events=events)
        left = dict(enumerate((event for event in events if event.kind == "branch"), 1)).get(self.options.branch or 0)
        warnings += [_describe(event, self.name, event is left) for event in events if event.kind != "limit"]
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
        solvers = cache(lambda: list(filter(None, known)) or self._solvers(tracer, marks))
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
        for goal in (goal for goal in goals if goal.name.startswith("branch_") and goal not in noise.goals):
            noise.goals[goal] = _BRANCH_ROUND_OFF * goals[goal].size
        return noise

    def _defect_at(self, system: System, marks: list[_Mark], solvers: list[LinearSolver]) -> Shifts:
        shifts = Shifts()
        for (prefix, state, _), solver in zip(marks, solvers):
            found = self.defect(state, system, solver, prefix)
            shifts = Shifts(shifts.goals | found.goals, found.state)
            if prefix and found.state:
                shifts.goals[Goal(prefix[:-1])] = float(state.vector[-1] - found.state.vector[-1])
        return shifts


def _describe(event: Event, name: str, is_left: bool) -> str:
    what = "Another path branches off" if event.kind == "branch" else "A pair of modes starts or stops oscillating"
    after = f"{event.unstable} unstable mode(s)" if event.unstable else "no unstable mode"
    if is_left:
        return f"From {name} = {event.parameter:.5g} on, this is the crossing path; it starts with {after}."
    return f"{what} near {name} = {event.parameter:.5g}; beyond it this path has {after}."
