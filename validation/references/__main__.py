"""Recompute the reference tables, and compare them with the stored ones. The exit status is 1 on a new difference."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from validation.references import tables


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser("python -m validation.references", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="FILE", help=f"only these, of: {', '.join(tables.TABLES)}")
    parser.add_argument("--write", type=Path, metavar="FOLDER", help="also write the recomputed tables there")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in tables.TABLES]:
        parser.error(f"there is no computed table {unknown[0]!r}. Choose from {', '.join(tables.TABLES)}.")
    status = 0
    for name in options.names or tables.TABLES:
        entries = tables.recompute(name)
        differing = [entry for entry in entries if entry.text != entry.stored]
        print(f"{name}: {len(entries) - len(differing)} of {len(entries)} computed numbers agree to the last digit")
        for entry in differing:
            values = f"stored {entry.stored}, recomputed {entry.recomputed:.8g}"
            verdict = "the stored value is known to be off" if entry.agrees else "FAILED"
            print(f"    line {entry.row + 2}, {entry.column}: {values}; {verdict}")
        if not all(entry.agrees for entry in entries):
            status = 1
        if options.write:
            try:
                options.write.mkdir(parents=True, exist_ok=True)
                tables.write(name, entries, options.write)
            except OSError as error:
                parser.error(f"cannot write {name}: {error}")
    return status


if __name__ == "__main__":
    sys.exit(main())
