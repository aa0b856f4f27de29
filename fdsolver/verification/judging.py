"""Judging claims at one set of the parameters' values: by substitution, and against the numerical solution."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fdsolver.bvp.reading.options import merge_options
from fdsolver.errors import InputError, SolveError, check_names, located
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import linear_parts
from fdsolver.results.solution import Solution
from fdsolver.structures.base import Model, problem_of
from fdsolver.verification import samples
from fdsolver.verification.checks import FAILS, HOLDS, RESOLUTION, UNDECIDED, Check, place_text
from fdsolver.verification.claims import read_claims
from fdsolver.verification.comparison import (
    ROUGHLY,
    Comparison,
    Numerical,
    best_solution,
    check_constraint,
    compare_field,
    compare_number,
)
from fdsolver.verification.joints import Joint, joints
from fdsolver.verification.substitution import Substitution
from fdsolver.verification.variation import Requirement, named, requirements

GRID_OPTIONS = ("cells", "nodes", "spacing", "order", "scheme")
_TOLERANCES = (1e-6, 1e-8, 1e-10, 1e-12, 1e-14)  # tried in turn; on a line the first saves nothing
_DIVERGENT_SHARE = 0.02  # of the points: fewer may be singular points, where a right series diverges too


@dataclass(frozen=True, eq=False)
class Judgment:
    """The findings at one set of values. ``solves`` counts the tolerances that it took."""

    status: str
    checks: list[Check]
    warnings: list[str] = field(default_factory=list)
    solution: Solution | None = None
    comparisons: list[Comparison] = field(default_factory=list)
    solves: int = 1


def judge(
    model: Model, claims: Mapping[str, object], options: Mapping[str, object], most_solves: int = len(_TOLERANCES)
) -> Judgment:
    """Judge claims at the stated values, lowering the tolerance until they are decided."""
    with np.errstate(all="ignore"):
        return _Case(model, claims, options).run(most_solves)


class _Case:
    """The claims on one problem, and the evidence so far."""

    def __init__(self, model: Model, claims: Mapping[str, object], options: Mapping[str, object]) -> None:
        self.model, self.problem, self.options = model, problem_of(model), options
        self.statement, self.merged = self.problem.definition.statement, merge_options(self.problem.options, options)
        read = read_claims(model, claims)
        self.fields, self.numbers = read.fields, read.numbers
        self.unknowns = {name: formula for name, formula in self.fields.items() if name in self.statement.unknowns}
        self.series = any(formula.is_series for formula in self.fields.values())
        self.sample = samples.interior(self.statement, self.series)
        self.required = requirements(self.problem) if self.unknowns else []
        self._substituted: tuple[dict[str, tuple[float, float]], list[Check]] | None = None

    def run(self, most_solves: int) -> Judgment:
        flaws, judgment = self._flaws(), None
        try:
            for count, numerical in enumerate(self._solutions(), 1):
                judgment = replace(self._judge(numerical, flaws), solves=count)
                if judgment.status != "undecided" or count == most_solves:
                    break
        except SolveError as error:
            judgment = judgment or self._without_solution(flaws, error)
        assert judgment is not None
        if judgment.status == "undecided" and self.merged.keys() & {"tol", "cells", "nodes"}:
            judgment.warnings.append(
                "The tolerance or the grid was given. Leave it out to have it chosen for the claim."
            )
        return judgment

    def _without_solution(self, flaws: list[Check], error: SolveError) -> Judgment:
        """The solver failed from its own start. From a claim that passes substitution, it may not."""
        tried = [check for check in self._substitute(None) if not self._is_hint(check)]
        if not _any_fails([*flaws, *tried]) and (numerical := self._from_the_claim()):
            return self._judge(numerical, flaws)
        return _concluded([*flaws, Check("the numerical solution", "field", UNDECIDED, error.cause)], tried)

    def _is_hint(self, check: Check) -> bool:
        return self.series and check.kind == "periodicity"

    def _solutions(self) -> Iterator[Numerical]:
        """Numerical solutions, each better than the one before."""
        if "cells" in self.merged or "nodes" in self.merged:
            fixed = self.model.solve(**self.options)
            free = {**self.options, **dict.fromkeys(GRID_OPTIONS), "tol": _TOLERANCES[0]}
            yield Numerical(fixed, best_solution(self.model, free)[0])
            return
        tolerances = _TOLERANCES[1:] if len(self.problem.domain.names) == 1 else _TOLERANCES
        for tol in [self.merged["tol"]] if "tol" in self.merged else tolerances:
            solution, reached = best_solution(self.model, {**self.options, "tol": tol})
            yield Numerical(solution, solution)
            if not reached:
                return

    def _flaws(self) -> list[Check]:
        """Series that diverge, and closed forms that have no value."""
        checks, valid = [], self.sample.valid
        for name, formula in self.fields.items():
            found = formula.on(self.sample)[0]
            if (wrong := found.diverges & valid).any():
                status = FAILS if wrong.sum() > _DIVERGENT_SHARE * valid.sum() else UNDECIDED
                place = self.sample.place(tuple(np.argwhere(wrong)[0]))
                checks.append(Check(name, "series", status, f"the series diverges at {place_text(place)}", place=place))
            elif (wrong := ~np.isfinite(found.value) & valid).any():
                place = self.sample.place(tuple(np.argwhere(wrong)[0]))
                detail = f"the formula has no finite, real value at {place_text(place)}"
                checks.append(Check(name, "field", UNDECIDED, detail, place=place))
        return checks

    def _judge(self, numerical: Numerical, flaws: list[Check]) -> Judgment:
        with located("claim"):
            known = [*numerical.solution.results, *self.problem.definition.field_names]
            check_names((name for name in self.numbers if name not in numerical.solution.results), known, "result")
        tried, warnings = self._substitute(numerical), []
        hints = [check for check in tried if self._is_hint(check)]
        tried = [check for check in tried if not self._is_hint(check)]
        proved, sound = self._proves(tried), not _any_fails([*flaws, *tried])
        checks, comparisons = self._compare(numerical, proved)
        if sound and _any_fails(checks) and (other := self._from_the_claim()):
            again = self._compare(other, proved)
            if not _any_fails(again[0]):
                warnings.append("The problem has more than one solution: from its own start, the solver finds another.")
                numerical, (checks, comparisons) = other, again
        if sound and (numerical.solution.modes or (proved and not self._is_linear())):
            checks = [_may_be_another(check) for check in checks]
        # These rest on a quadrature, or on a series at its very ends. They explain a refutation, and never make one.
        hints += self._constraints(numerical)
        tried += [check for check in hints if check.status != FAILS or _any_fails([*tried, *checks])]
        checks += [compare_number(name, claim, numerical) for name, claim in self.numbers.items()]
        found, solution = _concluded([*flaws, *checks], tried), numerical.solution
        return replace(found, warnings=[*warnings, *solution.warnings], solution=solution, comparisons=comparisons)

    def _substitute(self, numerical: Numerical | None) -> list[Check]:
        """Try the equations, the conditions and the joints. They are tried again only if an unknown number moved."""
        if not self.unknowns:
            return []
        edges = samples.edges_with(self.statement, [f.expr for f in self.unknowns.values() if not f.is_series])
        across = joints(self.statement, edges)
        if self.series:  # on a break, a series gives only the mean of both sides
            across = [joint for joint in across if joint.kind == "periodicity"]
        required: list[Requirement | Joint] = [*self.required, *across]
        numbers = self._unknown_numbers(required, numerical)
        if self._substituted is None or self._substituted[0] != numbers:
            close = [] if self.series else [samples.toward_edges(self.statement, edges)]
            if numerical and not self.series:
                close.append(numerical.in_cells(self.statement, series=False))
            self._substituted = numbers, self._try_all(required, numbers, [s for s in close if s.valid.any()])
        return list(self._substituted[1])

    def _free_parameters(self) -> list[str]:
        """The eigenvalue, or the parameter that stands for a decay rate."""
        return [role.value for role in self.statement.bindings.values() if role.op == "symbol"]

    def _unknown_numbers(
        self, required: Sequence[Requirement | Joint], numerical: Numerical | None
    ) -> dict[str, tuple[float, float]]:
        """The value and error of each number that is solved for, as the numerical solution has them."""
        if numerical is None or numerical.solution.modes:
            return {}
        numbers = dict.fromkeys(self._free_parameters(), (0.0, 0.0))
        for leaf in tree.unknown_leaves(*(each.residual for each in required)):
            if leaf.op == "scalar":
                value, error = numerical.field(leaf, {})
                numbers[leaf.value] = float(value), float(error)
        return numbers

    def _try_all(
        self,
        required: Sequence[Requirement | Joint],
        numbers: Mapping[str, tuple[float, float]],
        close: Sequence[samples.Sample],
    ) -> list[Check]:
        exact = {name: replace(formula, variants=()) for name, formula in self.unknowns.items()}
        strict, lenient = (Substitution(self.statement, each, numbers, close) for each in (exact, self.unknowns))
        if "eigenvalue" in self.problem.options:
            equations = [each.residual for each in self.required if not each.side]
            for substitution in (strict, lenient):
                substitution.fit_eigenvalue(self._free_parameters()[0], equations)
        checks, rounded = [], any(formula.variants for formula in self.unknowns.values())
        for each in required:
            check = strict.check(each) if strict.can_try(each.residual) else None
            if check and check.status == FAILS and rounded:  # rounded constants cost more work, and matter only now
                check = lenient.check(each)
            if check:
                checks.append(check)
        return checks

    def _constraints(self, numerical: Numerical) -> list[Check]:
        if not self.unknowns or numerical.solution.modes:
            return []
        found = (
            check_constraint(named("constraint", k, stated), stated.residual, self.unknowns, numerical)
            for k, stated in enumerate(self.problem.definition.constraints, 1)
        )
        return [check for check in found if check]

    def _proves(self, tried: list[Check]) -> bool:
        """Whether smooth formulas meet every equation and condition, and nothing else is asked of a solution."""
        statement, rough = self.statement, any(f.expr.flags & tree.ROUGH for f in self.fields.values())
        hidden = statement.rough or statement.scalars or statement.domain.periodic or any(statement.sources)
        is_cut = (
            statement.extent is not None or statement.domain.far or statement.line_energy or len(statement.energy) > 1
        )
        plain = not (hidden or rough or self.series or is_cut)
        return plain and 0 < len(self.required) == sum(check.status == HOLDS for check in tried)

    def _compare(self, numerical: Numerical, proved: bool) -> tuple[list[Check], list[Comparison]]:
        checks, comparisons = [], []
        for name, formula in self.fields.items():
            resolution = ROUGHLY if proved and name in self.unknowns else RESOLUTION
            check, comparison = compare_field(name, formula, numerical, self.statement, self.sample, resolution)
            checks.append(check)
            comparisons.append(comparison)
        return checks, comparisons

    def _is_linear(self) -> bool:
        residuals = [each.residual for each in self.required]
        return all(linear_parts(residual, tree.unknown_leaves(residual)) for residual in residuals)

    def _from_the_claim(self) -> Numerical | None:
        """The solution of a nonlinear problem that Newton's method finds from the claim."""
        if self._is_linear() or self.merged.keys() & {"follow", "eigenvalue"}:
            return None
        guess = {name: formula.as_guess(self.problem.domain.names) for name, formula in self.unknowns.items()}
        try:
            solution = best_solution(self.model, {**self.options, "cells": None, "tol": 1e-8, "guess": guess})[0]
        except (SolveError, InputError):
            return None
        return Numerical(solution, solution)


def _any_fails(checks: Sequence[Check]) -> bool:
    return any(check.status == FAILS for check in checks)


def _may_be_another(check: Check) -> Check:
    """A formula that meets the problem is not refuted by differing from the solutions that were computed."""
    if check.status != FAILS or not check.place:
        return check
    why = "; but the formula may be another mode or solution than those computed, so raise count or give a guess"
    return replace(check, status=UNDECIDED, detail=check.detail + why)


def _concluded(compared: list[Check], tried: list[Check]) -> Judgment:
    """A requirement that cannot be tried term by term leaves the decision to the comparison."""
    checks = [*tried, *compared]
    if _any_fails(checks):
        return Judgment("refuted", checks)
    return Judgment("confirmed" if all(check.status == HOLDS for check in compared) else "undecided", checks)
