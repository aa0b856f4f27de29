"""What the cross-check of one paper hands to the report."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Check:
    """A measured quantity that must not exceed its limit, such as a largest difference or a count of mismatches."""

    what: str
    measured: float
    limit: float

    @property
    def passed(self) -> bool:
        return bool(self.measured <= self.limit)


@dataclass(frozen=True)
class Table:
    """Values side by side. Floats are formatted by the report; strings are shown as they are.

    With ``in_summary`` the manual carries the table too, and its cells should be strings or whole numbers.
    """

    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    in_summary: bool = False


@dataclass(frozen=True)
class Erratum:
    """A slip in a paper, with the evidence for it."""

    where: str
    printed: str
    correct: str
    evidence: str


@dataclass(frozen=True)
class Study:
    """One paper's cross-check. ``figures`` maps each caption to its picture."""

    title: str
    source: str
    summary: str
    checks: list[Check]
    tables: list[Table] = field(default_factory=list)
    errata: list[Erratum] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)


def read_data(name: str) -> list[dict[str, str]]:
    """The rows of a CSV file in ``validation/data``."""
    with (Path(__file__).parent / "data" / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
