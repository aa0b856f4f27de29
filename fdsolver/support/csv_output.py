"""CSV files in which numbers keep all their digits, and text cannot become a spreadsheet formula."""

from __future__ import annotations

import codecs
import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from numbers import Integral, Real

from fdsolver.support.atomic import PathLike, replacing

# Spreadsheets in many countries split a line at semicolons or tabs, so a cell may also begin after one of those.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_BLOCK_ROWS = 10_000  # rows that are held as text at a time


def _cell(value: object) -> str:
    if isinstance(value, float | Real) and not isinstance(value, Integral):
        return "" if math.isnan(value) else repr(float(value))
    text = "" if value is None else str(value)
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", text)


def _blocks(columns: Sequence[object], rows: Iterable[Iterable[object]]) -> Iterator[str]:
    lines = chain([columns], rows)
    while block := list(islice(lines, _BLOCK_ROWS)):
        text = io.StringIO()
        # The writer quotes a cell that holds any character of its line ending, so it must be given both.
        writer = csv.writer(text, lineterminator="\r\n")
        for row in block:
            writer.writerow(map(_cell, row))
            text.seek(text.tell() - 2)
            text.write("\n")
            text.truncate()
        yield text.getvalue()


def csv_text(columns: Sequence[object], rows: Iterable[Iterable[object]]) -> str:
    """A table as CSV. None and NaN are empty cells; text that would start a formula gets an apostrophe.

    >>> print(csv_text(["name", "value"], [["=1+1", -0.1], ["-2", None]]), end="")
    name,value
    '=1+1,-0.1
    -2,
    """
    return "".join(_blocks(columns, rows))


def write_csv(path: PathLike, columns: Sequence[object], rows: Iterable[Iterable[object]]) -> None:
    """Write `csv_text` as UTF-8, atomically.

    A table that is not all ASCII starts with a byte order mark, without which Excel reads it in the local code page.
    The rows may come from a generator; then the header and the first rows decide on the mark.
    """
    blocks = _blocks(columns, rows)
    first = list(blocks) if isinstance(rows, Sequence) else [next(blocks)]
    with replacing(path) as file:
        if not all(block.isascii() for block in first):
            file.write(codecs.BOM_UTF8)
        for block in chain(first, blocks):
            file.write(block.encode("utf-8", "replace"))
