"""``fdsolver solve``."""

import sys

from fdsolver.cli import common
from fdsolver.errors import ToleranceError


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
    threads: common.Threads = None,
) -> None:
    """Solve a problem, and print the report entries with their errors."""
    options = common.solve_options(cells, tol=tol, order=order, scheme=scheme, solver=solver, threads=threads)
    with common.opened(file, example, changes) as problem:
        try:
            solution = problem.solve(**options)
        except ToleranceError as error:
            print(f"The best reached, which is short of the tolerance:\n{error.solution}", file=sys.stderr)
            raise
    common.show(solution, as_json, solution.warnings)
