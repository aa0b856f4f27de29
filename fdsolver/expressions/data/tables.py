"""Measured data as a coefficient: ``{ table = "k.csv" }``."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path

import numpy as np

from fdsolver.errors import InputError, check_names, suggest
from fdsolver.expressions.data.cells import Row, cell_at, decimal_mark, is_number, read_number, split_table
from fdsolver.expressions.data.sources import Data, Sampled
from fdsolver.expressions.parsing.tokens import canonical
from fdsolver.expressions.tree import Expr, Frame
from fdsolver.support import limits
from fdsolver.support.arrays import Array
from fdsolver.support.text_input import read_text

_DEGREES = {"cubic": 3, "linear": 1}
_SHORTFALL = 1e-5  # of an axis, by which a table may miss its ends: 3.14159 reaches pi


class Table(Data):
    """A file of values on a grid. Its columns are matched to coordinates when the domain is known.

    ``column`` picks the values among several columns; otherwise ``hint``, the name of the coefficient, may.
    """

    def __init__(self, path: Path, hint: str, degree: int, column: str | None, decimal: str | None) -> None:
        self.name, self._hint, self._degree, self._column, self._decimal = path.name, hint, degree, column, decimal
        self._text = read_text(path, limits.TABLE_BYTES, f"the table {path}").content
        self._read: dict[tuple[str, ...], Sampled] = {}

    @classmethod
    def stated(cls, given: Mapping[str, object], hint: str, folder: Path) -> Table:
        """The table that these keys describe. Its path starts from ``folder``."""
        check_names(given, ("table", "interpolation", "column", "decimal"), "key")
        given = {name: os.fspath(value) if isinstance(value, os.PathLike) else value for name, value in given.items()}
        keys = {name: value for name, value in given.items() if isinstance(value, str) and value}
        if "table" not in keys or len(keys) < len(given):
            raise InputError("this does not name a table.", 'Write { table = "k.csv" }, with each value in quotes.')
        check_names([kind := keys.get("interpolation", "cubic")], _DEGREES, "interpolation")
        check_names([keys.get("decimal", ".")], ".,", "decimal mark")
        path = folder / keys["table"].replace("\\", "/")
        try:
            special = path.exists() and not path.is_file()
        except OSError:
            special = False  # reading it names the cause
        if special:
            raise InputError(f"the table {path} is a folder or a device.", "Name a CSV file.")
        return cls(path, hint, _DEGREES[kind], keys.get("column"), keys.get("decimal"))

    def expression(self, frame: Frame | None) -> Expr:
        if frame is None:
            raise InputError(f"the table {self.name} stands where one number is needed.", "Give a number.")
        try:
            if frame.names not in self._read:
                knots, samples = _on_grid(*self._points(frame.names))
                # Threads that read it at once all keep the first result, so that they get the same node.
                self._read.setdefault(frame.names, Sampled(self.name, knots, samples, self._degree))
            _check_cover(self._read[frame.names], frame)
        except InputError as error:
            error.cause = f"in {self.name}, {error.cause}"
            raise
        return self._read[frame.names].expression(frame)

    def _points(self, axes: tuple[str, ...]) -> tuple[list[str], Array, list[int]]:
        """The coordinates that the table has; a row of them and the value for each point; and each point's line."""

        def is_header(cells: list[str]) -> bool:
            named = any(_find(cells, axis) for axis in axes) and sum(not is_number(c) for c in cells if c) > 1
            return named or bool(_corner(cells, axes))

        header, rows, delimiter = split_table(self._text, is_header)
        if header is None and len(axes) == 1 and rows and len(rows[0].cells) == 2:
            header = Row(0, [axes[0], "value?"])
        if header is None or not rows:
            raise InputError(
                f"no header with numbers under it names a coordinate ({', '.join(axes)}).",
                f"Head the columns like {','.join(axes[:2])},value, and give one row for each point.",
            )
        if row := next((row for row in rows if len(row.cells) > len(header.cells)), None):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, and the header has {len(header.cells)}.",
                "Name every column. With decimal commas, separate the columns by semicolons or tabs.",
            )
        if names := _corner(header.cells, axes):
            across = list(enumerate(header.cells))[1:]
            points = [(row.line, [row.cells[0], x, cell_at(row.cells, k)]) for row in rows for k, x in across]
        else:
            names, columns = self._columns(header.cells, rows, axes)
            points = [(row.line, [cell_at(row.cells, k) for k in columns]) for row in rows]
        mark = self._decimal or decimal_mark(((line, c) for line, cells in points for c in cells), delimiter)
        numbers = np.array([[read_number(cell, mark, line) for cell in cells] for line, cells in points])
        return names, numbers, [line for line, _ in points]

    def _columns(self, header: list[str], rows: list[Row], axes: tuple[str, ...]) -> tuple[list[str], list[int]]:
        found = {axis: matches for axis in axes if (matches := _find(header, axis, axes))}
        for axis, matches in found.items():
            if len(matches) > 1:
                raise InputError(f"two columns are called {axis}.", "Keep one.")
        taken = [matches[0] for matches in found.values()]
        others = {k: name for k, name in enumerate(header) if name and k not in taken}
        chosen = [k for k in _find(header, self._column or self._hint) if k in others]
        if self._column and not chosen:
            raise InputError(f"there is no column {self._column!r}.", suggest(self._column, others.values()))
        chosen = chosen or [k for k in others if len(others) == 1 or any(is_number(cell_at(r.cells, k)) for r in rows)]
        if len(chosen) != 1 or not found:
            raise InputError(
                f"{len(chosen)} columns could hold the values; the header has {', '.join(header[:12])}.",
                f'Head the coordinates {", ".join(axes)}, and pick the values with column = "name" beside table.',
            )
        return list(found), [*taken, *chosen]


