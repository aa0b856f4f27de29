"""Reading claims, and evaluating them with their errors."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from fdsolver.bvp.problem import Problem
from fdsolver.bvp.reading.stated import IMAG
from fdsolver.errors import InputError, check_names, located
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import expand, rewrite
from fdsolver.expressions.complex_parts import Splitter
from fdsolver.expressions.functions import call
from fdsolver.expressions.parsing.tokens import canonical
from fdsolver.expressions.sums.summation import Summed
from fdsolver.expressions.tree import Expr
from fdsolver.structures.base import Model, problem_of
from fdsolver.support.arrays import Array
from fdsolver.verification.precision import evaluate_closely
from fdsolver.verification.samples import Sample

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?")
_DECIMAL = re.compile(r"(?<![\w.])\d*\.\d+([eE][-+]?\d{1,3})?")
_PAST_RANGE = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)[eE]([-+]?[1-9]\d{2,8})(?!\w)")  # as 2e434, or nearly
# The fewest digits of a constant that counts as rounded. Handbooks give coefficients of results to three.
_ROUNDED_IN_FIELD, _ROUNDED_IN_RESULT = 5, 3


@dataclass(frozen=True, eq=False)
class Formula:
    """A claimed formula, bound and expanded.

    Attributes
    ----------
    variants
        For each rounded constant, the same formula with that constant moved by half a unit of its last digit.
        A piecewise formula has it moved both ways, since it may place a break.
    parameters
        The names of the parameters that it uses, directly or through others.
    """

    expr: Expr
    variants: tuple[tuple[Expr, ...], ...] = ()
    parameters: frozenset[str] = frozenset()
    _known: dict[Sample, tuple[Summed, Array]] = field(default_factory=dict, init=False, repr=False)

    def on(self, sample: Sample) -> tuple[Summed, Array]:
        """As `at`, remembered: a series is slow, and meets each better solution at the same points."""
        if sample not in self._known:
            self._known[sample] = self.at(sample.points, wanted=sample.valid)
        return self._known[sample]

    def at(self, points: Mapping[str, Array], rtol: float = 1e-11, wanted: Array | bool = True) -> tuple[Summed, Array]:
        """The values, and how far the rounding of constants may move them."""
        found = evaluate_closely(self.expr, points, rtol, wanted=wanted)
        return found, self.spread(lambda expr: evaluate_closely(expr, points, rtol, wanted=wanted).value, found.value)

    def spread(self, measure: Callable[[Expr], Array | float], value: Array | float) -> Array:
        """How far the rounding of constants may move some measure of the formula from its ``value``."""
        total = np.zeros(np.shape(value))
        for moved in self.variants:
            total = total + np.max([np.abs(measure(expr) - value) for expr in moved], axis=0)
        return total

    def as_guess(self, axes: Sequence[str]) -> Expr | Callable[..., Array]:
        """A start for Newton's method. The solver's plain floating point would let parts of a closed form overflow."""
        if self.is_series:
            return self.expr

        def guess(*x: Array) -> Array:
            points = dict(zip(axes, x))
            return np.broadcast_to(evaluate_closely(self.expr, points, 1e-11).value, np.broadcast(*x).shape)

        return guess

    @property
    def is_series(self) -> bool:
        """Whether it holds a sum."""
        return bool(self.expr.flags & tree.SERIES)


@dataclass(frozen=True, eq=False)
class Claims:
    """What is claimed of fields, and of results: printed digits, or a formula."""

    fields: dict[str, Formula] = field(default_factory=dict)
    numbers: dict[str, Decimal | Formula] = field(default_factory=dict)


def read_claims(model: Model, given: Mapping[str, object]) -> Claims:
    """Tell fields from results, and read each claim."""
    problem, claims = problem_of(model), Claims()
    field_names, coordinates = problem.definition.field_names, set(problem.domain.names)
    for name, stated in _in_parts(problem, given):
        formula, spelled = read_formula(model, name, stated), canonical(str(name))
        with located(f"claim.{name}"):
            if not formula.expr.symbols <= coordinates or formula.expr.flags & tree.UNKNOWN:
                raise InputError("the formula uses a number that is solved for.", "Write the claimed value.")
            if formula.expr.symbols or (spelled in field_names and name not in problem.definition.report):
                check_names([spelled], field_names, "field")
                claims.fields[spelled] = formula
            elif isinstance(stated, float):
                raise InputError("the written digits of a bare number are lost.", f'Put it in quotes: "{stated}".')
            elif (digits := _printed_number(stated)) is not None:
                claims.numbers[name] = digits
            else:
                claims.numbers[name] = read_formula(model, name, stated, _ROUNDED_IN_RESULT)
    return claims


def _in_parts(problem: Problem, given: Mapping[str, object]) -> Iterator[tuple[str, object]]:
    """The claims, with two for each formula that stands for something complex."""
    definition = problem.definition
    results = {
        *definition.report,
        *(f"{name}{IMAG}" for name in given if definition.is_complex and "eigenvalue" in problem.options),
    }
    for name, stated in given.items():
        is_field = f"{canonical(str(name))}_real" in definition.field_names and name not in definition.report
        is_result = name + IMAG in results and name + IMAG not in given and not name.endswith(IMAG)
        if not (is_field or (is_result and not isinstance(stated, float) and _printed_number(stated) is None)):
            yield name, stated
            continue
        for part, own in (("real", f"{name}_real" if is_field else name), ("imag", name + IMAG)):
            yield own, f"{part}({stated})" if isinstance(stated, str) else call(part, definition.scope.read(stated))


def _printed_number(given: object) -> Decimal | None:
    """A claim that is one number in digits, with those digits kept."""
    text = given.strip().replace("−", "-") if isinstance(given, str) else ""
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def last_unit(number: Decimal) -> float:
    """One unit of the last written digit."""
    return float(Decimal(1).scaleb(int(number.as_tuple().exponent)))


def read_formula(model: Model, name: str, given: object, least: int = _ROUNDED_IN_FIELD) -> Formula:
    """A formula in the problem's coordinates and parameters. Constants of ``least`` digits count as rounded."""
    problem = problem_of(model)
    scope = problem.definition.scope
    with located(f"claim.{name}"), tree.numbers_as_written():
        given = _with_powers(given)
        written = scope.read(given)
        if written.flags & (tree.UNKNOWN | tree.REDUCED | tree.DELTA):
            raise InputError(
                "a claim cannot use the solution, an integral or a delta.",
                "Write it in the coordinates and parameters; sum(...) states a series.",
            )
        expr, meanings = _bound(model, written, {})
        signs = (1, -1) if expr.flags & tree.ROUGH else (1,)
        variants = []
        if isinstance(given, str):
            for literal in sorted({match[0] for match in _DECIMAL.finditer(given)}):
                pattern = rf"(?<![\w.]){re.escape(literal)}(?!\w)"
                texts = [re.sub(pattern, repr(x), given) for x in _moved(literal, least, signs)]
                variants.append([_bound(model, scope.read(text), {})[0] for text in texts])
        for own in sorted(meanings.keys() - _parameters_of(problem)):
            if (meaning := meanings[own]).op == "const" and is_plain_number(problem, own):
                values = _moved(repr(meaning.value), least, signs)
                variants.append([_bound(model, written, {own: tree.const(x)})[0] for x in values])
        return Formula(expr, tuple(tuple(moved) for moved in variants if moved), frozenset(meanings))


