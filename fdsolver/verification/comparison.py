"""Comparing claimed numbers and fields with the numerical solution."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from fdsolver.accuracy.level import Goal
from fdsolver.assembly.statement import Statement
from fdsolver.errors import InputError, ToleranceError
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand, partial, substitute_fields
from fdsolver.expressions.sums.summation import Summed
from fdsolver.expressions.tree import Expr
from fdsolver.results.fields import Fields
from fdsolver.results.solution import Result, Solution
from fdsolver.structures.base import Model
from fdsolver.support.arrays import EPS, Array, largest
from fdsolver.verification import samples
from fdsolver.verification.checks import FAILS, HOLDS, MARGIN, RESOLUTION, UNDECIDED, WIDE_MARGIN, Check, place_text
from fdsolver.verification.claims import Formula, last_unit
from fdsolver.verification.samples import Sample, worst_spot

ROUGHLY = 1e-2  # the relative difference that must be visible where the substitution is the main evidence
_ITERATION_ERROR = 1e-10  # of a field's size: iterative solvers stop near there
_EQUAL_EIGENVALUES = 1e-5  # relative; the modes of closer ones may come out mixed
_TOO_COARSE = "the solver's own error is too large to tell"


def best_solution(model: Model, options: Mapping[str, object]) -> tuple[Solution, bool]:
    """The solution, even if it is short of the tolerance, and whether it met it."""
    try:
        return model.solve(**options), True
    except ToleranceError as error:
        if error.solution is None:
            raise
        return error.solution, False


@dataclass(frozen=True, eq=False)
class Numerical:
    """A solution with errors. On a fixed grid they come from a ``reference`` that was solved to a tolerance."""

    solution: Solution
    reference: Solution

    def result(self, name: str) -> tuple[float, float]:
        """A result and its error."""
        value, best = self.solution.results[name].value, self.reference.results.get(name, Result(0, None))
        return value, math.inf if best.error is None else abs(value - best.value) + best.error

    def field(self, expression: str | Expr, points: Mapping[str, Array]) -> tuple[Array, Array]:
        """An expression and its error."""
        value, error = self.solution.evaluate(expression, **points), self.reference.estimate(expression, **points)
        if self.reference is not self.solution:
            error = error + np.abs(value - self.reference.evaluate(expression, **points))
        return np.asarray(value), np.asarray(error)

    def in_cells(self, statement: Statement, series: bool) -> Sample:
        """Points that are dense where the grid is fine."""
        return samples.in_cells(statement, self.reference.reader.state.space, series)


@dataclass(frozen=True, eq=False)
class Comparison:
    """A claimed field beside the numerical one. Modes are combined with ``weights`` to suit the claim."""

    name: str
    formula: Formula
    statement: Statement
    parts: Sequence[Fields]
    weights: Array

    def numerical(self, points: Mapping[str, Array]) -> Array:
        """The numerical field."""
        return np.asarray(sum(w * part.evaluate(self.name, **points) for w, part in zip(self.weights, self.parts)))


def compare_number(name: str, claim: Decimal | Formula, numerical: Numerical) -> Check:
    """Judge printed digits, or a formula for one number."""
    value, error = numerical.result(name)
    error += 4 * EPS * abs(value)
    goal = numerical.reference.outcome.levels[-1].goals.get(Goal(name))
    size, right = max(abs(value), 1e-3 * goal.size if goal else 0.0), f"{Result(value, error)}"
    if isinstance(claim, Decimal) and str(claim).lstrip("-") != "0":
        claimed, half = float(claim), last_unit(claim) / 2
        gap, shown = abs(claimed - value), str(claim)
        is_tie = gap <= half + 3 * error and error <= 1e-6 * half  # as 0.125 may be rounded either way
        holds = gap + MARGIN * error <= half or is_tie
        places = -int(claim.as_tuple().exponent)
        remedy = f"to these digits it is {value:.{places}f}" if 0 <= places <= 16 else ""
    else:
        claimed, half, remedy = 0.0, 0.0, ""
        if isinstance(claim, Formula):
            found, rounding = claim.at({}, 1e-13)
            if found.diverges.any():
                return Check(name, "series", FAILS, f"the series diverges; the right value is {right}", right=value)
            if not np.isfinite(found.value):
                detail = f"the formula has no finite, real value; the right value is {right}"
                return Check(name, "number", UNDECIDED, detail, right=value)
            claimed, half, error = float(found.value), float(rounding), error + float(found.error)
        gap, shown = abs(claimed - value), f"{claimed:.12g}"
        holds = gap <= half + 3 * error and MARGIN * error <= max(RESOLUTION * size, half)
    if holds:
        status, detail = HOLDS, f"{shown} agrees with {right}"
    elif gap > half + WIDE_MARGIN * error:
        share = f" ({100 * gap / abs(value):.3g}%)" if abs(value) > MARGIN * error else ""
        status = FAILS
        detail = f"{shown} is off by {claimed - value:.3g}{share}; the right value is {right}"
        detail += f", and {remedy}" if remedy and MARGIN * error < half else ""
    else:
        why = _TOO_COARSE if error < math.inf else "no convergence was seen, so it may be infinite or undefined"
        status, detail = UNDECIDED, f"{shown} against {right}: {why}"
    return Check(name, "number", status, detail, claimed - value, error, value)


def check_constraint(label: str, residual: Expr, formulas: Mapping[str, Formula], numerical: Numerical) -> Check | None:
    """Put formulas into a constraint, integrating them on the solution's grid. None if it cannot be told."""
    solution, exact = numerical.reference, {name: formula.expr for name, formula in formulas.items()}

    def rounding(name: str, value: float) -> float:
        def value_with(expr: Expr) -> float:
            return float(solution.evaluate(substitute_fields(residual, {**exact, name: expr})))

        return float(formulas[name].spread(value_with, value))

    substituted = substitute_fields(residual, exact)
    if any(leaf.op == "field" for leaf in tree.unknown_leaves(substituted)):
        return None
    try:
        value, size, doubt, _ = solution.reader.state.measure(solution.reader.bound(substituted))
        allowed = MARGIN * (doubt + float(solution.estimate(substituted))) + _ITERATION_ERROR * size
        allowed += 1.01 * sum(rounding(name, value) for name in formulas)
    except InputError:  # a series that cannot be summed at every point of the quadrature
        return None
    if abs(value) > allowed:
        return Check(label, "constraint", FAILS, f"the residual is {value:.4g}; it should be 0", value, allowed, 0.0)
    if allowed <= RESOLUTION * size:
        return Check(label, "constraint", HOLDS, f"the residual is {abs(value):.1e}", abs(value), allowed, 0.0)
    return None


