"""``fdsolver converge``."""

from typing import Annotated

import typer

from fdsolver.cli import common, outputs

Grids = Annotated[list[str] | None, typer.Option("--cells", metavar="N,N,...", help="The grids: 8,16,32 or 8x4,16x8.")]
Orders = Annotated[list[str] | None, typer.Option("--order", metavar="N,...", help="The orders to compare.")]
Schemes = Annotated[list[str] | None, typer.Option("--scheme", metavar="NAME,...", help="The schemes to compare.")]
Tol = Annotated[str | None, typer.Option("--tol", metavar="NUMBER", help="The tolerance of the reference solution.")]
Chosen = Annotated[
    list[str] | None,
    typer.Option("--manufacture", metavar="NAME=FORMULA", help="Change the data so that this is the solution."),
]


def _items(texts: list[str] | None) -> list[str]:
    return [item.strip() for text in texts or () for item in text.split(",")]


def command(
    file: common.File = None,
    example: common.Example = None,
    as_json: common.Json = False,
    changes: common.Set = None,
    cells: Grids = None,
    order: Orders = None,
    scheme: Schemes = None,
    chosen: Chosen = None,
    tol: Tol = None,
    solver: common.Solver = None,
    threads: common.Threads = None,
    plot: common.Plot = None,
    out: common.Out = None,
) -> None:
    """Tabulate errors, observed orders, extrapolations and times over a series of grids."""
    from fdsolver.verification import converge, manufacture

    options = common.solve_options(tol=tol, solver=solver, threads=threads)
    grids = [grid.split("x") for grid in _items(cells)]
    outputs.check_outputs(plot, out)
    with common.opened(file, example, changes) as problem:
        outputs.protect(file, example, out)
        if chosen:
            problem = manufacture(problem, common.assignments(chosen, "--manufacture")).problem
        study = converge(problem, grids, scheme=_items(scheme), order=_items(order), **options)
    common.show(study, as_json, study.warnings)
    outputs.save_outputs(study, plot, out, "Convergence")
