"""One discrete solution, read as functions: any expression of it, anywhere."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from fdsolver.assembly.operator import Layout
from fdsolver.assembly.space import Space
from fdsolver.assembly.statement import Statement, checked_pins
from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand
from fdsolver.expressions.evaluation import Program
from fdsolver.expressions.jumps import split_deltas
from fdsolver.expressions.operators import volume_factor
from fdsolver.expressions.tree import ZERO, Expr
from fdsolver.states.integration import integrate
from fdsolver.stencils.weights import weights
from fdsolver.support.arrays import Array, Points, largest, mesh


class Measure(NamedTuple):
    """A number, and the size of the field that it comes from. ``doubt`` is the error of reading it off the grid."""

    value: float
    size: float
    doubt: float = 0.0


@dataclass(frozen=True, eq=False)
class State:
    """A vector of unknowns on a grid. Expressions given to it must be bound by its statement."""

    statement: Statement
    space: Space
    layout: Layout
    vector: Array
    parameters: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def fields(self) -> list[Array]:
        """The unknowns of each field."""
        return self.layout.split(self.vector)

    @cached_property
    def _probes(self) -> Points:
        return self.space.settle(self.space.probes())

    @cached_property
    def probed(self) -> list[Array]:
        """Each unknown function at the probes."""
        return [self.unknown(k, self._probes) for k in range(len(self.statement.unknowns))]

    @cached_property
    def nodal(self) -> list[Array]:
        """Each unknown function at the grid's nodes."""
        nodes = self.space.nodes()
        shape = tuple(x.size for x in nodes)
        count = len(self.statement.unknowns)
        return [v if v.shape == shape else self.unknown(k, nodes) for k, v in enumerate(self.fields[:count])]

    def unknown(self, index: int, points: Points) -> Array:
        """One unknown function at settled points."""
        return self.space.derivative(index, self.fields[index], (0,) * len(points), points)

    def with_vector(self, vector: Array) -> State:
        """Another solution on the same grid."""
        return replace(self, vector=vector)

    def moved_to(self, space: Space) -> Array:
        """The vector that interpolates this solution on another grid."""
        count = len(self.statement.unknowns)
        parts = [space.fit(k, lambda x, k=k: self.unknown(k, self.space.settle(x))) for k in range(count)]  # type: ignore[misc]
        return np.concatenate([part.ravel() for part in (*parts, *self.fields[count:])])

    def values(self, expr: Expr, points: Points) -> Array:
        """An expression at points that broadcast and have the same number of dimensions. It may not be finite."""
        points = self.space.settle(points)
        result = self._run(expr, points)
        shape = np.broadcast_shapes(*[x.shape for x in points])
        result = result if np.shape(result) == shape else np.broadcast_to(result, shape).copy()
        if self.statement.domain.has_origin and (center := (points[0] == 0) & ~np.isfinite(result)).any():
            result = np.array(result)
            result[center] = self._at_origin(expr, tuple(np.broadcast_to(x, shape)[center] for x in points))
        return np.asarray(result)

    def _at_origin(self, expr: Expr, points: Points) -> Array:
        """The limit along each ray, for formulas that divide by r."""
        radii = self.space.axes[0].edges[1] * 0.15 * np.sin(np.linspace(0.2, 1.5, 9)) ** 2
        rays = np.broadcast_to(
            self._run(expr, (radii[None, :], *(x[:, None] for x in points[1:]))), (len(points[0]), 9)
        )
        with np.errstate(invalid="ignore"):
            limit, cruder = rays @ weights(0, radii), rays[:, 1:] @ weights(0, radii[1:])
            scale = max(largest(rays), largest(self._run(expr, self._probes)))
            return np.asarray(
                np.where(np.abs(limit - cruder) <= 0.02 * scale + 1e-9 * largest(self.vector), limit, np.inf)
            )

    def _program(self, expr: Expr) -> Program:
        return self.statement.cached((expr, Program), lambda: Program([expand(expr)]))

    def _inputs(self, program: Program, points: Points) -> dict[Any, Any]:
        values: dict[Any, Any] = {**dict(zip(self.space.names, points)), **self.parameters}
        for leaf, _ in program.inputs:
            if not isinstance(leaf, Expr) or leaf.op == "delta":
                continue
            if leaf.op == "reduce":
                values[leaf] = np.float64(self._reduce(leaf).value)
            elif (name := tree.name_of(leaf)) not in self.layout.names:
                raise InputError(f"{name} is not an unknown of this problem.", "Use the problem's own unknowns.")
            elif leaf.op == "scalar":
                values[leaf] = self.fields[self.layout.names.index(name)].flat[0]
            else:
                k, orders = self.layout.names.index(name), [tree.order_along(leaf, x) for x in self.space.names]
                values[leaf] = self.space.derivative(k, self.fields[k], orders, points)
        return values

    def _run(self, expr: Expr, points: Points) -> Any:
        program = self._program(expr)
        return program(self._inputs(program, points))[0]

    def measure(self, expr: Expr) -> Measure:
        """An expression that is one number. Its size adds up the sizes of the fields in it, as they act on it."""
        if expr.op == "reduce":
            return self._reduce(expr)
        program = self._program(expr)
        inputs = self._inputs(program, ())
        value, size, doubt = float(program(inputs)[0]), 0.0, 0.0
        for leaf, _ in program.inputs:
            if isinstance(leaf, Expr) and leaf.op == "reduce" and (part := self._reduce(leaf)).size:
                effect = 1e6 * abs(float(program({**inputs, leaf: inputs[leaf] + 1e-6 * part.size})[0]) - value)
                if np.isfinite(effect):
                    size, doubt = size + effect, doubt + effect * part.doubt / part.size
        return Measure(value, max(abs(value), size), doubt)

    @cached_property
    def _reductions(self) -> dict[Expr, Measure]:
        return {}

    def _reduce(self, reduction: Expr) -> Measure:
        known = self._reductions  # read once: threads that come at the same time may each make a table
        if reduction not in known:
            kind, operand = reduction.value[0], reduction.args[0]
            pins = checked_pins(reduction, self.statement.domain)
            with np.errstate(all="ignore"):
                if kind == "integral":
                    found = self._integral(operand, pins)
                else:
                    value = self._at(operand, pins) if kind == "at" else self._extreme(operand, pins, kind)
                    field = np.abs(self._run(operand, self._probes))
                    found = Measure(value, max(abs(value), float(np.max(field, where=np.isfinite(field), initial=0))))
            known[reduction] = found
        return known[reduction]

    def _at(self, expr: Expr, pins: Mapping[str, float]) -> float:
        point = mesh([np.array([pins[name]]) for name in self.space.names])
        if (inside := self.space.contains(point)) is not None and not inside.all():
            place = ", ".join(f"{name} = {value:g}" for name, value in pins.items())
            raise InputError(f"the point {place} lies outside the shape.", "Choose a point inside it.")
        return float(self.values(expr, point).flat[0])

    def _integral(self, expr: Expr, pins: Mapping[str, float]) -> Measure:
        frame, sums = self.statement.frame, np.zeros(3)
        for more, part in split_deltas(expr * volume_factor(frame), frame):
            if part is not ZERO:
                sums += integrate(self.statement, self.space, part, partial(self.values, part), {**pins, **more})
        return Measure(*sums.tolist())

    def _extreme(self, expr: Expr, pins: Mapping[str, float], kind: str) -> float:
        """Scan the grid, then zoom in on each of the highest peaks."""
        sign = 1.0 if kind == "max" else -1.0
        if (found := self.space.highest(lambda x: sign * self.values(expr, x), pins)) is not None:
            return sign * found

        def height(vectors: list[Array]) -> Array:
            points = mesh(vectors)
            inside = self.space.contains(points)
            values = sign * self.values(expr, points)
            return np.where(np.isnan(values) if inside is None else np.isnan(values) | ~inside, -np.inf, values)

        scan = []
        for axis in self.space.axes:
            fill = np.linspace(axis.edges[0], axis.edges[-1], (401, 61, 21)[len(self.space.axes) - 1])
            nodes = np.union1d(axis.nodes, axis.edges[1:-1] - 2 * axis.hair)
            scan.append(np.array([pins[axis.name]]) if axis.name in pins else np.union1d(nodes, fill[1:-1]))
        heights = height(scan)
        peaks = heights > -np.inf
        for k in range(heights.ndim):
            rise = np.diff(np.moveaxis(np.where(np.isfinite(heights), heights, -1e300), k, 0), axis=0)
            np.moveaxis(peaks, k, 0)[1:] &= rise > 0
            np.moveaxis(peaks, k, 0)[:-1] &= rise <= 0
        best = float(heights.max())
        for index in np.argwhere(peaks)[np.argsort(-heights[peaks])[:5]]:
            center = np.array([x[k] for x, k in zip(scan, index)])
            reach = np.array([np.abs(x[max(k - 2, 0) : k + 3] - x[k]).max() for x, k in zip(scan, index)])
            zoomed = []
            for _ in range(14):
                local = [
                    np.unique(np.clip(c + r * np.linspace(-1, 1, 11), x[0], x[-1]))
                    for x, c, r in zip(scan, center, reach)
                ]
                values = height(local)
                center = np.array([x[k] for x, k in zip(local, np.unravel_index(values.argmax(), values.shape))])
                zoomed.append(float(values.max()))
                reach = reach / 3.5
            if 0 < 3 * max(zoomed[:7]) < max(zoomed) > best:  # it keeps rising however close one looks
                return sign * np.inf
            best = max(best, *zoomed)
        return sign * best
