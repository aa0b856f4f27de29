"""A reduced system as a student would write it: numbered unknowns, exact fractions, and the molecules at an edge."""

from __future__ import annotations

from contextlib import suppress
from fractions import Fraction
from functools import cached_property

import numpy as np

from fdsolver.bvp.reduction import Reduced
from fdsolver.support.arrays import Array
from fdsolver.teaching.assembled import Assembled
from fdsolver.teaching.notation import aligned, decimal, signed_sum

_MOST_WRITTEN, _MOST_EXACT, _MOST_MOLECULES = 40, 25, 8
_LARGEST_DENOMINATOR, _LONGEST_FRACTION = 200_000, 24


def _exact(value: float) -> Fraction | None:
    found = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
    return (
        found
        if abs(found - value) <= 2e-14 * max(abs(value), 1 / found.denominator) * (bool(found) or value == 0)
        else None
    )


def _written(value: float) -> str:
    return decimal(value) if (found := _exact(value)) is None else str(found)


class ByHand:
    """``whole`` is the reduced system, and ``folded`` the same with the symmetry that was asked for."""

    def __init__(self, system: Assembled, whole: Reduced, folded: Reduced) -> None:
        self._system, self._whole, self._folded = system, whole, folded
        numbers = dict.fromkeys(folded.fields, 0)
        self.names = []
        for field, point in zip(folded.fields, folded.points):
            numbers[field] += 1
            self.names.append(field if np.isnan(point).any() else f"{field}_{numbers[field]}")

    def _scales(self, reduced: Reduced) -> Array:
        """For each row, the power of the step that clears its denominators."""
        statement, steps = self._system.statement, [size for _, size in self._system.steps.values()]
        orders = dict(zip(statement.unknowns, map(max, statement.orders)))
        return np.array([min(steps, default=1.0) ** orders.get(field, 0) for field in reduced.fields])

    @cached_property
    def _rows(self) -> Array:
        """The matrix, with the right side as its last column."""
        return np.asarray(self._scales(self._folded)[:, None] * np.c_[self._folded.matrix.toarray(), self._folded.rhs])

    @cached_property
    def equations(self) -> list[str]:
        """Each row, written out."""
        return [f"{signed_sum(zip(map(_written, row), self.names))} = {_written(row[-1])}" for row in self._rows]

    @cached_property
    def values(self) -> list[str]:
        """The solution, with its exact fractions if it has short ones. It is empty if there is none."""
        import sympy

        with suppress(np.linalg.LinAlgError, ValueError):
            found = list(map(decimal, np.linalg.solve(self._rows[:, :-1], self._rows[:, -1])))
            entries = (
                [[_exact(value) for value in row] for row in self._rows] if len(found) <= _MOST_EXACT else [[None]]
            )
            if all(entry is not None for row in entries for entry in row):
                table = sympy.Matrix(entries)
                exact = list(map(str, table[:, :-1].LUsolve(table[:, -1])))
                found = [b if a == b or len(a) > _LONGEST_FRACTION else f"{a} = {b}" for a, b in zip(exact, found)]
            return found
        return []

    def _place(self, point: Array) -> str:
        return ", ".join(f"{name} = {x + 0.0:.4g}" for name, x in zip(self._system.axes, point) if np.isfinite(x))

    @cached_property
    def molecules(self) -> list[tuple[str, list[list[str]]]]:
        """The place and the table of weights of each kind of row, but for mirror images. Brackets mark the node."""
        whole, axes, kinds = self._whole, self._system.system.space.axes, dict[object, tuple[str, list[list[str]]]]()
        if len(axes) > 2 or len(self._system.steps) < len(axes) or any(axis.periodic for axis in axes):
            return []
        grid = np.nan_to_num(whole.points / [size for _, size in self._system.steps.values()])
        own, scales = np.array(whole.fields) == whole.fields[0], self._scales(whole)
        for row in np.flatnonzero(own):
            weights = scales[row] * whole.matrix[[row]].toarray().ravel() * own
            offsets = np.c_[np.round(grid - grid[row]).astype(int), np.zeros(len(grid), int)][weights != 0, :2]
            cells = {(i, j): _written(w) for (i, j), w in zip(offsets.tolist(), weights[weights != 0])}
            (left, low), (right, high) = offsets.min(axis=0, initial=0), offsets.max(axis=0, initial=0)
            key = tuple(sorted((tuple(sorted(map(abs, offset))), text) for offset, text in cells.items()))
            cells[0, 0] = f"[{cells.get((0, 0), 0)}]"
            table = [[cells.get((i, j), "") for i in range(left, right + 1)] for j in range(high, low - 1, -1)]
            kinds.setdefault(key, (self._place(whole.points[row]), table))
        return list(kinds.values()) if len(kinds) <= _MOST_MOLECULES else []

    def lines(self) -> list[str]:
        """All of it as text."""
        count = len(self.names)
        how = ", and mirror images are one" if count < len(self._whole.fields) else ""
        lines = [f"Known values and fictitious points are eliminated{how}. That leaves {count} unknown(s)."]
        if self._system.steps:
            lines.append("Each equation is multiplied by the power of the step that its differences divide by.")
        for place, table in self.molecules:
            lines += ["", f"The molecule at {place}:", *aligned(table, labeled=False)]
        if count <= _MOST_WRITTEN:
            lines += ["", *(f"  {equation}" for equation in self.equations), ""]
            rows = zip(self.names, self._folded.points, self.values)
            lines += [
                f"  {name} = {value}" + (f"   at {self._place(p)}" if self._place(p) else "") for name, p, value in rows
            ]
        return lines
