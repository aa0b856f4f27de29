"""The values that are given to an expression when it is evaluated."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

from fdsolver.errors import InputError
from fdsolver.expressions.operators import is_normal
from fdsolver.expressions.tree import Expr

# Numbers or arrays that broadcast. A symbol's value is found by its name, and any other input's by its node.
Values: TypeAlias = Mapping[Any, Any]
INPUT_OPS = ("symbol", "field", "scalar", "reduce", "delta")  # the nodes whose values are given, and not computed


def input_key(expr: Expr) -> str | Expr:
    """The key under which `Values` holds an input."""
    return str(expr.value) if expr.op == "symbol" else expr


def no_value(key: str | Expr) -> InputError:
    """The error for an input that was not given."""
    if isinstance(key, str) and is_normal(key):
        return InputError("dn(...) has a meaning only on the boundary.", "Use it in a condition, or write u_x here.")
    if isinstance(key, Expr) and key.op == "delta":
        return InputError(f"{key} has no value at a point.", "Use it as a factor of a source or of an energy.")
    return InputError(f"{key} has no value here.", "Use only numbers, parameters and the domain's coordinates.")
