"""What collocation and energies share when they make blocks: cached maps, and integrals."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from typing import Any, Self, TypeVar

import numpy as np

from fdsolver.assembly.forms import Form
from fdsolver.assembly.maps import Map, Product
from fdsolver.assembly.space import Space
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import Block, Trial
from fdsolver.expressions import tree
from fdsolver.expressions.tree import Expr
from fdsolver.stencils.banded import scale_rows
from fdsolver.support.arrays import Array, mesh

T = TypeVar("T")


class Builder:
    """Collects the blocks of one statement on one grid."""

    def __init__(self, statement: Statement, space: Space) -> None:
        self.statement, self.space, self.names = statement, space, statement.frame.names
        self.columns = {name: k for k, name in enumerate((*statement.unknowns, *statement.scalars))}
        self.blocks: list[Block] = []
        self._maps: dict[Hashable, Any] = {}

    @property
    def shapes(self) -> tuple[tuple[int, ...], ...]:
        """The shape of each unknown function, and then of each unknown number."""
        fields = [tuple(line.size for line in lines) for lines in self.space.lines]
        return (*fields, *[(1,) * len(self.names)] * len(self.statement.scalars))

    def emptied(self) -> Self:
        """A builder on the same grid, with no blocks yet."""
        other = copy(self)
        other.blocks = []
        return other

    def shared(self, key: Hashable, build: Callable[..., T], *args: Any) -> T:
        """One object for each distinct map, so that solvers can tell equal ones by identity."""
        if key not in self._maps:
            self._maps[key] = build(*args)
        result: T = self._maps[key]
        return result

    def orders(self, leaf: Expr) -> tuple[int, ...]:
        """The derivative order of a leaf along each axis."""
        counts = dict(leaf.value[1]) if leaf.op == "field" else {}
        return tuple([counts.get(name, 0) for name in self.names])

    def add(
        self,
        form: Form,
        field: int,
        test: Sequence[Map],
        trial: Callable[[Expr, int, int], Map],
        symbols: Mapping[str, Any],
        kind: str = "equation",
        axis: int = 0,
    ) -> None:
        """Add a block. ``trial(leaf, axis, order)`` samples an unknown function; a number is the same everywhere."""
        trials, tested = {}, Product(test)
        for leaf in form.leaves:
            orders = self.orders(leaf)
            if leaf.op == "scalar":
                maps = [self.shared(("ones", t.count), Map, np.ones((t.count, 1))) for t in test]
            else:
                maps = [trial(leaf, k, order) for k, order in enumerate(orders)]
            trials[leaf] = Trial(self.columns[tree.name_of(leaf)], tested if maps == test else Product(maps), orders)
        self.blocks.append(Block(form, field, tested, trials, symbols, kind, axis))

    def add_integral(
        self, form: Form, pins: Mapping[str, float], test: Expr, richness: float, keep: Sequence[Array] | None = None
    ) -> None:
        """Add the integral of a form times each basis function of the leaf ``test``, or times one for a number.

        ``keep`` marks, along each axis, the rows that are not taken by a condition.
        """
        rules = self.shared((*pins.items(), richness), self.space.rules, pins, None, richness)
        points = self.space.settle(tuple(rule[0] for rule in rules))

        def trial(leaf: Expr, axis: int, order: int) -> Map:
            line = self.space.lines[self.columns[tree.name_of(leaf)]][axis]
            name = (line, pins.get(self.names[axis]), richness, order)
            return self.shared(name, lambda: Map(line.sample(points[axis], order)))

        def weighted(axis: int, order: int) -> Map:
            weights = rules[axis][1]
            if test.op == "scalar":
                return Map(weights[:, None])
            matrix = scale_rows(weights, trial(test, axis, order).matrix)
            return Map(matrix if keep is None else _scale_columns(matrix, keep[axis]))

        field = self.columns[tree.name_of(test)]
        tests = [
            self.shared((field, axis, pins.get(name), richness, order), weighted, axis, order)
            for axis, (name, order) in enumerate(zip(self.names, self.orders(test)))
        ]
        kind = "global" if test.op == "scalar" else "equation"
        self.add(form, field, tests, trial, dict(zip(self.names, mesh(points))), kind)


def _scale_columns(matrix: Any, factors: Array) -> Any:
    return matrix * factors if isinstance(matrix, np.ndarray) else matrix.multiply(factors[None, :]).tocsr()
