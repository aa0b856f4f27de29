"""Pseudo-arclength continuation. The parameter is the last unknown of a system that is one row short."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fdsolver.assembly.maps import Map, Product
from fdsolver.assembly.operator import Operator, Rows, Term
from fdsolver.assembly.system import System
from fdsolver.errors import ConvergenceError, NotFiniteError, SolveError
from fdsolver.solvers.linear import LinearSolver, field_sizes
from fdsolver.solvers.newton import Root, diverged, newton
from fdsolver.support.arrays import Array


class Point(NamedTuple):
    """A solution on the path, with the path's direction there."""

    vector: Array
    tangent: Array


class Tracer:
    """Steps along the solutions of one discrete system.

    Lengths are measured with each field, and the parameter, divided by how far it has moved so far.
    """

    def __init__(self, system: System, choice: str, scales: Array | None = None) -> None:
        self.system, self.layout, self.choice = system, system.layout, choice
        self.scales = np.ones(len(self.layout.shapes)) if scales is None else scales
        self.last = np.zeros(self.layout.size)
        self.last[-1] = 1
        self.solver: LinearSolver | None = None

    @property
    def weights(self) -> Array:
        """The weight of each unknown in the squared length."""
        lengths = np.diff(self.layout.starts)
        return np.repeat(1 / (lengths * self.scales**2), lengths)

    def length(self, vector: Array) -> float:
        """The scaled length of a vector."""
        return float(np.sqrt(self.weights @ vector**2))

    def bordered(self, vector: Array, normal: Array) -> Operator:
        """The Jacobian, closed by a row that holds the solution on a plane."""
        rows, count = list(self.system.jacobian(vector).rows), len(self.layout.shapes)
        for field, part in enumerate(self.layout.split(normal)):
            if part.any():
                whole = Product([Map(index=np.arange(size), size=size) for size in part.shape])
                total = Product([Map(np.ones((size, 1))) for size in part.shape])
                rows.append(Rows(count - 1, total, [Term(field, part, whole, (0,) * part.ndim)], "global"))
        return Operator(self.layout, rows)

    def _solver(self, vector: Array, normal: Array) -> LinearSolver:
        self.solver = LinearSolver(self.bordered(vector, normal), self.choice, repeated=self.layout.size < 900)
        return self.solver

    def correct(self, guess: Array, normal: Array, accuracy: float, damped: bool = False) -> Root:
        """The solution on the plane through ``guess``."""

        def residual(vector: Array) -> Array:
            with np.errstate(all="ignore"):
                value = self.system.residual(vector, check=False)
                value[-1] = normal @ (vector - guess)
            return value

        try:
            return newton(residual, lambda vector: self._solver(vector, normal), guess, accuracy, damped)
        except NotFiniteError as error:
            if damped:
                raise
            raise diverged() from error  # the step has left the range of the formulas

    def point(self, guess: Array, normal: Array, accuracy: float = 1e-8, damped: bool = False) -> Point:
        """Correct a guess and find the tangent there, with ``normal @ tangent = 1``."""
        vector, solver, _ = self.correct(guess, normal, accuracy, damped)
        exact, tangent = self.bordered(vector, normal), solver.solve(self.last, 1e-4)
        for _ in range(6):  # the last Jacobian is close enough to iterate with
            change = solver.solve(self.last - exact.apply(tangent), 1e-4)
            tangent += change
            if self.length(change) <= max(accuracy, 1e-10) * 100 * self.length(tangent):
                return Point(vector, tangent)
        return Point(vector, self._solver(vector, normal).solve(self.last))

    def _rescale(self, moved: Array) -> None:
        sizes = field_sizes(self.layout, moved)
        if not self.scales.any() and self.solver:  # a field that stays zero must not count for its round-off
            sizes[:-1] = np.maximum(sizes, 1e7 * self.solver.noise(sizes))[:-1]
        sizes[:-1] = np.maximum(sizes[:-1], 1e-30 * sizes[:-1].max() or 1e-9 * abs(sizes[-1]))
        self.scales = np.maximum(self.scales, sizes)

    def _first_step(self, start: Point, change: float) -> Point:
        """A step in the parameter, short enough that the tangent predicts it well."""
        slopes = field_sizes(self.layout, start.tangent)[:-1]
        assert self.solver is not None
        moving = slopes > 1e5 * self.solver.noise(np.append(slopes, 1.0))[:-1]
        for _ in range(40):
            guess = start.vector + change * start.tangent
            try:
                found = self.point(guess, self.last)
                misses = field_sizes(self.layout, found.vector - guess)[:-1]
                floor = 1e-8 * field_sizes(self.layout, found.vector)[:-1]
                if np.all((misses <= 0.1 * abs(change) * slopes + floor)[moving]):
                    return found
            except SolveError:
                pass
            change /= 3
        raise _stalled(start.vector[-1])

    def trace(self, start: Point, target: float) -> Iterator[Point]:
        """Points of the path from a start toward a value of the parameter, for as long as they are asked for."""
        span = target - start.vector[-1]
        current = self._first_step(start, span / 20)
        self.scales = np.zeros(len(self.scales))
        self._rescale(current.vector - start.vector)
        self.scales[:-1] = np.maximum(self.scales[:-1], 0.01 * field_sizes(self.layout, start.vector)[:-1])
        current, step = Point(current.vector, current.tangent * np.sign(span)), 0.5
        while True:
            yield current
            self._rescale(current.vector - start.vector)
            tangent = current.tangent / self.length(current.tangent)
            step = min(step, abs(span) / 8 / max(abs(tangent[-1]), 1e-300))
            while (found := self._advance(current.vector, tangent, step)) is None:
                step /= 2
                if step < 1e-7:
                    raise _stalled(current.vector[-1])
            current, step = found[0], min(0.6, step * found[1])

    def _advance(self, vector: Array, tangent: Array, step: float) -> tuple[Point, float] | None:
        """One step, with the factor for the next; None if it bends too much or may have passed two folds."""
        guess = vector + step * tangent
        try:
            found = self.point(guess, self.weights * tangent)
        except SolveError:
            return None
        bend = max(self.length(found.tangent - tangent), 2 * self.length(found.vector - guess) / step)
        a, b, mean = tangent[-1], found.tangent[-1], (found.vector[-1] - vector[-1]) / step
        t = np.linspace(0, 1, 21)  # the slope of the cubic through both ends
        slopes = a * (1 - t) * (1 - 3 * t) + b * t * (3 * t - 2) + 6 * mean * t * (1 - t)
        dips = a * b > 0 and (np.sign(a) * slopes).min() < 0.3 * min(abs(a), abs(b)) and step > 1e-3
        return None if bend > 0.35 or dips else (found, min(1.8, 0.22 / max(bend, 1e-9)))

    def locate(self, before: Point, after: Point, test: Callable[[Point], float], accuracy: float) -> Point:
        """The point near two others of the path at which a test function vanishes, by a guarded secant method."""
        chord = after.vector - before.vector
        normal = self.weights * chord / self.length(chord) ** 2
        known = [(float(normal @ (p.vector - before.vector)), p) for p in (before, after)]
        known = [(s, Point(p.vector, p.tangent / (normal @ p.tangent))) for s, p in known]
        values = [test(p) for _, p in known]
        for _ in range(40):
            (s0, _), (s1, _) = known[-2:]
            if values[-1] == values[-2]:
                break
            s = s1 - values[-1] * (s1 - s0) / (values[-1] - values[-2])
            signs = [[place for (place, _), value in zip(known, values) if (value > 0) == side] for side in (0, 1)]
            if all(signs):
                low, high = sorted(min(((p, q) for p in signs[0] for q in signs[1]), key=lambda e: abs(e[0] - e[1])))
                s = s if low <= s <= high else (low + high) / 2
            place, nearest = min(known, key=lambda entry: abs(entry[0] - s))
            guess = nearest.vector + (s - place) * nearest.tangent
            if abs(s - place) * self.length(chord) < accuracy:
                return Point(guess, nearest.tangent)
            known.append((s, self.point(guess, normal, min(1e-8, accuracy * 1e-3))))
            values.append(test(known[-1][1]))
        raise _stalled(before.vector[-1])

    def fold_near(self, guess: Point, accuracy: float) -> Point:
        """The fold close to one that was found on another grid."""
        tangent = guess.tangent / self.length(guess.tangent)
        normal = self.weights * tangent
        first = self.point(guess.vector, normal, 1e-12)
        second = self.point(first.vector + 1e-3 * first.tangent, normal, 1e-12)
        return self.locate(second, first, parameter_slope, accuracy)


def parameter_slope(point: Point) -> float:
    """The test function of a fold."""
    return float(point.tangent[-1])


def _stalled(value: float) -> ConvergenceError:
    return ConvergenceError(
        f"the path cannot be continued past the parameter value {value:.6g}: the steps no longer converge.",
        "The solution may end or blow up there. Stop earlier, with to or stop_after_limits.",
    )
