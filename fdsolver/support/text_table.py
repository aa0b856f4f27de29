"""Tables for a terminal."""

from collections.abc import Sequence


def aligned(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Texts in columns under their names.

    >>> print(aligned(["a", "value"], [["10", "1"]]))
    a   value
    10  1
    """
    widths = [max(map(len, column)) for column in zip(columns, *rows)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in (columns, *rows))
