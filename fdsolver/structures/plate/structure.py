"""Rectangular plates in bending, vibration and buckling."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from fdsolver.bvp.discretization import Discretization
from fdsolver.bvp.options import OPTION_NAMES, merge_options
from fdsolver.bvp.problem import Problem
from fdsolver.bvp.report import as_table
from fdsolver.errors import InputError, SolveError, ToleranceError, check_names, located
from fdsolver.expressions.operators import Parameter
from fdsolver.expressions.scope import Scope, check_name
from fdsolver.expressions.tree import ZERO, Expr
from fdsolver.geometry.domain import Domain, as_domain
from fdsolver.results.solution import Result, Solution
from fdsolver.structures.base import Structure, read_edges
from fdsolver.structures.plate import inputs
from fdsolver.structures.plate.mechanisms import check_supported, free_motions, is_compressed
from fdsolver.structures.plate.model import SUPPORTS, PlateModel
from fdsolver.structures.plate.reactions import REACTION_NAMES, reactions
from fdsolver.structures.plate.singularities import Spot, infinite_parts, singular_spots
from fdsolver.structures.plate.solution import PlateSolution

_MODES = {"vibration": ("omega_squared", "omega"), "buckling": ("buckling_factor", "factor")}
_OF_MODES = ("count", "near", "above")
_OPTIONS = {*OPTION_NAMES, "modes"} - {"eigenvalue", "follow", "to", "stop_after_limits", "stability"}


class Plate(Structure):
    """A thin rectangular plate: (B11 w_xx + B12 w_yy)_xx + 4 (B33 w_xy)_xy + (B12 w_xx + B22 w_yy)_yy + k w = p.

    Its energy is made stationary, so free edges and their corners need no special stencils. w and the loads point
    down; sagging moments and tensile membrane forces are positive.

    Parameters
    ----------
    domain
        The intervals ``x`` and ``y``.
    stiffness : dict
        ``E, h, nu``, or ``D, nu``, or ``B11, B22, B12, B33``. Each may vary over the plan.
    edges : str or dict
        "clamped", "hinged", "free" or "guided", for each side or as ``default``.
    load
        Force per area.
    patch_loads, line_loads, point_loads : list of dict
        ``{x: [a, b], y: [c, d], load: p}``, ``{x: a, y: [c, d], force: f}`` and ``{at: [x, y], force: P}``.
    columns : list
        Points ``[x, y]``, or ``{at: [x, y], stiffness: k}`` for elastic ones.
    foundation
        The modulus k of a Winkler bed.
    mass
        Mass per area, for ``modes="vibration"``.
    membrane_forces : dict
        ``n_x, n_y, n_xy``. ``modes="buckling"`` finds their critical factors; otherwise they act as given.
    parameters, report, claim, solve, title
        As for `Problem`. Reports may use ``w m_x m_y m_xy q_x q_y v_x v_y`` and the names of
        `reactions`.

    Examples
    --------
    >>> plate = Plate(domain={"x": (0, 1), "y": (0, 1)}, stiffness={"D": 1, "nu": 0.3}, edges="clamped", load=1)
    >>> print(f"{plate.solve().evaluate('w', x=0.5, y=0.5):.8f}")
    0.00126532
    """

    plotted = ("w", "m_x", "m_y", "m_xy", "q_x", "q_y")

    def __init__(
        self,
        *,
        domain: Domain | Mapping[str, Any],
        stiffness: Mapping[str, Any],
        edges: Mapping[str, str] | str,
        load: Any = 0,
        patch_loads: Any = None,
        line_loads: Any = None,
        point_loads: Any = None,
        columns: Any = None,
        foundation: Any = 0,
        mass: Any = 0,
        membrane_forces: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        report: Mapping[str, Any] | None = None,
        claim: Mapping[str, Any] | None = None,
        solve: Mapping[str, Any] | None = None,
        title: str = "",
    ) -> None:
        inputs.check_plan(plan := as_domain(domain, parameters))
        scope = Scope(plan.frame, parameters)
        model = PlateModel(
            plan,
            plan.unknown("w"),
            inputs.read_rigidity(stiffness, scope),
            read_edges(edges, plan, SUPPORTS),
            inputs.read_loads(scope, load, patch_loads, line_loads, point_loads),
            inputs.read_columns(columns, scope),
            inputs.read_density(foundation, scope, "foundation"),
            inputs.read_density(mass, scope, "mass"),
            inputs.read_membrane_forces(membrane_forces, scope),
        )
        self._set_up(model, scope)

    def _set_up(self, model: PlateModel, scope: Scope) -> None:
        self._model, self._stated = model, dict(as_table(self.arguments.get("solve"), "solve"))
        names = map(check_name, self.arguments.get("parameters") or ())
        self._parameters = {name: scope.read(name).args[0] for name in names}
        self.problem = self._state(*self._split({}))

    def _split(self, given: Mapping[str, Any]) -> tuple[str | None, dict[str, Any]]:
        """The kind of modes, if any, and the options of the generic problem."""
        kept = "modes" not in given or given["modes"] is not None
        options = merge_options({k: v for k, v in self._stated.items() if kept or k not in _OF_MODES}, given)
        with located("solve"):
            check_names(options, _OPTIONS, "option")
        if (modes := options.pop("modes", None)) is None:
            if stray := [name for name in _OF_MODES if name in options]:
                raise InputError(f"{stray[0]} needs modes.", 'Add modes = "vibration" or "buckling".', key="solve")
            return None, options
        with located("solve.modes"):
            check_names([modes], _MODES, "kind of modes")
        if modes == "buckling":
            options.setdefault("above", "near" not in options)
        elif "near" in options:
            options["near"] = Scope(self._model.plan.frame, self._parameters).number(options["near"], "solve.near") ** 2
        return modes, {**options, "eigenvalue": _MODES[modes][0]}

    def _energy(self, modes: str | None) -> Expr:
        model = self._model
        if modes is None:
            return model.elastic_energy + model.membrane_energy - model.load * model.w
        eigenvalue = Parameter(_MODES[modes][0])
        if modes == "vibration":
            if model.mass is ZERO:
                raise InputError("vibration needs a mass.", "Give mass, per unit of area.", key="mass")
            return model.elastic_energy + model.membrane_energy - 0.5 * eigenvalue * model.mass * model.w**2
        if not is_compressed(model):
            raise InputError(
                "the plate cannot buckle: nowhere is it in compression.",
                "Give n_x, n_y or n_xy; compression is negative.",
                key="membrane_forces",
            )
        return model.elastic_energy + eigenvalue * model.membrane_energy

    def _keys(self, modes: str | None) -> dict[str, Any]:
        """The physics, as arguments of `Problem`."""
        model = self._model
        return {
            "unknowns": [model.w],
            "energy": self._energy(modes),
            "conditions": model.conditions,
            "constraints": model.constraints,
            "fields": model.fields,
            "parameters": self._parameters,
            "report": self.arguments.get("report"),
        }

    def _state(self, modes: str | None, options: Mapping[str, Any], **changes: Any) -> Problem:
        keys = self._keys(modes) | changes
        if modes is None and "report" not in changes and REACTION_NAMES.search(str(keys["report"])):
            keys["parameters"] = reactions(self._model) | keys["parameters"]
        return Problem(**keys, domain=self._model.plan, claim=self.claim, solve=options, title=self.title)

    def _problem_for(self, modes: str | None, options: Mapping[str, Any]) -> Problem:
        same = options.get("eigenvalue") == self.problem.options.get("eigenvalue")
        return self.problem if same else self._state(modes, options)

    def solve(self, **options: Any) -> PlateSolution:
        """Solve, with the options of `Problem.solve`.

        ``modes="vibration"`` gives the ``count`` lowest circular frequencies ``omega_1``, ..., with zero for each rigid
        motion. ``modes="buckling"`` gives the lowest positive factors on the membrane forces, ``factor_1``, ...
        """
        modes, options = self._split(options)
        return self._solve(self._problem_for(modes, options), modes, options)

    def _solve(self, problem: Problem, modes: str | None, options: dict[str, Any]) -> PlateSolution:
        model = self._model
        if modes != "vibration":
            check_supported(model, prestressed=modes is None)
        warnings = [] if modes == "buckling" else self._check_stable()
        warnings += self._check_finite(problem, fixed="cells" in options or "nodes" in options)
        warnings += [
            f"The column at ({c.x:g}, {c.y:g}) stands under a supported edge, which takes its force."
            for c in model.columns
            if model.on_support(c.x, c.y)
        ]
        try:
            solution = problem.solve(**dict.fromkeys(problem.options) | options)
        except ToleranceError as error:
            error.solution = self._finish(error.solution, modes, options, warnings)
            raise
        return self._finish(solution, modes, options, warnings)

    def reactions(self, **options: Any) -> dict[str, Result]:
        """The upward force of each support, each to the tolerance, which is 1e-4 unless it is given here.

        The names are ``reaction_x_min``, ..., ``corner_x_min_y_min``, ..., ``column_1``, ... and
        ``reaction_foundation``, for the supports that there are, then ``total_reaction`` and ``total_load``. Their
        ratio is ``balance``, which is left out if the loads cancel.
        """
        forces = {name: force for name, force in reactions(self._model).items() if force.op != "const"}
        forces.pop("balance", None)
        _, options = self._split({**({} if "nodes" in options else {"tol": 1e-4}), **options, "modes": None})
        results = self._solve(self._state(None, options, report=forces), None, options).results
        results = {name: results[name] for name in forces}
        total, load = results.get("total_reaction", Result(0.0, 0.0)), results["total_load"]
        if abs(load.value) > 1e-9 * max(abs(result.value) for result in results.values()) + 10 * (load.error or 0):
            error = None if total.error is None else (total.error + (load.error or 0)) / abs(load.value)
            results["balance"] = Result(total.value / load.value, error)
        return results

    def discretize(self, **options: Any) -> Discretization:
        """The discrete system of bending on a fixed grid; see `Problem.discretize`."""
        _, options = self._split({**options, "modes": None})
        problem = self._problem_for(None, options)
        return self._own(problem.discretize(**dict.fromkeys(problem.options) | options))

    def _finish(
        self, plain: Solution, modes: str | None, options: Mapping[str, Any], warnings: list[str]
    ) -> PlateSolution:
        solution = PlateSolution(plain, replace(self._model, load=ZERO) if modes else self._model)
        solution.warnings += warnings
        if modes:
            solution._rename(*_MODES[modes])
        if modes == "vibration":
            rigid = len(free_motions(self._model, prestressed=True))
            if options.get("near") or options.get("above"):
                squares = [solution.results[f"omega_{k + 1}"].value for k in range(len(solution.modes))]
                rigid = min(
                    rigid, sum(abs(square) < 1e-8 * max(options.get("near", 0), *squares) for square in squares)
                )
            solution._take_roots("omega", rigid)
        elif modes is None and self._model.bed is not ZERO:
            solution.warnings += _uplift(solution)
        return solution

    def _check_stable(self) -> list[str]:
        """Past the first buckling load there is still an equilibrium, but no plate would stay in it."""
        if not is_compressed(self._model):
            return []
        if len(free_motions(self._model, prestressed=False)):
            return ["The plate is in compression and not held against rigid motion, so its stability is not checked."]
        name = _MODES["buckling"][0]
        problem = self._state("buckling", {"eigenvalue": name, "above": True, "tol": 1e-3}, report=None)
        factor = problem.solve().results[f"{name}_1"]
        if abs(factor.value - 1) < 3 * (factor.error or 0):
            factor = problem.solve(tol=1e-6).results[f"{name}_1"]
        if factor.value - (factor.error or 0) <= 1:
            raise SolveError(
                f"the plate buckles at {factor.value:.4g} times these membrane forces, so it is unstable.",
                'Lower them or stiffen the plate. modes = "buckling" gives the critical factors.',
                key="membrane_forces",
            )
        return []

    def _check_finite(self, problem: Problem, fixed: bool) -> list[str]:
        """Refuse a report entry that is infinite. A fixed grid gives a number, with a warning."""
        if not singular_spots(self._model):
            return []

        @cache
        def rough() -> Solution:
            return self._state(None, {"cells": 16}, report=None).solve()

        def sign(spot: Spot) -> float:
            if "eigenvalue" in problem.options:  # a mode pulls on a column or pushes, and loads play no part
                return float(spot.force.op != "const")
            return float(np.sign(rough().evaluate(spot.force) if spot.force.op != "const" else spot.force.value))

        warnings = []
        for name, entry in problem.definition.report.items():
            if spot := next(infinite_parts(self._model, entry, sign), None):
                cause = f"{name} is infinite {spot.label}: moments and shears are singular at a concentrated force."
                if not fixed:
                    remedy = "Ask at some distance from it, or spread the force over its true area."
                    raise SolveError(cause, remedy, key=f"report.{name}")
                warnings.append(f"{cause} The number given is only this grid's.")
        return warnings


def _uplift(solution: Solution) -> list[str]:
    x, y = solution.nodes.values()
    pressure = solution.evaluate("soil_pressure", x=x[:, None], y=y[None, :])
    if not pressure.min() < -1e-3 * np.abs(pressure).max():
        return []
    return [
        f"The plate lifts off its foundation: the soil pressure falls to about {pressure.min():.3g}. "
        "A Winkler bed pulls there, and real soil does not."
    ]
