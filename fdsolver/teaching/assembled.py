"""Reading a discrete system back: what each unknown is, what each row says, and which rows are typical.

Nothing is derived anew here. Every number comes from the operator that the solver is given.
"""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from fdsolver.assembly.matrices import assemble_sparse
from fdsolver.assembly.operator import Operator, Rows, Term
from fdsolver.assembly.schemes import FICTITIOUS, discretize
from fdsolver.assembly.sides import BELOW
from fdsolver.assembly.system import Block
from fdsolver.bvp.discrete import DiscreteSystem
from fdsolver.bvp.discretization import Discretization
from fdsolver.errors import InputError, SolveError
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import rewrite
from fdsolver.expressions.tree import Expr
from fdsolver.solvers.eigen import nearest_eigenvalues
from fdsolver.solvers.modal.modes import Modes
from fdsolver.stencils.fictitious import FictitiousLine
from fdsolver.stencils.line import Line, NodalLine
from fdsolver.stencils.splines import SplineLine
from fdsolver.support.arrays import Array, Matrix, largest
from fdsolver.teaching.notation import combination, decimal, power, signed_sum

_ROUND_OFF = 1e-12  # entries this far below their row's largest are not written
_ROLES = {"the solution": "continuity"}
# The order in which typical rows are shown, by the whole name of their place or else by its first word.
_PLACES = ("inner node", "inner", "node", "edge", "end", "corner", "fictitious", "unknown")


@dataclass(frozen=True)
class Unknown:
    """One column of the matrix, and the row of the same number. An unknown number has no node and no point."""

    name: str
    field: int
    node: int | None = None
    point: tuple[float, ...] = ()
    slopes: str = ""  # the axes along which this is an end slope


@dataclass(frozen=True)
class Sample:
    """A typical row: where it is, the formulas that it stands for, and what became of each of their terms."""

    row: int
    place: str
    formulas: list[str]
    terms: list[tuple[str, str]]


class Spectrum(NamedTuple):
    """A sentence on the modes; those of each axis if the operator separates, or else a few of the whole matrix."""

    sentence: str
    by_axis: dict[str, Modes]
    whole: list[tuple[complex, Array]]

    def eigenvalues(self) -> dict[str, list[complex]]:
        """The eigenvalues, smallest first, under words that say whose they are."""
        if self.whole:
            return {"of the whole matrix": [value for value, _ in self.whole]}
        return {
            f"along {axis}": sorted(np.ravel(modes.eigenvalues).tolist(), key=abs)
            for axis, modes in self.by_axis.items()
        }


def _slots(line: Line) -> tuple[Array, list[tuple[int, bool]]]:
    """The places of a line's nodes; and for each of its unknowns the node, and whether it is a slope."""
    if isinstance(line, NodalLine):
        return line.nodes, [(k, False) for k in range(line.size)]
    if isinstance(line, FictitiousLine):
        return line.places(line.numbers), [(k, False) for k in range(line.size)]
    assert isinstance(line, SplineLine)
    nodes = line.nodes[:-1] if line.axis.periodic else line.nodes
    sloped = set(line.starts + 1) if line.slopes else set()
    is_slope = np.array([k in sloped for k in range(line.size)])
    return nodes, list(zip((np.cumsum(~is_slope) - 1).tolist(), is_slope.tolist()))


