"""Named places: a point on a line, a curve in the plane, a plane in a box."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from fdsolver.errors import InputError, located
from fdsolver.expressions import tree
from fdsolver.expressions.scope import Scope, check_name
from fdsolver.expressions.tree import Equation, Expr

_USAGE = 'Write one equation, and limit it by inequalities if need be: "x = 1 and y < 0.5".'


@dataclass(frozen=True, eq=False)
class Place:
    """Where ``level`` vanishes and the test ``limit`` holds. Its normal points to where ``level`` is positive."""

    level: Expr
    limit: Expr = tree.ONE

    def mapped(self, function: Callable[[Expr], Expr]) -> Place:
        """The place with both formulas rewritten."""
        return Place(function(self.level), function(self.limit))


def read_places(places: Mapping[str, object], scope: Scope, taken: tuple[str, ...]) -> dict[str, Place]:
    """Each place from its text, or from a list of an equation and tests. No place may have a name that is taken."""
    found = {}
    for given, value in places.items():
        with located(f"places.{given}"):
            if (name := check_name(given)) in (*taken, "default"):
                raise InputError(f"{name} already names a boundary.", "Give the place another name.")
            found[name] = _read_place(value, scope)
    return found


def _read_place(value: object, scope: Scope) -> Place:
    parts = _clauses(value) if isinstance(value, str) else list(value) if isinstance(value, list | tuple) else [value]
    equations = [k for k, part in enumerate(parts) if _is_equation(part)]
    if len(equations) != 1:
        raise InputError(f"a place takes one equation, and this has {len(equations)}.", _USAGE)
    level, limit = scope.equation(parts.pop(equations[0])).residual, tree.ONE
    for part in parts:
        limit = tree.select(scope.read(part), limit, tree.ZERO)
    if not level.symbols:
        raise InputError("the equation holds no coordinate.", _USAGE)
    return Place(level, limit)


def _is_equation(part: object) -> bool:
    if not isinstance(part, str):
        return isinstance(part, Equation)
    return any(_depth(part, found.start()) == 0 for found in re.finditer(r"(?<![<>!=])==?", part))


def _depth(text: str, position: int) -> int:
    return text.count("(", 0, position) - text.count(")", 0, position)


def _clauses(text: str) -> list[object]:
    """The parts of a text that `and` joins, outside all parentheses."""
    words = [found for found in re.finditer(r"\b(and|or)\b", text) if _depth(text, found.start()) == 0]
    if any(word[0] == "or" for word in words):
        raise InputError("`or` needs parentheses here.", 'Write "x = 1 and (y < 0.2 or y > 0.8)".')
    starts, ends = [0, *(word.end() for word in words)], [*(word.start() for word in words), len(text)]
    return [text[start:end] for start, end in zip(starts, ends)]
