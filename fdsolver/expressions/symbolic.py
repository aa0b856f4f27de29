"""The bridge to SymPy, node by node. No text is ever handed to SymPy to parse."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import reduce

import sympy
from sympy.printing.latex import LatexPrinter

from fdsolver.errors import InputError, check_names
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import lazy_derivative
from fdsolver.expressions.functions import BUILDERS
from fdsolver.expressions.tree import Expr, Frame

_SYMPY_NAMES = {"abs": "Abs", "min": "Min", "max": "Max"}
_RELATIONS = {"<": Expr.__lt__, "<=": Expr.__le__, ">": Expr.__gt__, ">=": Expr.__ge__}


def _is_built_in(number: object) -> bool:
    """Whether a number's outermost operation is one that our formulas have too."""
    name = type(number).__name__.lower()
    return name in ("add", "mul", "pow") or name in BUILDERS


def from_sympy(expr: sympy.Basic, frame: Frame | None = None) -> Expr:
    """A SymPy expression as ours. Its symbols are matched to coordinates by name."""
    if expr is sympy.true or expr is sympy.false:
        return tree.const(bool(expr))
    if expr is sympy.I:
        return tree.IMAGINARY
    is_real_number = getattr(expr, "is_number", False) and expr.is_extended_real
    if is_real_number and (tree.folds_numbers() or not _is_built_in(expr)):
        return tree.const(float(expr))
    if isinstance(expr, sympy.Symbol):
        return tree.symbol(expr.name, frame if frame and expr.name in frame.names else None)
    if isinstance(expr, sympy.Piecewise):
        result = tree.const(math.nan)
        for value, test in reversed(expr.args):
            result = tree.select(from_sympy(test, frame), from_sympy(value, frame), result)
        return result
    if isinstance(expr, sympy.Derivative):
        result, axes = from_sympy(expr.expr, frame), [axis.name for axis in expr.variables]
        if result.frame:
            check_names(axes, result.frame.names, "coordinate")
        return reduce(lazy_derivative, axes, result)
    if isinstance(expr, sympy.Sum):
        result = from_sympy(expr.function, frame)
        for index, first, last in expr.limits:
            result = tree.node("sum", index.name, (result, from_sympy(first), from_sympy(last), tree.ONE))
        return result
    args = [from_sympy(arg, frame) for arg in getattr(expr, "args", ())]
    name = type(expr).__name__.lower()
    if getattr(expr, "rel_op", None) in _RELATIONS:
        return _RELATIONS[expr.rel_op](*args)
    builders: dict[str, Callable[..., Expr]] = {
        **BUILDERS,
        "add": tree.add,
        "re": BUILDERS["real"],
        "im": BUILDERS["imag"],
        "mul": tree.mul,
        "pow": tree.power,
        "and": tree.mul,
        "or": lambda *tests: ~tree.mul(*(~test for test in tests)),
        "not": Expr.__invert__,
        "diracdelta": lambda x: tree.node("delta", None, (x,)),
        "heaviside": lambda x, *_: BUILDERS["heaviside"](x),
    }
    if name not in builders or (name == "diracdelta" and len(args) > 1):
        raise InputError(f"the SymPy expression {expr} is not supported.", "Use elementary functions.")
    return builders[name](*args)


def _number(value: float) -> sympy.Basic:
    if not math.isfinite(value):
        return sympy.Float(value)
    for unit, exact in ((1.0, sympy.Integer(1)), (math.pi, sympy.pi)):
        ratio = Fraction(value / unit).limit_denominator(10_000)
        if abs(float(ratio) * unit - value) <= 4e-16 * abs(value) and abs(ratio) < 1e6:
            return sympy.Rational(ratio.numerator, ratio.denominator) * exact
    return sympy.Float(value)


def to_sympy(expr: Expr) -> sympy.Basic:
    """Our expression as SymPy's. Parameters stay symbols, and simple fractions become exact."""
    done: dict[Expr, sympy.Basic] = {}
    for part in tree.walk(expr):
        done[part] = _convert(part, [done[arg] for arg in part.args])
    return done[expr]


def _convert(expr: Expr, args: list[sympy.Basic]) -> sympy.Basic:
    def real(name: str) -> sympy.Basic:
        return sympy.Symbol(name, real=True)

    match expr.op:
        case "const":
            return _number(expr.value)
        case "imaginary":
            return sympy.I
        case "symbol" | "scalar" | "parameter":
            return args[0] if args and expr.symbols else real(expr.value)
        case "field":
            function = sympy.Function(tree.name_of(expr))(*map(real, expr.frame.names if expr.frame else ()))
            orders = [(real(axis), order) for axis, order in tree.orders_of(expr)]
            return function.diff(*orders) if orders else function
        case "add" | "mul" | "pow":
            return getattr(sympy, expr.op.title())(*args)
        case "call":
            return getattr(sympy, _SYMPY_NAMES.get(expr.value, expr.value), sympy.Function(expr.value))(*args)
        case "compare":
            return sympy.Piecewise((1, sympy.Rel(args[0], 0, expr.value)), (0, True))
        case "where":
            return sympy.Piecewise((args[1], sympy.Ne(args[0], 0)), (args[2], True))
        case "delta":
            return sympy.DiracDelta(*args)
        case "diff":
            return sympy.Derivative(args[0], real(expr.value))
        case "sum":
            term, first, last, step = args
            index = real(expr.value)
            return sympy.Sum(term.subs(index, first + step * index), (index, 0, sympy.floor((last - first) / step)))
    return sympy.Function(tree.kind_of(expr) if expr.op == "reduce" else str(expr))(*args)


class _Printer(LatexPrinter):  # type: ignore[misc]
    """SymPy writes the derivative of a product without brackets, so that it seems to act on the first factor."""

    def _print_Derivative(self, expr: sympy.Derivative) -> str:
        if not expr.expr.is_Mul:
            return str(super()._print_Derivative(expr))
        stand_in = sympy.Function("F")(*expr.expr.free_symbols | set(expr.variables))
        operator = self._print(sympy.Derivative(stand_in, *expr.variables)).rpartition(" F")[0]
        return rf"{operator} \left({self._print(expr.expr)}\right)"


def to_latex(expr: Expr) -> str:
    """The expression in LaTeX."""
    return str(_Printer().doprint(to_sympy(expr)))
