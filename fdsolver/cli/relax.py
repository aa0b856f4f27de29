"""``fdsolver relax``."""

from typing import Annotated

import typer

from fdsolver import teaching
from fdsolver.cli import common, outputs

Sweeps = Annotated[int, typer.Option("--sweeps", min=1, help="The most sweeps of each method.")]
Omega = Annotated[float | None, typer.Option("--omega", help="The factor of SOR, in place of the best one.")]


def command(
    file: common.File = None,
    example: common.Example = None,
    as_json: common.Json = False,
    changes: common.Set = None,
    cells: common.Cells = None,
    scheme: common.Scheme = None,
    sweeps: Sweeps = 300,
    omega: Omega = None,
    plot: common.Plot = None,
    out: common.Out = None,
) -> None:
    """Watch Jacobi, Gauss-Seidel, SOR and multigrid converge on a problem, beside the predicted rates."""
    outputs.check_outputs(plot, out)
    with common.opened(file, example, changes) as problem:
        outputs.protect(file, example, out)
        result = teaching.relax(problem, sweeps=sweeps, omega=omega, **common.solve_options(cells, scheme=scheme))
    common.show(result, as_json, result.warnings)
    outputs.save_outputs(result, plot, out, "Relaxation")
