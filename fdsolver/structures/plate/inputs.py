"""Reading and checking the stiffness, loads and columns of a rectangular plate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias, TypeGuard

import numpy as np

from fdsolver.bvp.report import as_list, as_table
from fdsolver.errors import InputError, check_names, located
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import bind
from fdsolver.expressions.operators import delta, where
from fdsolver.expressions.scope import Scope
from fdsolver.expressions.tree import ZERO, Expr
from fdsolver.geometry.domain import Domain
from fdsolver.structures.base import Keys
from fdsolver.structures.plate.model import SAME_PLACE, Column, Rigidity
from fdsolver.structures.stiffness import ISOTROPIC, bending_stiffness, on_plan, read_stiffness
from fdsolver.support.arrays import Array

Columns: TypeAlias = Sequence[Sequence[float | str] | Keys] | Keys | Array | None  # each is a point or a table
ROUNDING = 1e-12  # the relative error that is forgiven where two stiffnesses or forces are compared
_LEAST_GAP = 1e-9  # of the shorter side: two columns that are nearer stand at one place


def check_plan(plan: Domain) -> None:
    """Refuse anything but a plain rectangle."""
    if plan.names != ("x", "y") or plan.frame.system != "cartesian" or plan.periodic or not plan.is_box:
        raise InputError(
            "a plate's plan is a rectangle with the axes x and y, in this order.",
            "Give x = [low, high] and y = [low, high] alone. Use guided edges for a repeating panel, "
            "and the model circular-plate for a round one.",
            key="domain",
        )


def sample(scope: Scope, *formulas: Expr) -> Sequence[Array]:
    """Data over the plan, as arrays of one shape."""
    return np.broadcast_arrays(*(np.float64(f.value) if f.op == "const" else on_plan(f, scope) for f in formulas))


def read_rigidity(table: object, scope: Scope) -> Rigidity:
    """The bending matrix from any form of the ``stiffness`` table."""
    given = read_stiffness(table, scope, (ISOTROPIC, ("D", "nu"), Rigidity._fields))
    if "nu" in given:
        d, nu = bending_stiffness(given), given["nu"]
        return Rigidity(d, d, nu * d, (1 - nu) * d / 2)
    rigidity = Rigidity(**given)
    b11, b22, b12, b33 = values = sample(scope, *rigidity)
    with np.errstate(all="ignore"):
        mean = np.sqrt(b11) * np.sqrt(b22)
        needs = {
            "all four must be finite": np.isfinite(values),
            "B11 and B22 must be positive": (b11 > 0) & (b22 > 0),
            "B33 must not be negative": b33 >= 0,
            "B12^2 must not exceed B11*B22": np.abs(b12) <= mean * (1 + ROUNDING),
            "H = B12 + 2*B33 must exceed -sqrt(B11*B22)": b12 + 2 * b33 > -mean * (1 - ROUNDING),
        }
    for need, met in needs.items():
        if not np.all(met):
            raise InputError(
                "the stiffness is indefinite or degenerate: it is not positive for every curvature.",
                f"Everywhere on the plate, {need}.",
                key="stiffness",
            )
    return rigidity


def read_density(value: object, scope: Scope, key: str) -> Expr:
    """A bed modulus or a mass per area, which cannot be negative. It may hold deltas."""
    expr = scope.read(value, key)
    if expr is ZERO or expr.flags & tree.DELTA:
        return expr
    with located(key):
        (values,) = sample(scope, expr)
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


def _entries(listed: object, key: str, keys: Sequence[str], needed: Sequence[str]) -> Iterator[tuple[str, Keys]]:
    """Each table of a list, with its place for errors, once its keys are checked."""
    for k, entry in enumerate(as_list(listed), 1):
        with located(place := f"{key}[{k}]"):
            usage = f"Give a table with {', '.join(keys)}."
            if not isinstance(entry, Mapping):
                raise InputError("this is not a table.", usage)
            check_names(entry, keys, "key")
            if missing := [name for name in needed if name not in entry]:
                raise InputError(f"the key {missing[0]} is missing.", usage)
        yield place, entry


def _is_list(value: object) -> TypeGuard[Sequence[object]]:
    return isinstance(value, list | tuple) or np.asarray(value).ndim > 0


def _coordinate(value: object, axis: str, scope: Scope, what: str) -> float:
    """A coordinate on the plate. One within round-off of a side is that side's."""
    assert scope.frame is not None
    place, (low, high) = scope.number(value), scope.frame.bounds["xy".index(axis)]
    slack = SAME_PLACE * (high - low)
    if not low - slack <= place <= high + slack:
        raise InputError(
            f"the {what} at {axis} = {place:g} lies outside the plan, off the plate.",
            f"Keep {axis} in [{low:g}, {high:g}].",
        )
    if place < low + slack:
        return low
    return high if place > high - slack else place