class _Values(NamedTuple):
    """A claimed and a numerical field at the points of a sample. ``valid`` marks where the latter has a value."""

    sample: Sample
    valid: Array
    claimed: Array
    doubt: Array  # the formula's truncation and round-off
    rounding: Array  # the effect of its rounded constants
    value: Array
    error: Array

    @property
    def gap(self) -> Array:
        """Claimed minus numerical, and zero where either is not known."""
        known = self.valid & np.isfinite(self.claimed + self.doubt + self.rounding + self.error)
        return np.where(known, self.claimed - self.value, 0.0)


def _values(sample: Sample, claimed: Sequence[Array], value: Array, error: Array) -> _Values:
    valid = sample.valid & np.isfinite(value)
    if valid.any():  # an estimate may be small by accident at one point, but not at its neighbors too
        error = sample.largest_nearby(np.where(valid, np.where(np.isnan(error), np.inf, error), 0.0))
        error = np.maximum(error, np.median(error[valid]))
    return _Values(sample, valid, claimed[0], claimed[1], claimed[2], value, error)


def _claimed(found: Summed, rounding: Array, sample: Sample) -> list[Array]:
    """A formula's values, their error, and the effect of its rounded constants, at every point of a sample."""
    return [np.broadcast_to(part, sample.valid.shape) for part in (found.value, found.error, rounding)]


