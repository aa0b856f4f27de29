"""Pseudo-arclength continuation. The parameter is the last unknown of a system that is one row short."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from fdsolver.assembly.maps import Map, Product
from fdsolver.assembly.operator import Operator, Rows, Term
from fdsolver.assembly.system import System
from fdsolver.errors import ConvergenceError, NotFiniteError, SolveError
from fdsolver.solvers.linear import LinearSolver
from fdsolver.solvers.newton import Root, diverged, newton
from fdsolver.solvers.residuals import field_sizes
from fdsolver.support.arrays import TINY, Array

# Steps are in the scaled length of `Tracer`. A step's bend is about the angle by which the path turns in it.
_SECOND_STEP, _LONGEST_STEP = 0.5, 0.6
_SHORTEST_STEP = 1e-7  # near the accuracy of the points themselves
_AIMED_BEND, _MOST_BEND = 0.22, 0.35  # beyond the latter, the corrector may have jumped to another branch
_MOST_GROWTH = 1.8  # from one step to the next
_FIRST_SHARE, _MOST_SHARE = 20, 8  # the parameter's span over its change in the first step, and in any step
_PREDICTION = 0.1  # the share of the first step by which the tangent may miss
_DIP = 0.3  # if the parameter's slope falls to this share within a step, the step may hide two folds
_RESOLVED_STEP = 1e-3  # two folds within so short a step count as none
_NEARBY = 2e-2  # within this distance, and on a parallel plane, the last factorization is tried first
_MOST_TRIES = 40  # to shorten the first step, or to locate a point
_FACTOR_SIZE = 900  # unknowns below which a factorization serves the few solves of a step best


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
        self._factored_at: tuple[Array, Array] | None = None  # the vector and the normal of that solver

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
        self.solver = LinearSolver(self.bordered(vector, normal), self.choice, repeated=self.layout.size < _FACTOR_SIZE)
        self._factored_at = vector, normal
        return self.solver

    def correct(self, guess: Array, normal: Array, accuracy: float, damped: bool = False) -> Root:
        """The solution on the plane through ``guess``."""

        def residual(vector: Array) -> Array:
            with np.errstate(all="ignore"):
                value = self.system.residual(vector, check=False)
                value[-1] = normal @ (vector - guess)
            return value

        kept, known = self.solver, self._factored_at
        if kept and known and known[1] is normal and self.length(guess - known[0]) < _NEARBY and not damped:
            with suppress(SolveError):
                return newton(residual, lambda _: kept, guess, accuracy, damped, most_jacobians=1)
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
        """Widen the scales to how far each field has moved."""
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
        for _ in range(_MOST_TRIES):
            guess = start.vector + change * start.tangent
            try:
                found = self.point(guess, self.last)
                misses = field_sizes(self.layout, found.vector - guess)[:-1]
                floor = 1e-8 * field_sizes(self.layout, found.vector)[:-1]
                if np.all((misses <= _PREDICTION * abs(change) * slopes + floor)[moving]):
                    return found
            except SolveError:
                pass
            change /= 3
        raise _stalled(start.vector[-1])

    def trace(self, start: Point, target: float) -> Iterator[Point]:
        """Points of the path from a start toward a value of the parameter, for as long as they are asked for."""
        span = target - start.vector[-1]
        current = self._first_step(start, span / _FIRST_SHARE)
        self.scales = np.zeros(len(self.scales))
        self._rescale(current.vector - start.vector)
        self.scales[:-1] = np.maximum(self.scales[:-1], 0.01 * field_sizes(self.layout, start.vector)[:-1])
        return self.onward(Point(current.vector, current.tangent * np.sign(span)), start.vector, span)

    def leave(self, current: Point, branch_point: Array, span: float) -> Iterator[Point]:
        """Points of a path that has left a branch point. Fields that had no scale so far take it from this step."""
        self.scales = np.maximum(self.scales, field_sizes(self.layout, current.vector - branch_point))
        return self.onward(current, branch_point, span)

    def onward(self, current: Point, origin: Array, span: float) -> Iterator[Point]:
        """A point, and those that follow it."""
        step = _SECOND_STEP
        while True:
            yield current
            self._rescale(current.vector - origin)
            tangent = current.tangent / self.length(current.tangent)
            step = min(step, abs(span) / _MOST_SHARE / max(abs(tangent[-1]), TINY))
            while (found := self._advance(current.vector, tangent, step)) is None:
                step /= 2
                if step < _SHORTEST_STEP:
                    raise _stalled(current.vector[-1])
            current, growth = found
            step = min(_LONGEST_STEP, step * growth)

    def _advance(self, vector: Array, tangent: Array, step: float) -> tuple[Point, float] | None:
        """One step, with the factor for the next; None if it bends too much or may have passed two folds."""
        guess = vector + step * tangent
        try:
            found = self.point(guess, self.weights * tangent)
        except SolveError:
            return None
        bend = max(self.length(found.tangent - tangent), 2 * self.length(found.vector - guess) / step)
        mean_slope = (found.vector[-1] - vector[-1]) / step
        if bend > _MOST_BEND or (step > _RESOLVED_STEP and _slope_dips(tangent[-1], found.tangent[-1], mean_slope)):
            return None
        return found, min(_MOST_GROWTH, _AIMED_BEND / max(bend, TINY))

    def locate(
        self, before: Point, after: Point, test: Callable[[Point], float], accuracy: float, normal: Array | None = None
    ) -> Point:
        """The point near two others of the path at which a test function vanishes, by a guarded secant method."""
        chord = after.vector - before.vector
        normal = self.weights * chord / self.length(chord) if normal is None else normal
        places = [float(normal @ (p.vector - before.vector)) for p in (before, after)]  # along the chord
        points = [Point(p.vector, p.tangent / (normal @ p.tangent)) for p in (before, after)]
        values = [test(point) for point in points]
        for _ in range(_MOST_TRIES):
            if values[-1] == values[-2]:
                break
            place = _guarded_secant(places, values)
            nearest = int(np.argmin([abs(known - place) for known in places]))
            distance, (vector, tangent) = place - places[nearest], points[nearest]
            guess = vector + distance * tangent
            if abs(distance) < accuracy:
                return Point(guess, tangent)
            places.append(place)
            points.append(self.point(guess, normal, min(1e-8, accuracy * 1e-3)))
            values.append(test(points[-1]))
        raise _stalled(before.vector[-1])

    def fold_near(self, guess: Point, accuracy: float) -> Point:
        """The fold close to one that was found on another grid."""
        tangent = guess.tangent / self.length(guess.tangent)
        normal = self.weights * tangent
        first = self.point(guess.vector, normal, accuracy * 1e-3)
        second = self.point(first.vector + 1e-3 * first.tangent, normal, accuracy * 1e-3)
        return self.locate(second, first, parameter_slope, accuracy, normal)


def _slope_dips(first: float, last: float, mean: float) -> bool:
    """Whether the cubic with these end slopes and this mean slope nearly turns back, though its ends agree."""
    t = np.linspace(0, 1, 21)
    slopes = first * (1 - t) * (1 - 3 * t) + last * t * (3 * t - 2) + 6 * mean * t * (1 - t)
    return bool(first * last > 0 and (np.sign(first) * slopes).min() < _DIP * min(abs(first), abs(last)))


def _guarded_secant(places: list[float], values: list[float]) -> float:
    """The zero of the secant through the last two values; the middle of the tightest bracket if it lies outside."""
    place = places[-1] - values[-1] * (places[-1] - places[-2]) / (values[-1] - values[-2])
    positive = [known for known, value in zip(places, values) if value > 0]
    others = [known for known, value in zip(places, values) if not value > 0]
    if not (positive and others):
        return place
    low, high = sorted(min(product(others, positive), key=lambda ends: abs(ends[0] - ends[1])))
    return place if low <= place <= high else (low + high) / 2


def parameter_slope(point: Point) -> float:
    """The test function of a fold."""
    return float(point.tangent[-1])


def _stalled(value: float) -> ConvergenceError:
    return ConvergenceError(
        f"the path cannot be continued past the parameter value {value:.6g}: the steps no longer converge.",
        "The solution may end or blow up there. Stop earlier, with to or stop_after_limits.",
    )