class Assembled:
    """The system ``matrix @ u = rhs`` of a discretization, or ``matrix @ u = eigenvalue * mass @ u``."""

    eigenvalue: str | None = None
    mass: Matrix = None
    start: Array | None = None  # where a nonlinear system is linearized

    def __init__(self, grid: Discretization, options: Mapping[str, object]) -> None:
        discrete = grid.discrete
        assert isinstance(discrete, DiscreteSystem)
        self.grid, self.statement, self.system, self.start = grid, discrete.statement, discrete.system, discrete.start
        self.matrix, self.rhs = grid.matrix, grid.rhs
        if discrete.definition.options.get("eigenvalue"):
            self.statement, read = discrete.definition.prepare(options)
            self.eigenvalue = name = str(read.eigenvalue)
            free = discretize(self.statement, discrete.axes, read.scheme, read.order)
            self.system = replace(free, parameters={name: 0.0})
            self.matrix = assemble_sparse(self.system.jacobian(self.start))
            self.mass = -assemble_sparse(self.system.by(name).jacobian(self.start))
        self.layout, self.axes = self.system.layout, self.system.space.names

    @cached_property
    def operator(self) -> Operator:
        """The matrix, term by term."""
        return self.system.jacobian(self.start)

    def notes(self) -> list[str]:
        """What a reader must know of the unknowns and the rows."""
        notes = []
        if sloped := next((unknown for unknown in self.unknowns if unknown.slopes), None):
            notes.append(f"An unknown such as {sloped.name} is the slope at that node, times the length of the axis.")
        if self.layout.variational:
            notes.append(
                "Differences give the derivatives at the nodes, and polynomial pieces join them. The energy is "
                "integrated over these pieces, and each row that no condition takes is its derivative by one unknown."
            )
        elif self.grid.scheme in FICTITIOUS:
            notes.append("Fictitious points outside the domain are numbered too. Conditions fill their rows.")
        elif self.statement.inside is None and any(len(axis.panels) > 1 for axis in self.system.space.axes):
            notes.append("A node on a jump has one number for each side. Its rows join the two sides.")
        if self.start is not None:
            notes.append("The problem is nonlinear. The rows are the first Newton step, linearized at the guess.")
        if self.eigenvalue:
            notes.append(f"This is an eigenproblem: A u = {self.eigenvalue} B u. The matrix shown is A.")
        return notes

    @cached_property
    def spectrum(self) -> Spectrum:
        """The modes that the modal solver would use, or else those nearest to zero."""
        try:
            sentence = "The operator separates. Products of the modes of each axis's own matrix are its modes."
            if len(self.system.space.lines) > 1:
                sentence = f"The operator separates. These are the modes of {self.layout.names[0]} in its own equation."
            elif len(self.axes) == 1:
                sentence = "A mode is a shape that the operator only scales; the factor is its eigenvalue."
            return Spectrum(sentence, self.grid.modes, [])
        except (InputError, SolveError) as error:
            why = f"There are no modes of single axes, as {error.cause.split(': ')[-1]}"
        with suppress(InputError, SolveError, np.linalg.LinAlgError):
            mass = Operator(self.layout, [self.system.mass(k, 1.0) for k in range(len(self.system.space.lines))])
            found = nearest_eigenvalues(self.operator, mass, 0.0, 3, "direct")
            shapes = [(vector / vector[np.abs(vector).argmax()]).real for vector in found.vectors.T]
            if pairs := sorted(zip(found.values.tolist(), shapes), key=lambda pair: abs(pair[0])):
                return Spectrum(f"{why} The whole matrix has these modes nearest to zero, for a unit mass.", {}, pairs)
        return Spectrum(why, {}, [])

    @cached_property
    def unknowns(self) -> list[Unknown]:
        """Each column of the matrix."""
        count, names = len(self.system.space.lines), list(enumerate(self.layout.names))
        integrals = {name: f"integral_{k}" for k, name in enumerate(self.statement.integrals)}
        numbers = [Unknown(integrals.get(name, name), field) for field, name in names[count:]]
        return [unknown for field, name in names[:count] for unknown in self.nodal_unknowns(field, name)] + numbers

    def nodal_unknowns(self, field: int, name: str) -> list[Unknown]:
        """The columns of one unknown function."""
        found, (places, slots) = [], zip(*map(_slots, self.system.space.lines[field]))
        for entry in product(*slots):
            index = [k for k, _ in entry]
            node = int(np.ravel_multi_index(index, [len(x) for x in places]))
            slopes = "".join(axis for axis, (_, is_slope) in zip(self.axes, entry) if is_slope)
            point = tuple(float(x[k]) for x, k in zip(places, index))
            label = f"{name}_{slopes}" if slopes else name
            found.append(Unknown(f"{label}[{node}]", field, node, point, slopes))
        return found

    @cached_property
    def steps(self) -> dict[str, tuple[str, float]]:
        """The name and size of the step along each axis that has even cells."""
        gaps = {axis.name: np.diff(axis.nodes) for axis in self.system.space.axes}
        even = {name: float(gap.mean()) for name, gap in gaps.items() if np.ptp(gap) < 1e-10 * gap[0]}
        alike = len(even) == len(gaps) and np.ptp(list(even.values())) < 1e-10 * min(even.values())
        return {name: ("h" if alike else f"h_{name}", step) for name, step in even.items()}

    @cached_property
    def _blocks_of(self) -> list[list[int]]:
        """For each row, the blocks that have entries in it."""
        blocks: list[list[int]] = [[] for _ in range(self.layout.size)]
        for k, block in enumerate(self.system.blocks):
            marks = np.zeros(self.layout.size)
            test = block.test.absolute
            test.scatter(np.ones(test.shape) * _mask(block), self.layout.split(marks)[block.field])
            for row in np.flatnonzero(marks):
                blocks[row].append(k)
        return blocks

    def role(self, row: int) -> str:
        """What a row stands for."""
        labels = (self.system.blocks[k].form.label for k in self._blocks_of[row])
        roles = dict.fromkeys(_ROLES.get(label, label).removeprefix("the ") for label in labels)
        return " plus ".join(roles)

    def kind(self, row: int) -> str:
        """One of "equation", "value", "condition" and "global"; see `Rows`."""
        return next((self.system.blocks[k].kind for k in self._blocks_of[row]), "condition")

    def where(self, row: int) -> str:
        """The coordinates of a row's node."""
        return ", ".join(f"{name} = {x + 0.0:.4g}" for name, x in zip(self.axes, self.unknowns[row].point))

    def entries(self, values: Array) -> dict[int, float]:
        """The entries of a dense row by column, without those that are only round-off."""
        floors = np.repeat(
            [_ROUND_OFF * largest(part) for part in self.layout.split(values)], np.diff(self.layout.starts)
        )
        return {int(column): float(values[column]) for column in np.flatnonzero(np.abs(values) > floors)}

    def row(self, row: int, matrix: Matrix = None) -> dict[int, float]:
        """The entries of one row of the matrix."""
        source, values = self.matrix if matrix is None else matrix, np.zeros(self.layout.size)
        span = slice(*source.indptr[row : row + 2])
        np.add.at(values, source.indices[span], source.data[span])
        return self.entries(values)

    def _written(self, entries: dict[int, float], orders: tuple[int, ...] = ()) -> str:
        names, powers, size = [self.unknowns[column].name for column in entries], dict[str, int](), 1.0
        if not self.layout.variational and all(axis in self.steps for axis, n in zip(self.axes, orders) if n):
            for axis, n in zip(self.axes, orders):
                if n:
                    step, length = self.steps[axis]
                    powers[step] = powers.get(step, 0) + n
                    size *= length**n
        return combination(list(entries.values()), names, " ".join(power(*item) for item in powers.items()), size)

    def equation(self, row: int) -> str:
        """A row as a person would write it."""
        orders = [
            term.orders
            for k in self._blocks_of[row]
            for term in self.operator.rows[k].terms
            if np.any(term.coefficient)
        ]
        one_step = len({name for name, _ in self.steps.values()}) == 1 and len(self.steps) == len(self.axes)
        alike = len({sum(order) if one_step else order for order in orders}) == 1
        left = self._written(self.row(row), orders[0] if alike else ())
        if self.mass is None:
            noise = 1e-15 * largest(self.layout.split(self.rhs)[self.unknowns[row].field])
            return f"{left} = {decimal(self.rhs[row] if abs(self.rhs[row]) > noise else 0)}"
        right = self._written(self.row(row, self.mass))
        if right == "0":
            return f"{left} = 0"
        return f"{left} = {self.eigenvalue} {f'({right})' if ' ' in right else right}"

    def place(self, row: int) -> str:
        """What sort of node a row belongs to."""
        if not (point := self.unknowns[row].point):
            return "unknown number"
        if any(not axis.edges[0] <= x <= axis.edges[-1] for x, axis in zip(point, self.system.space.axes)):
            return "fictitious point"
        ends = sum(x in axis.edges[[0, -1]] and not axis.periodic for x, axis in zip(point, self.system.space.axes))
        if ends == len(point):
            return "end node" if len(point) == 1 else "corner node"
        if ends:
            return "edge node"
        return "inner node" if self.kind(row) == "equation" else "node that holds a condition"

    @cached_property
    def samples(self) -> list[Sample]:
        """One row of each kind: inside, beside an edge, on each sort of edge, at a corner, and for the numbers."""
        bounds = np.array([axis.edges[[0, -1]] for axis in self.system.space.axes])

        def distance(row: int) -> float:
            point = self.unknowns[row].point
            return round(math.hypot(*((point - bounds.mean(axis=1)) / np.ptp(bounds, axis=1))), 9) if point else 0.0

        chosen: dict[Hashable, tuple[int, str]] = {}
        for row in sorted(range(self.layout.size), key=distance):
            unknown, place = self.unknowns[row], self.place(row)
            formulas = frozenset(self.system.blocks[k].form.expr for k in self._blocks_of[row])
            if unknown.slopes and place == "inner node":
                continue
            leading = unknown.field == 0 and place != "corner node"  # the first unknown shows each sort of edge
            key = (unknown.field, place, (self.kind(row), formulas, bool(unknown.slopes)) if leading else None)
            first, _ = chosen.setdefault(key, (row, place))
            if leading and place == "inner node" and self.pattern(row) != self.pattern(first):
                chosen[key, "beside"] = (row, "inner node, where the boundary changes the stencil")

        def rank(entry: tuple[int, str]) -> tuple[int, int]:
            row, place = entry
            return self.unknowns[row].field, _PLACES.index(place if place in _PLACES else place.split()[0])

        listed = sorted(chosen.values(), key=rank)
        return [Sample(row, place, self.formulas(row), list(self._terms(row))) for row, place in listed]

    def pattern(self, row: int) -> tuple[int, ...]:
        """How far a row reaches from its own node, back and forth along each axis."""
        field, shape = self.unknowns[row].field, self.layout.shapes[self.unknowns[row].field]
        own = [column for column in (row, *self.row(row)) if self.unknowns[column].field == field]
        index = np.array(np.unravel_index(np.subtract(own, self.layout.starts[field]), shape))
        bounded = [not axis.periodic for axis in self.system.space.axes]
        offsets = (index - index[:, :1])[bounded]
        return (*offsets.min(axis=1), *offsets.max(axis=1))

    def formulas(self, row: int) -> list[str]:
        """The residuals that a row sets to zero. A scheme may have split one into several blocks."""
        blocks = [self.system.blocks[k] for k in self._blocks_of[row]]
        if self.layout.variational:
            return [] if self.kind(row) == "value" else [f"d(energy)/d{self.unknowns[row].name} = 0"]
        sums: dict[str, Expr] = {}
        for block in blocks:
            if block.form.label not in _ROLES:
                sums[block.form.label] = sums.get(block.form.label, tree.ZERO) + block.form.expr
        return [] if self.kind(row) == "global" else [f"{readable(expr)} = 0" for expr in dict.fromkeys(sums.values())]

    def _part(self, row: int, rows: Rows, term: Term) -> Array:
        """What one term adds to a row."""
        unit, result = np.zeros(self.layout.size), np.zeros(self.layout.size)
        unit[row] = 1
        samples = rows.test.gather(self.layout.split(unit)[rows.field]) * term.coefficient
        term.trial.scatter(samples, self.layout.split(result)[term.column])
        return result

    def _terms(self, row: int) -> Iterator[tuple[str, str]]:
        """Each term of a row's formula, and what it becomes: a factor times its bare stencil, if it is one."""
        groups: dict[Expr, list[tuple[Expr, Array, Array, Term]]] = {}
        for k in self._blocks_of[row]:
            block, rows = self.system.blocks[k], self.operator.rows[k]
            for leaf, slope, term in zip(block.form.leaves, block.form.slopes, rows.terms):
                bare = term._replace(coefficient=_mask(block))
                groups.setdefault(leaf, []).append(
                    (slope, self._part(row, rows, term), self._part(row, rows, bare), term)
                )
        for leaf, parts in groups.items():
            slopes, actual, plain, terms = zip(*parts)
            whole, unit = self.entries(np.sum(actual, axis=0)), self.entries(np.sum(plain, axis=0))
            orders = terms[0].orders
            factors = [whole[column] / unit[column] for column in whole] if whole.keys() == unit.keys() else []
            written = self._written(whole, orders)
            if factors and np.ptp(factors) <= 1e-10 * abs(factors[0]) and not self.layout.variational:
                stencil, factor = self._written(unit, orders), decimal(factors[0])
                if factor == "1" or not stencil.lstrip("-")[0].isdigit():
                    enclosed = factor != "1" and " " in stencil and not stencil.startswith("(")
                    written = signed_sum([(factor, f"({stencil})" if enclosed else stencil)])
            if whole:
                yield f"terms in {leaf}" if self.layout.variational else readable(tree.add(*slopes) * leaf), written


def _mask(block: Block) -> Array | float:
    return 1.0 if block.mask is None else block.mask * 1.0


def readable(stated: object) -> str:
    """A formula or a problem with numbers cut to seven digits, and the lower side of a joint named."""

    def rule(part: Expr) -> Expr | None:
        if (BELOW, 0) in tree.orders_of(part):
            return tree.node("scalar", f"{str(part).rstrip('_')}(below)")
        if part.op == "symbol" and part.value.endswith(BELOW):
            return tree.symbol(f"{part.value.removesuffix(BELOW)}(below)")
        return None

    text = str(rewrite(stated, rule) if isinstance(stated, Expr) else stated)
    return re.sub(r"(?<![\w.])\d+\.\d{7,}(?:e[-+]\d+)?", lambda found: decimal(float(found[0])), text)
