"""``fdsolver explain``."""

import json
import sys
from typing import Annotated

import typer

from fdsolver import plots, teaching
from fdsolver.cli import common
from fdsolver.files.inputs import protect_inputs
from fdsolver.plots.pages import PAGE_SUFFIXES
from fdsolver.support.atomic import check_target, write_text

Symmetry = Annotated[
    str | None, typer.Option("--symmetry", metavar="x,y,diagonal", help="The mirrors that the hand calculation uses.")
]


def command(
    file: common.File = None,
    example: common.Example = None,
    as_json: common.Json = False,
    changes: common.Set = None,
    tol: common.Tol = None,
    cells: common.Cells = None,
    order: common.Order = None,
    scheme: common.Scheme = None,
    solver: common.Solver = None,
    symmetry: Symmetry = None,
    plot: common.Plot = None,
    out: common.Out = None,
) -> None:
    """Show how a problem is discretized and solved, on a small grid.

    --out NAME.html writes the whole page, with pictures; it also takes .txt, .tex and .json.
    --tol adds a solve to that tolerance for comparison.
    """
    target = out and check_target(out, (*PAGE_SUFFIXES, ".txt", ".tex", ".json"))
    picture = plot and check_target(plot, plots.FIGURE_SUFFIXES)
    options = common.solve_options(cells, tol=tol, order=order, scheme=scheme, solver=solver, symmetry=symmetry)
    with common.opened(file, example, changes) as problem:
        if target:
            protect_inputs(common.problem_path(file, example), target)
        result = teaching.explain(problem, **options)
    common.show(result, as_json, result.warnings)
    if target:
        texts = {".txt": str(result), ".json": json.dumps(result.to_dict())}
        write = result.to_latex if target.suffix.lower() == ".tex" else result.to_html
        write_text(target, (texts.get(target.suffix.lower()) or write()) + "\n")
    elif not as_json:
        print("\nAdd --out NAME.html for a page with pictures and every row.", file=sys.stderr)
    if picture:
        figure, axes = plots.new_figure(3, size=(5.2, 4.2))
        for kind, ax in zip(("grid", "stencil", "matrix"), axes):
            result.plot(kind=kind, ax=ax)
        plots.save_figure(figure, picture)
