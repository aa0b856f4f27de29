"""Reading the report: the named numbers that a solve returns with error estimates."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from fdsolver.assembly.sides import check_one_sided
from fdsolver.assembly.statement import checked_pins
from fdsolver.errors import InputError, check_names, located
from fdsolver.expressions import operators, tree
from fdsolver.expressions.calculus import bind, substitute
from fdsolver.expressions.scope import Scope, check_name
from fdsolver.expressions.tree import Expr
from fdsolver.geometry.domain import Domain

_REDUCTIONS = {
    "value": operators.at,
    "integral": operators.integral,
    "max": operators.maximum,
    "min": operators.minimum,
}
_USAGE = 'Write { value = "u", at = [...] }, { integral = "u" }, { max = "u" } or { min = "u" }.'


def as_table(value: Any, key: str) -> Mapping[str, Any]:
    """A mapping, or an empty one for None."""
    if not isinstance(value, Mapping | None):
        raise InputError("this is not a table.", f"Write [{key}], and name = value lines under it.", key=key)
    return value or {}


def as_list(value: Any) -> list[Any]:
    """A list, which may be given as its one item."""
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def read_report(report: Any, scope: Scope, domain: Domain, places: Collection[str] = ()) -> dict[str, Expr]:
    """Each entry as an expression that is one number."""
    entries = {}
    for name, entry in as_table(report, "report").items():
        with located(f"report.{name}"):
            if not isinstance(name, str) or not name:
                raise InputError("this cannot name a result.", "Start the name with a letter.")
            if isinstance(entry, Mapping) and "over" in entry:
                entries[name] = _along(entry, scope, domain, places)
                continue
            expr = _from_table(entry, scope, domain) if isinstance(entry, Mapping) else scope.read(entry)
            check_one_sided(expr)
            if expr.symbols & set(domain.names):
                raise InputError("this is a field, not one number.", _USAGE)
            for part in tree.walk(expr, flag=tree.REDUCED):
                if part.op == "reduce":
                    checked_pins(
                        tree.node("reduce", part.value, (part.args[0], *(bind(p, {}) for p in part.args[1:]))), domain
                    )
            entries[name] = expr
    return entries


def _along(entry: Mapping[str, object], scope: Scope, domain: Domain, places: Collection[str]) -> Expr:
    """An integral over a side or a place."""
    if entry.keys() != {"integral", "over"}:
        raise InputError("over goes with integral, and with no other key.", 'Write { integral = "u", over = "NAME" }.')
    name, integrand = check_name(entry["over"]), scope.read(entry["integral"])
    check_names([name], (*domain.sides, *places), "side")
    if name not in places:
        check_one_sided(integrand)
    if name not in domain.box_sides:
        return operators.integral(tree.node("over", name, (integrand,)))
    axis, end = name.rsplit("_", 1)
    if domain.frame.system == "polar" and axis != domain.names[0]:  # along a ray, the measure has no factor r
        integrand /= domain.coordinates[0]
    place = domain.bounds[domain.names.index(axis)][end == "max"]
    return operators.integral(substitute(integrand, operators.outward_normal(name, domain.frame)), **{axis: place})


def _from_table(entry: Mapping[str, Any], scope: Scope, domain: Domain) -> Expr:
    check_names(entry, [*_REDUCTIONS, "at", "over"], "key")
    kinds = [kind for kind in _REDUCTIONS if kind in entry]
    if len(kinds) != 1:
        raise InputError("an entry needs exactly one of value, integral, max and min.", _USAGE)
    operand, place = scope.read(entry[kinds[0]]), entry.get("at")
    if place is None and kinds == ["value"]:
        return operand
    if not isinstance(place, Mapping | None):
        listed = as_list(place.tolist() if hasattr(place, "tolist") else place)
        if len(listed) != len(domain.names):
            raise InputError(
                f"at has {len(listed)} coordinate(s), and the domain has {len(domain.names)}.",
                f"Write at = [{', '.join(domain.names)}], with a point in decimal numbers.",
            )
        place = dict(zip(domain.names, listed))
    pins = {axis: scope.read(value) for axis, value in (place or {}).items()}
    return _REDUCTIONS[kinds[0]](operand, **pins)
