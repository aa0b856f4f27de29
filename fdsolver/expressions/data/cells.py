"""Delimited text as spreadsheets and people write it: finding the header, and reading the numbers."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from fdsolver.errors import InputError

_DELIMITERS = ("\t", ";", ",", "|", " ")
_PREAMBLE_ROWS, _PREAMBLE_CHARACTERS = 200, 200_000  # in which the header is looked for
_SIGNS = str.maketrans({"−": "-", "–": "-", "\u200b": None, "\ufeff": None})
_NUMBER = re.compile(r"([-+]?)((?:[0-9]|[.,][0-9])[0-9.,'’\s]{0,400})([eEdD][-+]?[0-9]{1,4})?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,'’\s])[0-9]{3}(?:\1[0-9]{3})*")
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #DIV/0!
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "?")


class Row(NamedTuple):
    """The trimmed cells of a row that is not empty, and its line in the file."""

    line: int
    cells: list[str]


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(reader.line_num, cells[1:] if delimiter == " " and cells[0] == "#" and cells[1:] else cells)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be split: {error}.", "Look for an unclosed quote.") from None


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number, in any convention."""
    return bool(_NUMBER.fullmatch(cell.translate(_SIGNS)))


def split_table(text: str, is_header: Callable[[list[str]], bool]) -> tuple[Row | None, list[Row], str]:
    """The header, the rows of data, and the delimiter. A title, a row of units and comments are passed over.

    Without a header, all rows are returned if they start with numbers.
    """
    text = text.translate(_SIGNS)
    lines, head = text.split("\n"), text[:_PREAMBLE_CHARACTERS]
    for delimiter in _DELIMITERS:
        start = list(islice(_rows(head, delimiter), _PREAMBLE_ROWS))
        for k, row in enumerate(start):
            below = [other.cells for other in start[k + 1 : k + 3]]
            if not is_header(row.cells) or any(map(is_header, below[:1])):
                continue
            if any(len(cells) > 1 and any(map(is_number, cells)) for cells in below):
                rest = [other for other in _rows(text, delimiter) if other.line > row.line and other.cells != row.cells]
                data = [other for other in rest if not _COMMENT.match(lines[other.line - 1])]
                if data and not any(map(is_number, data[0].cells)):  # a row of units
                    del data[0]
                return row, data, delimiter
    for delimiter in _DELIMITERS:
        first = next(_rows(head, delimiter), None)
        if first and len(first.cells) > 1 and all(map(is_number, first.cells)):
            return None, list(_rows(text, delimiter)), delimiter
    return None, [], ","


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """The decimal mark of these (line, cell) pairs. A file in which 1,234 could mean two things is refused."""
    sure, unsure = dict[str, tuple[int, str]](), dict[str, tuple[int, str]]()
    for line, cell in cells:
        if not (found := _NUMBER.fullmatch(cell)) or not (marks := re.findall("[.,]", found[2])):
            continue
        if len(marks) > 1 and len(set(marks)) == 1:
            # A mark that is repeated separates thousands, so the other is the decimal mark.
            sure.setdefault("." if marks[0] == "," else ",", (line, cell))
        elif _GROUPED.fullmatch(found[2]) and not found[3]:
            unsure.setdefault(marks[-1], (line, cell))
        else:
            sure.setdefault(marks[-1], (line, cell))
    if len(sure) > 1:
        (line, cell), (other_line, other) = sorted(sure.values())
        raise InputError(
            f"line {line} has {cell} and line {other_line} has {other}: decimal points and commas are mixed.",
            "Use one throughout.",
        )
    if not sure and (doubt := unsure.get(",") or (unsure.get(".") if delimiter == ";" else None)):
        raise InputError(
            f"line {doubt[0]} has {doubt[1]}, which may hold a decimal mark or a mark of thousands.",
            'Add decimal = "," or decimal = "." beside table.',
        )
    return next(iter(sure), ".")


def read_number(cell: str, mark: str, line: int) -> float:
    """A cell's value; NaN if it is empty or says that the value is missing."""
    if cell.lower() in _MISSING:
        return math.nan
    if found := _NUMBER.fullmatch(cell):
        whole, _, part = found[2].strip().partition(mark)
        whole = re.sub(r"\D", "", whole) if _GROUPED.fullmatch(whole) else whole
        sign, exponent = found[1], found[3][1:] if found[3] else "0"
        if (whole + part).isdigit() and math.isfinite(value := float(f"{sign}{whole}.{part}e{exponent}")):
            return value
    raise InputError(
        f"line {line} has {cell[:40]!r}, which is not a finite number.",
        "Give plain numbers without units, and remove notes or totals from under the header.",
    )


def cell_at(cells: Sequence[str], column: int) -> str:
    """A cell, which is empty past the end of its row."""
    return cells[column] if column < len(cells) else ""
