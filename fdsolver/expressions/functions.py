"""The built-in functions: how each is evaluated and differentiated."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from fdsolver.errors import InputError
from fdsolver.expressions.tree import ONE, ZERO, Expr, const, folds_numbers, node, select
from fdsolver.support.arrays import Array


class Function(NamedTuple):
    """``routine`` is a name in the module ``library``. ``slopes`` gives the partial derivatives."""

    routine: str
    slopes: Callable[..., tuple[Expr | None, ...]]
    arity: int = 1
    library: str = "numpy"


def call(name: str, *args: Expr) -> Expr:
    """Apply a built-in function."""
    if len(args) != FUNCTIONS[name].arity:
        raise InputError(
            f"{name} takes {FUNCTIONS[name].arity} argument(s), not {len(args)}.",
            "Commas separate arguments; a decimal number needs a point, not a decimal comma.",
        )
    if all(arg.op == "const" for arg in args) and (folds_numbers() or name in ("abs", "sign", "min", "max")):
        with np.errstate(all="ignore"):
            return const(routine(name)(*(arg.value for arg in args)))
    return node("call", name, args)


@cache
def routine(name: str) -> Callable[..., Any]:
    """The array function behind a name."""
    if name == "polygamma":
        return _polygamma
    function: Callable[..., Any] = getattr(import_module(FUNCTIONS[name].library), FUNCTIONS[name].routine)
    return function


def _polygamma(n: Array, x: Array) -> Array:
    """NaN unless the order is whole, and small enough for its factorial to be a float."""
    from scipy import special

    whole = (np.mod(n, 1) == 0) & (np.abs(n) < 171)
    return np.where(whole, special.polygamma(np.where(whole, n, 0).astype(int), x), np.nan)


def _special(source: str, slopes: Callable[..., tuple[Expr | None, ...]], arity: int = 1) -> Function:
    return Function(source, slopes, arity, "scipy.special")


def _bessel(name: str, source: str, below: float, above: float) -> Function:
    """Its slope is ``below`` times the function of order n - 1 plus ``above`` times that of order n + 1."""
    return _special(source, lambda n, x: (None, below * call(name, n - 1, x) + above * call(name, n + 1, x)), 2)


FUNCTIONS: dict[str, Function] = {
    "sin": Function("sin", lambda x: (call("cos", x),)),
    "cos": Function("cos", lambda x: (-call("sin", x),)),
    "tan": Function("tan", lambda x: (1 + call("tan", x) ** 2,)),
    "asin": Function("arcsin", lambda x: ((1 - x**2) ** -0.5,)),
    "acos": Function("arccos", lambda x: (-((1 - x**2) ** -0.5),)),
    "atan": Function("arctan", lambda x: (1 / (1 + x**2),)),
    "atan2": Function("arctan2", lambda y, x: (x / (x**2 + y**2), -y / (x**2 + y**2)), 2),
    "sinh": Function("sinh", lambda x: (call("cosh", x),)),
    "cosh": Function("cosh", lambda x: (call("sinh", x),)),
    "tanh": Function("tanh", lambda x: (1 - call("tanh", x) ** 2,)),
    "asinh": Function("arcsinh", lambda x: ((x**2 + 1) ** -0.5,)),
    "acosh": Function("arccosh", lambda x: ((x**2 - 1) ** -0.5,)),
    "atanh": Function("arctanh", lambda x: (1 / (1 - x**2),)),
    "exp": Function("exp", lambda x: (call("exp", x),)),
    "expm1": Function("expm1", lambda x: (call("exp", x),)),
    "log": Function("log", lambda x: (1 / x,)),
    "log1p": Function("log1p", lambda x: (1 / (1 + x),)),
    "sqrt": Function("sqrt", lambda x: (0.5 / call("sqrt", x),)),
    "cbrt": Function("cbrt", lambda x: (call("cbrt", x) ** -2 / 3,)),
    "abs": Function("absolute", lambda x: (call("sign", x),)),
    "sign": Function("sign", lambda x: (ZERO,)),
    "min": Function("minimum", lambda a, b: (select(a <= b, ONE, ZERO), select(a <= b, ZERO, ONE)), 2),
    "max": Function("maximum", lambda a, b: (select(a >= b, ONE, ZERO), select(a >= b, ZERO, ONE)), 2),
    # These four see only real arguments: a complex formula is taken apart before it is evaluated.
    "real": Function("real", lambda x: (ONE,)),
    "imag": Function("imag", lambda x: (ZERO,)),
    "conj": Function("conjugate", lambda x: (ONE,)),
    "arg": Function("angle", lambda x: (ZERO,)),
    "erf": _special("erf", lambda x: (2 / math.sqrt(math.pi) * call("exp", -(x**2)),)),
    "erfc": _special("erfc", lambda x: (-2 / math.sqrt(math.pi) * call("exp", -(x**2)),)),
    "gamma": _special("gamma", lambda x: (call("gamma", x) * call("polygamma", ZERO, x),)),
    "polygamma": _special("polygamma", lambda n, x: (None, call("polygamma", n + 1, x)), 2),
    "besselj": _bessel("besselj", "jv", 0.5, -0.5),
    "bessely": _bessel("bessely", "yv", 0.5, -0.5),
    "besseli": _bessel("besseli", "iv", 0.5, 0.5),
    "besselk": _bessel("besselk", "kv", -0.5, -0.5),
}


def _named(name: str, *leading: Expr) -> Callable[..., Expr]:
    return lambda *args: call(name, *leading, *args)


def _extreme(name: str) -> Callable[..., Expr]:
    def build(first: Expr, second: Expr, *others: Expr) -> Expr:
        for other in (second, *others):
            first = call(name, first, other)
        return first

    return build


# Every spelling that a formula may use, and the NumPy and SciPy names of the same functions.
BUILDERS: dict[str, Callable[..., Expr]] = {
    **{name: _named(name) for name in FUNCTIONS},
    **{function.routine: _named(name) for name, function in FUNCTIONS.items()},
    **{f"{case}{n}": _named(f"bessel{case.lower()}", const(n)) for case in "jyikJYIK" for n in (0, 1)},
    "min": _extreme("min"),
    "max": _extreme("max"),
    "ln": _named("log"),
    "log10": lambda x: call("log", x) / math.log(10),
    "log2": lambda x: call("log", x) / math.log(2),
    "cot": lambda x: call("cos", x) / call("sin", x),
    "sec": lambda x: 1 / call("cos", x),
    "csc": lambda x: 1 / call("sin", x),
    "coth": lambda x: 1 / call("tanh", x),
    "sech": lambda x: 1 / call("cosh", x),
    "csch": lambda x: 1 / call("sinh", x),
    "hypot": lambda x, y: call("sqrt", x**2 + y**2),
    "factorial": lambda n: call("gamma", n + 1),
    "heaviside": lambda x: (1 + call("sign", x)) / 2,
}
