"""Newton's method on one discrete system: kept off the poles of its formulas, and led around their corners.

At a corner the Jacobian jumps or is infinite, and Newton's method may cycle. The corners are then rounded, and their
width is taken down step by step to round-off. For ``min(a, b) = 0`` this is the central path of an interior-point
method. The rounding only leads the way: the defect between the nodes is always taken with the formulas as stated.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import Block, System
from fdsolver.errors import InputError, SolveError
from fdsolver.expressions import tree
from fdsolver.expressions.corners import corner_switches, denominators, radicands, rounded
from fdsolver.expressions.evaluation import Program
from fdsolver.expressions.tree import Expr
from fdsolver.solvers.linear import LinearSolver
from fdsolver.solvers.newton import diverged, linearize, newton
from fdsolver.support.arrays import Array

# Widths of corners, as shares of the largest value of their switch.
_NARROWEST = 1e-14  # round-off
_NEAR_WIDTH = 1e-4  # to start with, if the start is a solution on another grid
_FIRST_NARROWING, _LEAST_NARROWING, _MOST_NARROWING = 10.0, 1.3, 1e4  # from one width to the next
_ROUGH = 1e-5  # the accuracy of the solutions on the way
_MOST_WIDTHS = 80
_QUICK, _PATIENT = 4, 15  # Jacobians of a step that could have been longer, and of one that is given up


class Solved(NamedTuple):
    """A solution, the system that it solves, and the solver of that system's Jacobian."""

    vector: Array
    system: System
    solver: LinearSolver
    jacobians: int


class _Parts:
    """Some parts of the formulas of a system, to be read wherever the blocks are evaluated."""

    def __init__(self, statement: Statement, system: System, find: Callable[[Expr], list[Expr]]) -> None:
        self._system = system
        self._blocks: list[tuple[Block, Expr, Program]] = []
        for block in system.blocks:
            if not block.form.linear:
                for part in statement.cached((find, block.form.expr), partial(find, block.form.expr)):
                    self._blocks.append((block, part, statement.cached((part, Program), partial(Program, [part]))))

    def __bool__(self) -> bool:
        return bool(self._blocks)

    def values(self, vector: Array) -> list[tuple[Expr, Array]]:
        """Each part, once for each block that holds it."""
        fields, found = self._system.layout.split(vector), []
        for block, part, program in self._blocks:
            inputs: dict[str | Expr, Array | float] = dict([*block.symbols.items(), *self._system.parameters.items()])
            for leaf in tree.unknown_leaves(part):
                inputs[leaf] = block.trials[leaf].product.gather(fields[block.trials[leaf].column])
            found.append((part, np.asarray(program(inputs)[0])))
        return found

    def sizes(self, vector: Array) -> dict[Expr, float]:
        """The largest finite magnitude of each part."""
        sizes: dict[Expr, float] = {}
        for part, values in self.values(vector):
            sizes[part] = max(sizes.get(part, 0.0), float(np.max(np.abs(values), where=np.isfinite(values), initial=0)))
        return sizes


def guarded_residual(statement: Statement, system: System, start: Array) -> Callable[[Array], Array]:
    """The residual, but NaN wherever a denominator that has one sign at the start has left it.

    Beyond a pole lie roots that solve the discrete equations and mean nothing.
    """
    poles = _Parts(statement, system, denominators)
    signs = [np.sign(values.min()) * (values.min() * values.max() > 0) for _, values in poles.values(start)]

    def residual(vector: Array) -> Array:
        with np.errstate(all="ignore"):
            if poles and any(np.any(sign * values < 0) for sign, (_, values) in zip(signs, poles.values(vector))):
                return np.full(len(vector), np.nan)
            return system.residual(vector, check=False)

    return residual


def has_corners(statement: Statement) -> bool:
    """Whether some formula is not smooth in the unknowns."""
    return statement.cached(has_corners, lambda: bool(corner_switches(*statement.expressions)))


def negative_radicand(statement: Statement, system: System, vector: Array) -> tuple[Expr, float]:
    """The argument of a root that falls furthest below zero, and by which share of its largest magnitude."""
    parts = _Parts(statement, system, radicands)
    sizes = parts.sizes(vector)
    shares = [(part, float(-values.min() / (sizes[part] or 1.0))) for part, values in parts.values(vector)]
    return max(shares, key=lambda pair: pair[1], default=(tree.ZERO, 0.0))


class Rounding:
    """A system with its corners rounded."""

    def __init__(self, statement: Statement, system: System, choice: str) -> None:
        self._statement, self._choice = statement, choice
        self._switches = _Parts(statement, system, corner_switches)
        self._system = replace(system, blocks=[self._rounded(block) for block in system.blocks])

    def _width(self, switch: Expr) -> Expr:
        return self._statement.cached((Rounding, switch), lambda: tree.symbol(f"width {id(switch)}"))

    def _rounded(self, block: Block) -> Block:
        form, statement = block.form, self._statement
        expr = statement.cached((rounded, form.expr), partial(rounded, form.expr, self._width))
        return replace(block, form=statement.form(expr, form.label))

    def at(self, share: float, vector: Array) -> System:
        """The system whose widths are this share of what the switches reach."""
        widths = {self._width(s).value: share * (size or 1.0) for s, size in self._switches.sizes(vector).items()}
        return replace(self._system, parameters={**self._system.parameters, **widths})

    def _solve(self, share: float, start: Array, accuracy: float, patience: int | None) -> Solved:
        return by_newton(self._statement, self.at(share, start), start, self._choice, accuracy, patience)

    def solve(self, start: Array, accuracy: float, is_near: bool) -> Solved:
        """Narrow the corners until they are sharp. ``is_near`` says that the start is a solution on another grid."""
        share, found = self._first([_NEAR_WIDTH, _NEAR_WIDTH**0.5, 1.0] if is_near else [1.0], start)
        narrowing = _FIRST_NARROWING
        for _ in range(_MOST_WIDTHS):
            narrower = max(share / narrowing, _NARROWEST)
            try:
                following = self._solve(narrower, found.vector, _ROUGH if narrower > _ROUGH else accuracy, _PATIENT)
            except (SolveError, InputError):
                narrowing = (share / narrower) ** 0.4
                if narrowing < _LEAST_NARROWING:
                    break
                continue
            share, found = narrower, following
            if share == _NARROWEST:
                break
            if found.jacobians <= _QUICK:
                narrowing = min(narrowing**2, _MOST_NARROWING)
        if share > accuracy**0.5:  # under that, round-off may stop the way, and the defect shows what is left
            raise diverged(found.vector)
        return found

    def _first(self, shares: Sequence[float], start: Array) -> tuple[float, Solved]:
        for share in shares[:-1]:
            try:
                return share, self._solve(share, start, _ROUGH, _PATIENT)
            except (SolveError, InputError):
                continue
        found = self._solve(shares[-1], start, _ROUGH, None)
        # The start may have told nothing of the sizes of the switches.
        return shares[-1], self._solve(shares[-1], found.vector, _ROUGH, None)


def by_newton(
    statement: Statement, system: System, start: Array, choice: str, accuracy: float, patience: int | None = None
) -> Solved:
    """Damped Newton's method, with at most ``patience`` Jacobians if that is given."""
    residual = guarded_residual(statement, system, start)
    root = newton(residual, partial(linearize, system, choice=choice), start, accuracy, most_jacobians=patience)
    return Solved(root.vector, system, root.solver, root.jacobians)
