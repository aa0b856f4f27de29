"""``fdsolver explain``."""

import json
import sys

from fdsolver import plots, teaching
from fdsolver.atomic import check_target, write_text
from fdsolver.cli import common
from fdsolver.pages import PAGE_SUFFIXES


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
    plot: common.Plot = None,
    out: common.Out = None,
) -> None:
    """Show how a problem is discretized and solved, on a small grid.

    --out NAME.html writes the whole page, with pictures; it also takes .txt, .tex and .json.
    --tol adds a solve to that tolerance for comparison.
    """
    target = out and check_target(out, (*PAGE_SUFFIXES, ".txt", ".tex", ".json"))
    picture = plot and check_target(plot, plots.FIGURE_SUFFIXES)
    options = common.solve_options(cells, tol=tol, order=order, scheme=scheme, solver=solver)
    with common.opened(file, example, changes) as problem:
        result = teaching.explain(problem, **options)
    common.show(result, as_json, result.warnings)
    if target:
        writers = {".txt": result.__str__, ".tex": result.to_latex, ".json": lambda: json.dumps(result.to_dict())}
        write_text(target, writers.get(target.suffix.lower(), result.to_html)() + "\n")
    elif not as_json:
        print("\nAdd --out NAME.html for a page with pictures and every row.", file=sys.stderr)
    if picture:
        figure, axes = plots.new_figure(3, size=(5.2, 4.2))
        for kind, ax in zip(("grid", "stencil", "matrix"), axes):
            result.plot(kind=kind, ax=ax)
        plots.save_figure(figure, picture)
