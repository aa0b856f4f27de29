"""Judging a claim, by substitution and against the numerical solution."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from fdsolver.bvp.options import merge_options
from fdsolver.bvp.report import as_table
from fdsolver.errors import InputError, SolveError, check_names, located
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import linear_parts
from fdsolver.expressions.parsing.tokens import canonical
from fdsolver.verification import samples
from fdsolver.verification.claims import Formula, printed_number, problem_of, read_formula
from fdsolver.verification.comparison import Comparison, Numerical, best_solution, compare_field, compare_number
from fdsolver.verification.substitution import RESOLUTION, Substitution
from fdsolver.verification.variation import requirements
from fdsolver.verification.verdict import FAILS, HOLDS, UNDECIDED, Check, Verdict, place_text

_GRID = ("cells", "nodes", "spacing", "order", "scheme")
_TOLERANCES = (1e-6, 1e-8, 1e-10, 1e-12, 1e-14)


def verify(problem: Any, claim: Mapping[str, Any] | None = None, **options: Any) -> Verdict:
    """Judge claimed formulas, series or printed numbers.

    A formula for an unknown is substituted into each equation and condition. Every claim is also compared with the
    numerical solution, whose tolerance is lowered until it can tell, unless a tolerance or a grid is given.

    Parameters
    ----------
    problem : Problem or structure
    claim : dict
        A formula for a field; for a result, a formula or a number in quotes, which is judged to its written digits.
        By default the problem's own ``claim``.
    **options
        Those of `Problem.solve`.

    Examples
    --------
    >>> import fdsolver as fd
    >>> rope = fd.Problem(["-u'' = 1"], {"default": ["u = 0"]}, unknowns=["u"], domain={"x": (0, 1)})
    >>> fd.verify(rope, {"u": "x*(1 - x)/2"}).status, fd.verify(rope, {"u": "x*(1 - x)"}).status
    ('confirmed', 'refuted')
    """
    problem_of(problem)
    claims = dict(problem.claim if claim is None else as_table(claim, "claim"))
    if not claims:
        raise InputError("there is no claim to judge.", 'Add [claim], with u = "formula" or a result\'s "digits".')
    with np.errstate(all="ignore"):
        return _Trial(problem, claims, options).run()


class _Trial:
    """The claims on one problem, and the evidence so far."""

    def __init__(self, subject: Any, claims: dict[str, Any], options: dict[str, Any]) -> None:
        self.subject, self.problem, self.options = subject, problem_of(subject), options
        self.statement, self.warnings = self.problem.definition.statement, list[str]()
        self.merged = merge_options(self.problem.options, options)
        self.fields: dict[str, Formula] = {}
        self.numbers: dict[str, Decimal | Formula] = {}
        for name, given in claims.items():
            self._read(name, given)
        self.required = requirements(self.problem) if self.fields.keys() & set(self.problem.unknowns) else []
        self.series = any(formula.expr.flags & tree.SERIES for formula in self.fields.values())
        self.sample = samples.interior(self.statement, self.series)
        self._substituted: tuple[dict[str, tuple[float, float]], list[Check]] | None = None

    def _read(self, name: str, given: Any) -> None:
        problem, formula = self.problem, read_formula(self.problem, name, given)
        varies = bool(formula.expr.symbols & set(problem.domain.names))
        if not formula.expr.symbols <= set(problem.domain.names) or formula.expr.flags & tree.UNKNOWN:
            raise InputError(
                "the formula uses a number that is solved for.", "Write the claimed value.", key=f"claim.{name}"
            )
        if varies or (canonical(str(name)) in problem.definition.field_names and name not in problem.definition.report):
            with located(f"claim.{name}"):
                check_names([canonical(str(name))], problem.definition.field_names, "field")
            self.fields[canonical(name)] = formula
        elif isinstance(given, float):
            raise InputError(
                "the written digits of a bare number are lost.", f'Put it in quotes: "{given}".', key=f"claim.{name}"
            )
        else:
            digits = printed_number(given)
            self.numbers[name] = read_formula(problem, name, given, least=3) if digits is None else digits

    def _solutions(self) -> Iterator[Numerical]:
        """Numerical solutions, each better than the one before."""
        if "cells" in self.merged or "nodes" in self.merged:
            fixed = self.subject.solve(**self.options)
            free = {**self.options, **dict.fromkeys(_GRID), "tol": 1e-6}
            yield Numerical(fixed, best_solution(self.subject, free)[0])
            return
        for tol in [self.merged["tol"]] if "tol" in self.merged else _TOLERANCES[len(self.problem.domain.names) == 1 :]:
            solution, reached = best_solution(self.subject, {**self.options, "tol": tol})
            yield Numerical(solution, solution)
            if not reached:
                return

    def run(self) -> Verdict:
        flaws, verdict = self._flaws(), None
        try:
            for numerical in self._solutions():
                verdict = self._judge(numerical, flaws)
                if verdict.status != "undecided":
                    break
        except SolveError as error:
            missing = Check("the numerical solution", "field", UNDECIDED, error.cause)
            verdict = self._verdict([*flaws, *self._substitute(None), missing]) if verdict is None else verdict
        assert verdict is not None
        if verdict.status == "undecided" and self.merged.keys() & {"tol", "cells", "nodes"}:
            verdict.warnings.append(
                "The tolerance or the grid was given. Leave it out to have it chosen for the claim."
            )
        return verdict

    def _flaws(self) -> list[Check]:
        """Series that diverge, and closed forms that have no value."""
        checks = []
        for name, formula in self.fields.items():
            found = formula.at(self.sample.points)[0]
            if (wrong := found.diverges & self.sample.valid).any():
                status = FAILS if wrong.sum() > 0.02 * self.sample.valid.sum() else UNDECIDED
                place = self.sample.place(tuple(np.argwhere(wrong)[0]))
                checks.append(Check(name, "series", status, f"the series diverges at {place_text(place)}", place=place))
            elif (wrong := ~np.isfinite(found.value) & self.sample.valid).any():
                place = self.sample.place(tuple(np.argwhere(wrong)[0]))
                detail = f"the formula has no finite, real value at {place_text(place)}"
                checks.append(Check(name, "field", UNDECIDED, detail, place=place))
        return checks

    def _substitute(self, numerical: Numerical | None) -> list[Check]:
        formulas = {name: formula for name, formula in self.fields.items() if name in self.problem.unknowns}
        if not formulas:
            return []
        numbers: dict[str, tuple[float, float]] = {}
        used = {leaf for each in self.required for leaf in tree.unknown_leaves(each.residual) if leaf.op == "scalar"}
        free = [role.value for role in self.statement.bindings.values() if role.op == "symbol"]
        if numerical and not numerical.solution.modes:
            numbers = {leaf.value: numerical.field(leaf, {}) for leaf in used} | dict.fromkeys(free, (0.0, 0.0))
        if self._substituted is None or self._substituted[0] != numbers:
            exact = {name: replace(formula, variants=()) for name, formula in formulas.items()}
            strict, lenient = (Substitution(self.statement, each, numbers) for each in (exact, formulas))
            if "eigenvalue" in self.problem.options:
                for substitution in (strict, lenient):
                    substitution.fit_eigenvalue(free[0], [each for each in self.required if not each.side])
            checks, rounded = [], any(formula.variants for formula in formulas.values())
            for each in filter(strict.can_try, self.required):
                check = strict.check(each)  # rounded constants cost more work, and matter only if this fails
                checks.append(lenient.check(each) if rounded and check and check.status == FAILS else check)
            self._substituted = numbers, [check for check in checks if check]
        return self._substituted[1]

    def _proves(self, tried: list[Check]) -> bool:
        """Whether smooth formulas meet every equation and condition, and nothing else is asked of a solution."""
        statement, rough = self.statement, any(f.expr.flags & tree.ROUGH for f in self.fields.values())
        hidden = statement.rough or statement.scalars or statement.domain.periodic or any(statement.sources)
        plain = not (hidden or rough or self.series or len(statement.energy) > 1 or statement.inside is not None)
        return plain and 0 < len(self.required) == sum(check.status == HOLDS for check in tried)

    def _compare(self, numerical: Numerical, proved: bool) -> list[tuple[Check, Comparison]]:
        loose = self.problem.unknowns if proved else ()
        return [
            compare_field(name, formula, numerical, self.statement, self.sample, 1e-2 if name in loose else RESOLUTION)
            for name, formula in self.fields.items()
        ]

    def _judge(self, numerical: Numerical, flaws: list[Check]) -> Verdict:
        with located("claim"):
            known = [*numerical.solution.results, *self.problem.definition.field_names]
            check_names((name for name in self.numbers if name not in numerical.solution.results), known, "result")
        tried = self._substitute(numerical)
        proved, sound = self._proves(tried), all(check.status != FAILS for check in (*flaws, *tried))
        compared = self._compare(numerical, proved)
        if sound and any(c.status == FAILS for c, _ in compared) and (other := self._other_branch()):
            again = self._compare(other, proved)
            if all(check.status != FAILS for check, _ in again):
                self.warnings = [
                    "The problem has more than one solution: from its own start, the solver finds another."
                ]
                numerical, compared = other, again
        checks = [check for check, _ in compared]
        if sound and (numerical.solution.modes or (proved and not self._is_linear())):
            why = (
                "; but the formula may be another mode or solution than those computed, so raise count or give a guess"
            )
            checks = [
                replace(c, status=UNDECIDED, detail=c.detail + why) if c.status == FAILS and c.place else c
                for c in checks
            ]
        checks += [compare_number(name, claim, numerical) for name, claim in self.numbers.items()]
        return self._verdict([*flaws, *checks], tried, numerical, [whole for _, whole in compared])

    def _is_linear(self) -> bool:
        residuals = [each.residual for each in self.required]
        return all(linear_parts(residual, tree.unknown_leaves(residual)) for residual in residuals)

    def _other_branch(self) -> Numerical | None:
        """The solution of a nonlinear problem that Newton's method finds from the claim."""
        guess = {name: formula.expr for name, formula in self.fields.items() if name in self.problem.unknowns}
        if self._is_linear() or self.merged.keys() & {"follow", "eigenvalue"}:
            return None
        try:
            solution = best_solution(self.subject, {**self.options, "cells": None, "tol": 1e-8, "guess": guess})[0]
        except (SolveError, InputError):
            return None
        return Numerical(solution, solution)

    def _verdict(
        self, checks: list[Check], tried: Any = (), numerical: Numerical | None = None, wholes: Any = ()
    ) -> Verdict:
        """A requirement that cannot be tried term by term leaves the decision to the comparison."""
        refuted = any(check.status == FAILS for check in (*tried, *checks))
        confirmed = all(check.status == HOLDS for check in checks)
        status = "refuted" if refuted else "confirmed" if confirmed else "undecided"
        solution = numerical.solution if numerical else None
        warnings = [*self.warnings, *(solution.warnings if solution else ())]
        ranks = {FAILS: 0, UNDECIDED: 1, HOLDS: math.inf}
        ordered = sorted([*tried, *checks], key=lambda check: ranks[check.status])
        return Verdict(status, ordered, warnings, solution, self.subject.title, list(wholes))
