"""The files that a problem reads, which no output may replace."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

from fdsolver.errors import InputError
from fdsolver.files.syntax import children, read_toml
from fdsolver.support import limits
from fdsolver.support.text_input import read_text


def _tables(value: object) -> Iterator[str]:
    """The path of each table of data in a value of the file."""
    if isinstance(value, dict) and isinstance(value.get("table"), str):
        yield value["table"].replace("\\", "/")
    for item in children(value):
        yield from _tables(item)


def protect_inputs(source: Path, target: Path) -> None:
    """Refuse an output that is the problem file, which has been loaded, or one of its tables."""
    if not os.path.exists(real := os.path.expanduser(target)):
        return
    keys = read_toml(read_text(source, limits.FILE_BYTES).content) if source.is_file() else {}
    for path in (source, *(source.parent / name for name in _tables(keys))):
        if os.path.exists(path) and os.path.samefile(path, real):
            raise InputError(f"{target} is an input of this problem, and would be lost.", "Name another.", key="--out")
