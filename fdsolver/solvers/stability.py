"""Watching the stability of a path: the signs of the Jacobian's eigenvalues nearest to zero.

Each equation is given a unit mass, signed like its leading term, so that u'' + f(u) = 0 is stable where the heat
equation u_t = u'' + f(u) is, and an energy where it has a minimum.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fdsolver.assembly.matrices import assemble_dense
from fdsolver.assembly.operator import Operator
from fdsolver.assembly.system import System
from fdsolver.errors import SolveError
from fdsolver.solvers.continuation import Point, Tracer
from fdsolver.solvers.eigen import nearest_eigenvalues
from fdsolver.solvers.linear import LinearSolver
from fdsolver.support.arrays import Array, irregular

_WATCHED = 6  # eigenvalues, besides those that are unstable
_BEFORE_FOLD = 0.98  # the share of a step that stays clear of a fold's own eigenvalue, which is zero there
_BISECTIONS, _RESOLUTION = 7, 2e-2  # a change is bracketed to this share of the parameter's range
_DOUBLE = 2e-3  # two changes within this share count as one that is double
_NEAR_ZERO = 0.3  # of the largest watched eigenvalue; one further out has only left the watched ones
_MOST_DENSE = 300  # unknowns for which all eigenvalues cost less than a continuation
_LEAST_EIGENVALUE = 1e-6  # the rows of the conditions give zeros, with their round-off
_MOST_ITERATIONS, _SETTLED, _ROUGH = 12, 1e-4, 1e-6  # of inverse iteration: steps, their last change, and each solve
_COMPLEX = 1e-3  # of the same; a smaller imaginary part is the error of the rough eigenvalues


def unit_mass(system: System, vector: Array) -> Operator:
    """A unit mass in each equation, signed like its leading term."""
    jacobian, rows = system.jacobian(vector), []
    for field in range(len(system.space.lines)):
        blocks = [part for part in jacobian.rows if part.field == field and part.kind == "equation"]
        own = [term for part in blocks for term in part.terms if term.column == field]
        leading = max(own, key=lambda term: (max(term.orders), np.abs(term.coefficient).max()))
        sign = np.sign(np.mean(leading.coefficient))
        if not system.layout.variational:
            sign *= (-1) ** (max(leading.orders) // 2)
        rows.append(system.mass(field, float(sign) or 1.0))
    return Operator(system.layout, rows)


def is_beyond_fold(solver: LinearSolver) -> bool:
    """Whether the Jacobian of a small collocation system turns singular as its highest derivatives gain weight.

    With them alone the problem would have one solution. So a root for which this holds is not the one that grows out
    of that solution, or it has passed a fold or a branch point on the way.
    """
    operator, leading = solver.operator, []
    if operator.layout.variational or operator.layout.size > _MOST_DENSE or solver.name != "direct":
        return False
    for rows in operator.rows:
        own = [term for term in rows.terms if term.column == rows.field and any(term.orders)]
        if rows.kind == "equation" and own:
            leading.append(rows._replace(terms=[max(own, key=lambda term: sum(term.orders))]))
    values = np.linalg.eigvals(solver.inverse(assemble_dense(Operator(operator.layout, leading))))
    return bool(np.any((values.real < -_LEAST_EIGENVALUE) & (values.imag == 0)))


class Crossing(NamedTuple):
    """A change in the count of unstable modes, away from a fold: a "branch" point, or an "oscillation"."""

    kind: str
    point: Point
    unstable: int
    change: int


class Stability:
    """Counts unstable modes along a path, and finds where the count changes away from a fold.

    If the problem holds the parameter ``rate``, that is the eigenvalue, and no mass is made up.
    """

    def __init__(self, tracer: Tracer, rate: str, start: Array) -> None:
        self.tracer, self._by_rate = tracer, tracer.system.by(rate)
        self._mass = None if self._by_rate.blocks else unit_mass(tracer.system, start)
        self._last: tuple[Point, Array] | None = None
        self.unstable = self.beyond_fold = 0

    def begin(self, start: Point) -> int:
        """Start from a point, and return its count."""
        self._last = (start, self._spectrum(start))
        self.unstable = self.beyond_fold = _count(self._last[1])
        return self.unstable

    def _mass_at(self, vector: Array) -> Operator:
        return self._mass or Operator(self.tracer.layout, []).plus(-1.0, self._by_rate.jacobian(vector))

    def _spectrum(self, point: Point) -> Array:
        jacobian, count = self.tracer.bordered(point.vector, self.tracer.last), self.unstable + _WATCHED
        return nearest_eigenvalues(jacobian, self._mass_at(point.vector), 0.0, count, rough=True).values

    def critical(self, solver: LinearSolver, vectors: Sequence[Array], count: int) -> tuple[Array, list[Array]]:
        """So many modes that are nearest to turning unstable; and for each solution their eigenvalues, in rising order.

        The solutions must lie close together, and ``solver`` must invert the Jacobian close to them, with the
        parameter held. Inverse iteration then gives the modes, and also projects each Jacobian on them.
        """
        mass, tracer = self._mass_at(vectors[0]), self.tracer

        def solved(operator: Operator, columns: Array) -> Array:
            return np.column_stack([solver.solve(operator.apply(column.copy()), _ROUGH) for column in columns.T])

        modes = irregular(tracer.layout.size * count).reshape(-1, count)
        for _ in range(_MOST_ITERATIONS):
            before, modes = modes, np.linalg.qr(image := solved(mass, modes))[0]
            if np.linalg.norm(modes - before @ (before.T @ modes)) < _SETTLED:
                break
        inverse, values = np.linalg.pinv(modes.T @ image @ (before.T @ modes)), []
        for vector in vectors:
            damped = solved(mass, solved(tracer.bordered(vector, tracer.last), modes))
            values.append(np.sort(np.linalg.eigvals(inverse @ inverse @ (modes.T @ damped)).real))
        return modes, values

    def step(self, first: Point, last: Point, from_fold: bool, to_fold: bool) -> list[Crossing]:
        """Advance to ``last``, and return the changes on the way."""
        assert self._last is not None
        start, before = self._last
        if to_fold:
            last = self._between(first, last, _BEFORE_FOLD)
        if from_fold:
            start = self._between(last, first, _BEFORE_FOLD)
            before = self._spectrum(start)
        after = self._spectrum(last)
        self._last, self.unstable = (last, after), _count(after)
        if to_fold:
            self.beyond_fold = self.unstable + int(np.sign(after[np.abs(after).argmin()].real))
        return self._changes(start, before, last, after, _BISECTIONS)

    def _between(self, first: Point, last: Point, share: float) -> Point:
        chord = last.vector - first.vector
        guess, normal = first.vector + share * chord, self.tracer.weights * chord
        try:
            return Point(self.tracer.correct(guess, normal, 1e-8).vector, chord)
        except SolveError:  # right on a branch point
            return Point(guess, chord)

    def _changes(self, first: Point, before: Array, last: Point, after: Array, depth: int) -> list[Crossing]:
        low, high = sorted((_count(before), _count(after)))
        if low == high:
            return []
        # The eigenvalue that crosses zero, at both ends.
        a, b = before[min(low, len(before) - 1)], after[min(low, len(after) - 1)]
        share, chord = float(a.real / (a.real - b.real)) if a.real * b.real < 0 else 0.5, last.vector - first.vector
        if depth and abs(chord[-1]) > (_RESOLUTION if high - low == 1 else _DOUBLE) * self.tracer.scales[-1]:
            middle = self._between(first, last, 0.5)
            between = self._spectrum(middle)
            earlier = self._changes(first, before, middle, between, depth - 1)
            return earlier + self._changes(middle, between, last, after, depth - 1)
        reach = np.abs(after).max()
        if max(abs(a.real), abs(b.real)) > _NEAR_ZERO * reach:
            return []
        kind = "oscillation" if abs(b.imag) > _COMPLEX * reach else "branch"
        point = Point(first.vector + share * chord, chord)
        return [Crossing(kind, point, _count(after), _count(after) - _count(before))]


def _count(values: Array) -> int:
    return int(np.sum(values.real < 0))