def _point(value: object, scope: Scope, what: str) -> tuple[float, float]:
    if not _is_list(value) or len(value) != 2:
        raise InputError(f"the place of the {what} is not a point.", "Write [x, y].")
    return _coordinate(value[0], "x", scope, what), _coordinate(value[1], "y", scope, what)


def _spread(strength: Expr, places: Keys, scope: Scope) -> Expr:
    """A load that is confined along each given axis: to an interval, or to one place."""
    factors = []
    for axis, given in places.items():
        x = tree.symbol(axis, scope.frame)
        if not _is_list(given):
            factors.append(delta(x - _coordinate(given, axis, scope, "load")))
            continue
        ends = [_coordinate(end, axis, scope, "load") for end in given]
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise InputError(f"{axis} is not an interval.", f"Write {axis} = [low, high] with low < high.")
        strength = where((x >= ends[0]) & (x <= ends[1]), strength, 0)
    return tree.mul(strength, *factors)


def read_loads(scope: Scope, load: object, patches: object = None, lines: object = None, points: object = None) -> Expr:
    """All loads as one density."""
    terms = [scope.read(load, "load")]
    for key, listed, name, fixed, usage in (
        ("patch_loads", patches, "load", 0, "Write { x = [a, b], y = [c, d], load = p }."),
        ("line_loads", lines, "force", 1, "Fix one coordinate: { x = a, y = [c, d], force = f }."),
    ):
        for place, entry in _entries(listed, key, ("x", "y", name), (name,)):
            with located(place):
                places = {axis: entry[axis] for axis in "xy" if axis in entry}
                if sum(not _is_list(given) for given in places.values()) != fixed:
                    raise InputError(f"x and y do not describe a {key.removesuffix('_loads')}.", usage)
                terms.append(_spread(scope.read(entry[name]), places, scope))
    for place, entry in _entries(points, "point_loads", ("at", "force"), ("at", "force")):
        with located(place):
            places = dict(zip("xy", _point(entry["at"], scope, "load")))
            terms.append(_spread(scope.read(entry["force"]), places, scope))
    return tree.add(*terms)


def read_columns(listed: object, scope: Scope) -> tuple[Column, ...]:
    """Each column is a point, or a table with ``at`` and a spring's ``stiffness``."""
    given = as_list(listed.tolist() if isinstance(listed, np.ndarray) else listed)
    tables = [entry if isinstance(entry, Mapping) else {"at": entry} for entry in given]
    columns: list[Column] = []
    for place, entry in _entries(tables, "columns", ("at", "stiffness"), ("at",)):
        assert scope.frame is not None
        with located(place):
            x, y = _point(entry["at"], scope, "column")
            spring = scope.number(entry["stiffness"]) if "stiffness" in entry else None
            if spring is not None and spring <= 0:
                raise InputError("a column's stiffness must be positive.", "Leave it out for a rigid column.")
            gap = _LEAST_GAP * min(high - low for low, high in scope.frame.bounds)
            if any(abs(x - other.x) + abs(y - other.y) < gap for other in columns):
                raise InputError(f"two columns stand at ({x:g}, {y:g}).", "Remove one.")
        columns.append(Column(x, y, spring))
    return tuple(columns)
