"""A digest of a problem as its user stated it, which is the same in every process and release."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from fdsolver.bvp.problem import Problem
from fdsolver.expressions import tree
from fdsolver.expressions.data.sources import Data, PythonFunction
from fdsolver.expressions.data.tables import Table
from fdsolver.expressions.tree import Equation, Expr
from fdsolver.files.placement import SECTIONS
from fdsolver.geometry.domain import Domain
from fdsolver.support.arrays import largest, mesh


def _digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode("utf-8", "replace")).hexdigest()[:16]


def fingerprint(problem: Any, varied: Collection[str], options: Mapping[str, Any]) -> str:
    """It covers all that can change a row: not the title, the claim, or the stated values of the varied parameters."""
    domain: Domain = problem.domain

    def text(item: Any, name: str = "") -> str:
        if isinstance(item, Mapping) and "table" in item and name not in SECTIONS:
            item = Table.stated(item, name, Path())
        if isinstance(item, str | bool | None):
            return str(item).replace(" ", "")
        if isinstance(item, Real):
            return repr(float(item)).removesuffix(".0")
        if isinstance(item, Mapping):
            return _digest(*sorted(f"{key}={text(value, key)}" for key, value in item.items() if value is not None))
        if isinstance(item, list | tuple | np.ndarray):
            return _digest(*map(text, item))
        if isinstance(item, set | frozenset):
            return text(sorted(item))
        if isinstance(item, Equation):
            return text([item.left, item.right])
        if isinstance(item, Domain):
            return text([item.names, item.bounds, item.frame.system, item.periodic, item.inside])
        if isinstance(item, Expr):
            done: dict[Expr, str] = {}
            for part in tree.walk(item):
                free = part.op == "parameter" and part.value in varied
                done[part] = _digest(part.op, text(part.value), *(done[arg] for arg in part.args if not free))
            return done[item]
        if isinstance(item, Table):
            return text(item.expression(domain.frame))
        if isinstance(item, Data):  # known by its values
            boxes = dict(zip(domain.names, domain.bounds))
            lines = list(item.knots) or [np.linspace(*boxes[axis], 34)[1:-1] for axis in item.axes]
            values = np.ravel(item.values((0,) * len(lines), *mesh(lines)))
            digits = np.round(values / (size := largest(values[np.isfinite(values)]) or 1.0), 10) + 0.0
            return text([lines, item.rough, f"{size:.10g}", hashlib.sha256(digits.astype("<f8").tobytes()).hexdigest()])
        if callable(item) and not type(item).__module__.startswith("sympy"):
            return text(domain.inside if item is inside else PythonFunction(item, domain.frame))
        return str(item)

    is_problem = isinstance(problem, Problem)
    arguments = problem.definition.arguments if is_problem else problem.arguments
    stated = {key: value for key, value in arguments.items() if key not in ("title", "claim", "solve")}
    inside = stated["domain"].get("inside") if isinstance(stated.get("domain"), Mapping) else None
    values = {**(stated.get("parameters") or {}), **(problem.definition.overrides if is_problem else {})}
    stated["parameters"] = {name: value for name, value in values.items() if name not in varied}
    stated["solve"] = {**(arguments.get("solve") or {}), **options, "threads": None}
    return text([type(problem).__name__, stated, sorted(varied)])
