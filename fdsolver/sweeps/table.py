"""The table of a sweep, and its CSV file.

The columns are the varied parameters, ``status``, a value and an error for each result, ``message``, ``format`` and
``problem``. The last two hold the version of this layout and the problem's fingerprint.
"""

from __future__ import annotations

import csv
import io
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fdsolver.errors import InputError, check_names
from fdsolver.plots import pages
from fdsolver.results.solution import Result
from fdsolver.support.csv_output import csv_text, write_csv
from fdsolver.support.text_table import aligned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLE_FORMAT = 1
OK, FAILED, CRASHED = "ok", "failed", "crashed"
_TRAILER = ["message", "format", "problem"]
RESERVED = ("status", *_TRAILER)


@dataclass(frozen=True)
class Case:
    """One row. ``status`` is "ok", "failed", or "crashed" if its worker died; ``message`` says why, or warns."""

    parameters: dict[str, float]
    status: str
    results: dict[str, Result] = field(default_factory=dict)
    message: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """The ``cases`` of a sweep over the parameters ``names``. ``table[name]`` is a column, with NaN for no value."""

    names: tuple[str, ...]
    cases: list[Case]
    fingerprint: str
    title: str = ""
    warnings: list[str] = field(default_factory=list)

    @property
    def results(self) -> list[str]:
        """The names of the results."""
        return list(dict.fromkeys(name for case in self.cases for name in case.results))

    def __getitem__(self, name: str) -> list[float]:
        check_names([name], [*self.names, *self.results], "column")
        if name in self.names:
            return [case.parameters[name] for case in self.cases]
        return [float(case.results.get(name, math.nan)) for case in self.cases]

    def rows(self) -> tuple[list[str], list[list[Any]]]:
        """The column names and the rows of the file."""
        results = self.results
        columns = [*self.names, "status", *(name + end for name in results for end in ("", "_error")), *_TRAILER]
        return columns, [self._row(case, results) for case in self.cases]

    def _row(self, case: Case, results: list[str]) -> list[Any]:
        found = [case.results.get(name, Result(math.nan, None)) for name in results]
        numbers = [number for result in found for number in (result.value, result.error)]
        start = [case.parameters[name] for name in self.names]
        return [*start, case.status, *numbers, case.message, TABLE_FORMAT, self.fingerprint]

    def to_dict(self) -> dict[str, Any]:
        """What ``fdsolver sweep --json`` prints."""

        def plain(result: Result) -> dict[str, float | None]:
            return {key: x if x is not None and math.isfinite(x) else None for key, x in vars(result).items()}

        rows = [vars(case) | {"results": {k: plain(r) for k, r in case.results.items()}} for case in self.cases]
        return {"format": TABLE_FORMAT, "problem": self.fingerprint, "rows": rows, "warnings": self.warnings}

    def _shown(self) -> tuple[list[str], list[list[str]]]:
        results = self.results
        rows = [
            [f"{case.parameters[name]:.10g}" for name in self.names]
            + [str(case.results.get(name, "")) for name in results]
            + [f"{case.status}: {case.message}" if case.message else case.status]
            for case in self.cases
        ]
        return [*self.names, *results, "status"], rows

    def __repr__(self) -> str:
        return aligned(*self._shown())

    def _repr_html_(self) -> str:
        return pages.table(*self._shown(), self.title)

    def plot(self) -> Figure:
        """Up to nine results against the parameter with the most values, with a line for each value of the others."""
        from fdsolver import plots

        along = max(self.names, key=lambda name: len(set(self[name])))
        lines: dict[str, list[Case]] = {}
        for case in sorted(self.cases, key=lambda case: case.parameters[along]):
            label = ", ".join(f"{name} = {case.parameters[name]:g}" for name in self.names if name != along)
            lines.setdefault(label, []).append(case)
        figure, axes = plots.new_figure(max(1, min(9, len(self.results))), title=self.title)
        for name, ax in zip(self.results, axes):
            for k, (label, cases) in enumerate(lines.items()):
                x, y = zip(*((c.parameters[along], float(c.results.get(name, math.nan))) for c in cases))
                shown, mark = label * (len(lines) <= 10), "os^"[k // len(plots.COLORS) % 3]
                plots.curve(x, y, ax=ax, xlabel=along, ylabel=name, label=shown, marker=mark, markersize=4)
        return figure

    def _append(self, case: Case, path: Path | None) -> None:
        """Add a case, and put it on disk before going on."""
        results = self.results
        self.cases.append(case)
        if path and (len(self.cases) == 1 or not case.results.keys() <= set(results)):
            write_csv(path, *self.rows())
        elif path:
            try:
                with path.open("ab") as file:
                    file.write(csv_text(self._row(case, results), []).encode("utf-8", "replace"))
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                raise InputError(f"cannot write {path}: {error.strerror}.", "Make room, and run it again.") from None


def read_cases(path: Path, fingerprint: str) -> list[Case]:
    """The cases in a stored table of this problem. A last line that was cut short is left out."""
    other = "Name another file, or delete this one to start afresh."
    try:
        text = path.read_text(encoding="utf-8-sig")
        if not text:
            return []
        header, *rows = (row for row in csv.reader(io.StringIO(text)) if row)
        if rows and not text.endswith("\n") and rows[-1][-1] != fingerprint:
            rows.pop()
        if newer := {row[header.index("format")] for row in rows} - {str(TABLE_FORMAT)}:
            raise InputError(f"{path} has format {newer.pop()}, and this release reads {TABLE_FORMAT}.", "Upgrade.")
        count = header.index("status")
        if header[-3:] != _TRAILER or any(len(row) != len(header) for row in rows):
            raise ValueError
        if any(row[-1] != fingerprint for row in rows):
            raise InputError(f"{path} was made from another problem, or with other options or varied names.", other)
        return [
            Case(
                dict(zip(header, map(float, row[:count]))),
                row[count],
                {
                    header[k].removeprefix("'"): Result(float(row[k]), float(row[k + 1]) if row[k + 1] else None)
                    for k in range(count + 1, len(header) - 3, 2)
                    if row[k]
                },
                row[-3],
            )
            for row in rows
        ]
    except InputError:
        raise
    except (OSError, ValueError, IndexError, csv.Error):
        raise InputError(f"{path} exists, and cannot be read as the table of a sweep.", other) from None
