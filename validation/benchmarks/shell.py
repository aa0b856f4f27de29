"""A nonlinear shallow shell on a fine grid, against Newton's method with sparse LU on the same grid."""

from __future__ import annotations

from collections.abc import Callable

from problems.shallow_shell import shell


def contenders(cells: int = 128) -> tuple[Callable[[], float], Callable[[], float]]:
    """The default solve, and the same with sparse LU for each Jacobian. Both return the crown's w/h.

    The shell is Nagy's at f = h and q = 40, at second order. Both calls state the problem, trace its path on a small
    grid, and start Newton's method from that path's end, so only the linear solver differs.
    """

    def solve(solver: str) -> float:
        return float(shell(1, nonlinear=True).solve(cells=cells, solver=solver).results["sag"].value)

    return lambda: solve("auto"), lambda: solve("direct")
