"""A boundary-value problem, stated as on paper and free of any grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from fdsolver.assembly import schemes
from fdsolver.assembly.statement import Statement
from fdsolver.bvp.discretization import Discretization
from fdsolver.bvp.driver import run_fixed, run_to_tolerance
from fdsolver.bvp.history import Outcome
from fdsolver.bvp.level import Task
from fdsolver.bvp.options import OPTION_NAMES, Options, merge_options, read_options
from fdsolver.bvp.path import Follow
from fdsolver.bvp.refinement import fixed_axes
from fdsolver.bvp.refusals import check_compatible, tolerance_error
from fdsolver.bvp.report import as_list, as_table, read_report
from fdsolver.bvp.solution import Solution
from fdsolver.bvp.spectrum import Eigen
from fdsolver.bvp.steady import Steady
from fdsolver.errors import InputError, check_names, located
from fdsolver.expressions import operators, tree
from fdsolver.expressions.calculus import bind
from fdsolver.expressions.scope import Scope, check_name
from fdsolver.expressions.tree import Equation, Expr
from fdsolver.grids.domain import Domain, as_domain
from fdsolver.threads import using_threads


class Problem:
    """Equations or an energy, with conditions. The arguments are the keys of a problem file.

    Every formula may be an expression object or text.

    Parameters
    ----------
    equations : list of Equation
        One for each unknown.
    conditions : dict
        A list of equations for each side: ``x_min``, ``x_max``, ..., ``cut``, and ``default`` for all the others.
    energy : expression
        In place of equations: a density whose integral is made stationary. Sides with no condition are natural.
    constraints : list of Equation
        Global conditions, such as ``integral(u) == 0`` or ``at(u, x=0) == 1``.
    domain, unknowns, parameters
        Needed for formulas in text. Expression objects bring their own.
    constants : list of names
        Parameters that are unknown numbers, each fixed by a constraint. Their values start Newton's method.
    fields : dict
        Names for expressions of the solution, such as a flux, to be used in the report and in `Solution.evaluate`.
    report : dict
        The numbers that must meet the tolerance, such as ``at(u, x=0.5)``, ``integral(u)`` or ``maximum(u)``.
    claim : dict
        What `verify` judges.
    solve : dict
        Defaults for the options of `solve`.
    title : str

    Examples
    --------
    >>> import fdsolver as fd
    >>> u = fd.Domain(x=(0, 1)).unknown("u")
    >>> rope = fd.Problem([-u.diff("x", 2) == 1], {"default": [u == 0]}, report={"sag": fd.at(u, x=0.5)})
    >>> round(rope.solve(tol=1e-9).results["sag"].value, 9)
    0.125
    """

    def __init__(
        self,
        equations: Any = None,
        conditions: Mapping[str, Any] | None = None,
        *,
        energy: Any = None,
        constraints: Any = None,
        domain: Domain | Mapping[str, Any] | None = None,
        unknowns: Any = None,
        parameters: Mapping[str, Any] | None = None,
        constants: Any = None,
        fields: Mapping[str, Any] | None = None,
        report: Mapping[str, Any] | None = None,
        claim: Mapping[str, Any] | None = None,
        solve: Mapping[str, Any] | None = None,
        title: str = "",
    ) -> None:
        self._given = {name: value for name, value in locals().items() if name != "self"}
        self.title, self.claim = str(title), dict(as_table(claim, "claim"))
        self.options = dict(as_table(solve, "solve"))
        if bool(as_list(equations)) == (energy is not None):
            raise InputError("a problem needs either equations or an energy.", 'Write equations = ["left = right"].')
        objects = [part for item in (*as_list(equations), energy) for part in _expressions(item)]
        self.domain = as_domain(domain, parameters) if domain is not None else _domain_of(objects)
        self._scope = scope = Scope(self.domain.frame, parameters)
        self._declare(unknowns, objects, constants, len(as_list(constraints)))
        for name, value in as_table(fields, "fields").items():
            scope.offer(check_name(name), scope.read(value, f"fields.{name}"))
        self._names = (*self.unknowns, *map(check_name, fields or ()))
        scope.resolve_all()
        self.equations = tuple(scope.equation(e, f"equations[{k}]") for k, e in enumerate(as_list(equations), 1))
        self.energy = None if energy is None else scope.read(energy, "energy")
        if self.energy is None and len(self.equations) != len(self.unknowns):
            raise InputError(
                f"there are {len(self.equations)} equation(s) for {len(self.unknowns)} unknown(s).",
                "Give one equation for each unknown.",
                key="equations",
            )
        self.conditions = self._read_conditions(as_table(conditions, "conditions"))
        self.constraints = tuple(scope.equation(c, f"constraints[{k}]") for k, c in enumerate(as_list(constraints), 1))
        self._report = read_report(report, scope, self.domain)
        self._parameters = self._collect_parameters()
        with located("constants"):
            check_names(self._constants, self._parameters, "parameter")
        self._report.update({name: self._parameters[name] for name in self._constants if name not in self._report})
        self._values: dict[str, Expr] = {}  # new values of parameters that came as objects
        with located("solve"):
            check_names(self.options, OPTION_NAMES, "option")
        self._statement = self._state(self._roles(self.options))

    def _declare(self, unknowns: Any, objects: list[Expr], constants: Any, constraints: int) -> None:
        scope, frame = self._scope, self.domain.frame
        with located("unknowns"):
            listed = as_list(unknowns) or [leaf for leaf in tree.unknown_leaves(*objects) if leaf.op == "field"]
            names = [tree.name_of(item) if isinstance(item, Expr) else check_name(item) for item in listed]
            self.unknowns = tuple(names if unknowns else dict.fromkeys(names))
            if not self.unknowns:
                raise InputError("no unknown is named.", 'Write unknowns = ["u"].')
            for name in self.unknowns:
                scope.define(name, tree.field(name, frame))
        with located("constants"):
            self._constants = [check_name(c.value if isinstance(c, Expr) else c) for c in as_list(constants)]
        for part in tree.walk(*objects, flag=tree.PARAMETER):
            if part.op == "parameter":
                scope.offer(part.value, part)
        unvalued = [
            name for name in (self.options.get("eigenvalue"), self.options.get("stability")) if isinstance(name, str)
        ]
        for name in (*self._constants, *unvalued, *(f"multiplier_{k + 1}" for k in range(constraints))):
            scope.offer(check_name(name), operators.Parameter(check_name(name)))

    def _read_conditions(self, conditions: Mapping[str, Any]) -> dict[str, tuple[Equation, ...]]:
        domain, read = self.domain, {}
        for given, listed in conditions.items():
            with located(f"conditions.{given}"):
                side = check_name(given)
                if side not in domain.sides and side[:-4] in domain.names and side[-4:] in ("_min", "_max"):
                    why = "the axis is periodic" if side[:-4] in domain.periodic else "the solution is bounded at r = 0"
                    raise InputError(f"{side} takes no condition: {why}.", "Remove it.")
                check_names([side], (*domain.sides, "default"), "side")
                read[side] = tuple(self._scope.equation(condition) for condition in as_list(listed))
        return {side: read.get(side, read.get("default", ())) for side in domain.sides}

    def _collect_parameters(self) -> dict[str, Expr]:
        stated = [
            *self.equations,
            self.energy,
            *self.constraints,
            *(c for side in self.conditions.values() for c in side),
        ]
        parts = [part for item in (*stated, *self._report.values()) for part in _expressions(item)]
        with located("unknowns"):
            check_names((tree.name_of(leaf) for leaf in tree.unknown_leaves(*parts)), self.unknowns, "unknown")
        found: dict[str, Expr] = {}
        for part in tree.walk(*parts, *self._scope.expressions(), flag=tree.PARAMETER):
            if part.op == "parameter":
                if found.setdefault(part.value, part) is not part:
                    raise InputError(f"two different parameters are called {part.value}.", "Rename one.")
                self._scope.offer(part.value, part)
        return found

    def _roles(self, options: Mapping[str, Any]) -> dict[str, Expr]:
        """What stands for each parameter that the options set free."""
        roles = {}
        for option, op in (("eigenvalue", "symbol"), ("stability", "symbol"), ("follow", "scalar")):
            if (given := options.get(option)) is not None:
                with located(f"solve.{option}"):
                    name = check_name(given.value if isinstance(given, Expr) else given)
                    check_names([name], self._parameters, "parameter")
                    if name in self.domain._uses or self._parameters[name].symbols or name in self._constants:
                        raise InputError(
                            f"{name} sets the domain, or is not a plain number.",
                            "Choose a plain number; rescale the domain to move a length into the equation.",
                        )
                    roles[name] = tree.node(op, name)
        return roles

    def _state(self, roles: dict[str, Expr]) -> Statement:
        def value(name: str) -> float:
            return self._scope.number(bind(self._parameters[name], self._values), f"parameters.{name}")

        inside, distinct = self.domain.inside, {id(c): c for listed in self.conditions.values() for c in listed}
        residuals = {key: condition.residual for key, condition in distinct.items()}
        statement = Statement(
            self.domain,
            self.unknowns,
            [equation.residual for equation in self.equations],
            self.energy,
            {side: [residuals[id(condition)] for condition in listed] for side, listed in self.conditions.items()},
            [constraint.residual for constraint in self.constraints],
            {name: value(name) for name in self._constants},
            {**{name: given for name, given in self._values.items() if name not in self._constants}, **roles},
            None if inside is None else self._scope.read(inside, "domain.inside"),
        )
        statement.initial.update({name: value(name) for name, role in roles.items() if role.op == "scalar"})
        schemes.check(statement)
        return statement

    def with_parameters(self, /, **values: Any) -> Self:
        """The same problem with other values for some parameters."""
        stated = {check_name(name): value for name, value in (self._given["parameters"] or {}).items()}
        values = {check_name(name): value for name, value in values.items()}
        check_names(values, self._parameters, "parameter")
        other = type(self)(
            **{**self._given, "parameters": {name: values.get(name, old) for name, old in stated.items()}}
        )
        numbers = {name: tree.const(other._scope.number(v, name)) for name, v in values.items() if name not in stated}
        if numbers or self._values:
            other._values = {**self._values, **numbers}
            other._statement = other._state(other._roles(other.options))
        return other

    def _prepare(self, given: Mapping[str, Any], plain: bool = False) -> tuple[Statement, Options]:
        merged = merge_options(
            self.options, {**given, "eigenvalue": None, "follow": None, "to": None} if plain else given
        )
        options = read_options(merged, self._scope, list(self.unknowns), self.energy is not None)
        roles, bindings = self._roles(merged), self._statement.bindings
        free = {
            name: role
            for name, role in bindings.items()
            if role.op != "const" and name not in (*self._constants, *self._statement.multipliers)
        }
        return self._statement if roles == free else self._state(roles), options

    def solve(self, **options: Any) -> Solution:
        """Solve to a tolerance, or on a given grid.

        Parameters
        ----------
        tol : float, default 1e-6
            Each result's error is at most tol x max(|value|, 1e-3 x the size of its field). With no report, each
            unknown's largest error is at most tol x its largest value.
        cells, nodes, spacing
            A fixed grid in place of ``tol``: cells for all axes or for each, "uniform" or "clustered"; or a table
            of the nodes along an axis. There is then no error estimate.
        order, scheme
            The stencil: "explicit" at any even order (2 on a fixed grid), "funicular" or "funicular-frozen".
            An energy takes difference splines (of order 6 on a fixed grid).
        solver : {"auto", "modal", "direct", "krylov"}
        guess : dict
            A formula for each unknown, to start Newton's method.
        eigenvalue, count, near, above
            The parameter to solve for, and how many values nearest to ``near``; with ``above``, only larger ones.
        follow, to, stop_after_limits, stability
            The parameter to follow, from its value toward ``to``. ``stability`` names a parameter that stands in
            the equations for the decay rate or squared frequency; by default each unknown has a unit mass.
        threads : int

        Raises
        ------
        InputError
            The options are wrong, or the data is not finite.
        SolveError
            There is no trustworthy answer. A `ToleranceError` carries the best solution reached.
        """
        statement, read = self._prepare(options)
        kind: type[Task] = Eigen if read.eigenvalue else Follow if read.follow else Steady
        task = kind(statement, self._report, read)
        with using_threads(read.threads), np.errstate(all="ignore"):  # every result is checked for being finite
            if not read.fixed:
                return self._solution(run_to_tolerance(task), read)
            axes = fixed_axes(statement, read)
            return self._solution(run_fixed(task, schemes.discretize(statement, axes, read.scheme, read.order)), read)

    def discretize(self, **options: Any) -> Discretization:
        """The discrete system on a fixed grid. Takes ``cells`` or ``nodes``, and the other options of `solve`."""
        statement, read = self._prepare(options, plain=True)
        if not read.fixed:
            raise InputError("a discretization needs a grid.", "Give cells or nodes.")
        return Discretization(self, statement, read)

    def _solution(self, outcome: Outcome, options: Options) -> Solution:
        solution, level = Solution(self.domain, self._scope, self._names, outcome, options.scheme), outcome.levels[-1]
        if options.eigenvalue:
            solution.modes = solution._as_fields(level.states)
        if options.follow:
            solution._attach_path(options.follow, level.detail, self._report)
        if not options.fixed:
            check_compatible(outcome, options.tol)
        elif any(name.startswith("#") for name in level.goals):
            self._check_compatible_apart(options)
        if outcome.missed:
            raise tolerance_error(solution, outcome, options.tol)
        return solution

    def _check_compatible_apart(self, options: Options) -> None:
        """On one grid, incompatible data cannot be told from the error of the scheme. So refine, for that alone."""
        task = Steady(self._prepare({}, plain=True)[0], {}, Options(tol=1e-4, guess=options.guess))
        task.judges_fields = False
        check_compatible(run_to_tolerance(task), task.options.tol)

    def __repr__(self) -> str:
        stated = (
            [f"energy {self.energy}"] if self.energy is not None else [str(equation) for equation in self.equations]
        )
        sides = [f"{side}: {', '.join(map(str, listed))}" for side, listed in self.conditions.items() if listed]
        return "\n  ".join([f"Problem on {self.domain}", *stated, *sides, *map(str, self.constraints)])


def _expressions(item: Any) -> Sequence[Expr]:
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
