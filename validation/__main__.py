"""Run the studies, and write one self-contained HTML report. The exit status is 1 if a check fails."""

from __future__ import annotations

import argparse
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from fdsolver.errors import InputError, check_names
from fdsolver.plots.pages import PAGE_SUFFIXES, save_page
from fdsolver.support.atomic import check_target
from fdsolver.support.progress import progress
from validation import report
from validation.study import Check, Study

STUDIES = (
    "catenoid",
    "shallow_shell",
    "paraboloid",
    "circular_plate",
    "space_frame",
    "cash_mazzia",
    "convergence",
    "stored_tables",
)
REPORT = Path("output/validation.html")


def run(name: str) -> Study:
    """One study. If it breaks off, that is a failed check, and the others still run."""
    try:
        study: Study = import_module(f"validation.{name}").study()
    except Exception as error:
        traceback.print_exc()
        return Study(
            name, "", f"The study broke off: {type(error).__name__}: {error}", [Check("Runs that broke off", 1, 0)]
        )
    return study


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser("python -m validation", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"run only these, of: {', '.join(STUDIES)}")
    parser.add_argument("--out", type=Path, default=REPORT, metavar="PATH", help=f"the report (default: {REPORT})")
    parser.add_argument("--markdown", action="store_true", help="print the summary that docs/validation.md carries")
    options = parser.parse_args(arguments)
    names, studies = list(dict.fromkeys(options.names or STUDIES)), {}
    try:
        check_names(names, STUDIES, "study")
        if options.out == REPORT:
            REPORT.parent.mkdir(exist_ok=True)
        check_target(options.out, PAGE_SUFFIXES)
        with progress("validation", delay=0) as update:
            for done, name in enumerate(names):
                update(done / len(names), name)
                studies[name] = run(name)
            update(1.0, "writing the report")
            page = report.as_html(studies)
        print(report.as_markdown(studies) if options.markdown else report.as_text(studies))
        save_page(page, options.out)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print(f"The report is {options.out}", file=sys.stderr)
    return 0 if all(map(report.passed, studies.values())) else 1


if __name__ == "__main__":
    sys.exit(main())
