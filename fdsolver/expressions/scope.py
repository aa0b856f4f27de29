"""The names of one problem, and reading any kind of input in their light."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from threading import RLock

from fdsolver.errors import InputError, located, suggest, unknown_name
from fdsolver.expressions import tree
from fdsolver.expressions.calculus import substitute
from fdsolver.expressions.complex_parts import Splitter
from fdsolver.expressions.convert import as_expr
from fdsolver.expressions.evaluation import evaluate, not_finite
from fdsolver.expressions.operators import is_normal
from fdsolver.expressions.parsing.parser import parse, parse_equation
from fdsolver.expressions.parsing.tokens import canonical
from fdsolver.expressions.tree import Equation, Expr, Frame
from fdsolver.support import limits

_Stored = tuple[Frame | None, dict[str, Expr], dict[str, object]]


def check_name(name: object) -> str:
    """The canonical spelling of a name that a formula can refer to."""
    if not (isinstance(name, str) and canonical(name).isidentifier()) or name in ("and", "or", "not"):
        raise InputError(f"{name!r} cannot be a name.", "Use letters, digits and underscores, starting with a letter.")
    return canonical(name)


class Scope:
    """Coordinates, parameters, unknowns and derived fields by name. Parameters may refer to each other in any order.

    A parameter is read when it is first looked up. Threads may share a scope: one at a time changes it.

    >>> Scope(None, {"area": "pi*r^2", "r": 2}).number("area/pi")
    4.0
    """

    def __init__(self, frame: Frame | None, parameters: Mapping[str, object] | None = None) -> None:
        self.frame = frame
        self._names = {name: tree.symbol(name, frame) for name in (frame.names if frame else ())}
        self._pending: dict[str, object] = {}  # the parameters that have not been read yet
        self._reading: list[str] = []  # those being read now, each for the definition of the one before
        self._lock = RLock()
        if parameters is None:
            return
        with located("parameters"):
            if not isinstance(parameters, Mapping):
                raise InputError("this is not a table.", "Give name = value pairs.")
            for name, value in parameters.items():
                self._pending[self._new_name(name)] = value

    def __getstate__(self) -> _Stored:
        with self._lock:  # which cannot itself be pickled
            return self.frame, self._names.copy(), self._pending.copy()

    def __setstate__(self, state: _Stored) -> None:
        self.frame, self._names, self._pending = state
        self._reading, self._lock = [], RLock()

    def _new_name(self, name: str) -> str:
        name = check_name(name)
        if name in self._names or name in self._pending:
            raise InputError(f"the name {name} is used twice.", "Give each coordinate, unknown and parameter its own.")
        return name

    def define(self, name: str, expr: Expr) -> Expr:
        """Give a new name to an expression."""
        with self._lock:
            self._names[self._new_name(name)] = expr
        return expr

    def offer(self, name: str, expr: Expr) -> None:
        """Define a name unless the user already has."""
        with self._lock:
            if name not in self._pending:
                self._names.setdefault(name, expr)

    def known(self) -> list[str]:
        """All names."""
        with self._lock:
            return [*self._names, *self._pending]

    def expressions(self) -> list[Expr]:
        """What the names read so far stand for."""
        with self._lock:
            return list(self._names.values())

    def lookup(self, name: str) -> Expr | None:
        """What a name stands for, or None."""
        if name in self._pending:
            with self._lock:
                if name in self._pending:  # another thread may have read it meanwhile
                    self._names[name] = self._read_parameter(name)
                    del self._pending[name]  # last, so that the name is always in one of the two tables
        return self._names.get(name)

    def _read_parameter(self, name: str) -> Expr:
        if name in self._reading:
            chain = " -> ".join([*self._reading[self._reading.index(name) :], name])
            raise InputError(f"the parameters are defined in a circle: {chain}.", "Give one of them a value.")
        if len(self._reading) > limits.NESTING:
            raise InputError(f"parameters are nested past the limit of {limits.NESTING}.", "Shorten the chain.")
        self._reading.append(name)
        try:
            return tree.node("parameter", name, (self.read(self._pending[name], f"parameters.{name}"),))
        finally:
            self._reading.pop()

    def resolve_all(self) -> None:
        """Read every parameter, so that a mistake in an unused one is reported too."""
        with self._lock:
            for name in list(self._pending):
                self.lookup(name)

    def read(self, value: object, key: str = "") -> Expr:
        """A formula from text, a table of data, or anything that `as_expr` takes. ``key`` locates errors."""
        with located(key):
            if isinstance(value, Mapping):
                from fdsolver.expressions.data.tables import Table

                value = Table.stated(value, key.rpartition(".")[2], Path())
            if not isinstance(value, str):
                return self._attach(as_expr(value, self.frame))
            try:
                return parse(value, self)
            except RecursionError:
                raise InputError("the formula is nested past the limit.", "Simplify it.") from None

    def _attach(self, expr: Expr) -> Expr:
        """Match the free symbols of a SymPy expression to this problem's names."""
        found = {}
        for name in expr.symbols - set(self.frame.names if self.frame else ()):
            if (meaning := self.lookup(name)) is not None:
                found[name] = meaning
            elif not is_normal(name):
                raise unknown_name(name, "name", suggest(name, self.known()))
        return substitute(expr, found)

    def equation(self, value: object, key: str = "") -> Equation:
        """An equation from text, or one that was built with ``==``."""
        with located(key):
            if isinstance(value, str):
                return parse_equation(value, self)
            if not isinstance(value, Equation):
                raise InputError(f"{repr(value)[:60]} is not an equation.", 'Write "left = right", or left == right.')
            return Equation(self._attach(value.left), self._attach(value.right))

    def number(self, value: object, key: str = "", may_be_infinite: bool = False) -> float:
        """A real number, which may be given as a formula of parameters."""
        with located(key):
            expr = Splitter().real(self.read(value))
            if expr.symbols or expr.flags & (tree.UNKNOWN | tree.REDUCED):
                raise InputError(f"{expr} is not a constant.", "Use numbers, and parameters that are numbers.")
            number = float(evaluate(expr))
            is_stated = may_be_infinite and str(value).strip().lstrip("+-−").strip() in ("inf", "∞")
            if not (math.isfinite(number) or is_stated):
                raise not_finite(repr(value)[:60])
            return number

    def whole(self, value: object, key: str = "", least: int = 1) -> int:
        """A whole number that is at least ``least``."""
        number = self.number(value, key)
        if abs(number - round(number)) > 1e-9 or number < least:
            raise InputError(f"{number:g} is not allowed here.", f"Give a whole number of at least {least}.", key=key)
        return round(number)
