"""Shallow shells with bending: Vlasov's linear equations, and Marguerre's nonlinear ones."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from fdsolver.bvp.problem import Problem
from fdsolver.bvp.report import as_table
from fdsolver.errors import InputError, ToleranceError, check_names, located
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import bind
from fdsolver.expressions.evaluation import not_finite
from fdsolver.expressions.scope import Scope
from fdsolver.expressions.tree import Expr
from fdsolver.geometry.domain import Domain, as_domain
from fdsolver.results.solution import Solution
from fdsolver.structures.base import Structure, read_edges
from fdsolver.structures.shallow.forms import SUPPORTS, displacement_form, stress_function_form
from fdsolver.structures.shallow.loading import RATE, SHARE, LoadedProblem
from fdsolver.structures.stiffness import on_plan, read_stiffness, steepness_warnings
from fdsolver.support.arrays import largest

_FORMS = ("auto", "stress-function", "displacements")


class ShallowShell(Structure):
    """A thin shallow shell on a rectangular plan. With a flat surface it is von Karman's plate.

    With L(a, b) = a_xx b_yy - 2 a_xy b_xy + a_yy b_xx, and z, w and the load p pointing down::

        D lap(lap(w)) - L(z, F) = p + L(F, w),      lap(lap(F))/(E h) + L(z, w) = -L(w, w)/2.

    The fields are w, the membrane forces n_x, n_y, n_xy, the moments m_x, m_y, m_xy, and the stresses sigma_x_top,
    sigma_y_top, sigma_xy_top, mises_top with their likes on the bottom face. One form adds F, the other u and v.

    Parameters
    ----------
    domain : Domain or dict
        The plan, in x and y.
    surface, load : formula
        The middle surface z(x, y), and the load per plan area.
    stiffness : dict
        E, h and nu. They may vary over the plan.
    edges : dict or str
        For each side or ``default``: "diaphragm" (the default), "clamped", "hinged" or "free".
    nonlinear : bool
        Whether to keep L(F, w) and L(w, w). The load is then raised from zero, and refused beyond a limit point.
    form : {"auto", "stress-function", "displacements"}
        The equations in w and F, which need four diaphragms, or the energy in u, v and w.
    parameters, report, claim, solve, title
        As for `Problem`.

    Examples
    --------
    >>> dome = ShallowShell(
    ...     domain={"x": [-5, 5], "y": [-5, 5]},
    ...     surface="(x^2 + y^2)/500",
    ...     stiffness={"E": 2.5e6, "h": 0.1, "nu": 0},
    ...     load=1,
    ...     report={"sag": {"value": "w", "at": [0, 0]}},
    ... )
    >>> round(dome.solve().results["sag"].value, 6)
    0.129168
    """

    plotted = ("w", "n_x", "n_y", "n_xy", "m_x", "m_y")

    def __init__(
        self,
        *,
        domain: Domain | Mapping[str, Any],
        surface: Any,
        stiffness: Mapping[str, Any],
        load: Any,
        edges: Mapping[str, str] | str | None = None,
        nonlinear: bool = False,
        form: str = "auto",
        parameters: Mapping[str, Any] | None = None,
        report: Mapping[str, Any] | None = None,
        claim: Mapping[str, Any] | None = None,
        solve: Mapping[str, Any] | None = None,
        title: str = "",
    ) -> None:
        plan = as_domain(domain, parameters)
        if (
            set(plan.names) != {"x", "y"}
            or plan.frame.system != "cartesian"
            or plan.periodic
            or plan.inside is not None
        ):
            raise InputError(
                "a shallow shell needs a rectangular plan.", "Give x = [low, high] and y = [low, high].", key="domain"
            )
        if not isinstance(nonlinear, bool | np.bool_):
            raise InputError(f"{nonlinear!r} is not true or false.", "Write true or false.", key="nonlinear")
        scope = Scope(plan.frame, parameters)
        scope.resolve_all()
        z = bind(scope.read(surface, "surface"), {})
        scope.read(load, "load")
        section = list(read_stiffness(stiffness, scope).values())
        supports = read_edges(edges, plan, SUPPORTS, "diaphragm")
        with located("surface"):
            if not np.isfinite(on_plan(z, scope)).all():
                raise not_finite("the surface")
        self._warnings = steepness_warnings(z, scope)
        _refuse_mechanism(supports, z, scope)
        self.surface = z

        uniform, creased = not any(entry.symbols for entry in section), bool(z.flags & tree.ROUGH)
        rough = creased or any(entry.symbols and entry.flags & tree.ROUGH for entry in section)
        with located("form"):
            self.form = _choose_form(form, supports, rough)
        data = {"z": surface, "load": load, **stiffness}
        if self.form == "stress-function":
            statement = stress_function_form(nonlinear, uniform)
        else:
            statement = displacement_form(supports, nonlinear, creased)
            data |= {f"{name}0": (low + high) / 2 for name, (low, high) in zip(plan.names, plan.bounds)}
            data["area"] = float(np.diff(plan.bounds).prod())
            if statement["constants"] and not report:  # or the tolerance would hold for that constant alone
                report = {"largest_w": "maximum(abs(w))"}
        own = {f"shell_{name}": value for name, value in data.items()} | ({SHARE: 1, RATE: 0} if nonlinear else {})
        given = as_table(parameters, "parameters")
        if taken := sorted(given.keys() & {*own, *statement["unknowns"], *statement.get("constants", ())}):
            raise InputError(f"the shell itself uses the name {taken[0]}.", "Rename it.", key=f"parameters.{taken[0]}")
        statement = {**statement, "report": report, "claim": claim, "solve": solve, "title": title}
        try:
            self.problem = (LoadedProblem if nonlinear else Problem)(
                **statement, domain=plan, parameters={**given, **own}
            )
        except InputError as error:
            if re.search(r"unknown name '[uv](_[xy]+)?'", error.cause):
                error.remedy = 'To get u and v, add form = "displacements".'
            raise

    def solve(self, **options: Any) -> Solution:
        """Solve, with the options of `Problem.solve`.

        Raises
        ------
        SolveError
            Among other causes, if the shell is nonlinear and its load lies beyond a limit point.
        """
        try:
            solution = super().solve(**options)
        except ToleranceError as error:
            if error.solution is not None:
                error.solution.warnings += self._warnings
            raise
        solution.warnings += self._warnings
        return solution


def _refuse_mechanism(supports: Mapping[str, str], z: Expr, scope: Scope) -> None:
    """Two supported sides always hold a shell. One does if it is clamped, or hinged along a curve."""
    held = {side: kind for side, kind in supports.items() if kind != "free"}
    if not held:
        raise InputError(
            "the shell is a mechanism: every edge is free.", "Support two edges, or clamp one.", key="edges"
        )
    (side, kind), *others = held.items()
    if others or kind == "clamped":
        return
    assert scope.frame is not None
    heights = np.broadcast_to(on_plan(z, scope), (41, 41))
    edge = heights.take(0 if side.endswith("min") else -1, scope.frame.names.index(side[0]))
    if kind == "diaphragm" or largest(np.diff(edge, 2)) <= 1e-12 * largest(heights):
        raise InputError(
            f"the shell is a mechanism: it can turn about its one supported edge, {side}.",
            "Clamp that edge, or support another.",
            key="edges",
        )


def _choose_form(form: str, supports: Mapping[str, str], rough: bool) -> str:
    check_names([form], _FORMS, "form")
    obstacle = ""
    if set(supports.values()) != {"diaphragm"}:
        obstacle = "diaphragms on all four sides"
    elif rough:
        obstacle = "a surface and a stiffness that are not piecewise"
    if form == "auto":
        return "displacements" if obstacle else "stress-function"
    if form == "stress-function" and obstacle:
        raise InputError(f"the form in w and F needs {obstacle}.", 'Leave form out, or write form = "displacements".')
    return form