def _with_powers(given: object) -> object:
    """Text with each very large or small number written as a power of ten, which is not rounded to a float."""
    return _PAST_RANGE.sub(r"(\1*10^(\2))", given) if isinstance(given, str) else given


def _moved(text: str, least: int, signs: tuple[int, ...]) -> list[float]:
    """A decimal number moved by half a unit; nothing if it has under ``least`` digits or is exact in binary."""
    number = Decimal(text)
    if not math.isfinite(number) or len(number.as_tuple().digits) < least or Decimal(float(number)) == number:
        return []
    return [float(number) + sign * last_unit(number) / 2 for sign in signs]


def _bound(model: Model, expr: Expr, values: Mapping[str, Expr]) -> tuple[Expr, dict[str, Expr]]:
    """An expression bound and expanded, and what stood for each parameter.

    A parameter that was stated as text is read anew, since the problem has folded its numbers.
    """
    definition = problem_of(model).definition
    arguments = definition.arguments if isinstance(model, Problem) else model.arguments
    texts = {canonical(name): text for name, text in (arguments.get("parameters") or {}).items()}
    given, meanings = {**definition.statement.bindings, **values}, dict[str, Expr]()

    def meaning(part: Expr) -> Expr | None:
        if part.op != "parameter":
            return None
        if (name := part.value) in given:
            meanings[name] = given[name]
        elif name not in meanings:
            text, stated = texts.get(name), definition.parameters.get(name, part).args[0]
            stated = definition.scope.read(_with_powers(text)) if isinstance(text, str) else stated
            meanings[name] = rewrite(stated, meaning, tree.PARAMETER)
        return meanings[name]

    return expand(Splitter().real(rewrite(expr, meaning, tree.PARAMETER))), meanings


def is_plain_number(problem: Problem, name: str) -> bool:
    """Whether a parameter is stated as a number, and not through others or as a field."""
    stated = problem.definition.parameters.get(name)
    return stated is None or stated.args[0].op == "const"


def _parameters_of(problem: Problem) -> set[str]:
    """The parameters that are part of the problem, and so are exact."""
    equations = [*problem.equations, *problem.constraints, *(c for side in problem.conditions.values() for c in side)]
    parts = [equation.residual for equation in equations] + ([] if problem.energy is None else [problem.energy])
    used = {part.value for part in tree.walk(*parts, flag=tree.PARAMETER) if part.op == "parameter"}
    return used | problem.domain.bound_parameters | set(problem.definition.statement.bindings)
