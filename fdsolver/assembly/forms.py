"""A formula in the unknowns, compiled together with its exact derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fdsolver.errors import InputError
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import partial, rewrite, switches_on
from fdsolver.expressions.evaluation import Program
from fdsolver.expressions.tree import UNKNOWN, ZERO, Expr


class Formula:
    """One expanded residual.

    Attributes
    ----------
    leaves, slopes
        The unknowns and derivatives in it, and its derivative by each.
    linear
        Whether it is linear in them.
    """

    def __init__(self, expr: Expr) -> None:
        self.expr, self.leaves = expr, tree.unknown_leaves(expr)
        self.slopes = [partial(expr, leaf) for leaf in self.leaves]
        curved = any(slope.flags & UNKNOWN for slope in self.slopes)
        self.linear = not (curved or (expr.flags & tree.ROUGH and switches_on(expr, lambda part: part.flags & UNKNOWN)))
        self._derived: dict[Expr, Formula] = {}

    @cached_property
    def source(self) -> Expr:
        """The residual when all unknowns are zero."""
        return rewrite(self.expr, lambda part: ZERO if part.op in ("field", "scalar") else None, UNKNOWN)

    @cached_property
    def value_program(self) -> Program:
        return Program([self.expr])

    @cached_property
    def source_program(self) -> Program:
        return Program([self.source])

    @cached_property
    def slope_program(self) -> Program:
        return Program(self.slopes)

    def by(self, leaf: Expr) -> Formula:
        """The derivative by a leaf or a symbol."""
        if leaf not in self._derived:
            known = next((slope for other, slope in zip(self.leaves, self.slopes) if other is leaf), None)
            self._derived[leaf] = Formula(partial(self.expr, leaf) if known is None else known)
        return self._derived[leaf]


class Form:
    """A formula, with the label that names it in messages. Several sides often share one formula."""

    def __init__(self, formula: Formula, label: str) -> None:
        self.formula, self.label = formula, label
        self.expr, self.leaves, self.slopes, self.linear = formula.expr, formula.leaves, formula.slopes, formula.linear

    @property
    def source(self) -> Expr:
        """The residual when all unknowns are zero."""
        return self.formula.source

    def by(self, leaf: Expr) -> Form:
        """The derivative by a leaf or a symbol."""
        return Form(self.formula.by(leaf), self.label)


def pair_equations(leaves: Sequence[Sequence[Expr]], unknowns: Sequence[str]) -> list[int]:
    """Match equations to unknowns so that the orders add up to the most; the given order wins a tie."""
    if len(unknowns) == 1 and any(leaf.op == "field" for leaf in leaves[0]):
        return [0]
    score = np.full((len(unknowns), len(leaves)), -1e6)
    for row, held in enumerate(leaves):
        for leaf in (leaf for leaf in held if leaf.op == "field"):
            k = unknowns.index(tree.name_of(leaf))
            score[k, row] = max(score[k, row], sum(order for _, order in leaf.value[1]) + 1e-3 * (k == row))
    pairing = score.argmax(axis=1)
    if len(set(pairing)) < len(unknowns):
        from scipy.optimize import linear_sum_assignment

        pairing = linear_sum_assignment(score, maximize=True)[1]
    for k, row in enumerate(pairing):
        if score[k, row] < 0:
            raise InputError(
                f"no equation is left to determine {unknowns[k]}.",
                "Give one equation for each unknown.",
                key="equations",
            )
    return [int(row) for row in pairing]
