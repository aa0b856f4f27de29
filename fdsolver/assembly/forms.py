"""A formula in the unknowns, compiled together with its exact derivatives."""

from __future__ import annotations

from functools import cached_property

from fdsolver.expressions import tree
from fdsolver.expressions.calculus import partial, rewrite, switches_on
from fdsolver.expressions.evaluation import Program
from fdsolver.expressions.tree import UNKNOWN, ZERO, Expr


class Form:
    """One expanded residual. ``label`` names it in messages."""

    def __init__(self, expr: Expr, label: str) -> None:
        self.expr, self.label = expr, label
        self.leaves = tree.unknown_leaves(expr)
        self._derived: dict[Expr, Form] = {}

    @cached_property
    def slopes(self) -> list[Expr]:
        """The derivative by each leaf."""
        return [partial(self.expr, leaf) for leaf in self.leaves]

    @cached_property
    def linear(self) -> bool:
        """Whether the residual is linear in the unknowns."""
        curved = any(slope.flags & UNKNOWN for slope in self.slopes)
        return not (curved or switches_on(self.expr, lambda part: part.flags & UNKNOWN))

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

    def by(self, leaf: Expr) -> Form:
        """The derivative by a leaf or a symbol, as a form of its own."""
        if leaf not in self._derived:
            self._derived[leaf] = Form(partial(self.expr, leaf), self.label)
        return self._derived[leaf]
