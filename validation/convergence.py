"""Fixed grids against references that share no code with them: do the errors fall at each scheme's order?"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from unittest import mock

import numpy as np
from scipy.sparse.linalg import spsolve

from fdsolver.assembly import kernels
from problems import catenoid, shallow_shell
from validation.references import catenoid as catenoid_reference
from validation.references import shallow_shell as shell_reference
from validation.study import Check, Study, Table

ORDERS = {"explicit": 2, "funicular": 4}
SCHEME_NAMES = {"explicit": "plain", "funicular": "funicular"}
ORDER_MARGIN = 0.15  # the next term of the error still shows on grids this coarse


@dataclass(frozen=True)
class Run:
    """The errors of one quantity by one scheme, on finer and finer grids.

    ``changes_sign`` marks an error that passes through zero among these grids. No two of them then show the order, so
    the mean order over all of them is checked, and only from below.
    """

    what: str
    scheme: str
    cells: Sequence[int]
    errors: Sequence[float]
    changes_sign: bool = False

    def order(self, coarse: int, fine: int) -> float:
        """The observed order between two of the grids."""
        return math.log(self.errors[coarse] / self.errors[fine]) / math.log(self.cells[fine] / self.cells[coarse])

    @property
    def check(self) -> Check:
        name, order = f"{self.what}, {SCHEME_NAMES[self.scheme]}", ORDERS[self.scheme]
        if self.changes_sign:
            return Check(f"{name}: {order} less the mean order", order - self.order(0, -1), ORDER_MARGIN)
        return Check(f"{name}: distance of the last order from {order}", abs(self.order(-2, -1) - order), ORDER_MARGIN)

    @property
    def row(self) -> list[str]:
        return [
            self.what,
            SCHEME_NAMES[self.scheme],
            ", ".join(map(str, self.cells)),
            f"{self.errors[0]:.1e} to {self.errors[-1]:.1e}",
            ", ".join(f"{self.order(k, k + 1):.2f}" for k in range(len(self.cells) - 1)),
        ]


def catenoid_error(quantity: str, cells: int, scheme: str, solver: str = "auto") -> float:
    """The largest error at the inner nodes of the paper's grid, under the uniform load."""
    inner = catenoid.NODES[1:-1]
    solution = catenoid.shell("uniform").solve(cells=cells, scheme=scheme, solver=solver)
    found = solution.evaluate(catenoid.FORMULAS[quantity], x=inner[:, None], y=inner)
    return float(np.abs(found - catenoid_reference.converged("uniform", quantity)[1:-1, 1:-1]).max())


def assembled_error(cells: int, scheme: str) -> float:
    """The same for F, with the assembled matrix solved by SciPy, so that no later step can mend a wrong entry."""
    grid, stride = catenoid.shell("uniform").discretize(cells=cells, scheme=scheme), cells // 10
    found = spsolve(grid.matrix.tocsc(), grid.rhs).reshape(cells + 1, cells + 1)[::stride, ::stride]
    return float(np.abs(found - catenoid_reference.converged("uniform", "F")).max())


def deflection_error(ratio: float, cells: int, scheme: str) -> float:
    """The largest error of w/h in the nonlinear shell at q = 40, at the nodes of 8 x 8 cells."""
    shares = np.linspace(0, 1, 9)
    x = shell_reference.SPAN * (shares - 0.5)
    solution = shallow_shell.shell(ratio, nonlinear=True).solve(cells=cells, scheme=scheme)
    found = solution.evaluate("w", x=x[:, None], y=x) / shallow_shell.H
    return float(np.abs(found - shell_reference.loaded_state(ratio).deflections(shares)).max())


def limit_load_error(ratio: float, cells: int, scheme: str) -> float:
    """The relative error of the load at which the shell snaps through."""
    shell = shallow_shell.shell(ratio, 0, nonlinear=True)
    solution = shell.solve(cells=cells, scheme=scheme, follow="q", to=150, stop_after_limits=1)
    return float(abs(solution.results["limit_1"].value / shell_reference.limit_points(ratio)[0].q - 1))


def measure(
    what: str, error: Callable[[int, str], float], scheme: str, cells: Sequence[int], changes_sign: bool = False
) -> Run:
    """Take the error on each grid."""
    return Run(what, scheme, cells, [error(count, scheme) for count in cells], changes_sign)


def through_kernel(kernel: str, error: Callable[[int, str], float]) -> Callable[[int, str], float]:
    """The same measure of the error, which now fails on a grid where this compiled kernel does not run."""

    def watched(cells: int, scheme: str) -> float:
        with mock.patch.object(kernels, "run_parallel", wraps=kernels.run_parallel) as calls:
            found = error(cells, scheme)
        if kernel not in {call.args[0].__name__ for call in calls.call_args_list}:
            raise RuntimeError(f"the kernel {kernel} did not run on {cells} cells. Take a finer grid.")
        return found

    return watched


def runs() -> list[Run]:
    """The catenoid, the nonlinear shell and the compiled kernels."""
    found = [
        measure(f"Catenoid, {quantity}", partial(catenoid_error, quantity), scheme, (20, 40, 80, 160))
        for quantity in ("F", "n_y", "F_xy")
        for scheme in ORDERS
    ]
    for ratio in (0, 1, 4):
        for scheme in ORDERS:
            what, changes_sign = f"Nonlinear shell, w at f/h = {ratio}", (ratio, scheme) == (1, "funicular")
            found.append(measure(what, partial(deflection_error, ratio), scheme, (8, 16, 32, 64), changes_sign))
    found.append(
        measure("Nonlinear shell, limit load at f/h = 3", partial(limit_load_error, 3), "explicit", (8, 16, 32))
    )
    assembled = through_kernel("assemble_lines", assembled_error)
    found += [measure("Numba's assembly, catenoid's F", assembled, scheme, (40, 80, 160, 320)) for scheme in ORDERS]
    # An iteration knows the operator only by its products. On such grids the funicular error is under the round-off.
    applied = through_kernel("_apply", partial(catenoid_error, "F", solver="krylov"))
    found.append(measure("Numba's products, catenoid's F", applied, "explicit", (480, 720, 1080)))
    return found


def study() -> Study:
    """Observe every order."""
    found = runs()
    return Study(
        title="Convergence on fixed grids",
        source="The catenoid's series, and the sine-Galerkin solution of the nonlinear shell",
        summary="With a tolerance alone the stencils span each panel, which is spectral collocation. Here the grids "
        "are fixed and uniform, and the schemes are plain differences of order 2 and the funicular polygon of order 4. "
        "A field's error is its largest at the nodes of a coarse grid; that of the limit load is relative. The matrix "
        "that Numba assembles is solved by SciPy, and its products drive a Krylov iteration; the study fails if a "
        "kernel does not run. At f/h = 1 the funicular error changes sign among these grids, so its orders scatter.",
        checks=[run.check for run in found],
        tables=[
            Table(
                "The errors, and the orders between successive grids",
                ["Quantity", "Scheme", "Cells a side", "Error", "Observed orders"],
                [run.row for run in found],
                in_summary=True,
            )
        ],
    )
