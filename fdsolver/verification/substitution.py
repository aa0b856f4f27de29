"""Substituting claimed formulas into equations and conditions.

Each derivative of a formula is evaluated by itself, with its error. So a residual comes with an error too, and is
judged against the size of its terms.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fdsolver.assembly.sides import BELOW
from fdsolver.assembly.statement import Statement
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand, substitute_fields
from fdsolver.expressions.evaluation import Program
from fdsolver.expressions.sums.summation import Summed, evaluate_with_error
from fdsolver.expressions.tree import Expr
from fdsolver.support.arrays import Array, largest
from fdsolver.verification import boundaries, samples
from fdsolver.verification.checks import FAILS, HOLDS, MARGIN, RESOLUTION, UNDECIDED, Check, place_text
from fdsolver.verification.claims import Formula
from fdsolver.verification.joints import Joint
from fdsolver.verification.precision import WORK, evaluate_closely
from fdsolver.verification.samples import Sample, worst_spot
from fdsolver.verification.variation import Requirement

_SLACK = 1e-12  # of a field's size, for the round-off of folding constants
_SERIES_TOLERANCE = 1e-9  # far under RESOLUTION, and within reach of a differentiated series
_WORK = WORK / 20  # there are many derivatives and samples, and the comparison can decide without them
_INSETS = (0.04, 0.015)  # of the box: where a series is read to see its trend toward a side
_JOINT_STEP = 2e-12  # of an axis: just past the distance at which two breaks count as one


class Residual(NamedTuple):
    """Values, how far from zero they may be, and the size of the terms."""

    value: Array
    allowed: Array
    size: float

    @property
    def failing(self) -> Array:
        """Where the value is too large."""
        return np.asarray(np.abs(self.value) > self.allowed)


class Substitution:
    """Formulas for some unknowns, and (value, error) for the unknown numbers.

    An equation is tried at points spread over the domain, and must not fail at the ``close`` samples either.
    """

    def __init__(
        self,
        statement: Statement,
        formulas: Mapping[str, Formula],
        numbers: Mapping[str, tuple[float, float]],
        close: Sequence[Sample] = (),
    ) -> None:
        self.statement, self.formulas, self.numbers, self.close = statement, formulas, dict(numbers), close
        self.series = any(formula.is_series for formula in formulas.values())
        self.inner = samples.interior(statement, self.series)
        self._known: dict[tuple[Expr, Sample], tuple[Array, Array]] = {}
        self._sides: dict[tuple[str, float], Sample] = {}

    def can_try(self, residual: Expr) -> bool:
        """Whether a residual holds a claimed unknown, and nothing that is not known."""
        leaves = tree.unknown_leaves(residual)
        free = residual.symbols & self.statement.bindings.keys()
        known = all(tree.name_of(leaf) in (self.formulas if leaf.op == "field" else self.numbers) for leaf in leaves)
        return known and free <= self.numbers.keys() and any(leaf.op == "field" for leaf in leaves)

    def _derivative(self, leaf: Expr, sample: Sample) -> tuple[Array, Array]:
        """One derivative of a formula, and how far off it may be."""
        name, frame = tree.name_of(leaf), self.statement.frame
        plain = tree.field(name, frame, [(axis, tree.order_along(leaf, axis)) for axis in frame.names])
        if sample.below and (BELOW, 0) in leaf.value[1]:
            sample = sample.below
        if (plain, sample) not in self._known:
            size = self._natural_size(plain) if plain.value[1] or sample is not self.inner else 0.0

            def evaluate(expr: Expr) -> Summed:
                with tree.numbers_as_written():
                    expr = expand(substitute_fields(plain, {name: expr}))
                return evaluate_closely(
                    expr, sample.points, _SERIES_TOLERANCE, generalized=True, size=size, wanted=sample.valid, work=_WORK
                )

            found = evaluate(self.formulas[name].expr)
            rounding = self.formulas[name].spread(lambda expr: evaluate(expr).value, found.value)
            self._known[plain, sample] = found.value, MARGIN * found.error + 1.01 * rounding
        return self._known[plain, sample]

    def _size(self, leaf: Expr) -> float:
        """The size of a derivative inside the domain."""
        value, doubt, valid = np.broadcast_arrays(*self._derivative(leaf, self.inner), self.inner.valid)
        sound = np.abs(value[valid & (doubt < np.abs(value))])
        return float(np.quantile(sound, 0.9)) if sound.size else 0.0

    def _natural_size(self, leaf: Expr) -> float:
        """The size that a derivative has if its field varies on the scale of the box."""
        frame = self.statement.frame
        spans = [(b - a) ** tree.order_along(leaf, name) for name, (a, b) in zip(frame.names, frame.bounds)]
        return self._size(tree.field(tree.name_of(leaf), frame)) / math.prod(spans)

    def residual(self, expr: Expr, sample: Sample) -> Residual:
        """A residual at some points. The error of each input is carried through it."""
        program, values = Program([expr]), sample.values
        for name, x in sample.below.points.items() if sample.below else ():
            values[name + BELOW] = x
        doubts: dict[str | Expr, tuple[Array | float, float]] = {}
        keys: list[str | Expr] = [*tree.unknown_leaves(expr), *(expr.symbols & self.numbers.keys())]
        for key in keys:
            if isinstance(key, Expr) and key.op == "field":
                values[key], doubt = self._derivative(key, sample)
                doubts[key] = doubt, max(self._size(key), self._natural_size(key))
            else:
                number, error = self.numbers[key if isinstance(key, str) else key.value]
                values[key], doubts[key] = number, (MARGIN * error, abs(number))
        value, terms = program(values)[0], np.zeros(())
        allowed = MARGIN * evaluate_with_error(expr, values).error
        for key, (uncertainty, typical) in doubts.items():
            local = typical + np.abs(values[key])
            step = 1e-6 * local + uncertainty + 1e-150
            slope = np.abs(program({**values, key: values[key] + step})[0] - value) / step
            allowed, terms = allowed + slope * (uncertainty + _SLACK * local), terms + slope * local
        value, allowed, terms, valid = np.broadcast_arrays(value, allowed, terms, sample.valid)
        sound = valid & np.isfinite(value) & np.isfinite(allowed)
        size = float(np.median(terms[sound])) if sound.any() else 0.0
        return Residual(np.where(sound, value, 0.0), np.where(sound, allowed, np.inf), size)

    def check(self, requirement: Requirement | Joint) -> Check | None:
        """Try one requirement. None if its place lies outside the shape."""
        if isinstance(requirement, Joint):
            return self._across(requirement)
        if not requirement.side:
            return self._inside(requirement)
        if self.series or boundaries.is_side_of_box(self.statement, requirement.side):
            return self._on_side(requirement)
        near, far = (boundaries.beside(self.statement, requirement.side, False, k * _JOINT_STEP) for k in (1, 3))
        if not near.valid.any():
            return None
        return _judged(requirement.label, "condition", self._limit(requirement.residual, near, far), near)

    def _limit(self, expr: Expr, near: Sample, far: Sample) -> Residual:
        """A limit is read a small step away. A longer step shows what that costs."""
        found, farther = self.residual(expr, near), self.residual(expr, far)
        return found._replace(allowed=found.allowed + farther.allowed + MARGIN * np.abs(farther.value - found.value))

    def _inside(self, requirement: Requirement) -> Check:
        label, _, expr = requirement
        check = _judged(label, "equation", self.residual(expr, self.inner), self.inner)
        if check.status != FAILS and not expr.flags & (tree.SERIES | tree.DATA):  # those may fail close to a side
            for sample in self.close:
                if (found := self.residual(expr, sample)).failing.any():
                    return _judged(label, "equation", found, sample)
        return check

    def _side(self, side: str, inset: float = 0.0) -> Sample:
        if (side, inset) not in self._sides:
            sampler = boundaries.on_side if boundaries.is_side_of_box(self.statement, side) else boundaries.beside
            self._sides[side, inset] = sampler(self.statement, side, self.series, inset)
        return self._sides[side, inset]

    def _on_side(self, requirement: Requirement) -> Check | None:
        label, side, expr = requirement
        if side in self.statement.places or not (sample := self._side(side)).valid.any():  # a series blurs a joint
            return None
        found = self.residual(expr, sample)
        if self.series and found.failing.any():
            # A sine series is zero on the side even if its limit from inside is not, and only that limit counts.
            far, near = (self.residual(expr, self._side(side, inset)) for inset in _INSETS)
            slack = far.allowed + near.allowed + found.allowed
            approaches = np.abs(near.value - found.value) <= 0.7 * np.abs(far.value - found.value) + slack
            is_limit = approaches & (slack < 0.1 * np.abs(found.value))
            found = found._replace(allowed=np.where(found.failing & ~is_limit, np.inf, found.allowed))
        return _judged(label, "condition", found, sample)

    def _across(self, joint: Joint) -> Check | None:
        low, high = self.statement.frame.bounds[self.statement.frame.names.index(joint.axis)]
        step = _JOINT_STEP * max(high - low, abs(low), abs(high))
        near, far = (
            samples.on_joint(self.statement, joint.axis, joint.below - h, joint.above + h, self.series)
            for h in (step, 3 * step)
        )
        if not near.valid.any():
            return None
        found = self._limit(joint.residual, near, far)
        if not found.failing.any():
            return _judged(joint.label, joint.kind, found, near)
        spot = worst_spot(found.value, found.failing)
        place, load = near.place(spot) | {joint.axis: joint.above}, self.residual(joint.load, near).value[spot]
        miss, allowed = float(found.value[spot]), float(found.allowed[spot])
        jump = miss + load if abs(miss + load) > allowed else 0.0
        detail = f"it jumps by {jump:.6g} at {place_text(place)}; the jump should be {load:.6g}"
        return Check(joint.label, joint.kind, FAILS, detail, miss, allowed, 0.0, place)

    def fit_eigenvalue(self, name: str, equations: list[Expr]) -> None:
        """Take the eigenvalue that suits the formulas best, if the equations hold it. They are linear in it."""
        kept, guess = self.numbers, abs(self.numbers.get(name, (1.0, 0.0))[0]) or 1.0
        values, allowed = [], np.zeros(())
        for trial in (0.0, guess):
            self.numbers = {**kept, name: (trial, 0.0)}
            found = [self.residual(each, self.inner) for each in equations if self.can_try(each)]
            values.append(np.ravel([each.value for each in found]))
            allowed = allowed + np.ravel([each.allowed for each in found])
        self.numbers, sound = kept, np.isfinite(allowed)
        rest, slope = values[0][sound], (values[1] - values[0])[sound] / guess
        if slope.any():
            value = -float(rest @ slope / (slope @ slope))
            error = float(allowed[sound] @ np.abs(slope) / (slope @ slope))
            self.numbers[name] = value, error * (1 + abs(value) / guess) / MARGIN


def _judged(label: str, kind: str, residual: Residual, sample: Sample) -> Check:
    """A residual fails at any one point. It holds if a failure would have shown at half of them."""
    value, allowed, size = residual
    if residual.failing.any():
        place = sample.place(spot := worst_spot(value, residual.failing))
        detail = f"the residual is {value[spot]:.4g} at {place_text(place)}; it should be 0"
        return Check(label, kind, FAILS, detail, float(value[spot]), float(allowed[spot]), 0.0, place)
    sharp = allowed <= max(RESOLUTION * size, 1e-140)
    if sharp.sum() < 0.5 * sample.valid.sum():
        return Check(label, kind, UNDECIDED, "the formula cannot be evaluated closely enough there, term by term")
    worst = largest(value[sharp])
    return Check(label, kind, HOLDS, f"the residual is at most {worst:.1e}", worst, largest(allowed[sharp]), 0.0)
