"""The grammar of formulas. Text is parsed as mathematics and never run as code."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable
from typing import Any, NoReturn, Protocol

from fdsolver.errors import InputError, check_names, suggest, unknown_name
from fdsolver.expressions import operators, tree
from fdsolver.expressions.functions import BUILDERS
from fdsolver.expressions.operators import Vector
from fdsolver.expressions.parsing.tokens import Token, canonical, pointer, tokenize
from fdsolver.expressions.tree import Equation, Expr, Frame
from fdsolver.support import limits

_CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_STRENGTH = {"or": 1, "and": 2, **dict.fromkeys(_COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_BINARY = {"or": operator.or_, "and": operator.and_, "*": operator.mul, "/": operator.truediv, "^": operator.pow}
_REDUCTIONS = {name: getattr(operators, name) for name in ("at", "integral", "maximum", "minimum")}
_OPERATORS: dict[str, Callable[..., Any]] = {
    **BUILDERS,
    **{name: getattr(operators, name) for name in ("diff", "laplacian", "dn", "pucher", "where", "delta", "dot")},
}
_BUILT_IN = {*_OPERATORS, *_REDUCTIONS, "grad", "div", "sum"}
_DECIMAL_COMMA = "Write decimal numbers with a point, as in 0.5."


class Names(Protocol):
    """What the parser needs to know of a problem."""

    frame: Frame | None

    def lookup(self, name: str) -> Expr | None: ...

    def known(self) -> list[str]: ...


def parse(text: str, names: Names) -> Expr:
    """Read one scalar formula."""
    parser = _Parser(text, names)
    return parser.whole(parser.scalar)  # type: ignore[no-any-return]


def parse_equation(text: str, names: Names) -> Equation:
    """Read ``left = right``."""
    parser = _Parser(text, names)
    return parser.whole(parser.equation)  # type: ignore[no-any-return]


class _Parser:
    """Precedence climbing over the tokens."""

    def __init__(self, text: str, names: Names) -> None:
        self.text, self.names, self.tokens = text, names, tokenize(text)
        self.index = self.depth = 0
        self.indices: list[str] = []
        self.blamed = self.tokens[0]

    def whole(self, rule: Callable[[], Any]) -> Any:
        try:
            result = rule()
            self.expect("")
        except InputError as error:
            if not error.key:
                error.pointer = error.pointer or pointer(self.text, self.blamed.position)
            raise
        return result

    def fail(self, token: Token, cause: str, remedy: str) -> NoReturn:
        raise InputError(cause, remedy, pointer=pointer(self.text, token.position))

    def take(self) -> Token:
        token = self.tokens[self.index]
        self.index += token.kind != "end"
        return token

    def accept(self, sign: str) -> bool:
        found = self.tokens[self.index].text == sign
        if found:
            self.take()
        return found

    def expect(self, sign: str) -> None:
        token = self.tokens[self.index]
        if self.accept(sign):
            return
        if self.is_decimal_comma():
            self.fail(token, "this looks like a decimal comma.", _DECIMAL_COMMA)
        if token.kind in ("name", "number") or token.text == "(":
            self.fail(
                token, f"unexpected {token.text!r}: an operator is missing.", "Write a product with *, as in 2*x."
            )
        if token.kind == "end":
            self.fail(token, f"{sign!r} is missing.", "Write left = right." if sign == "=" else "Add it.")
        self.fail(token, f"unexpected {token.text!r}.", f"Expected {repr(sign) if sign else 'the end of the formula'}.")

    def is_decimal_comma(self) -> bool:
        comma = self.tokens[self.index]
        if comma.text != "," or not self.index:
            return False
        before, after = self.tokens[self.index - 1], self.tokens[self.index + 1]
        touching = before.position + len(before.text) == comma.position == after.position - 1
        return touching and before.text.isdigit() and after.kind == "number" and "." not in after.text

    def equation(self) -> Equation:
        left = self.scalar()
        self.expect("=")
        return Equation(left, self.scalar())

    def scalar(self, least: int = 0) -> Expr:
        token = self.tokens[self.index]
        return self.as_scalar(self.expression(least), token)

    def as_scalar(self, value: Expr | Vector, token: Token) -> Expr:
        if isinstance(value, Expr):
            return value
        if len(value.components) > 1:
            self.fail(token, "a vector stands where a number is needed.", "Use div(...), dot(a, b) or a derivative.")
        return value[0]

    def expression(self, least: int = 0) -> Expr | Vector:
        self.depth += 1
        if self.depth > limits.NESTING:
            self.fail(self.take(), f"the nesting is deeper than the limit of {limits.NESTING}.", "Simplify it.")
        left: Any = self.prefixed()
        while _STRENGTH.get((token := self.tokens[self.index]).text, 0) > least:
            if token.text in _COMPARISONS:
                left = self.comparisons(self.as_scalar(left, token))
            elif token.text in "+-":
                left = self.terms(left)
            else:
                self.take()
                right = self.expression(_STRENGTH[token.text] - (token.text == "^"))
                self.blamed = token
                if token.text != "*" or (isinstance(left, Vector) and isinstance(right, Vector)):
                    right = self.as_scalar(right, token)
                left = _BINARY[token.text](left if token.text in "*/" else self.as_scalar(left, token), right)
        self.depth -= 1
        return left  # type: ignore[no-any-return]

    def terms(self, first: Expr | Vector) -> Expr | Vector:
        terms: list[Any] = [first]
        while (sign := self.tokens[self.index]).text in ("+", "-"):
            self.blamed = self.take()
            term = self.expression(_STRENGTH["+"])
            terms.append(term if sign.text == "+" else -term)
        if all(isinstance(term, Vector) for term in terms):
            return sum(terms[1:], terms[0])  # type: ignore[no-any-return]
        return tree.add(*(self.as_scalar(term, self.blamed) for term in terms))

    def comparisons(self, left: Expr) -> Expr:
        test = None
        while (relation := self.tokens[self.index].text) in _COMPARISONS:
            self.take()
            right = self.scalar(_STRENGTH[relation])
            link: Expr = _COMPARISONS[relation](left, right)
            test, left = link if test is None else test & link, right
        assert test is not None
        return test

    def prefixed(self) -> Expr | Vector:
        if self.accept("-"):
            return -self.expression(7)
        if self.accept("+"):
            return self.expression(7)
        if self.accept("not"):
            return ~self.scalar(3)
        value = self.atom()
        while (token := self.tokens[self.index]).kind in ("prime", "raised"):
            self.blamed = self.take()
            value = self.as_scalar(value, token)
            if token.kind == "raised":
                if not re.fullmatch(r"[-+]?\d{1,6}", token.text):
                    self.fail(token, "this exponent is not a whole number.", "Write it with ^.")
                value = value ** int(token.text)
            elif len(self.axes(token)) > 1:
                self.fail(token, "a prime is ambiguous with more than one axis.", "Name the axis, as in u_x.")
            else:
                value = operators.diff(value, self.axes(token)[0], len(token.text))
        return value

    def axes(self, token: Token) -> tuple[str, ...]:
        if self.names.frame is None:
            self.fail(token, "there are no coordinates here.", "Use numbers and parameters only.")
        return self.names.frame.names

    def atom(self) -> Expr | Vector:
        token = self.take()
        if token.kind == "number":
            return tree.const(float(token.text))
        if token.kind == "name":
            return self.named(token)
        if token.text == "(":
            inner = self.expression()
            self.expect(")")
            return inner
        if token.text == "[":
            parts = [self.scalar()]
            while self.accept(","):
                parts.append(self.scalar())
            self.expect("]")
            return Vector(tuple(parts))
        if self.text[token.position : token.position + 1] == "|":
            self.fail(token, "bars are ambiguous.", "Write abs(x) for a magnitude.")
        found = "end of the formula" if token.kind == "end" else repr(token.text)
        self.fail(token, f"unexpected {found}.", "A number, a name or a parenthesis belongs here.")

    def resolve(self, name: str) -> Expr | None:
        if name in self.indices:
            return tree.symbol(name)
        found = self.names.lookup(name)
        if found is None and "_" in name and self.names.frame:
            base, _, tail = name.rpartition("_")
            axes = re.findall("|".join(map(re.escape, sorted(self.names.frame.names, key=len, reverse=True))), tail)
            # E_x beside a constant E is a misspelling far more often than a derivative.
            if axes and "".join(axes) == tail and (inner := self.names.lookup(base)) is not None and inner.symbols:
                return operators.diff(inner, *axes)
        return found

    def named(self, token: Token) -> Expr | Vector:
        self.blamed, name = token, canonical(token.text)
        value, called = self.resolve(name), self.tokens[self.index].text == "("
        if value is not None and not called:
            return value
        if value is None and token.text[0] == "Δ":
            if token.text == "Δ":
                return operators.laplacian(self.as_scalar(self.atom(), token))
            if (operand := self.resolve(canonical(token.text.lstrip("Δ")))) is not None:
                for _ in range(len(token.text) - len(token.text.lstrip("Δ"))):
                    operand = operators.laplacian(operand)
                return operand
        if value is not None:
            remedy = f"Write {name}*(...) for a product, or {name} alone; at({name}, ...) is its value at a point."
            self.fail(token, f"{name} is a name of this problem, not a function.", remedy)
        if name in _CONSTANTS:
            return tree.const(_CONSTANTS[name])
        if name not in _BUILT_IN:
            known = [*self.indices, *self.names.known(), "pi"]
            remedy = suggest(name, _BUILT_IN if called else known)
            error = unknown_name(token.text, "function" if called else "name", remedy)
            error.pointer = pointer(self.text, token.position)
            raise error
        if not called and self.text[token.position] in "√∇":
            return self.apply(token, name, [self.atom()])
        if self.tokens[self.index].kind == "raised" and self.tokens[self.index + 1].text == "(":
            if not re.fullmatch(r"\d{1,2}", exponent := self.take().text):
                self.fail(token, f"this power of {name} is ambiguous.", f"Write 1/{name}(x), or name the inverse.")
            self.tokens.insert(self.closing(self.index) + 1, Token("raised", exponent, token.position))
        if not self.accept("("):
            self.fail(token, f"{name} is not defined here.", f"Define it as a parameter, or call it: {name}(...).")
        if name == "sum":
            return self.series(token)
        if name in _REDUCTIONS:
            return self.reduction(token, name)
        args = [self.expression()]
        while self.tokens[self.index].text == ",":
            if name in ("min", "max") and self.is_decimal_comma():
                self.fail(self.take(), "this may be a decimal comma.", f"{_DECIMAL_COMMA} Or put a space after it.")
            self.take()
            args.append(self.expression())
        self.expect(")")
        return self.apply(token, name, args)

    def closing(self, opening: int) -> int:
        """The index of the parenthesis that closes the one at ``opening``."""
        depth = 0
        for index in range(opening, len(self.tokens)):
            depth += (self.tokens[index].text == "(") - (self.tokens[index].text == ")")
            if not depth:
                return index
        self.fail(self.tokens[-1], "')' is missing.", "Add it.")

    def apply(self, token: Token, name: str, args: list[Any]) -> Expr | Vector:
        self.blamed = token
        if name not in ("div", "dot"):
            args = [self.as_scalar(arg, token) for arg in args]
        try:
            if name in ("grad", "div"):
                self.axes(token)
                return getattr(operators, name)(*args, frame=self.names.frame)  # type: ignore[no-any-return]
            return _OPERATORS[name](*args)  # type: ignore[no-any-return]
        except TypeError:
            remedy = "Check the commas. A decimal comma splits a number in two: write 0.5."
            self.fail(token, f"{name} cannot take {len(args)} argument(s).", remedy)

    def reduction(self, token: Token, name: str) -> Expr:
        operand, axes = self.scalar(), self.axes(token)
        pins: dict[str, Expr] = {}
        while self.accept(","):
            self.blamed = self.tokens[self.index]
            if self.blamed.kind == "name" and self.tokens[self.index + 1].text == "=":
                axis = canonical(self.take().text)
                self.take()
                check_names([axis], axes, "coordinate")
            elif name == "at" and len(pins) < len(axes):
                axis = axes[len(pins)]
            else:
                self.fail(
                    self.blamed, f"{name} cannot take this argument.", f"Name the axis: {name}(f, {axes[0]} = 1)."
                )
            pins[axis] = self.scalar()
        self.expect(")")
        return _REDUCTIONS[name](operand, **pins)  # type: ignore[no-any-return]

    def series(self, token: Token) -> Expr:
        usage = "Write sum(term, m, first, last or inf, step); the step may be left out."
        depth, ahead = 0, self.index
        while self.tokens[ahead].kind != "end" and (depth or self.tokens[ahead].text != ","):
            depth += (self.tokens[ahead].text in ("(", "[")) - (self.tokens[ahead].text in (")", "]"))
            ahead += 1
        if self.tokens[ahead].kind == "end" or self.tokens[ahead + 1].kind != "name":
            self.fail(token, "the sum names no index.", usage)
        index = canonical(self.tokens[ahead + 1].text)
        if self.names.frame and index in self.names.frame.names:
            self.fail(self.tokens[ahead + 1], f"the index {index} is also a coordinate.", "Choose another name.")
        self.indices.append(index)
        parts = [self.scalar()]
        self.indices.pop()
        self.expect(",")
        self.take()
        while self.accept(","):
            parts.append(self.scalar())
        self.expect(")")
        if len(parts) not in (3, 4):
            self.fail(token, "the sum needs a first and a last index.", usage)
        return tree.node("sum", index, (*parts, tree.ONE)[:4])
