"""Trying a claim at other values of its parameters.

Where q = L = 1, the formulas q L^4 and q^2 L^3 agree. So each parameter that both the claim and the problem use is
changed in turn, and then all at once. A failure there is not yet a refutation, since right formulas have limits too:

- One for a range, such as a >= b, holds on one side of the stated value at least.
- One for a square plate holds if the side that it does not name changes along.
- One with a constant that was worked out for the stated values, such as a root, cannot be told from a wrong one,
  unless it is off by a power of the parameter.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from itertools import islice
from typing import NamedTuple, TypeAlias

from fdsolver.bvp.problem import Problem
from fdsolver.errors import InputError, SolveError, check_names, located
from fdsolver.expressions import tree
from fdsolver.expressions.jumps import switches
from fdsolver.expressions.scope import check_name
from fdsolver.expressions.tree import Expr
from fdsolver.structures.base import Model, problem_of
from fdsolver.support.progress import progress
from fdsolver.verification.checks import FAILS, HOLDS, UNDECIDED, Check, place_text
from fdsolver.verification.claims import Formula, is_plain_number, read_claims
from fdsolver.verification.judging import GRID_OPTIONS, Judgment, judge

Values: TypeAlias = dict[str, float]

_UP, _DOWN = 1.23, 0.83  # factors that keep the scale, and make no simple ratio
_NEAR = 0.04  # a relative step that shows a slip in three digits, and seldom leaves a formula's range
_POWER_SLACK = 0.02  # how far from a multiple of 1/2 an exponent may be measured through rounded constants


def other_values(value: float) -> list[float]:
    """Two other values of the same sign and scale. A whole number may be a mode's, and so stays whole.

    >>> other_values(1.0), other_values(-0.3), other_values(210e9)
    ([2.0, 3.0], [-0.369, -0.249], [258000000000.0, 174000000000.0])
    """
    size = abs(value)
    up, down = (float(f"{factor * size:.3g}") for factor in (_UP, _DOWN))
    if size.is_integer():
        up, down = max(round(up), size + 1), min(round(down), size - 1)
        if down <= 1:  # 1 hides powers and factors
            down = up + 1
    return [math.copysign(up, value), math.copysign(down, value)]


def _a_period_on(value: float) -> list[float]:
    """For a multiple of pi/2 or an odd one of 1/2, which may count waves: the value with one more full wave."""
    for unit in (math.pi, 1.0):
        halves = 2 * value / unit
        if abs(halves - round(halves)) < 1e-9 and 0 < abs(round(halves)) < 100 and not value.is_integer():
            return [value + math.copysign(2 * unit, value)]
    return []


def read_pins(problem: Problem, pin: object) -> set[str]:
    """The parameters to keep as stated. One that is defined through others pins those."""
    known = problem.definition.parameters
    if isinstance(pin, bool) or pin is None:
        return set(known) if pin else set()
    listed = pin if isinstance(pin, list | tuple | set | frozenset) else [pin]
    with located("pin"):
        names = [check_name(item.value if isinstance(item, Expr) else item) for item in listed]
        check_names(names, known, "parameter")
    parts = tree.walk(*(known[name] for name in names), flag=tree.PARAMETER)
    return {part.value for part in parts if part.op == "parameter"}


class _Role(Enum):
    """What a parameter does in the problem."""

    PLACE = auto()  # it moves a side, a break, a load or the point of a result
    COEFFICIENT = auto()
    NONE = auto()  # it is a constant of the claim, or cannot be changed


class _Trial(NamedTuple):
    values: Values
    judgment: Judgment

    @property
    def holds(self) -> bool:
        return self.judgment.status == "confirmed"

    @property
    def failure(self) -> Check:
        """The failed check that says most: one that has the right value, if there is one."""
        failed = [check for check in self.judgment.checks if check.status == FAILS]
        return next((check for check in failed if check.kind in ("field", "number")), failed[0])


@dataclass
class Findings:
    """What other values showed. ``tried`` lists those that were decided, and ``refutation`` the first that refutes."""

    checks: list[Check] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tried: list[Values] = field(default_factory=list)
    refutation: tuple[Values, Judgment] | None = None


def try_other_values(
    model: Model, claims: Mapping[str, object], options: Mapping[str, object], pinned: Collection[str], solves: int
) -> Findings:
    """Try claims that hold as stated, after ``solves`` tolerances, at other values of the parameters that they use."""
    groups: dict[frozenset[str], dict[str, object]] = {}
    formulas: dict[frozenset[str], list[Formula]] = {}
    for name, given in claims.items():
        read = read_claims(model, {name: given})
        formula = read.numbers[name] if read.numbers else next(iter(read.fields.values()))
        if isinstance(formula, Formula) and formula.parameters:
            groups.setdefault(formula.parameters, {})[name] = given
            formulas.setdefault(formula.parameters, []).append(formula)
    findings = Findings()
    if problem_of(model).options.keys() & {"cells", "nodes"} or options.keys() & {"cells", "nodes"}:
        options = {**options, **dict.fromkeys(GRID_OPTIONS)}  # a grid may not fit another domain
    for used, group in groups.items():
        rounded = any(formula.variants for formula in formulas[used])
        _Study(model, group, used, rounded, options, pinned, solves + 1, findings).run()
    return findings


@dataclass(eq=False)
class _Study:
    """Claims that use the same parameters. ``rounded`` says whether they hold rounded constants."""

    model: Model
    claims: Mapping[str, object]
    used: frozenset[str]
    rounded: bool
    options: Mapping[str, object]
    pinned: Collection[str]
    most_solves: int
    findings: Findings

    @cached_property
    def stated(self) -> Values:
        """The parameters that are plain numbers, and are neither solved for nor followed."""
        problem = problem_of(self.model)
        free = [self.options.get(key) for key in ("eigenvalue", "follow", "stability")]
        free_names = {item.value if isinstance(item, Expr) else item for item in free}
        bound = {name: problem.definition.statement.bound(p) for name, p in problem.definition.parameters.items()}
        return {
            name: meaning.value
            for name, meaning in bound.items()
            if meaning.op == "const" and is_plain_number(problem, name) and name not in free_names
        }

    @cached_property
    def roles(self) -> dict[str, _Role]:
        """The role of each parameter that may be changed. Zero has no scale to stay within."""
        free = [name for name, value in self.stated.items() if value and math.isfinite(value)]
        return {name: _role(self.model, self.claims, name, self.stated[name]) for name in free}

    def _changeable(self, used: bool) -> list[str]:
        names = [name for name, role in self.roles.items() if role is not _Role.NONE and name not in self.pinned]
        return [name for name in names if (name in self.used) == used]

    @property
    def subject(self) -> str:
        return ", ".join(self.claims)

    def run(self) -> None:
        names, held, start = self._changeable(used=True), dict[str, Values](), len(self.findings.checks)
        with progress("trying other values") as update:
            for k, name in enumerate(names):
                update(k / (len(names) + 1), name)
                if trial := self._examine([name]):
                    held[name] = trial.values
            passed = list(held.values())
            if len(held) > 1 and len(self.findings.checks) == start and (trial := self._examine(list(held))):
                passed.append(trial.values)
        if len(self.findings.checks) == start:
            self._summarize(passed)
            self._warn_of_omissions()

    def _try(self, values: Values) -> _Trial | None:
        """None if the problem cannot be stated or solved there, or the claim cannot be decided."""
        try:
            judgment = judge(self.model.with_parameters(**values), self.claims, self.options, self.most_solves)
        except (InputError, SolveError):
            return None
        if judgment.solution is None or judgment.status == "undecided":
            return None
        if values not in self.findings.tried:
            self.findings.tried.append(values)
        return _Trial(values, judgment)

    def _trials(self, candidates: Sequence[Values]) -> Iterator[_Trial]:
        return filter(None, map(self._try, candidates))

    def _far(self, names: Sequence[str]) -> list[Values]:
        """Several parameters take their second values first, so that each is seen at both.

        A place is no mode number. So if whole values do not fit, as for a load at 2 on a span of 3, it takes another.
        """
        order = (0, 1) if len(names) == 1 else (1, 0)
        found = [{name: other_values(self.stated[name])[k] for name in names} for k in order]
        if len(names) == 1 and self.roles[names[0]] is _Role.PLACE and self.stated[names[0]].is_integer():
            found.append({names[0]: _DOWN * self.stated[names[0]]})
        return found

    def _near(self, names: Sequence[str]) -> list[Values]:
        """A small step either way, whole or not: these values may clear a claim, but never refute it."""
        steps = {name: _NEAR * (1 + k / len(names)) for k, name in enumerate(names)}
        found = [
            {n: float(f"{self.stated[n] * (1 + sign * step):.4g}") for n, step in steps.items()} for sign in (1, -1)
        ]
        return found + [{name: value} for name in names if len(names) == 1 for value in _a_period_on(self.stated[name])]

    def _in_proportion(self, values: Values) -> list[Values]:
        """The same change, with the parameters that the claim may take as tied to it: places, or equal coefficients."""
        tied = {}
        for name, value in values.items():
            for other in self._changeable(used=False):
                alike = self.roles[name] is _Role.PLACE or self.stated[other] == self.stated[name]
                if self.roles[other] is self.roles[name] and alike:
                    tied[other] = self.stated[other] * value / self.stated[name]
        return [values | tied] if tied else []

    def _examine(self, names: Sequence[str]) -> _Trial | None:
        """Change some parameters. Return the trial if the claim holds; otherwise record what was found."""
        far = self._trials(self._far(names))
        first = next(far, None)
        if first and first.holds:
            return first
        tied = self._trials([both for values in self._far(names) for both in self._in_proportion(values)])
        first_tied = next(tied, None)
        if first_tied and first_tied.holds:
            return first_tied
        cleared = next((trial for trial in self._trials(self._near(names)) if trial.holds), None)
        if first and cleared:
            self.findings.warnings.append(
                f"The claim for {self.subject} is not general: it holds at {place_text(cleared.values)}, "
                f"but fails at {place_text(first.values)}."
            )
        elif first_tied and first:
            self._record_failure(names, [first_tied, *islice(tied, 1)])
        elif first:
            self._record_failure(names, [first, *islice(far, 1)])
        elif not cleared:
            self.findings.warnings.append(
                f"The claim for {self.subject} was not tried at other values of {' and '.join(names)}: "
                "at those chosen, the problem has no clear solution or the claim is undecided."
            )
        return None if first else cleared

    def _record_failure(self, names: Sequence[str], trials: list[_Trial]) -> None:
        first, listed = trials[0], " and ".join(names)
        failure, status = first.failure, FAILS
        detail = failure.detail if failure.subject in self.claims else f"{failure.subject} fails: {failure.detail}"
        power = _power(names[0], self.stated[names[0]], trials) if len(names) == 1 else None
        if power:
            detail += f". The power of {listed} is too {'high' if power > 0 else 'low'} by {abs(power):g}"
        elif self.rounded or any(self.roles.get(name) is _Role.NONE for name in self.used):
            status, detail = UNDECIDED, f"{detail}. But a constant in the claim may itself depend on {listed}"
        for trial in trials[1:]:
            detail += f". It holds at {place_text(trial.values)}" if trial.holds else ""
        stated = place_text({name: self.stated[name] for name in names})
        detail += f". If it is meant only for {stated}, pin {listed}"
        subject = f"{self.subject} at {place_text(first.values)}"
        self.findings.checks.append(replace(failure, subject=subject, kind="parameters", status=status, detail=detail))
        if status == FAILS and self.findings.refutation is None:
            self.findings.refutation = first

    def _summarize(self, passed: list[Values]) -> None:
        """Say where the claim holds, and which of its parameters were left alone."""
        kept = []
        for name in filter(self.used.__contains__, self.stated):
            if name in self.pinned:
                kept.append(f"{name} is pinned")
            elif not self.stated[name]:
                kept.append(f"{name} is left at 0")
            elif self.roles.get(name) is _Role.NONE:
                kept.append(f"{name} is taken as a constant of the claim")
        if passed or kept:
            found = "it holds at " + "; at ".join(map(place_text, passed)) if passed else "it holds as stated"
            subject = f"{self.subject} at other values"
            self.findings.checks.append(Check(subject, "parameters", HOLDS, "; ".join([found, *kept])))

    def _warn_of_omissions(self) -> None:
        """A claim that leaves out a parameter may be meant for its stated value, or may have lost a factor."""
        omitted = self._changeable(used=False)
        if not (omitted and self._changeable(used=True)):
            return
        # Unequal steps, or a load and a stiffness that are both left out would cancel.
        values = {name: other_values(self.stated[name])[k % 2] for k, name in enumerate(omitted)}
        if (trial := self._try(values)) is None or trial.holds:
            return
        singly = self._trials([{name: value} for name, value in values.items()] if len(values) > 1 else [])
        needed = [name for trial in singly if not trial.holds for name in trial.values] or omitted
        self.findings.warnings.append(
            f"The claim for {self.subject} does not use {', '.join(needed)}, on which the answer depends. "
            f"It is confirmed only for {place_text({name: self.stated[name] for name in needed})}."
        )


def _power(name: str, stated: float, trials: Sequence[_Trial]) -> float | None:
    """The exponent k, a multiple of 1/2, if in each trial the claim is off by the factor (value / stated)^k."""
    found = set()
    for trial in trials:
        if trial.holds or not (trial.failure.right and trial.failure.difference):
            return None
        factor = 1 + trial.failure.difference / trial.failure.right
        if not 0 < factor < math.inf:
            return None
        exponent = math.log(factor) / math.log(trial.values[name] / stated)
        if abs(exponent - round(2 * exponent) / 2) > _POWER_SLACK:
            return None
        found.add(round(2 * exponent) / 2)
    return found.pop() if len(found) == 1 else None


def _role(model: Model, claims: Collection[str], name: str, value: float) -> _Role:
    """Change a parameter and see what moves. A structure turns some into numbers, so its formulas do not tell."""
    problem = problem_of(model)
    for other in (*other_values(value), value * (1 - _NEAR)):
        try:
            changed = problem_of(model.with_parameters(**{name: other}))
            before, after = _numbers_in(problem, claims), _numbers_in(changed, claims)
        except (InputError, SolveError):
            continue
        if name in problem.domain.bound_parameters and changed.domain is problem.domain:
            return _Role.NONE  # the domain was given as an object, which cannot follow
        if before.places != after.places:
            return _Role.PLACE
        return _Role.NONE if before == after else _Role.COEFFICIENT
    return _Role.NONE


class _Numbers(NamedTuple):
    places: list[float]
    coefficients: list[float]


def _numbers_in(problem: Problem, claims: Collection[str]) -> _Numbers:
    """The numbers in a problem, and in the definitions of what is claimed."""
    definition, statement = problem.definition, problem.definition.statement
    claimed = [definition.report.get(name) for name in claims]
    claimed += [definition.scope.read(name) for name in claims if name in definition.field_names]
    formulas = [*statement.expressions, *(statement.bound(expr) for expr in claimed if expr is not None)]
    pins = [pin for part in tree.walk(*formulas, flag=tree.REDUCED) if part.op == "reduce" for pin in part.args[1:]]
    shape = [*statement.geometry, *([] if statement.extent is None else [statement.extent])]
    places = [end for ends in statement.frame.bounds for end in ends]
    places += [place for piece in statement.pieces for place in piece.pins.values()]
    return _Numbers(places + _constants(*pins, *shape, *switches(*formulas)), _constants(*formulas))


def _constants(*formulas: Expr) -> list[float]:
    """Each use of a number in the formulas."""
    parts = [*formulas, *(arg for part in tree.walk(*formulas) for arg in part.args)]
    return [part.value for part in parts if part.op == "const"]
