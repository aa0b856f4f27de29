"""Reading the report: the named numbers that a solve returns with error estimates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from fdsolver.assembly.statement import checked_pins
from fdsolver.errors import InputError, check_names, located
from fdsolver.expressions import operators, tree
from fdsolver.expressions.calculus import bind
from fdsolver.expressions.scope import Scope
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


def read_report(report: Any, scope: Scope, domain: Domain) -> dict[str, Expr]:
    """Each entry as an expression that is one number."""
    entries = {}
    for name, entry in as_table(report, "report").items():
        with located(f"report.{name}"):
            if not isinstance(name, str) or name[:1] in "#@":
                raise InputError("this cannot name a result.", "Start the name with a letter.")
            expr = _from_table(entry, scope, domain) if isinstance(entry, Mapping) else scope.read(entry)
            if expr.symbols & set(domain.names):
                raise InputError("this is a field, not one number.", _USAGE)
            for part in tree.walk(expr, flag=tree.REDUCED):
                if part.op == "reduce":
                    checked_pins(
                        tree.node("reduce", part.value, (part.args[0], *(bind(p, {}) for p in part.args[1:]))), domain
                    )
            entries[name] = expr
    return entries


def _from_table(entry: Mapping[str, Any], scope: Scope, domain: Domain) -> Expr:
    check_names(entry, [*_REDUCTIONS, "at"], "key")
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
