"""The formulas of a problem, and the ways in which they are restated before they are solved."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from fdsolver.assembly.slots import missing_conditions
from fdsolver.assembly.statement import Statement
from fdsolver.expressions import operators, tree
from fdsolver.expressions.calculus import bind, expand, rewrite, substitute
from fdsolver.expressions.complex_parts import Parts, Splitter
from fdsolver.expressions.corners import corner_switches
from fdsolver.expressions.scope import Scope
from fdsolver.expressions.tree import ZERO, Equation, Expr
from fdsolver.geometry.domain import Domain

IMAG = "_imag"  # the suffix of the imaginary part of a result or a field


@dataclass(frozen=True)
class Stated:
    """A problem's formulas.

    Attributes
    ----------
    fields
        The names of the unknowns, and then of the derived fields.
    constants
        The parameter of each unknown number.
    on_axis
        The conditions that were given at r = 0. None is needed there, so they are checked after the solve.
    """

    unknowns: tuple[str, ...]
    fields: tuple[str, ...]
    equations: tuple[Equation, ...]
    energy: Expr | None
    conditions: dict[str, tuple[Equation, ...]]
    constraints: tuple[Equation, ...]
    constants: dict[str, Expr]
    report: dict[str, Expr]
    on_axis: tuple[Equation, ...] = ()
    splitter: Splitter = field(default_factory=Splitter)

    @property
    def all_equations(self) -> list[Equation]:
        """The differential equations, the constraints and the conditions."""
        return [*self.equations, *self.constraints, *(each for side in self.conditions.values() for each in side)]

    @property
    def is_complex(self) -> bool:
        """Whether the unknowns cannot be real."""
        sides = [
            side
            for each in self.all_equations
            if (each.left.flags | each.right.flags) & tree.COMPLEX
            for side in (each.left, each.right)
        ]
        has_complex_energy = self.energy is not None and any(
            part is tree.IMAGINARY for part in tree.walk(self.energy, flag=tree.COMPLEX)
        )
        return has_complex_energy or any(Splitter().parts(side).imag is not ZERO for side in sides)


def in_real_parts(stated: Stated, scope: Scope, is_complex: bool, eigenvalue: Expr | None) -> Stated:
    """The same problem in real formulas. If it is complex, each unknown u becomes u_real and u_imag."""
    if not (is_complex or any(part.flags & tree.COMPLEX for part in _formulas(stated, scope))):
        return stated
    names = {name: (f"{name}_real", name + IMAG) for name in stated.unknowns if is_complex}
    for name in (name for pair in names.values() for name in pair):
        scope.define(name, tree.field(name, scope.frame))
    numbers = {} if eigenvalue is None or not is_complex else {eigenvalue.value: _as_complex(eigenvalue)}
    splitter = Splitter(names, numbers | {name: _as_complex(node) for name, node in stated.constants.items() if names})
    conditions = [each for side in stated.conditions.values() for each in side]
    if not all(len(list(_split(splitter, [each]))) == 2 for each in (*stated.constraints, *conditions)):
        splitter = Splitter(names, numbers)  # a real condition, such as one on a magnitude, fixes a real number
    constants = {
        part.value: part for name, node in stated.constants.items() for part in splitter.numbers.get(name, (node,))
    }
    fields = [name for pair in names.values() for name in pair] or list(stated.unknowns)
    for name in stated.fields[len(stated.unknowns) :]:
        real, imag = splitter.parts(scope.read(name))
        fields += [name] if imag is ZERO else [f"{name}_real", name + IMAG]
        for suffix, part in (("_real", real), (IMAG, imag)):
            scope.offer(name + suffix, part)
    return Stated(
        tuple(fields[: 2 * len(names)] or stated.unknowns),
        tuple(fields),
        tuple(_split(splitter, stated.equations)),
        None if stated.energy is None else splitter.parts(stated.energy).real,
        {side: tuple(_split(splitter, listed)) for side, listed in stated.conditions.items()},
        tuple(_split(splitter, stated.constraints)),
        constants,
        dict(split_entries(splitter, stated.report)),
        tuple(_split(splitter, stated.on_axis)),
        splitter,
    )


def _formulas(stated: Stated, scope: Scope) -> Iterator[Expr]:
    yield from (side for each in stated.all_equations for side in (each.left, each.right))
    yield from (*stated.report.values(), *map(scope.read, stated.fields[len(stated.unknowns) :]))


def _as_complex(parameter: Expr) -> Parts:
    real, imag = Splitter().parts(parameter.args[0])
    return Parts(
        operators.Parameter(f"{parameter.value}_real", real), operators.Parameter(parameter.value + IMAG, imag)
    )


def _split(splitter: Splitter, equations: Collection[Equation]) -> Iterator[Equation]:
    for equation in equations:
        real, imag = map(Equation, splitter.parts(equation.left), splitter.parts(equation.right))
        yield real
        if imag.left is not imag.right:
            yield imag


def split_entries(splitter: Splitter, entries: Mapping[str, Expr]) -> Iterator[tuple[str, Expr]]:
    """Each number under its name, and its imaginary part, if it has one, under the name with a suffix."""
    for name, entry in entries.items():
        real, imag = splitter.parts(entry)
        yield name, real
        if imag is not ZERO:
            yield name + IMAG, imag


def recounted(stated: Stated, bare: Statement, domain: Domain) -> Stated:
    """On a line, trade conditions against constraints until each kind has its own count.

    A condition too many becomes the constraint of an unknown number. For one too few, a free end value is made an
    unknown number, which a spare constraint then fixes. ``bare`` is the statement without its constraints.
    """
    missing, spare = missing_conditions(bare), len(stated.constraints) - len(stated.constants)
    conditions, (axis,), (ends,) = dict(stated.conditions), domain.names, domain.bounds
    sides = [side for side in conditions if side in domain.box_sides]
    constraints, constants = list(stated.constraints), dict(stated.constants)
    for _ in range(min(-missing, -spare)):
        side, k = max(
            ((side, k) for side in sides for k in range(len(conditions[side]))),
            key=lambda found: _involvement(conditions[found[0]][found[1]], constants),
        )
        moved = (
            substitute(part, operators.outward_normal(side, domain.frame))
            for part in (conditions[side][k].left, conditions[side][k].right)
        )
        place = {axis: ends[side.endswith("max")]}
        constraints.append(Equation(*(operators.at(part, **place) if part.symbols else part for part in moved)))
        conditions[side] = conditions[side][:k] + conditions[side][k + 1 :]
    for k in range(min(missing, spare) if sides else 0):
        side = min(sides, key=lambda side: len(conditions[side]))
        held = set(tree.unknown_leaves(*(expand(bind(each.residual, {})) for each in conditions[side])))
        values = [
            tree.field(name, domain.frame, [(axis, order)])
            for order in range(max(max(bare.orders)))
            for name, (highest,) in zip(stated.unknowns, bare.orders)
            if order < highest
        ]
        number = operators.Parameter(f"end value {k + 1}")  # with a space, so that no name of a user's can equal it
        conditions[side] += (Equation(min(values, key=held.__contains__), number),)
        constants[number.value] = number
    return replace(stated, conditions=conditions, constraints=tuple(constraints), constants=constants)


def _involvement(condition: Equation, constants: Collection[str]) -> tuple[bool, int]:
    """The plain conditions are the ones to keep, since Newton's method starts from a function that meets them."""
    parts = list(tree.walk(condition.residual))
    return any(part.op == "parameter" and part.value in constants for part in parts), len(parts)