def compare_field(
    name: str, formula: Formula, numerical: Numerical, statement: Statement, sample: Sample, resolution: float
) -> tuple[Check, Comparison]:
    """Judge a formula by its difference from the numerical field, which must be visible down to ``resolution``."""
    solution, (claimed, doubt, rounding) = numerical.solution, _claimed(*formula.on(sample), sample)
    whole = Comparison(name, formula, statement, [solution], np.ones(1))
    if solution.modes:
        whole, error = _fit_modes(whole, np.where(doubt <= np.abs(claimed), claimed, np.nan), sample, numerical)
        value, least = whole.numerical(sample.points), 0.0
        rounding = rounding + largest(np.nan_to_num(rounding))  # the fit spreads it over all points
        if not np.any(claimed[sample.valid]) and statement.unknowns == (name,):
            return Check(name, "field", FAILS, "the formula is zero everywhere, and a mode is not"), whole
    else:
        (value, error), least = numerical.field(name, sample.points), _least_size(name, solution, sample)
    values = _values(sample, (claimed, doubt, rounding), value, error)
    if not values.valid.any():
        return Check(name, "field", UNDECIDED, "the numerical field is not finite"), whole
    size, close = max(largest(value[values.valid]), least), None if solution.modes else _in_cells(whole, numerical)
    if close and (name in statement.unknowns or np.nanmedian(np.abs(value) - MARGIN * values.error) <= 0):
        size = max(size, largest(close.value[close.valid]))  # it may live in a layer; a derived field may be singular
    allowed = MARGIN * (values.error + doubt) + 1.01 * rounding + _ITERATION_ERROR * size
    if failure := _failure(name, values, allowed, bool(solution.modes)):
        return failure, whole
    check = _agreement(whole, values, size, resolution, solution)
    objection = close and _objection(name, close, size, must_see=resolution < ROUGHLY and check.status == HOLDS)
    return objection or check, whole


def _in_cells(whole: Comparison, numerical: Numerical) -> _Values | None:
    """Both fields where the grid is fine."""
    sample = numerical.in_cells(whole.statement, whole.formula.is_series)
    if not sample.valid.any():
        return None
    claimed = _claimed(*whole.formula.at(sample.points, 1e-2 * RESOLUTION, sample.valid), sample)
    return _values(sample, claimed, *numerical.field(whole.name, sample.points))


def _objection(name: str, values: _Values, size: float, must_see: bool) -> Check | None:
    """What speaks against a formula where the grid is fine. With ``must_see``, a blurred solution does too."""
    local = np.maximum(size, np.abs(values.value))
    allowed = WIDE_MARGIN * (values.error + values.doubt) + 1.01 * values.rounding + RESOLUTION * local
    if failure := _failure(name, values, allowed, is_mode=False):
        return failure
    blurred = values.valid & ~(MARGIN * (values.error + values.doubt) <= ROUGHLY * local)
    if must_see and blurred.sum() > 0.5 * values.valid.sum():  # at a singular point, some always are
        place = values.sample.place(worst_spot(values.error, blurred))
        return Check(name, "field", UNDECIDED, f"near {place_text(place)}, the errors are too large to tell")
    return None


def _failure(name: str, values: _Values, allowed: Array, is_mode: bool) -> Check | None:
    gap = values.gap
    if not (failing := np.abs(gap) > allowed).any():
        return None
    place = values.sample.place(spot := worst_spot(gap, failing))
    right, error, known = float(values.value[spot]), float(values.error[spot]), gap != 0
    detail = (
        f"the formula gives {values.claimed[spot]:.9g} at {place_text(place)}, and the "
        f"{'nearest mode has' if is_mode else 'right value is'} {Result(right, error)}; it is off by {gap[spot]:.3g}"
    )
    if known.sum() > 0.5 * values.valid.sum():
        detail += _pattern(values.claimed[known], values.value[known], allowed[known])
    return Check(name, "field", FAILS, detail, float(gap[spot]), error + float(values.doubt[spot]), right, place)


