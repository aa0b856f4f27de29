"""A digest of a problem as its user stated it, which is the same in every process and release.

Stored sweep tables carry it, so any change to a text below, or to the shape of an expression's tree, orphans them.
"""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import numpy as np

from fdsolver.bvp.problem import Problem
from fdsolver.expressions import tree
from fdsolver.expressions.data.sources import Data, PythonFunction
from fdsolver.expressions.data.tables import Table
from fdsolver.expressions.tree import Equation, Expr
from fdsolver.files.placement import SECTIONS
from fdsolver.geometry.domain import Domain
from fdsolver.structures.base import Model
from fdsolver.support.arrays import largest, mesh

_SAMPLES = 32  # points along each axis at which a Python function is read
_DIGITS = 10  # of data; the later ones may differ between machines


def _digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode("utf-8", "replace")).hexdigest()[:16]


def fingerprint(model: Model, varied: Collection[str], options: Mapping[str, object]) -> str:
    """It covers all that can change a row: not the title, the claim, or the stated values of the varied parameters."""
    if isinstance(model, Problem):
        arguments, overrides = model.definition.arguments, model.definition.overrides
    else:
        arguments, overrides = model.arguments, {}
    stated = {key: value for key, value in arguments.items() if key not in ("title", "claim", "solve")}
    values = {**(stated.get("parameters") or {}), **overrides}
    stated["parameters"] = {name: value for name, value in values.items() if name not in varied}
    stated["solve"] = {**(arguments.get("solve") or {}), **options, "threads": None}
    stated_inside = stated["domain"].get("inside") if isinstance(stated.get("domain"), Mapping) else None
    return _Describer(model.domain, varied, stated_inside).text([type(model).__name__, stated, sorted(varied)])


@dataclass(frozen=True, eq=False)
class _Describer:
    """Gives any argument of a problem a text that depends on its content alone."""

    domain: Domain
    varied: Collection[str]
    stated_inside: object  # the domain's ``inside`` as it was given

    def text(self, item: object, name: str = "") -> str:
        """Plain values as they are written, and collections by the digest of their parts. ``name`` is its key."""
        if isinstance(item, Mapping) and "table" in item and name not in SECTIONS:
            item = Table.stated(item, name, Path())
        if isinstance(item, str | bool | None):
            return str(item).replace(" ", "")
        if isinstance(item, Real):
            return repr(float(item)).removesuffix(".0")
        if isinstance(item, Mapping):
            pairs = (f"{key}={self.text(value, key)}" for key, value in item.items() if value is not None)
            return _digest(*sorted(pairs))
        if isinstance(item, list | tuple | np.ndarray):
            return _digest(*map(self.text, item))
        if isinstance(item, set | frozenset):
            return self.text(sorted(item))
        return self._object(item)

    def _object(self, item: object) -> str:
        if isinstance(item, Equation):
            return self.text([item.left, item.right])
        if isinstance(item, Domain):
            polygons = [item.outline, item.holes] if item.outline is not None or item.holes else []
            return self.text([item.names, item.bounds, item.frame.system, item.periodic, item.inside, *polygons])
        if isinstance(item, Expr):
            return self._expression(item)
        if isinstance(item, Table):
            return self._expression(item.expression(self.domain.frame))
        if isinstance(item, Data):
            return self._data(item)
        if callable(item) and not type(item).__module__.startswith("sympy"):
            if item is self.stated_inside:
                return self.text(self.domain.inside)
            return self._data(PythonFunction(item, self.domain.frame))
        return str(item)

    def _expression(self, expr: Expr) -> str:
        """The tree, node by node, without the definitions of the varied parameters."""
        done: dict[Expr, str] = {}
        for part in tree.walk(expr):
            is_varied = part.op == "parameter" and part.value in self.varied
            args = [] if is_varied else [done[arg] for arg in part.args]
            done[part] = _digest(part.op, self.text(part.value), *args)
        return done[expr]

    def _data(self, data: Data) -> str:
        """Data is known by its values: at its knots, or else at even points inside the domain."""
        bounds = dict(zip(self.domain.names, self.domain.bounds))
        lines = list(data.knots) or [np.linspace(*bounds[axis], _SAMPLES + 2)[1:-1] for axis in data.axes]
        values = np.ravel(data.values((0,) * len(lines), *mesh(lines)))
        size = largest(values[np.isfinite(values)]) or 1.0
        rounded = np.round(values / size, _DIGITS) + 0.0  # adding zero turns -0.0 into 0.0
        content = hashlib.sha256(rounded.astype("<f8").tobytes()).hexdigest()
        return self.text([lines, data.rough, f"{size:.{_DIGITS}g}", content])
