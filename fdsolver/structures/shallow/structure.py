"""Shallow shells with bending: Vlasov's linear equations, and Marguerre's nonlinear ones."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from fdsolver.bvp.problem import Problem
from fdsolver.bvp.report import as_table
from fdsolver.errors import InputError, UnknownNameError, check_names, located
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import bind
from fdsolver.expressions.convert import FormulaLike
from fdsolver.expressions.evaluation import not_finite
from fdsolver.expressions.scope import Scope
from fdsolver.expressions.tree import Expr
from fdsolver.geometry.domain import Domain, as_domain
from fdsolver.results.solution import Solution
from fdsolver.structures.base import Analysis, Keys, Structure, read_edges
from fdsolver.structures.shallow.forms import RATE, SHARE, SUPPORTS, displacement_form, stress_function_form
from fdsolver.structures.shallow.loading import LoadedProblem
from fdsolver.structures.stiffness import along_side, on_plan, read_stiffness, steepness_warnings
from fdsolver.support.arrays import largest

_FORMS = ("auto", "stress-function", "displacements")
_STRAIGHT = 1e-12  # an edge is straight if its second differences are below this share of the heights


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
        Whether to keep L(F, w) and L(w, w). The load is then raised from zero, and beyond a limit point `solve`
        raises `SolveError`.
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
        domain: Domain | Keys,
        surface: FormulaLike,
        stiffness: Mapping[str, FormulaLike],
        load: FormulaLike,
        edges: Mapping[str, str] | str | None = None,
        nonlinear: bool = False,
        form: str = "auto",
        parameters: Mapping[str, FormulaLike] | None = None,
        report: Keys | None = None,
        claim: Keys | None = None,
        solve: Keys | None = None,
        title: str = "",
    ) -> None:
        plan = as_domain(domain, parameters)
        _check_plan(plan)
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
            data |= _center_and_area(plan)
            if statement["constants"] and not report:  # or the tolerance would hold for that constant alone
                report = {"largest_w": "maximum(abs(w))"}
        own = {f"shell_{name}": value for name, value in data.items()}
        if nonlinear:
            own |= {SHARE: 1, RATE: 0}
        given = as_table(parameters, "parameters")
        if taken := sorted(given.keys() & {*own, *statement["unknowns"], *statement.get("constants", ())}):
            raise InputError(f"the shell itself uses the name {taken[0]}.", "Rename it.", key=f"parameters.{taken[0]}")
        kind = LoadedProblem if nonlinear else Problem
        try:
            self.problem = kind(
                **statement,
                domain=plan,
                parameters={**given, **own},
                report=report,
                claim=claim,
                solve=solve,
                title=title,
            )
        except UnknownNameError as error:
            if error.kind == "name" and re.fullmatch(r"[uv](_[xy]+)?", error.name):
                error.remedy = 'To get u and v, add form = "displacements".'
            raise

    def _analysis(self, options: Keys) -> Analysis[Solution]:
        return Analysis(self.problem, options, self._finish)

    def _finish(self, solution: Solution) -> Solution:
        solution.warnings += self._warnings
        return solution


def _check_plan(plan: Domain) -> None:
    if set(plan.names) != {"x", "y"} or plan.frame.system != "cartesian" or plan.periodic or not plan.is_box:
        raise InputError(
            "a shallow shell needs a rectangular plan.", "Give x = [low, high] and y = [low, high].", key="domain"
        )


def _center_and_area(plan: Domain) -> dict[str, float]:
    """x0, y0 and area."""
    center = {f"{name}0": (low + high) / 2 for name, (low, high) in zip(plan.names, plan.bounds)}
    return {**center, "area": float(np.diff(plan.bounds).prod())}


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
    heights = on_plan(z, scope)
    edge = along_side(heights, side, scope.frame.names)
    if kind == "diaphragm" or largest(np.diff(edge, 2)) <= _STRAIGHT * largest(heights):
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
