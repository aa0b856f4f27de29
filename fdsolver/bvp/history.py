"""The record of a refinement, and the judgment whether its last grid meets the tolerance."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from fdsolver.arrays import EPS, largest
from fdsolver.bvp.estimate import estimate_error
from fdsolver.bvp.features import has_hidden_breaks
from fdsolver.bvp.level import DATA_NOISE, Level, Task


@dataclass(eq=False)
class Outcome:
    """The last levels, with the error of each goal and, under @name, of each unknown that was judged.

    ``missed`` maps what did not meet the tolerance to its error over the allowed one.
    """

    levels: list[Level]
    order: int
    errors: dict[str, float] = field(default_factory=dict)
    missed: dict[str, float] = field(default_factory=dict)
    field_ratio: float = 1.0
    caution: float = 0.0
    stopped: str = ""

    @property
    def shortfall(self) -> float:
        return max(self.missed.values(), default=0.0)


class History:
    """The levels so far, and how each goal changed between them."""

    def __init__(self, task: Task, ratio: float | None, caution: float = 0.0) -> None:
        self.task, self.ratio = task, ratio
        self.caution = 2.0 if has_hidden_breaks(task.statement) else caution
        self.levels: list[Level] = []
        self.changes: dict[str, list[float]] = {}
        self.sizes: dict[str, tuple[float, float]] = {}  # the value and the size of its field
        self.drifts: list[float] = []
        self.zeros: set[str] = set()
        self.first_sizes: dict[str, float] = {}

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
                self.sizes[f"@{name}"] = (largest(values),) * 2
                if old:
                    changes[f"@{name}"] = largest(values - old.states[0].unknown(k, old.states[0].space.settle(nodes)))
        if old and not self.task.options.eigenvalue:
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
        noise = self._round_off(level)
        level.noise = None  # it holds the factorization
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
            if len(changes) > 1 and size <= 30 * floor and self._field_is_sound(noise):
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
        if not level.settled:
            outcome.missed.setdefault(self.task.unsettled, 10.0)
        return outcome

    def _round_off(self, level: Level) -> dict[str, float]:
        """Measure the round-off, unless even its bound is far below the tolerance and the values have converged."""
        if level.noise is None or len(self.levels) < 3:
            return {}
        bounds = {name: level.noise_bound * size for name, (_, size) in self.sizes.items()}
        allowed = {
            name: self.task.options.tol * max(abs(value), 1e-3 * size) for name, (value, size) in self.sizes.items()
        }
        if all(
            max(30 * bound, self.changes.get(name, [math.inf])[-1]) < allowed[name] for name, bound in bounds.items()
        ):
            return bounds
        return level.noise()

    def _field_is_sound(self, noise: dict[str, float]) -> bool:
        """Whether round-off is small in some unknown, or all there is to them because the data cancel."""
        state = self.levels[-1].states[0]
        pairs = [(noise.get(f"@{name}", 0.0), largest(v)) for name, v in zip(state.statement.unknowns, state.fields)]
        return noise.get(DATA_NOISE, 0.0) > 0.01 or any(floor <= 1e-8 * size for floor, size in pairs)

    def guessed_shortfall(self) -> float | None:
        """The error of the grid before the last, over the allowed one."""
        tol = self.task.options.tol
        ratios = [
            changes[-1] / (tol * max(abs(self.sizes[name][0]), 1e-3 * self.sizes[name][1]) + 1e-300)
            for name, changes in self.changes.items()
        ]
        return max(*ratios, 1e-6) if ratios else None
