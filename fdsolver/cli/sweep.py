"""``fdsolver sweep``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from fdsolver.cli import common, outputs
from fdsolver.cli.status import DONE, INTERRUPTED, NO_ANSWER
from fdsolver.errors import InputError

Vary = Annotated[
    list[str] | None,
    typer.Option(
        "--vary", metavar="NAME=VALUES", help="1,2,5 or first:last:count or first:last:count:log; repeatable."
    ),
]
Out = Annotated[Path | None, typer.Option("--out", metavar="PATH", help="A .csv file to save rows to and resume from.")]
Workers = Annotated[int | None, typer.Option("--workers", help="How many local processes; by default one a core.")]
Scheduler = Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")]
Retry = Annotated[bool, typer.Option("--retry", help="Solve the saved cases that failed again.")]


def command(
    file: common.File = None,
    example: common.Example = None,
    vary: Vary = None,
    out: Out = None,
    plot: common.Plot = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    retry: Retry = False,
    as_json: common.Json = False,
    changes: common.Set = None,
    tol: common.Tol = None,
    cells: common.Cells = None,
    order: common.Order = None,
    scheme: common.Scheme = None,
    solver: common.Solver = None,
    threads: common.Threads = None,
) -> None:
    """Tabulate the results over a grid of parameter values."""
    from fdsolver.sweeps import sweep

    options = common.solve_options(cells, tol=tol, order=order, scheme=scheme, solver=solver, threads=threads)
    values = common.assignments(vary, "--vary")
    if len(values) < len(vary or ()):
        raise InputError("a parameter is varied twice.", "List all its values in one --vary.")
    outputs.check_outputs(plot, None)
    try:
        with common.opened(file, example, changes) as problem:
            outputs.protect(file, example, out)
            table = sweep(problem, values, out=out, workers=workers, scheduler=scheduler, retry=retry, **options)
    except KeyboardInterrupt:
        advice = "Run the same command to resume." if out else "With --out, a sweep can be resumed."
        print(f"interrupted. {advice}", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    common.show(table, as_json, table.warnings)
    outputs.save_outputs(table, plot, None)
    raise typer.Exit(DONE if any(case.status == "ok" for case in table.cases) else NO_ANSWER)
