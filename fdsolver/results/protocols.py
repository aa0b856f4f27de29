"""What drawing and saving need of `Fields`, `Path` and `Solution`, whose methods call them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

from fdsolver.expressions.convert import FormulaLike
from fdsolver.geometry.domain import Domain
from fdsolver.results.reader import Reader
from fdsolver.support.arrays import Array


class Evaluable(Protocol):
    """Functions on a domain; see `Fields`."""

    @property
    def domain(self) -> Domain: ...
    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def nodes(self) -> dict[str, Array]: ...
    @property
    def reader(self) -> Reader: ...
    def evaluate(self, expression: FormulaLike, /, **coordinates: Array | float) -> Array: ...


class PathEvent(Protocol):
    """A fold, a branch point or the onset of an oscillation; see `Event`."""

    @property
    def kind(self) -> str: ...
    @property
    def parameter(self) -> float: ...
    @property
    def point(self) -> int: ...
    @property
    def unstable(self) -> int: ...


class Traced(Protocol):
    """The course of a continuation; see `Path`."""

    @property
    def name(self) -> str: ...
    @property
    def values(self) -> Array: ...
    @property
    def unstable(self) -> Array: ...
    @property
    def points(self) -> Sequence[Evaluable]: ...
    @property
    def events(self) -> Sequence[PathEvent]: ...
    @property
    def shown(self) -> tuple[str, FormulaLike]: ...
    @property
    def is_load(self) -> bool: ...
    def evaluate(self, expression: FormulaLike, /, **coordinates: float) -> Array: ...


@runtime_checkable
class Solved(Protocol):
    """What a whole `Solution` has, and a single mode or a point of a path has not."""

    @property
    def modes(self) -> Sequence[Evaluable]: ...
    @property
    def path(self) -> Traced | None: ...
    def to_dict(self) -> dict[str, Any]: ...