def with_fluxes(stated: Stated) -> Stated:
    """On a line, make an unknown of each flux that has a corner in a slope, as that of a power-law fluid has.

    Differentiated, such a flux divides by the slope, and the equation no longer says that it is continuous where the
    slope vanishes.
    """
    fluxes: dict[Expr, Expr] = {}

    def rule(part: Expr) -> Expr | None:
        switches = corner_switches(expand(bind(part.args[0], {}))) if part.op == "diff" else []
        if not any(map(tree.orders_of, tree.unknown_leaves(*switches))):
            return None
        return fluxes.setdefault(part.args[0], tree.field(f"flux {len(fluxes) + 1}", part.frame)).diff(part.value)

    equations = [Equation(*(rewrite(side, rule, tree.LAZY) for side in (e.left, e.right))) for e in stated.equations]
    if not fluxes:
        return stated
    unknowns = (*stated.unknowns, *map(tree.name_of, fluxes.values()))
    return replace(stated, unknowns=unknowns, equations=(*map(Equation, fluxes.values(), fluxes), *equations))


def with_curvatures(stated: Stated, statement: Statement) -> Stated:
    """On a line, make an unknown of the second derivative of each unknown of fourth order, as of a beam.

    The funicular polygon then leads from the load to the moment, and from the moment to the deflection.
    """
    frame, (axis,) = statement.frame, statement.frame.names
    bent = {name: f"curvature of {name}" for name, (order,) in zip(statement.unknowns, statement.orders) if order == 4}
    if not bent or statement.variational:
        return stated

    def rule(part: Expr) -> Expr | None:
        if part.op == "field" and tree.name_of(part) in bent and (order := tree.order_along(part, axis)) >= 2:
            return tree.field(bent[tree.name_of(part)], frame, [(axis, order - 2)])
        return None

    def lowered(equations: Collection[Equation], carry_out: bool) -> tuple[Equation, ...]:
        sides = [(each.left, each.right) for each in equations]
        return tuple(
            Equation(*(rewrite(expand(s) if carry_out else s, rule, tree.UNKNOWN) for s in pair)) for pair in sides
        )

    links = [Equation(tree.field(name, frame, [(axis, 2)]), tree.field(new, frame)) for name, new in bent.items()]
    return replace(
        stated,
        unknowns=(*stated.unknowns, *bent.values()),
        equations=(*links, *lowered(stated.equations, False)),
        conditions={side: lowered(listed, True) for side, listed in stated.conditions.items()},
    )
