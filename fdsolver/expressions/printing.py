"""Expressions as text, in the notation of problem files."""

from __future__ import annotations

import math
from fractions import Fraction

from fdsolver.expressions.tree import Expr

_SUM, _PRODUCT, _POWER, _ATOM = range(1, 5)
_LONGEST = 20_000  # shared subtrees can make the text exponentially longer than the tree


def to_text(expr: Expr) -> str:
    """A formula that the parser reads back.

    >>> from fdsolver.expressions.tree import symbol
    >>> to_text(1 - symbol("x") ** 2 / (1 + symbol("y")))
    '-x^2/(y + 1) + 1'
    """
    done: dict[Expr, tuple[str, int]] = {}

    def text(part: Expr, least: int = 0) -> str:
        if part not in done:
            written, strength = write(part)
            done[part] = (written if len(written) < _LONGEST else written[:200] + " ...", strength)
        written, strength = done[part]
        return written if strength >= least else f"({written})"

    def write(part: Expr) -> tuple[str, int]:
        args = part.args
        match part.op:
            case "const":
                return _number(part.value)
            case "symbol" | "scalar" | "parameter":
                return part.value, _ATOM
            case "field":
                name, orders = part.value
                return name + "_" * bool(orders) + "".join(axis * order for axis, order in orders), _ATOM
            case "add":
                return " + ".join(text(arg, _SUM) for arg in args).replace("+ -", "- "), _SUM
            case "mul":
                sign = "-" if args[0].op == "const" and args[0].value == -1 else ""
                factors = args[len(sign) :]
                top = "*".join(text(arg, _PRODUCT) for arg in factors if not _is_divisor(arg)) or "1"
                bottom = "".join("/" + text(a.args[0] ** -a.args[1], _POWER) for a in factors if _is_divisor(a))
                return sign + top + bottom, _PRODUCT
            case "pow":
                return f"{text(args[0], _ATOM)}^{text(args[1], _ATOM)}", _POWER
            case "compare":
                return f"{text(args[0])} {part.value} 0", 0
        return call_text(part), _ATOM

    def call_text(part: Expr) -> str:
        words = [text(arg) for arg in part.args]
        match part.op:
            case "diff":
                operand, steps = part, list[str]()
                while operand.op == "diff":
                    operand, steps = operand.args[0], [operand.value, *steps]
                words = [text(operand), *steps]
            case "sum":
                words.insert(1, part.value)
            case "reduce":
                kind, axes = part.value
                pins = [f"{axis} = {word}" for axis, word in zip(axes, words[1:])]
                return f"{kind + 'imum' * (kind in ('min', 'max'))}({', '.join([words[0], *pins])})"
            case "data":
                source, orders = part.value
                axes = "".join(f", {axis}" * order for axis, order in zip(source.axes, orders))
                return f"diff({source.name}{axes})" if axes else str(source.name)
        return f"{part.value if part.op == 'call' else part.op}({', '.join(words)})"

    return text(expr)


def _number(value: float) -> tuple[str, int]:
    """A number's text and how tightly it binds. A simple fraction of a power of pi is written as one."""
    digits = repr(value).removesuffix(".0")
    for power in (1, 2, -1, 3, -2, 4, -3, -4, 5, -5, 6, -6) if len(digits) > 12 and 1e-6 < abs(value) < 1e6 else ():
        size = abs(value) / math.pi**power
        ratio = Fraction(size).limit_denominator(1000)
        if ratio.numerator <= 1000 and abs(ratio - size) <= 1e-15 * size:
            pi = "pi" if abs(power) == 1 else f"pi^{abs(power)}"
            top = str(ratio.numerator) if power < 0 else pi if ratio.numerator == 1 else f"{ratio.numerator}*{pi}"
            text = "-" * (value < 0) + top + f"/{ratio.denominator}" * (ratio.denominator > 1) + f"/{pi}" * (power < 0)
            return text, _ATOM if text == "pi" else _PRODUCT
    return digits, _ATOM if value >= 0 else _PRODUCT


def _is_divisor(expr: Expr) -> bool:
    return expr.op == "pow" and expr.args[1].op == "const" and expr.args[1].value < 0
