"""The method of manufactured solutions: the data that make a chosen formula the exact solution."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fdsolver.bvp.problem import Problem
from fdsolver.errors import InputError, check_names
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import bind, expand, partial, replace, substitute, substitute_fields
from fdsolver.expressions.convert import FormulaLike
from fdsolver.expressions.evaluation import evaluate
from fdsolver.expressions.jumps import find_breaks
from fdsolver.expressions.operators import outward_normal, volume_factor
from fdsolver.expressions.tree import ZERO, Equation, Expr
from fdsolver.plots import pages
from fdsolver.structures.base import Model, problem_of
from fdsolver.support.arrays import largest
from fdsolver.verification import samples
from fdsolver.verification.claims import read_formula
from fdsolver.verification.variation import euler
from fdsolver.verification.verdict import VERDICT_FORMAT

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Manufactured:
    """A problem with a known solution.

    Attributes
    ----------
    problem : Problem
        The problem with the new data. Its claim is the chosen solution.
    sources : list of expressions
        The new right side of each equation. For an energy, the load that is added to each Euler-Lagrange equation.
    boundary : dict
        For each side, the new right side of each condition.
    """

    problem: Problem
    sources: list[Expr]
    boundary: dict[str, list[Expr]]

    def _rows(self) -> list[tuple[str, str]]:
        problem = self.problem
        lefts = [str(equation.left) for equation in problem.equations] or [f"load on {u}" for u in problem.unknowns]
        rows = [("solution", f"{name} = {formula}") for name, formula in problem.claim.items()]
        rows += [("inside", f"{left} = {source}") for left, source in zip(lefts, self.sources)]
        for side, data in self.boundary.items():
            lefts = [str(_on_side(c.left, side, problem, False)) for c in problem.conditions[side]]
            rows += [(side, f"{left} = {value}") for left, value in zip(lefts, data)]
        return rows

    def to_dict(self) -> dict[str, object]:
        """The data as formulas in text."""
        boundary = {side: list(map(str, data)) for side, data in self.boundary.items()}
        return {"format": VERDICT_FORMAT, "sources": list(map(str, self.sources)), "boundary": boundary}

    def __repr__(self) -> str:
        return "\n".join(f"{where:<8}  {what}" for where, what in self._rows())

    def _repr_html_(self) -> str:
        return pages.table(["Where", "Data"], [(where, pages.code(what)) for where, what in self._rows()])

    def plot(self) -> Figure:
        """A figure of each chosen solution and its source."""
        from fdsolver.plots import label, new_figure

        solution = self.problem.solve(cells=24)
        figure, axes = new_figure(2 * len(self.sources), 2, title=self.problem.title)
        for k, (name, source) in enumerate(zip(self.problem.unknowns, self.sources)):
            smooth = replace(source, {part: ZERO for part in tree.walk(source) if part.op == "delta"})
            label(solution.plot(self.problem.claim[name], ax=axes[2 * k]), title=f"chosen {name}")
            label(solution.plot(smooth, ax=axes[2 * k + 1]), title="source")
        return figure


def manufacture(problem: Model, solution: FormulaLike | Mapping[str, FormulaLike]) -> Manufactured:
    """The source and boundary data that make a formula the exact solution of a problem.

    ``solution`` is a formula, or a table with one for each unknown. An equation L(u) = f becomes L(u) = L(formula),
    and so does each condition and constraint. From an energy, its first variation at the formula is subtracted.

    Examples
    --------
    >>> import fdsolver as fd
    >>> rope = fd.Problem(["-u'' = 1"], {"default": ["u = 0"]}, unknowns=["u"], domain={"x": (0, 1)})
    >>> made = fd.manufacture(rope, "x^3")
    >>> made.sources, made.boundary
    ([-6*x], {'x_min': [0], 'x_max': [1]})
    """
    old = problem_of(problem)
    given: dict[str, object] = dict(solution) if isinstance(solution, Mapping) else {old.unknowns[0]: solution}
    check_names(given, old.unknowns, "unknown")
    if len(given) < len(old.unknowns):
        raise InputError("a formula is missing.", f"Give a table with one for each of {', '.join(old.unknowns)}.")
    if "eigenvalue" in old.options:
        raise InputError("an eigenproblem has no source to manufacture.", "Remove eigenvalue or modes from [solve].")
    if (
        old.definition.scales
        or old.definition.is_complex
        or old.definition.constants != list(old.definition.stated.constants)
    ):
        raise InputError(
            "a solution cannot be manufactured with infinite ends, complex numbers or traded conditions.",
            "State the claim yourself, and verify it.",
        )
    for name, formula in given.items():
        read_formula(old, name, formula)
    formulas = {name: old.definition.scope.read(formula) for name, formula in given.items()}
    constants = {name: old.definition.parameters[name].args[0] for name in old.definition.constants}

    def exact(expr: Expr) -> Expr:
        expr = replace(expr, {old.definition.parameters[name]: value for name, value in constants.items()})
        chosen = substitute_fields(expr, formulas)
        _check_continuous(chosen, old)
        return expand(chosen)

    def restated(equation: Equation) -> Equation:
        solved_for = any(part.value in constants for part in tree.walk(equation.right) if part.op == "parameter")
        left = equation.residual if equation.right.flags & tree.UNKNOWN or solved_for else equation.left
        return Equation(left, exact(left))

    equations, energy = [restated(equation) for equation in old.equations], old.energy
    sources = [equation.right for equation in equations]
    if energy is not None:
        if energy.flags & tree.REDUCED:
            raise InputError("this energy holds an integral or a point value.", "State the problem by equations.")
        density, volume = expand(energy), volume_factor(old.domain.frame)
        energy -= tree.add(*(exact(partial(density, leaf)) * leaf for leaf in tree.unknown_leaves(density)))
        smooth = replace(density, {part: ZERO for part in tree.walk(density) if part.op == "delta"})
        loads = [euler(smooth * volume, name) / volume for name in old.unknowns]
        sources = [expand(substitute_fields(load, formulas)) for load in loads]
    conditions = {side: [restated(condition) for condition in listed] for side, listed in old.conditions.items()}
    stated = tree.walk(*(part for e in equations for part in (e.left, e.right)), *([] if energy is None else [energy]))
    brought = {part.value for part in stated if part.op == "parameter"}
    kept = {
        key: value for key, value in old.options.items() if key not in ("follow", "to", "stop_after_limits", "branch")
    }
    new = Problem(
        equations,
        conditions,
        energy=energy,
        constraints=[restated(constraint) for constraint in old.constraints],
        domain=old.domain,
        unknowns=list(old.unknowns),
        parameters={name: part.args[0] for name, part in old.definition.parameters.items() if name not in brought},
        constants=old.definition.constants,
        fields={name: old.definition.scope.read(name) for name in old.definition.field_names[len(old.unknowns) :]},
        report=old.definition.report,
        claim=formulas,
        solve={**kept, "stability": None, "guess": formulas},
        title=old.title,
        places=old.definition.arguments["places"],
    )
    new = new.with_parameters(**old.definition.overrides) if old.definition.overrides else new
    boundary = {side: [_on_side(c.right, side, old) for c in listed] for side, listed in conditions.items() if listed}
    return Manufactured(new, sources, boundary)


def _on_side(expr: Expr, side: str, problem: Problem, placed: bool = True) -> Expr:
    if side not in problem.domain.box_sides:
        return expr
    axis, end, names = side[:-4], side.endswith("max"), problem.domain.names
    place = {axis: tree.const(problem.domain.bounds[names.index(axis)][end])} if placed else {}
    return substitute(expand(expr), outward_normal(side, problem.domain.frame) | place)


def _check_continuous(expr: Expr, problem: Problem) -> None:
    """Whatever is differentiated must not jump, at a break of the data or between the ends of a periodic axis."""
    domain, bound = problem.domain, bind(expr, problem.definition.overrides)
    breaks, points = find_breaks(domain.frame, [bound]), samples.interior(problem.definition.statement, True).points
    for part in tree.walk(bound, flag=tree.LAZY):
        if part.op != "diff" or part.flags & (tree.REDUCED | tree.DELTA):
            continue
        axis, (low, high) = part.value, domain.bounds[domain.names.index(part.value)]
        step = 1e-11 * (high - low)
        pairs = [(x - step, x + step) for x in breaks[axis] if low < x < high]
        if axis in domain.periodic:
            pairs.append((high, low))
        for pair in pairs:
            a, b = (evaluate(part.args[0], {**points, axis: np.float64(x)}) for x in pair)
            if largest(a - b) > 1e-7 * largest(evaluate(part.args[0], points)):
                raise InputError(
                    f"with this formula, {str(part.args[0])[:80]} jumps at {axis} = {pair[0]:.6g}.",
                    "Choose one whose value and flux are continuous, also around a periodic axis.",
                )
