"""A problem as it was read and checked. This is what the rest of the package may know of a `Problem`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np

from fdsolver.assembly import schemes
from fdsolver.assembly.statement import Statement
from fdsolver.bvp.options import OPTION_NAMES, Options, merge_options, read_options
from fdsolver.bvp.report import as_list, as_table, read_report
from fdsolver.errors import InputError, check_names, located
from fdsolver.expressions import operators, tree
from fdsolver.expressions.calculus import bind
from fdsolver.expressions.features import check_widths
from fdsolver.expressions.scope import Scope, check_name
from fdsolver.expressions.tree import Equation, Expr
from fdsolver.geometry.domain import Domain, as_domain
from fdsolver.geometry.places import read_places


class Definition:
    """The arguments of `Problem`, with every formula read into an expression.

    Attributes
    ----------
    arguments
        As they were given. They state the problem again, and a sweep's fingerprint is taken of them.
    scope
        The names that formulas may use.
    field_names
        The unknowns, and then the derived fields.
    parameters
        The node of each parameter, whether it was stated by name or came inside an expression object.
    constants
        The parameters that are unknown numbers.
    overrides
        New values of the parameters that came inside expression objects.
    report
        The numbers to report, the constants among them.
    statement
        What assembly needs, under the stated options. `prepare` gives it under others.
    """

    def __init__(self, arguments: Mapping[str, Any], overrides: Mapping[str, object] | None = None) -> None:
        self.arguments, self.options = dict(arguments), dict(as_table(arguments["solve"], "solve"))
        equations, constraints = as_list(arguments["equations"]), as_list(arguments["constraints"])
        energy, domain, parameters = arguments["energy"], arguments["domain"], arguments["parameters"]
        if bool(equations) == (energy is not None):
            raise InputError("a problem needs either equations or an energy.", 'Write equations = ["left = right"].')
        objects = [part for item in (*equations, energy) for part in _expressions(item)]
        self.domain = as_domain(domain, parameters) if domain is not None else _domain_of(objects)
        self.scope = scope = Scope(self.domain.frame, parameters)
        self._declare(arguments["unknowns"], objects, arguments["constants"], len(constraints))
        fields = as_table(arguments["fields"], "fields")
        for name, value in fields.items():
            scope.offer(check_name(name), scope.read(value, f"fields.{name}"))
        self.field_names = (*self.unknowns, *map(check_name, fields))
        scope.resolve_all()

        self.equations = tuple(scope.equation(e, f"equations[{k}]") for k, e in enumerate(equations, 1))
        self.energy = None if energy is None else scope.read(energy, "energy")
        if self.energy is None and len(self.equations) != len(self.unknowns):
            raise InputError(
                f"there are {len(self.equations)} equation(s) for {len(self.unknowns)} unknown(s).",
                "Give one equation for each unknown.",
                key="equations",
            )
        self.places = read_places(as_table(arguments.get("places"), "places"), scope, self.domain.sides)
        self.conditions = self._read_conditions(as_table(arguments["conditions"], "conditions"))
        self.constraints = tuple(scope.equation(c, f"constraints[{k}]") for k, c in enumerate(constraints, 1))

        self.report = read_report(arguments["report"], scope, self.domain, self.places)
        self.parameters = self._collect_parameters()
        with located("constants"):
            check_names(self.constants, self.parameters, "parameter")
        self.report.update({name: self.parameters[name] for name in self.constants if name not in self.report})
        self.overrides = {name: tree.const(scope.number(value, name)) for name, value in (overrides or {}).items()}
        with located("solve"):
            check_names(self.options, OPTION_NAMES, "option")
        self.statement = self._state(self._roles(self.options))

    def without_result(self, name: str) -> Definition:
        """The same problem, but that one entry or constant is neither reported nor held to the tolerance."""
        other = copy(self)
        other.report = {key: entry for key, entry in self.report.items() if key != name}
        return other

    def prepare(self, given: Mapping[str, object], steady: bool = False) -> tuple[Statement, Options]:
        """The statement and the options of one solve. With ``steady``, no parameter is solved for or followed."""
        if steady:
            given = {**given, "eigenvalue": None, "follow": None, "to": None}
        merged = merge_options(self.options, given)
        options = read_options(merged, self.scope, list(self.unknowns), self.energy is not None)
        roles, unknown_numbers = self._roles(merged), (*self.constants, *self.statement.multipliers)
        stated_roles = {
            name: role
            for name, role in self.statement.bindings.items()
            if role.op != "const" and name not in unknown_numbers
        }
        return self.statement if roles == stated_roles else self._state(roles), options

    def _declare(self, unknowns: object, objects: list[Expr], constants: object, constraints: int) -> None:
        scope, frame = self.scope, self.domain.frame
        with located("unknowns"):
            listed = as_list(unknowns) or [leaf for leaf in tree.unknown_leaves(*objects) if leaf.op == "field"]
            names = [tree.name_of(item) if isinstance(item, Expr) else check_name(item) for item in listed]
            self.unknowns = tuple(names if unknowns else dict.fromkeys(names))
            if not self.unknowns:
                raise InputError("no unknown is named.", 'Write unknowns = ["u"].')
            for name in self.unknowns:
                scope.define(name, tree.field(name, frame))
        with located("constants"):
            self.constants = [check_name(c.value if isinstance(c, Expr) else c) for c in as_list(constants)]
        for part in tree.walk(*objects, flag=tree.PARAMETER):
            if part.op == "parameter":
                scope.offer(part.value, part)
        unvalued = [
            name for name in (self.options.get("eigenvalue"), self.options.get("stability")) if isinstance(name, str)
        ]
        for name in (*self.constants, *unvalued, *(f"multiplier_{k + 1}" for k in range(constraints))):
            scope.offer(check_name(name), operators.Parameter(check_name(name)))

    def _read_conditions(self, conditions: Mapping[str, object]) -> dict[str, tuple[Equation, ...]]:
        domain, read = self.domain, {}
        for given, listed in conditions.items():
            with located(f"conditions.{given}"):
                side = check_name(given)
                is_end = domain.outline is None and side[:-4] in domain.names and side[-4:] in ("_min", "_max")
                if is_end and side not in (*domain.sides, *self.places):
                    why = "the axis is periodic" if side[:-4] in domain.periodic else "the solution is bounded at r = 0"
                    raise InputError(f"{side} takes no condition: {why}.", "Remove it.")
                check_names([side], (*domain.sides, *self.places, "default"), "side")
                read[side] = tuple(self.scope.equation(condition) for condition in as_list(listed))
        on_sides = {side: read.get(side, read.get("default", ())) for side in domain.sides}
        return on_sides | {name: read[name] for name in self.places if name in read}

    def _collect_parameters(self) -> dict[str, Expr]:
        stated = [
            *self.equations,
            self.energy,
            *self.constraints,
            *(c for side in self.conditions.values() for c in side),
        ]
        parts = [part for item in (*stated, *self.report.values()) for part in _expressions(item)]
        with located("unknowns"):
            check_names((tree.name_of(leaf) for leaf in tree.unknown_leaves(*parts)), self.unknowns, "unknown")
        found: dict[str, Expr] = {}
        for part in tree.walk(*parts, *self.scope.expressions(), flag=tree.PARAMETER):
            if part.op == "parameter":
                if found.setdefault(part.value, part) is not part:
                    raise InputError(f"two different parameters are called {part.value}.", "Rename one.")
                self.scope.offer(part.value, part)
        return found

    def _roles(self, options: Mapping[str, object]) -> dict[str, Expr]:
        """What stands for each parameter that the options set free."""
        roles = {}
        for option, op in (("eigenvalue", "symbol"), ("stability", "symbol"), ("follow", "scalar")):
            if (given := options.get(option)) is not None:
                with located(f"solve.{option}"):
                    name = check_name(given.value if isinstance(given, Expr) else given)
                    check_names([name], self.parameters, "parameter")
                    if name in self.domain.bound_parameters or self.parameters[name].symbols or name in self.constants:
                        raise InputError(
                            f"{name} sets the domain, or is not a plain number.",
                            "Choose a plain number; rescale the domain to move a length into the equation.",
                        )
                    roles[name] = tree.node(op, name)
        return roles

    def _state(self, roles: dict[str, Expr]) -> Statement:
        def value(name: str) -> float:
            return self.scope.number(bind(self.parameters[name], self.overrides), f"parameters.{name}")

        inside, distinct = self.domain.inside, {id(c): c for listed in self.conditions.values() for c in listed}
        residuals = {key: condition.residual for key, condition in distinct.items()}
        statement = Statement(
            self.domain,
            self.unknowns,
            [equation.residual for equation in self.equations],
            self.energy,
            {side: [residuals[id(condition)] for condition in listed] for side, listed in self.conditions.items()},
            [constraint.residual for constraint in self.constraints],
            {name: value(name) for name in self.constants},
            {**{name: given for name, given in self.overrides.items() if name not in self.constants}, **roles},
            None if inside is None else self.scope.read(inside, "domain.inside"),
            [
                hole if isinstance(hole, np.ndarray) else self.scope.read(hole, f"domain.holes[{k}]")
                for k, hole in enumerate(self.domain.holes, 1)
            ],
            self.places,
        )
        statement.initial.update({name: value(name) for name, role in roles.items() if role.op == "scalar"})
        check_widths(self.domain.frame, statement.expressions)
        schemes.check(statement)
        return statement

    def __repr__(self) -> str:
        stated = (
            [f"energy {self.energy}"] if self.energy is not None else [str(equation) for equation in self.equations]
        )
        sides = [f"{side}: {', '.join(map(str, listed))}" for side, listed in self.conditions.items() if listed]
        return "\n  ".join([f"Problem on {self.domain}", *stated, *sides, *map(str, self.constraints)])


def _expressions(item: object) -> Sequence[Expr]:
    return (item.left, item.right) if isinstance(item, Equation) else (item,) if isinstance(item, Expr) else ()


def _domain_of(objects: list[Expr]) -> Domain:
    domains = {leaf.frame.domain for leaf in tree.unknown_leaves(*objects) if leaf.frame}
    if len(domains) != 1:
        raise InputError(
            "the unknowns belong to different domains." if domains else "the domain is missing.",
            "Give one domain, such as [domain] with x = [0, 1].",
        )
    domain: Domain = domains.pop()
    return domain