def _bare(heading: str) -> str:
    """A column's name without a unit in brackets."""
    return canonical(re.split(r"[(\[]", heading[:200].lstrip("#% "))[0].strip())


def _find(header: list[str], name: str, rivals: tuple[str, ...] = ()) -> list[int]:
    """The columns of this name; in another letter case if there is none, unless that is the name of a rival."""
    bare, wanted = [_bare(heading) for heading in header], _bare(name)
    exact = [k for k, heading in enumerate(header) if heading == name] or [k for k, b in enumerate(bare) if b == wanted]
    return exact or [k for k, other in enumerate(bare) if other.lower() == wanted.lower() and other not in rivals]


def _corner(cells: list[str], axes: tuple[str, ...]) -> list[str]:
    """The coordinate down the side and that along the top, if these cells head a matrix."""
    names = [axis for part in cells[0].split("\\") for axis in axes if _find([part], axis, axes)]
    return names if len(set(names)) == 2 == len(names) and cells[1:] and all(map(is_number, cells[1:])) else []


def _on_grid(names: list[str], points: Array, lines: list[int]) -> tuple[dict[str, Array], Array]:
    """The places along each axis, and the values as an array."""

    def place(coordinates: Iterable[float]) -> str:
        return ", ".join(f"{name} = {x:.10g}" for name, x in zip(names, coordinates))

    if np.isnan(points).any():
        k, column = np.argwhere(np.isnan(points))[0]
        missing = f"the value at {place(points[k])}" if column == len(names) else names[column]
        raise InputError(f"there is a gap: line {lines[k]} lacks {missing}.", "Fill it in, or remove the line.")
    if np.abs(points).max() > 1e100:
        raise InputError(f"line {lines[np.abs(points).max(axis=1).argmax()]} has a number past 1e100.", "Rescale it.")
    knots, index = {}, []
    for name, x in zip(names, points.T):
        ordered = np.unique(x)
        knots[name] = ordered[np.r_[True, np.diff(ordered) > max(1e-10 * np.ptp(x), 1e-70)]]
        index.append(np.searchsorted(knots[name], x, side="right") - 1)
        if len(knots[name]) < 2:
            raise InputError(f"{name} has only one value.", "Give two or more, or leave that column out.")
    first: dict[tuple[int, ...], int] = {}
    for k, node in enumerate(zip(*(part.tolist() for part in index))):
        other = first.setdefault(node, k)
        if points[other, -1] != points[k, -1]:
            raise InputError(
                f"lines {lines[other]} and {lines[k]} give different values at {place(points[k])}.",
                "Keep one, or head each coordinate with its name. For a jump, join two tables with where(...).",
            )
    shape = tuple(map(len, knots.values()))
    if len(first) < math.prod(shape):
        node = next(node for node in product(*map(range, shape)) if node not in first)
        raise InputError(
            f"there is a gap: no value at {place(x[k] for x, k in zip(knots.values(), node))}; "
            f"{math.prod(shape) - len(first)} of the {' x '.join(map(str, shape))} points are missing.",
            "Give a value for every combination of the coordinates. Resample scattered points on a grid first.",
        )
    samples = np.empty(shape)
    samples[tuple(index)] = points[:, -1]
    return knots, samples


def _check_cover(data: Sampled, frame: Frame) -> None:
    for name, x in zip(data.axes, data.knots):
        low, high = frame.bounds[frame.names.index(name)]
        if max(x[0] - low, high - x[-1]) > _SHORTFALL * (high - low):
            raise InputError(
                f"{name} runs from {x[0]:.10g} to {x[-1]:.10g}, which does not cover the domain's [{low:g}, {high:g}].",
                "Extend the table or shrink the domain, and check the units. Data is not extrapolated.",
            )
