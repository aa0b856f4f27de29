"""The CSV file of a sweep: writing it row by row, and reading it back to resume.

The columns are the varied parameters, ``status``, a value and an error for each result, ``message``, ``format`` and
``problem``. The last two hold the version of this layout and the problem's fingerprint.
"""

from __future__ import annotations

import codecs
import csv
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fdsolver.errors import InputError
from fdsolver.results.solution import Result
from fdsolver.support.atomic import cannot_write, temporary_file
from fdsolver.support.csv_output import csv_text, write_csv
from fdsolver.sweeps.table import TABLE_FORMAT, TRAILER, Case, Table, row_of

_START_AFRESH = "Name another file, or delete this one to start afresh."


class Recorder:
    """Adds cases to a table, and puts each in the file, if there is one, before going on."""

    def __init__(self, table: Table, path: Path | None) -> None:
        self._table, self._path = table, path
        self._results: list[str] | None = None  # those that the file has columns for
        self._marked = False  # whether the file is known to start with a byte order mark

    def add(self, case: Case) -> None:
        """Append a row. The file is written anew if it needs another column, or its first mark of Unicode."""
        self._table.cases.append(case)
        if self._path is None:
            return
        line = csv_text(row_of(self._table, case, self._results or []), [])
        has_columns = self._results is not None and case.results.keys() <= set(self._results)
        if not has_columns or not (line.isascii() or self._marked):
            self.save()
            self._marked = not line.isascii()
            return
        try:
            with self._path.open("ab") as file:
                file.write(line.encode("utf-8", "replace"))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}.", "Make room, and run it again.") from None

    def save(self) -> None:
        """Write the whole table."""
        if self._path:
            write_csv(self._path, *self._table.rows())
            self._results = self._table.results


def read_cases(path: Path, fingerprint: str) -> list[Case]:
    """The cases in a stored table of this problem. A last line that was cut short is left out."""
    try:
        text = codecs.getincrementaldecoder("utf-8-sig")().decode(path.read_bytes())  # the cut may split a character
        if not text:
            return []
        header, *rows = (row for row in csv.reader(io.StringIO(text, newline=None)) if row)
        if rows and not text.endswith(("\n", "\r")) and rows[-1][-1] != fingerprint:
            rows.pop()
        if newer := {row[header.index("format")] for row in rows} - {str(TABLE_FORMAT)}:
            raise InputError(f"{path} has format {newer.pop()}, and this release reads {TABLE_FORMAT}.", "Upgrade.")
        varied = header.index("status")
        if header[-len(TRAILER) :] != TRAILER or any(len(row) != len(header) for row in rows):
            raise ValueError
        if any(row[-1] != fingerprint for row in rows):
            cause = f"{path} was made from another problem, or with other options or varied names."
            raise InputError(cause, _START_AFRESH)
        return [_read_case(header, row, varied) for row in rows]
    except InputError:
        raise
    except (OSError, ValueError, IndexError, csv.Error):
        raise InputError(f"{path} exists, and cannot be read as the table of a sweep.", _START_AFRESH) from None


def _read_case(header: list[str], row: list[str], varied: int) -> Case:
    parameters = dict(zip(header, map(float, row[:varied])))
    trailer = len(header) - len(TRAILER)
    results = {}
    for k in range(varied + 1, trailer, 2):
        value, error = row[k : k + 2]
        if value:
            name = header[k].removeprefix("'")  # the apostrophe keeps a spreadsheet from seeing a formula
            results[name] = Result(float(value), float(error) if error else None)
    return Case(parameters, row[varied], results, message=row[trailer])


@contextmanager
def locked(path: Path | None) -> Iterator[None]:
    """Keep a second sweep off the file, where the system has locks that end with their process."""
    if path is None or sys.platform == "win32":
        yield
        return
    import fcntl

    real = Path(os.path.realpath(path))
    lock = real.with_name(f".{real.name}.lock")
    try:
        file = lock.open("w")
    except OSError as error:
        raise cannot_write(path, error) from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another sweep is writing {path}.", "Wait for it, or name another file.") from None
        except OSError:  # some network file systems have no locks
            pass
        with temporary_file(lock):
            yield
