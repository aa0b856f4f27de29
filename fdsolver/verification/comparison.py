"""Comparing claimed numbers and fields with the numerical solution."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter

from fdsolver.accuracy.level import Goal
from fdsolver.errors import ToleranceError
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand, partial
from fdsolver.results.fields import Fields
from fdsolver.results.solution import Result, Solution
from fdsolver.support.arrays import EPS, Array, largest
from fdsolver.verification.claims import Formula, last_unit
from fdsolver.verification.samples import Sample
from fdsolver.verification.substitution import MARGIN, RESOLUTION
from fdsolver.verification.verdict import FAILS, HOLDS, UNDECIDED, Check, place_text

_TOO_COARSE = "the solver's own error is too large to tell"


def best_solution(subject: Any, options: Mapping[str, Any]) -> tuple[Solution, bool]:
    """The solution, even if it is short of the tolerance, and whether it met it."""
    try:
        return subject.solve(**options), True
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

    def field(self, name: Any, points: Mapping[str, Array]) -> tuple[Any, Any]:
        """An expression and its error."""
        value = self.solution.evaluate(name, **points)
        gap = 0.0 if self.reference is self.solution else np.abs(value - self.reference.evaluate(name, **points))
        return value, gap + self.reference.estimate(name, **points)


@dataclass(frozen=True, eq=False)
class Comparison:
    """A claimed field beside the numerical one. Modes are combined with ``weights`` to suit the claim."""

    name: str
    formula: Formula
    statement: Any
    parts: list[Any]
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
        holds = gap + MARGIN * error <= half or (gap <= half + 3 * error and error <= 1e-6 * half)
        places = -int(claim.as_tuple().exponent)
        remedy = f"to these digits it is {value:.{places}f}" if 0 <= places <= 16 else ""
    else:
        claimed, half, remedy = 0.0, 0.0, ""
        if isinstance(claim, Formula):
            found, rounding = claim.at({}, 1e-13)
            if found.diverges.any():
                return Check(name, "series", FAILS, f"the series diverges; the right value is {right}", right=value)
            claimed, half, error = float(found.value), float(rounding), error + float(found.error)
        gap, shown = abs(claimed - value), f"{claimed:.12g}"
        holds = gap <= half + 3 * error and MARGIN * error <= max(RESOLUTION * size, half)
    if holds:
        status, detail = HOLDS, f"{shown} agrees with {right}"
    elif gap > half + 3 * MARGIN * error:  # one number has no neighbors to back its estimate
        share = f" ({100 * gap / abs(value):.3g}%)" if abs(value) > MARGIN * error else ""
        status = FAILS
        detail = f"{shown} is off by {claimed - value:.3g}{share}; the right value is {right}"
        detail += f", and {remedy}" if remedy and MARGIN * error < half else ""
    else:
        why = _TOO_COARSE if error < math.inf else "no convergence was seen, so it may be infinite or undefined"
        status, detail = UNDECIDED, f"{shown} against {right}: {why}"
    return Check(name, "number", status, detail, claimed - value, error, value)


def _least_size(name: str, solution: Solution, sample: Sample) -> float:
    """The size that a derived field would have if nothing in it cancelled. A field that is zero is judged by it."""
    statement, total = solution.reader.state.statement, 0.0
    expr = expand(statement.bound(solution.reader.scope.read(name)))
    for leaf in tree.unknown_leaves(expr):
        if leaf.op == "field" and not expr.flags & tree.REDUCED:
            spans = zip(statement.frame.names, np.diff(statement.frame.bounds).ravel())
            term = solution.evaluate(partial(expr, leaf) * tree.field(leaf.value[0], leaf.frame), **sample.points)
            size = np.abs(term[np.isfinite(term)])
            total += largest(size) / math.prod(span ** tree.order_along(leaf, x) for x, span in spans)
    return 1e-2 * total


def _fit_modes(whole: Comparison, claimed: Array, sample: Sample, numerical: Numerical) -> tuple[Comparison, Array]:
    """The combination of equal modes that is nearest to the claim, and its distance from those of another grid."""

    def fit(modes: list[Any], target: Array) -> tuple[Array, Array]:
        columns = np.stack([mode.evaluate(whole.name, **sample.points) for mode in modes], axis=-1)
        sound = np.isfinite(target) & np.isfinite(columns).all(axis=-1)
        weights = np.linalg.lstsq(columns[sound], target[sound], rcond=None)[0]
        return weights, np.nan_to_num(columns @ weights - target)

    solution, reference = numerical.solution, numerical.reference
    values = [next(iter(mode.reader.state.parameters.values())) for mode in solution.modes]
    groups = dict.fromkeys(tuple(k for k, b in enumerate(values) if abs(a - b) <= 1e-5 * abs(a)) for a in values)
    fits = [([solution.modes[k] for k in group], *fit([solution.modes[k] for k in group], claimed)) for group in groups]
    modes, weights, _ = min(fits, key=lambda found: float(np.linalg.norm(found[2])))
    best = replace(whole, parts=modes, weights=weights)
    others = [
        Fields(reference.domain, reference.reader.scope, reference.names, state)
        for state in reference.outcome.levels[-2:][0].states
    ]
    return best, np.abs(fit(others, best.numerical(sample.points))[1])


def compare_field(
    name: str, formula: Formula, numerical: Numerical, statement: Any, sample: Sample, resolution: float
) -> tuple[Check, Comparison]:
    """Judge a formula by its difference from the numerical field, which must be visible down to ``resolution``."""
    solution, (found, rounding) = numerical.solution, formula.at(sample.points)
    claimed, doubt = (np.broadcast_to(part, sample.valid.shape) for part in (found.value, found.error))
    whole = Comparison(name, formula, statement, [solution], np.ones(1))
    if solution.modes:
        whole, error = _fit_modes(whole, np.where(doubt <= np.abs(claimed), claimed, np.nan), sample, numerical)
        value, least = whole.numerical(sample.points), 0.0
        rounding = rounding + largest(np.nan_to_num(rounding))  # the fit spreads it over all points
        if not np.any(claimed[sample.valid]) and name in statement.unknowns and len(statement.unknowns) == 1:
            return Check(name, "field", FAILS, "the formula is zero everywhere, and a mode is not"), whole
    else:
        (value, error), least = numerical.field(name, sample.points), _least_size(name, solution, sample)
    valid = sample.valid & np.isfinite(value)
    if not valid.any():
        return Check(name, "field", UNDECIDED, "the numerical field is not finite"), whole
    # An estimate may be small by accident at one point, but not at its neighbors too.
    error = maximum_filter(np.where(valid, np.where(np.isnan(error), np.inf, error), 0.0), 5, mode="nearest")
    error = np.maximum(error, np.median(error[valid]))
    size = max(largest(value[valid]), least)
    allowed = MARGIN * (error + doubt) + 1.01 * rounding + 1e-10 * size  # iterative solvers stop near there
    gap = np.where(valid & np.isfinite(allowed) & np.isfinite(claimed), claimed - value, 0.0)
    if (failing := np.abs(gap) > allowed).any():
        spot = tuple(map(int, np.unravel_index(np.argmax(np.abs(gap) * failing), gap.shape)))
        place = sample.place(spot)
        detail = (
            f"the formula gives {claimed[spot]:.9g} at {place_text(place)}, and the "
            f"{'nearest mode has' if solution.modes else 'right value is'} {Result(value[spot], error[spot])}; "
            f"it is off by {gap[spot]:.3g}" + _pattern(claimed[gap != 0], value[gap != 0], allowed[gap != 0])
        )
        numbers = map(float, (gap[spot], error[spot] + doubt[spot], value[spot]))
        return Check(name, "field", FAILS, detail, next(numbers), next(numbers), next(numbers), place), whole
    sharp = valid & np.isfinite(claimed) & (MARGIN * (error + doubt) <= resolution * size)
    worst, blur = largest(gap[sharp if sharp.any() else valid]), float(np.median((error + doubt)[valid]))
    if sharp.sum() >= 0.9 * valid.sum():
        detail = f"the formula is within {worst:.1e} of the numerical {'mode' if solution.modes else 'solution'}"
        detail += ", as its rounded constants allow" if formula.variants else ""
        return Check(name, "field", HOLDS, f"{detail}, whose size is {size:.3g}", worst, blur), whole
    why = _TOO_COARSE
    if np.sum(valid & ~(MARGIN * doubt <= np.maximum(resolution * size, MARGIN * error))) > 0.1 * valid.sum():
        why = "the formula is undefined, or its truncation or round-off error is too large to tell"
    return Check(name, "field", UNDECIDED, f"the difference is {worst:.1e}, and {why}", worst, blur), whole


def _pattern(claimed: Array, right: Array, allowed: Array) -> str:
    """Name the slip if one factor or one constant accounts for it."""
    slack = allowed + 1e-3 * largest(claimed - right)
    factor, shift = claimed @ right / max(right @ right, 1e-300), np.median(claimed - right)
    if factor and np.all(np.abs(claimed - factor * right) <= slack):
        return f". Everywhere it is {factor:.7g} times the right value"
    return f". Everywhere it is off by {shift:.6g}" if np.all(np.abs(claimed - shift - right) <= slack) else ""
