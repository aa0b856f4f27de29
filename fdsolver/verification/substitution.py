"""Substituting claimed formulas into equations and conditions.

Each derivative of a formula is evaluated by itself, with its error. So a residual comes with an error too, and is
judged against the size of its terms.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fdsolver.assembly.statement import Statement
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand, substitute_fields
from fdsolver.expressions.evaluation import Program
from fdsolver.expressions.sums.summation import evaluate_with_error
from fdsolver.expressions.tree import Expr
from fdsolver.support.arrays import Array, largest
from fdsolver.verification import samples
from fdsolver.verification.claims import Formula
from fdsolver.verification.samples import Sample
from fdsolver.verification.variation import Requirement
from fdsolver.verification.verdict import FAILS, HOLDS, UNDECIDED, Check, place_text

MARGIN = 10.0  # a difference counts once it is this many times its estimated error
RESOLUTION = 2e-5  # the relative difference that must be visible for a formula to be confirmed
_SLACK = 1e-12  # of a field's size, for the round-off of folding constants


class Residual(NamedTuple):
    """Values, how far from zero they may be, and the size of the terms."""

    value: Array
    allowed: Array
    size: float


class Substitution:
    """Formulas for some unknowns, and (value, error) for the unknown numbers."""

    def __init__(
        self, statement: Statement, formulas: Mapping[str, Formula], numbers: Mapping[str, tuple[float, float]]
    ) -> None:
        self.statement, self.formulas, self.numbers = statement, formulas, dict(numbers)
        self.series = any(formula.expr.flags & tree.SERIES for formula in formulas.values())
        self.inner = samples.interior(statement, self.series)
        self._known: dict[tuple[Expr, Sample], tuple[Array, Array]] = {}
        self._sides: dict[tuple[str, float], Sample] = {}

    def can_try(self, requirement: Requirement) -> bool:
        """Whether the residual holds a claimed unknown, and nothing that is not known."""
        leaves = tree.unknown_leaves(requirement.residual)
        free = requirement.residual.symbols & self.statement.bindings.keys()
        known = all(tree.name_of(leaf) in (self.formulas if leaf.op == "field" else self.numbers) for leaf in leaves)
        return known and free <= self.numbers.keys() and any(leaf.op == "field" for leaf in leaves)

    def _leaf(self, leaf: Expr, sample: Sample) -> tuple[Array, Array]:
        """One derivative of a formula, and how far off it may be."""
        if (leaf, sample) not in self._known:
            formula = self.formulas[leaf.value[0]]
            first, *others = (
                evaluate_with_error(
                    expand(substitute_fields(leaf, {leaf.value[0]: expr})), sample.points, 1e-9, generalized=True
                )
                for expr in (formula.expr, *formula.variants)
            )
            doubt = MARGIN * first.error + sum(1.01 * np.abs(other.value - first.value) for other in others)
            self._known[leaf, sample] = first.value, doubt
        return self._known[leaf, sample]

    def _typical(self, leaf: Expr) -> float:
        """The size of a derivative inside the domain, or that of its field over the size of the box."""

        def size(part: Expr) -> float:
            value, doubt, valid = np.broadcast_arrays(*self._leaf(part, self.inner), self.inner.valid)
            sound = np.abs(value[valid & (doubt < np.abs(value))])
            return float(np.quantile(sound, 0.9)) if sound.size else 0.0

        frame = self.statement.frame
        spans = [(b - a) ** tree.order_along(leaf, name) for name, (a, b) in zip(frame.names, frame.bounds)]
        return max(size(leaf), size(tree.field(leaf.value[0], frame)) / float(np.prod(spans)))

    def residual(self, expr: Expr, sample: Sample) -> Residual:
        """A residual at some points. The error of each input is carried through it."""
        program, values = Program([expr]), sample.values
        doubts: dict[Any, tuple[Any, float]] = {}
        keys: list[Any] = [*tree.unknown_leaves(expr), *(expr.symbols & self.numbers.keys())]
        for key in keys:
            if isinstance(key, Expr) and key.op == "field":
                values[key], doubt = self._leaf(key, sample)
                doubts[key] = doubt, self._typical(key)
            else:
                values[key], error = self.numbers[key if isinstance(key, str) else key.value]
                doubts[key] = MARGIN * error, abs(values[key])
        value, terms = program(values)[0], np.zeros(())
        allowed = MARGIN * evaluate_with_error(expr, values).error
        for key, (doubt, typical) in doubts.items():
            step = 1e-6 * (typical + np.abs(values[key])) + 1e-150
            slope = np.abs(program({**values, key: values[key] + step})[0] - value) / step
            allowed, terms = allowed + slope * (doubt + _SLACK * typical), terms + slope * typical
        value, allowed, terms, valid = np.broadcast_arrays(value, allowed, terms, sample.valid)
        sound = valid & np.isfinite(value) & np.isfinite(allowed)
        size = float(np.median(terms[sound])) if sound.any() else 0.0
        return Residual(np.where(sound, value, 0.0), np.where(sound, allowed, np.inf), size)

    def _sample(self, side: str, inset: float = 0.0) -> Sample:
        if side and (side, inset) not in self._sides:
            self._sides[side, inset] = samples.on_side(self.statement, side, self.series, inset)
        return self._sides[side, inset] if side else self.inner

    def check(self, requirement: Requirement) -> Check | None:
        """Try one requirement. None if its side lies outside the shape."""
        label, side, expr = requirement
        if not (sample := self._sample(side)).valid.any():
            return None
        value, allowed, size = self.residual(expr, sample)
        failing, kind = np.abs(value) > allowed, "condition" if side else "equation"
        if side and self.series and failing.any():
            # A sine series is zero on the side even if its limit from inside is not, and only that limit counts.
            far, near = (self.residual(expr, self._sample(side, inset)) for inset in (0.04, 0.015))
            slack = far.allowed + near.allowed + allowed
            joins = np.abs(near.value - value) <= 0.7 * np.abs(far.value - value) + slack
            allowed = np.where(failing & ~(joins & (slack < 0.1 * np.abs(value))), np.inf, allowed)
            failing = np.abs(value) > allowed
        if failing.any():
            spot = tuple(map(int, np.unravel_index(np.argmax(np.abs(value) * failing), value.shape)))
            place = sample.place(spot)
            detail = f"the residual is {value[spot]:.4g} at {place_text(place)}; it should be 0"
            return Check(label, kind, FAILS, detail, float(value[spot]), float(allowed[spot]), 0.0, place)
        sharp = allowed <= max(RESOLUTION * size, 1e-140)
        if sharp.sum() < 0.5 * sample.valid.sum():
            return Check(label, kind, UNDECIDED, "the formula cannot be evaluated closely enough there, term by term")
        worst = largest(value[sharp])
        return Check(label, kind, HOLDS, f"the residual is at most {worst:.1e}", worst, largest(allowed[sharp]), 0.0)

    def fit_eigenvalue(self, name: str, equations: list[Requirement]) -> None:
        """Take the eigenvalue that suits the formulas best, if the equations hold it."""
        parts = []
        guess = abs(self.numbers.get(name, (1.0, 0.0))[0]) or 1.0
        for trial in (0.0, guess):
            kept, self.numbers = self.numbers, {**self.numbers, name: (trial, 0.0)}
            found = [self.residual(each.residual, self.inner) for each in equations if self.can_try(each)]
            parts.append([np.concatenate([np.empty(0), *(np.ravel(r[k]) for r in found)]) for k in (0, 1)])
            self.numbers = kept
        sound = np.isfinite(allowed := parts[0][1] + parts[1][1])
        rest, slope = parts[0][0][sound], (parts[1][0] - parts[0][0])[sound] / guess
        if slope.any():
            value = -float(rest @ slope / (slope @ slope))
            error = float(allowed[sound] @ np.abs(slope) / (slope @ slope))
            self.numbers[name] = value, error * (1 + abs(value) / guess) / MARGIN
