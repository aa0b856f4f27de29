"""``--plot`` and ``--out`` for an outcome that has a table and a figure."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from fdsolver import plots
from fdsolver.cli.common import Printable, problem_path
from fdsolver.errors import located
from fdsolver.files.inputs import protect_inputs
from fdsolver.plots import pages
from fdsolver.support import atomic
from fdsolver.support.csv_output import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Tabular(Printable, Protocol):
    """A verdict, a convergence study or the table of a sweep."""

    @property
    def title(self) -> str: ...

    def rows(self) -> tuple[Sequence[str], Iterable[Iterable[object]]]: ...

    def plot(self) -> Figure: ...

    def _repr_html_(self) -> str: ...


def check_outputs(plot: Path | None, out: Path | None) -> None:
    """Refuse a file that cannot be written, before the work starts."""
    for option, path, suffixes in (("--plot", plot, plots.FIGURE_SUFFIXES), ("--out", out, (".json", ".csv", ".html"))):
        if path:
            with located(option):
                atomic.check_target(path, suffixes)


def protect(file: Path | None, example: str | None, out: Path | None) -> None:
    """Refuse an ``--out`` that is the problem file or one of its tables."""
    if out:
        protect_inputs(problem_path(file, example), out)


def save_outputs(outcome: Tabular, plot: Path | None, out: Path | None, heading: str = "") -> None:
    """Write the files that were asked for."""
    if out and out.suffix.lower() == ".json":
        atomic.write_text(out, json.dumps(outcome.to_dict(), allow_nan=False) + "\n")
    elif out and out.suffix.lower() == ".csv":
        write_csv(out, *outcome.rows())
    elif out:
        content = pages.Html(outcome._repr_html_()), pages.figure(outcome.plot())
        pages.save_page(pages.page(outcome.title or heading, *content), out)
    if plot:
        plots.save_figure(outcome.plot(), plot)
