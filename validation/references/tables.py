"""The stored tables beside their recomputed values."""

from __future__ import annotations

import csv
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from validation.references import catenoid, circular_plate, paraboloid, plate, shallow_shell
from validation.study import read_data

# For each file, the function that reads the case from a row and returns the row's computed columns.
TABLES: dict[str, Callable[[Mapping[str, str]], dict[str, float]]] = {
    "catenoid_printed.csv": catenoid.printed_row,
    "kollar_plate_reference.csv": plate.reference_row,
    "markus_printed.csv": circular_plate.printed_row,
    "markus_rerun.csv": circular_plate.rerun_row,
    "nagy_limits.csv": shallow_shell.limits_row,
    "nagy_sags.csv": shallow_shell.sags_row,
    "nagy_terms.csv": shallow_shell.terms_row,
    "paraboloid_printed.csv": paraboloid.printed_row,
}
ROUNDING = 0.51  # half a unit of the last digit, and a little for values that fall on the half
ROUND_OFF = 1e-12  # the unit for a stored "0", which is exact and has no last digit
# Stored numbers that are known to be off, each with the right one. These are the catenoid's shears on an edge, where a
# series is slow. With 400 terms it gives the right ones, and is within 2e-6 of converged finite differences.
CORRECTIONS = {
    ("catenoid_printed.csv", "converged"): {
        "2.6860": "2.6857",
        "1.6113": "1.6112",
        "2.7948": "2.7944",
        "1.6289": "1.6288",
        "0.9452": "0.9451",
    }
}


class Entry(NamedTuple):
    """A computed number of a table. ``row`` counts from 0, and ``expected`` is ``stored`` or its correction."""

    row: int
    column: str
    stored: str
    expected: str
    recomputed: float

    @property
    def gap(self) -> float:
        """The difference from the expected value, in units of its last digit."""
        expected = Decimal(self.expected)
        if not (expected.is_finite() and math.isfinite(self.recomputed)):
            return 0.0 if self.expected == str(self.recomputed) else math.inf
        unit = ROUND_OFF if self.expected == "0" else 10.0 ** int(expected.as_tuple().exponent)
        return abs(self.recomputed - float(expected)) / unit

    @property
    def agrees(self) -> bool:
        return self.gap <= ROUNDING

    @property
    def text(self) -> str:
        """The recomputed value, to as many digits as are stored."""
        if self.agrees:
            return self.expected
        if "." not in self.stored:
            return f"{self.recomputed:.6g}"
        decimals, _, exponent = self.stored.partition(".")[2].partition("e")
        return f"{self.recomputed:.{len(decimals)}{'e' if exponent else 'f'}}"


def recompute(name: str) -> list[Entry]:
    """Every computed number of a stored table."""
    entries = []
    for k, row in enumerate(read_data(name)):
        for column, value in TABLES[name](row).items():
            expected = CORRECTIONS.get((name, column), {}).get(row[column], row[column])
            entries.append(Entry(k, column, row[column], expected, float(value)))
    return entries


def write(name: str, entries: list[Entry], folder: Path) -> None:
    """Write the table with its recomputed numbers. The other columns are copied."""
    rows = read_data(name)
    for entry in entries:
        rows[entry.row][entry.column] = entry.text
    with (folder / name).open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
