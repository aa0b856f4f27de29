"""Jacobi, Gauss-Seidel, SOR and a multigrid V-cycle on a user's own system, beside the rates that its modes predict.

This is a demonstration. The solver itself uses none of them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigs, splu

from fdsolver import plots
from fdsolver.bvp.reduction import Reduced
from fdsolver.errors import InputError
from fdsolver.plots import pages
from fdsolver.structures.base import Model
from fdsolver.support.arrays import Array, Matrix, irregular
from fdsolver.teaching.notation import aligned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Correction: TypeAlias = Callable[[Array], Array]  # from a residual to the change of one sweep
_MOST_UNKNOWNS, _MOST_DENSE, _COARSEST = 20_000, 400, 3
_ENOUGH, _DIVERGED = 1e-11, 1e8  # the relative errors at which an iteration stops
_SMOOTHINGS = 2  # before the coarse correction, and as many after it
_COLUMNS = ("method", "sweeps", "error", "observed rate", "predicted rate")


@dataclass(frozen=True, eq=False, repr=False)
class Relaxation:
    """What `relax` returns. A rate is the factor on the error in one sweep or cycle.

    Attributes
    ----------
    errors : dict of array
        For each method, the norm of the error before and after each sweep, over the first.
    observed, predicted : dict of float
        The rate over the last quarter of the sweeps; and that from the modes.
    omega : float
        The factor of SOR.
    """

    title: str
    errors: dict[str, Array]
    observed: dict[str, float]
    predicted: dict[str, float]
    omega: float
    warnings: list[str]

    def rows(self) -> tuple[Sequence[str], list[list[object]]]:
        """A header, and a row for each method."""
        found = self.errors.items()
        return _COLUMNS, [
            [name, len(e) - 1, float(e[-1]), self.observed[name], self.predicted[name]] for name, e in found
        ]

    def to_dict(self) -> dict[str, Any]:
        """What ``fdsolver relax --json`` prints."""
        errors = {name: values.tolist() for name, values in self.errors.items()}
        rates = {"observed": self.observed, "predicted": self.predicted}
        return {"format": 1, "omega": self.omega, **rates, "errors": errors, "warnings": self.warnings}

    def __repr__(self) -> str:
        body = [[f"{row[0]}", f"{row[1]}", f"{row[2]:.1e}", f"{row[3]:.4f}", f"{row[4]:.4f}"] for row in self.rows()[1]]
        return "\n".join([*aligned([list(_COLUMNS), *body]), f"SOR has omega = {self.omega:.4f}."])

    def _repr_html_(self) -> str:
        return pages.table(*self.rows())

    def plot(self) -> Figure:
        """The errors against the sweeps, with the predicted slopes dotted."""
        figure, (ax,) = plots.new_figure(1, title=self.title, size=(6.4, 4.6))
        for (name, errors), color in zip(self.errors.items(), plots.COLORS):
            sweeps = np.arange(len(errors))
            plots.curve(sweeps, errors, ax=ax, xlabel="sweeps or cycles", ylabel="error", label=name, color=color)
            with np.errstate(all="ignore"):
                ax.plot(
                    sweeps,
                    np.minimum(errors[-1] * self.predicted[name] ** (sweeps - sweeps[-1]), errors.max()),
                    ":",
                    color=color,
                )
        ax.set_yscale("log")
        return figure


def relax(problem: Model, *, sweeps: int = 300, omega: float | None = None, **options: Any) -> Relaxation:
    """Iterate on the system of a linear problem with one unknown on a box, from a start that holds every mode.

    Parameters
    ----------
    sweeps : int
        The most for each method.
    omega : float
        The factor of SOR. By default it is the best by Young's theory.
    **options
        The grid, as for `Problem.solve`; by default 16 cells.
    """
    grid = problem.discretize(**{"cells": 16} | {name: value for name, value in options.items() if value is not None})
    statement = grid.discrete.statement
    is_plain = len(statement.unknowns) == 1 and not (statement.scalars or statement.variational)
    if not (is_plain and statement.equation_form(0).linear) or np.prod(grid.cells) > _MOST_UNKNOWNS:
        raise InputError(
            f"relax takes one linear equation on a box, with up to {_MOST_UNKNOWNS} cells and no constraints.",
            'Choose another problem or fewer cells. For a plate, add scheme = "classical".',
        )
    if not (sweeps >= 1 and (omega is None or 0 < omega < 2)):
        raise InputError("sweeps must be positive, and omega between 0 and 2.", "Leave them out for the defaults.")
    grid.solve()  # it refuses a singular system
    system = grid.reduced()
    matrix, diagonal = system.matrix, system.matrix.diagonal()
    if not diagonal.all():
        raise InputError("a row has no weight on its own node, so it cannot be relaxed.", 'Try scheme = "upwind".')
    radius = _radius(sparse.eye_array(len(diagonal)) - sparse.diags_array(1 / diagonal) @ matrix)
    best = 2 / (1 + np.sqrt(1 - radius**2)) if radius < 1 else 1.0
    omega = float(omega or best)
    weight, smoothing = _smoothing(system)
    methods: dict[str, tuple[Correction, float]] = {
        "Jacobi": (lambda residual: residual / diagonal, radius),
        "Gauss-Seidel": (_sweep(matrix, 1.0), radius**2),
        "SOR": (_sweep(matrix, omega), float(np.abs(np.roots([1, -omega * radius, omega - 1])).max() ** 2)),
        "multigrid": (_cycle(matrix, list(_prolongations(system, statement.frame.bounds)), weight), smoothing),
    }
    exact = splu(sparse.csc_matrix(matrix)).solve(system.rhs)
    start = (np.abs(exact).max() or 1.0) * (2 + irregular(len(exact)))
    errors = {name: _history(matrix, correct, start, sweeps) for name, (correct, _) in methods.items()}
    observed = {name: float((e[-1] / e[-1 - (n := max(len(e) // 4, 1))]) ** (1 / n)) for name, e in errors.items()}
    warnings = []
    if np.diff(matrix.indptr).max() > 2 * len(grid.cells) + 1 or radius >= 1:
        warnings.append(
            "Young's rates for Gauss-Seidel and SOR need three points an axis, and a Jacobi that converges."
        )
    predicted = {name: rate for name, (_, rate) in methods.items()}
    return Relaxation(problem.title, errors, observed, predicted, omega, warnings)


def _radius(iteration: Matrix) -> float:
    """The largest magnitude among the eigenvalues, which belongs to the slowest mode."""
    if iteration.shape[0] <= _MOST_DENSE:
        return float(np.abs(np.linalg.eigvals(iteration.toarray())).max())
    return float(np.abs(eigs(iteration, 2, v0=np.ones(iteration.shape[0]), tol=1e-7, ncv=40)[0]).max())


def _history(matrix: Matrix, correct: Correction, error: Array, sweeps: int) -> Array:
    """The error obeys the same iteration without a load, which keeps the solution's round-off out of it."""
    sizes = [np.linalg.norm(error)]
    while len(sizes) <= sweeps and _ENOUGH < sizes[-1] / sizes[0] < _DIVERGED:
        error = error - correct(matrix @ error)
        sizes.append(np.linalg.norm(error))
    return np.asarray(np.array(sizes) / sizes[0])


