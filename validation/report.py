"""The studies as one HTML page, and their summary as text or Markdown."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import fdsolver
from fdsolver.plots import pages
from validation.study import Check, Study, Table

_FOLDED = 12  # a table with more rows than this opens on a click
_COLUMNS = ("Study", "Checks passed", "Errata")


def _number(value: float) -> str:
    return f"{value:.0f}" if float(value).is_integer() and abs(value) < 1e6 else f"{value:.3g}"


def _verdict(passed: bool) -> str:
    return "passed" if passed else "FAILED"


def _score(study: Study) -> str:
    return f"{sum(check.passed for check in study.checks)} of {len(study.checks)}"


def passed(study: Study) -> bool:
    """Whether the study has checks, and all of them hold."""
    return bool(study.checks) and all(check.passed for check in study.checks)


def _marked(text: str, good: bool) -> pages.Html:
    return pages.tag("span", text, class_="good" if good else "bad")


def _cells(check: Check) -> list[str]:
    return [check.what, _number(check.measured), _number(check.limit)]


def _table(table: Table) -> pages.Html:
    if len(table.rows) <= _FOLDED:
        return pages.table(table.columns, table.rows, table.caption)
    return pages.details(f"{table.caption} ({len(table.rows)} rows)", pages.table(table.columns, table.rows))


def _section(name: str, study: Study) -> pages.Html:
    checks = [[*_cells(check), _marked(_verdict(check.passed), check.passed)] for check in study.checks]
    errata = [[e.where, e.printed, e.correct, e.evidence] for e in study.errata]
    parts = {
        "Checks": [pages.table(["What", "Measured", "Limit", ""], checks)],
        "Errata": [pages.table(["Where", "Printed", "Correct", "Evidence"], errata)] if errata else [],
        "Figures": [pages.figure(figure, caption) for caption, figure in study.figures.items()],
        "Values side by side": [_table(table) for table in study.tables],
    }
    return pages.join(
        pages.heading(study.title, anchor=name),
        pages.tag("p", study.source, class_="caption"),
        pages.paragraph(study.summary),
        *(pages.join(pages.heading(title, 3), *content) for title, content in parts.items() if content),
    )


def as_html(studies: Mapping[str, Study]) -> str:
    """The whole report."""
    rows = [
        [pages.tag("a", study.title, href=f"#{name}"), _marked(_score(study), passed(study)), len(study.errata)]
        for name, study in studies.items()
    ]
    return pages.page(
        "Validation of fdsolver",
        pages.paragraph(
            f"fdsolver {fdsolver.__version__} against published work. A paper's printed values stand beside "
            "an analytical series and finite differences, which share no code. Every number was computed in this run."
        ),
        pages.table(_COLUMNS, rows),
        *(_section(name, study) for name, study in studies.items()),
    )


def as_text(studies: Mapping[str, Study]) -> str:
    """A line for each study, and one for each check that failed."""
    lines = []
    for study in studies.values():
        lines.append(f"{_verdict(passed(study))}  {study.title}: {_score(study)} checks, {len(study.errata)} errata")
        lines += [
            "    {}: {}, over the limit of {}".format(*_cells(check)) for check in study.checks if not check.passed
        ]
    return "\n".join(lines)


def _escaped(text: object) -> str:
    plain = " ".join(str(text).split()).replace("<", "&lt;")
    return "".join(f"\\{c}" if c in "\\|*[]`" else c for c in plain)


def _markdown_table(*rows: Sequence[object]) -> str:
    lines = [f"| {' | '.join(map(_escaped, row))} |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])


def as_markdown(studies: Mapping[str, Study]) -> str:
    """The summary that docs/validation.md carries: each study's main tables, checks and errata."""
    parts = [
        "## Summary",
        _markdown_table(_COLUMNS, *([s.title, _score(s), str(len(s.errata))] for s in studies.values())),
    ]
    for study in studies.values():
        checks = ([*_cells(check), _verdict(check.passed)] for check in study.checks)
        parts += [
            f"## {_escaped(study.title)}",
            f"Source: {_escaped(study.source).rstrip('.')}.",
            _escaped(study.summary),
        ]
        for table in study.tables:
            if table.in_summary:
                parts += [f"{_escaped(table.caption)}:", _markdown_table(table.columns, *table.rows)]
        parts.append(_markdown_table(["Check", "Measured", "Limit", "Result"], *checks))
        if study.errata:
            errata = ([e.where, e.printed, e.correct] for e in study.errata)
            parts.append(_markdown_table(["Erratum", "Printed", "Correct"], *errata))
    return "\n\n".join(parts)
