"""The record of a refinement, and the judgment whether its last grid meets the tolerance."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from fdsolver.accuracy.estimate import estimate_error
from fdsolver.accuracy.level import Goal, Kind, Level, RoundOff
from fdsolver.accuracy.task import Grid, Task
from fdsolver.expressions.features import has_hidden_breaks
from fdsolver.support.arrays import EPS, largest


@dataclass(eq=False)
class Outcome:
    """The last levels, with the error of each goal.

    ``missed`` maps what did not meet the tolerance to its error over the allowed one.
    """

    levels: list[Level]
    order: int
    errors: dict[Goal, float] = field(default_factory=dict)
    missed: dict[Goal, float] = field(default_factory=dict)
    field_ratio: float = 1.0
    caution: float = 0.0
    stopped: str = ""

    @property
    def shortfall(self) -> float:
        return max(self.missed.values(), default=0.0)


class History:
    """The levels so far, and how each goal changed between them."""

    def __init__(self, task: Task[Grid], ratio: float | None, caution: float = 0.0) -> None:
        self.task, self.ratio = task, ratio
        self.caution = 2.0 if has_hidden_breaks(task.statement.frame, task.statement.expressions) else caution
        self.levels: list[Level] = []
        self.changes: dict[Goal, list[float]] = {}
        self.sizes: dict[Goal, tuple[float, float]] = {}  # the value and the size of its field
        self.drifts: list[float] = []
        self.zeros: set[Goal] = set()
        self.first_sizes: dict[Goal, float] = {}

    def add(self, level: Level) -> None:
        state, old = level.states[0], self.levels[-1] if self.levels else None
        self.sizes = {name: (goal.value, goal.size) for name, goal in level.goals.items()}
        changes = {
            name: abs(goal.value - old.goals[name].value)
            for name, goal in level.goals.items()
            if old and name in old.goals
        }
        if self.task.judges_fields:
            nodes = state.space.nodes()
            for k, (name, values) in enumerate(zip(state.statement.unknowns, state.nodal)):
                self.sizes[Goal(name, Kind.FIELD)] = (largest(values),) * 2
                if old:
                    changes[Goal(name, Kind.FIELD)] = largest(
                        values - old.states[0].unknown(k, old.states[0].space.settle(nodes))
                    )
        if old and not self.task.finds_modes:
            pairs = [(largest(new), largest(new - was)) for new, was in zip(state.probed, old.states[0].probed)]
            top = max(size for size, _ in pairs)
            self.drifts.append(max((gap / size for size, gap in pairs if size > 1e-12 * top), default=0.0))
        elif old:  # a mode has no fixed sign or, if repeated, direction
            self.drifts.append(max(change / (level.goals[name].size or 1) for name, change in changes.items()))
        self.changes = {name: [*self.changes.get(name, []), change] for name, change in changes.items()}
        self.first_sizes = {**{name: size for name, (_, size) in self.sizes.items()}, **self.first_sizes}
        self.levels = [*self.levels[-2:], level]

    def judge(self, order: int) -> Outcome:
        tol, level = self.task.options.tol, self.levels[-1]
        ratio = self.drifts[-1] / max(self.drifts[-2], 1e-300) if len(self.drifts) > 1 else 1.0
        earlier = self.drifts[-2] / max(self.drifts[-3], 1e-300) if len(self.drifts) > 2 else 0.0
        outcome = Outcome(self.levels, order, field_ratio=ratio, caution=self.caution)
        round_off = self._round_off(level)
        noise, level.round_off = round_off.goals, None  # it holds the factorization
        for name, (value, size) in self.sizes.items():
            changes, floor = self.changes.get(name, []), noise.get(name, 0.0)
            allowed = tol * max(abs(value), 1e-3 * size)
            error = estimate_error(changes, ratio, floor, self.ratio, earlier)
            if len(changes) > 1:  # so far below the tolerance, iterations have stopped and accidents go unseen
                error = max(error, min(0.01 * changes[-2], 2e-4 * tol * size, 0.1 * allowed))
                error = max(error, self.caution * changes[-2], min(8 * self.caution, 2.0) * changes[-1])
            if len(changes) > 1 and max(changes[-2:]) < 1e-3 * allowed:  # too small to show a trend, or to matter
                error = min(error, 10 * max(changes[-2:]) + floor)
            error += level.goals[name].doubt if name in level.goals else 0.0
            # A field counts as zero if it has sunk into the round-off, not if the round-off has grown past it.
            if len(changes) > 1 and size <= 30 * floor and self._field_is_sound(round_off):
                if len(changes) < 4 or size < 1e-3 * self.first_sizes[name]:
                    self.zeros.add(name)
            else:
                self.zeros.discard(name)
            if name in self.zeros:
                error = min(error, size + floor)
                allowed = max(allowed, error)
            elif tol >= 1e-14:
                allowed = max(allowed, 256 * EPS * size)
            outcome.errors[name] = error
            if not error <= allowed:
                known = error if math.isfinite(error) else 10 * changes[-1] if len(changes) > 1 else math.inf
                outcome.missed[name] = max(known / max(allowed, 1e-300), 1.001)
        if level.unsettled:
            outcome.missed[Goal(level.unsettled, Kind.CHECK)] = 10.0
        return outcome

    def _round_off(self, level: Level) -> RoundOff:
        """Measure the round-off, unless even its bound is far below the tolerance and the values have converged."""
        if level.round_off is None or len(self.levels) < 3:
            return RoundOff()
        bounds = {name: level.round_off_bound * size for name, (_, size) in self.sizes.items()}
        allowed = {
            name: self.task.options.tol * max(abs(value), 1e-3 * size) for name, (value, size) in self.sizes.items()
        }
        if all(
            max(30 * bound, self.changes.get(name, [math.inf])[-1]) < allowed[name] for name, bound in bounds.items()
        ):
            return RoundOff(bounds)
        return level.round_off()

    def _field_is_sound(self, round_off: RoundOff) -> bool:
        """Whether round-off is small in some unknown, or all there is to them because the data cancel."""
        state = self.levels[-1].states[0]
        pairs = [
            (round_off.goals.get(Goal(name, Kind.FIELD), 0.0), largest(v))
            for name, v in zip(state.statement.unknowns, state.fields)
        ]
        return round_off.data_share > 0.01 or any(floor <= 1e-8 * size for floor, size in pairs)

    def guessed_shortfall(self) -> float | None:
        """The error of the grid before the last, over the allowed one."""
        tol = self.task.options.tol
        ratios = [
            changes[-1] / (tol * max(abs(self.sizes[name][0]), 1e-3 * self.sizes[name][1]) + 1e-300)
            for name, changes in self.changes.items()
        ]
        return max(*ratios, 1e-6) if ratios else None