def _agreement(whole: Comparison, values: _Values, size: float, resolution: float, solution: Solution) -> Check:
    """A formula that fails nowhere holds if a failure would have shown at nine points in ten."""
    valid, blur = values.valid, values.error + values.doubt
    sharp = valid & np.isfinite(values.claimed) & (MARGIN * blur <= resolution * size)
    worst, typical = largest(values.gap[sharp if sharp.any() else valid]), float(np.median(blur[valid]))
    if sharp.sum() >= 0.9 * valid.sum():
        detail = f"the formula is within {worst:.1e} of the numerical {'mode' if solution.modes else 'solution'}"
        detail += ", as its rounded constants allow" if whole.formula.variants else ""
        return Check(whole.name, "field", HOLDS, f"{detail}, whose size is {size:.3g}", worst, typical)
    why = _TOO_COARSE
    if np.sum(valid & ~(values.doubt <= np.maximum(resolution * size / MARGIN, values.error))) > 0.1 * valid.sum():
        why = "the formula is undefined, or its truncation or round-off error is too large to tell"
    return Check(whole.name, "field", UNDECIDED, f"the difference is {worst:.1e}, and {why}", worst, typical)


def _pattern(claimed: Array, right: Array, allowed: Array) -> str:
    """Name the slip if one factor or one constant accounts for it."""
    slack = allowed + 1e-3 * largest(claimed - right)
    factor, shift = claimed @ right / max(right @ right, 1e-300), np.median(claimed - right)
    if factor and np.all(np.abs(claimed - factor * right) <= slack):
        return f". Everywhere it is {factor:.7g} times the right value"
    return f". Everywhere it is off by {shift:.6g}" if np.all(np.abs(claimed - shift - right) <= slack) else ""


def _least_size(name: str, solution: Solution, sample: Sample) -> float:
    """A hundredth of the size that a derived field would have if nothing in it cancelled. Zero is judged by it."""
    frame, expr, total = solution.domain.frame, expand(solution.reader.bound(name)), 0.0
    for leaf in tree.unknown_leaves(expr):
        if leaf.op == "field" and not expr.flags & tree.REDUCED:
            spans = [(b - a) ** tree.order_along(leaf, axis) for axis, (a, b) in zip(frame.names, frame.bounds)]
            term = solution.evaluate(partial(expr, leaf) * tree.field(leaf.value[0], leaf.frame), **sample.points)
            total += largest(term[np.isfinite(term)]) / math.prod(spans)
    return 1e-2 * total


def _fit_modes(whole: Comparison, claimed: Array, sample: Sample, numerical: Numerical) -> tuple[Comparison, Array]:
    """The combination of equal modes that is nearest to the claim, and its distance from those of another grid."""

    def fit(modes: Sequence[Fields], target: Array) -> tuple[Array, Array]:
        columns = np.stack([mode.evaluate(whole.name, **sample.points) for mode in modes], axis=-1)
        sound = np.isfinite(target) & np.isfinite(columns).all(axis=-1)
        weights = np.linalg.lstsq(columns[sound], target[sound], rcond=None)[0]
        return weights, np.nan_to_num(columns @ weights - target)

    solution, reference = numerical.solution, numerical.reference
    values = [next(iter(mode.reader.state.parameters.values())) for mode in solution.modes]
    groups = dict.fromkeys(
        tuple(mode for mode, b in zip(solution.modes, values) if abs(a - b) <= _EQUAL_EIGENVALUES * abs(a))
        for a in values
    )
    fits = [(modes, *fit(modes, claimed)) for modes in groups]
    modes, weights, _ = min(fits, key=lambda found: float(np.linalg.norm(found[2])))
    best = replace(whole, parts=modes, weights=weights)
    others = [
        Fields(reference.domain, reference.reader.scope, reference.names, state)
        for state in reference.outcome.levels[-2:][0].states
    ]
    return best, np.abs(fit(others, best.numerical(sample.points))[1])