def _sweep(matrix: Matrix, omega: float) -> Correction:
    lower = sparse.tril(matrix, -1) + sparse.diags_array(matrix.diagonal() / omega)
    solve: Correction = splu(sparse.csc_matrix(lower), permc_spec="NATURAL", diag_pivot_thresh=0).solve
    return solve


def _smoothing(system: Reduced) -> tuple[float, float]:
    """The best weight of Jacobi's sweep for the waves that a coarse grid misses, and what a cycle leaves of these."""
    index = np.column_stack([np.unique(x, return_inverse=True)[1] for x in system.points.T])
    middle, count = int(np.abs(index - index.max(axis=0) // 2).sum(axis=1).argmin()), index.shape[1]
    angles = np.stack(np.meshgrid(*[np.linspace(-np.pi, np.pi, 17)] * count), axis=-1).reshape(-1, count)
    row = system.matrix[[middle]]
    short = angles[np.abs(angles).max(axis=1) >= np.pi / 2]
    symbol = np.exp(1j * short @ (index[row.indices] - index[middle]).T) @ row.data / system.matrix[middle, middle]
    weight = float(2 / (np.abs(symbol).min() + np.abs(symbol).max()))
    return weight, float(np.abs(1 - weight * symbol).max() ** (2 * _SMOOTHINGS))


def _prolongations(system: Reduced, bounds: Sequence[tuple[float, float]]) -> Iterator[Matrix]:
    """Linear interpolation from every other node, level by level. An end that has no unknown counts as zero."""
    lines = [np.unique(x) for x in system.points.T]
    while min(map(len, lines)) >= _COARSEST:
        factors = []
        for k, (x, (low, high)) in enumerate(zip(lines, bounds)):
            lines[k] = coarse = x[int(x[0] > low) :: 2]
            knots = np.union1d(coarse, [end for end in (low, high) if end not in x[[0, -1]]])
            factors.append(sparse.csr_array(np.column_stack([np.interp(x, knots, 1.0 * (knots == c)) for c in coarse])))
        yield sparse.csr_array(reduce(sparse.kron, factors))


def _cycle(matrix: Matrix, prolongations: list[Matrix], weight: float) -> Correction:
    if not prolongations:
        solve: Correction = splu(sparse.csc_matrix(matrix)).solve
        return solve
    up, step = prolongations[0], weight / matrix.diagonal()
    coarser = _cycle(sparse.csr_array(up.T @ matrix @ up), prolongations[1:], weight)

    def correct(residual: Array) -> Array:
        change = np.zeros(len(residual))
        for turn in range(2 * _SMOOTHINGS + 1):
            left = residual - matrix @ change
            change = change + (up @ coarser(up.T @ left) if turn == _SMOOTHINGS else step * left)
        return change

    return correct
