"""The ``stiffness`` table of plates and shells, and other checks of data over the plan."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from fdsolver.bvp.reading.report import as_table
from fdsolver.errors import InputError, check_names, located
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import bind
from fdsolver.expressions.evaluation import evaluate
from fdsolver.expressions.scope import Scope
from fdsolver.expressions.tree import ZERO, Expr
from fdsolver.geometry.region import INSIDE
from fdsolver.structures.plans import region_of
from fdsolver.support.arrays import Array, Points, largest, mesh

ISOTROPIC = ("E", "h", "nu")
SAMPLES = 41  # the points along each axis at which data are checked
_U, _V = "u/sqrt(1 + diff(shell_z, x)^2)", "v/sqrt(1 + diff(shell_z, y)^2)"
_W = "w/sqrt(1 + diff(shell_z, x)^2 + diff(shell_z, y)^2)"
CARTESIAN = {  # the displacements along the axes, from those along the surface's x and y lines and along its normal
    "d_x": f"{_U} - diff(shell_z, x)*{_W}",
    "d_y": f"{_V} - diff(shell_z, y)*{_W}",
    "d_z": f"diff(shell_z, x)*{_U} + diff(shell_z, y)*{_V} + {_W}",
}
_STEEP = 0.8  # the slope at the ends of a parabola that rises by a fifth of its span
_POSITIVE = {"E": "Young's modulus", "h": "the thickness", "D": "the bending stiffness"}


def on_plan(expr: Expr, scope: Scope) -> Array:
    """The values of data on a fine grid over the plan, for checking them."""
    assert scope.frame is not None
    return np.asarray(evaluate(expr, dict(zip(scope.frame.names, plan_points(scope)))))


@lru_cache(maxsize=1)
def plan_points(scope: Scope) -> Points:
    """That grid. Of a plan that is no box, it is a list of the points within."""
    assert scope.frame is not None
    if scope.frame.domain.is_box:
        return mesh([np.linspace(low, high, SAMPLES) for low, high in scope.frame.bounds])
    for count in (SAMPLES, 10 * SAMPLES):  # a narrow shape may slip through the first
        lines = [low + (high - low) * (np.arange(count) + 0.47) / count for low, high in scope.frame.bounds]
        points = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)
        if len(points := points[region_of(scope).excluded_by(points) == INSIDE]) > SAMPLES:
            break
    return tuple(points.T)


def along_side(values: Array, side: str, axes: Sequence[str]) -> Array:
    """Of the values from `on_plan`, those on one side of a rectangle."""
    everywhere = np.broadcast_to(values, (SAMPLES, SAMPLES))
    return np.asarray(everywhere.take(0 if side.endswith("min") else -1, axes.index(side[0])))


def steepness_warnings(surface: Expr, scope: Scope, consequence: str = "") -> list[str]:
    """A warning if a surface is too steep for shallow theory."""
    slopes = [on_plan(surface.diff(axis), scope) for axis in surface.symbols]
    slope = max((largest(np.where(np.isnan(values), 0.0, values)) for values in slopes), default=0.0)
    message = (
        f"The surface is too steep for shallow theory, which neglects the square of the slope: that reaches "
        f"{slope:.3g}, and the usual limit is {_STEEP}. {consequence}"
    )
    return [message.strip()] if slope > _STEEP * (1 + 1e-9) else []


def read_stiffness(table: object, scope: Scope, forms: Sequence[Sequence[str]] = (ISOTROPIC,)) -> dict[str, Expr]:
    """The entries of the table, which must be exactly those of one of the forms. They may vary over the plan."""
    given = as_table(table, "stiffness")
    with located("stiffness"):
        check_names(given, {name for form in forms for name in form}, "key")
        if not any(set(form) == set(given) for form in forms):
            choices = " or ".join("{ " + ", ".join(form) + " }" for form in forms)
            raise InputError("these keys do not make up a stiffness.", f"Give exactly {choices}.")
    entries = {name: scope.read(value, f"stiffness.{name}") for name, value in given.items()}
    for name, expr in entries.items():
        with located(f"stiffness.{name}"):
            values = on_plan(expr, scope)
            if name in _POSITIVE and not np.all((values > 0) & (values < np.inf)):
                raise InputError(
                    f"{_POSITIVE[name]} is zero, negative or not finite.", "It must be positive everywhere."
                )
            if name == "nu" and not np.all((values > -1) & (values <= 0.5)):
                raise InputError("Poisson's ratio is out of range.", "It must lie above -1 and at most at 0.5.")
    return entries


def bending_stiffness(entries: Mapping[str, Expr]) -> Expr:
    """D, from the entries ``D, nu`` or ``E, h, nu``."""
    if "D" in entries:
        return entries["D"]
    return entries["E"] * entries["h"] ** 3 / (12 * (1 - entries["nu"] ** 2))


def read_density(value: object, scope: Scope, key: str) -> Expr:
    """A bed modulus or a mass per area, which cannot be negative. It may hold deltas."""
    expr = scope.read(value, key)
    if expr is ZERO or expr.flags & tree.DELTA:
        return expr
    with located(key):
        values = on_plan(expr, scope)
        if not np.all((values >= 0) & (values < np.inf)):
            raise InputError(f"the {key} is negative or not finite.", "It must be zero or positive everywhere.")
    return ZERO if bind(expr, {}) is ZERO else expr


def read_membrane_forces(table: object, scope: Scope) -> tuple[Expr, Expr, Expr]:
    """n_x, n_y and n_xy, with zero for those left out."""
    given, names = as_table(table, "membrane_forces"), ("n_x", "n_y", "n_xy")
    with located("membrane_forces"):
        check_names(given, names, "key")
    n_x, n_y, n_xy = (scope.read(given.get(name, 0), f"membrane_forces.{name}") for name in names)
    return n_x, n_y, n_xy
