"""``fdsolver verify``."""

from typing import Annotated

import typer

from fdsolver.cli import common, outputs

Claim = Annotated[
    list[str] | None,
    typer.Option("--claim", metavar="NAME=VALUE", help="Judge this in place of the file's claim; repeatable."),
]
Pin = Annotated[
    list[str] | None,
    typer.Option("--pin", metavar="NAME,...", help="Try the claim at no other value of this parameter; repeatable."),
]


def command(
    file: common.File = None,
    example: common.Example = None,
    as_json: common.Json = False,
    changes: common.Set = None,
    claims: Claim = None,
    pins: Pin = None,
    tol: common.Tol = None,
    cells: common.Cells = None,
    order: common.Order = None,
    scheme: common.Scheme = None,
    solver: common.Solver = None,
    threads: common.Threads = None,
    plot: common.Plot = None,
    out: common.Out = None,
) -> None:
    """Judge a claimed formula, series or number: confirmed (0), refuted (1) or undecided (3)."""
    from fdsolver.verification import verify

    options = common.solve_options(cells, tol=tol, order=order, scheme=scheme, solver=solver, threads=threads)
    pinned = [name.strip() for text in pins or () for name in text.split(",")]
    outputs.check_outputs(plot, out)
    with common.opened(file, example, changes) as problem:
        outputs.protect(file, example, out)
        verdict = verify(problem, common.assignments(claims, "--claim") or None, pin=pinned, **options)
    common.show(verdict, as_json, verdict.warnings)
    outputs.save_outputs(verdict, plot, out, "Verification")
    raise typer.Exit({"confirmed": 0, "refuted": 1, "undecided": 3}[verdict.status])
