"""Errors, observed orders and Richardson's extrapolation over a series of grids."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from fdsolver.bvp.reading.report import as_list
from fdsolver.errors import InputError, SolveError, located
from fdsolver.expressions.scope import Scope
from fdsolver.plots import pages
from fdsolver.results.solution import Result, Solution
from fdsolver.structures.base import Model, problem_of
from fdsolver.support.arrays import EPS, Array, largest, mesh
from fdsolver.support.progress import progress
from fdsolver.support.text_table import aligned
from fdsolver.verification.checks import finite
from fdsolver.verification.claims import Formula, read_formula
from fdsolver.verification.comparison import best_solution
from fdsolver.verification.judging import GRID_OPTIONS, judge

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Grid: TypeAlias = int | str | Sequence[int | str]  # the cells of all axes, or of each

CONVERGENCE_FORMAT = 1
# In one, two and three dimensions:
_FIRST_GRID, _GRID_COUNT = (8, 8, 6), (4, 4, 3)
_REFERENCE_TOLERANCE = (1e-11, 1e-8, 1e-6)  # what is reached in a moment; an energy takes the last


@dataclass(frozen=True)
class Row:
    """One quantity on one grid. What cannot be told is None.

    ``error`` is None where it is lost in the error of the reference. ``observed_order`` comes from this error and
    the one before, and ``extrapolated`` from this value and the two before, with no use of the reference.
    """

    quantity: str
    scheme: str
    order: int
    cells: tuple[int, ...]
    value: float | None
    error: float | None
    observed_order: float | None
    extrapolated: float | None
    seconds: float


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """The ``table`` of a convergence study, and for each quantity the ``references`` that errors are measured from."""

    table: list[Row]
    references: dict[str, str]
    warnings: list[str]
    title: str = ""

    def to_dict(self) -> dict[str, object]:
        """What ``fdsolver converge --json`` prints."""
        rows = [asdict(row) | {"cells": list(row.cells)} for row in self.table]
        return {"format": CONVERGENCE_FORMAT, "rows": rows, "references": self.references, "warnings": self.warnings}

    def rows(self) -> tuple[list[str], list[list[object]]]:
        """The table as column names and rows."""
        rows = [asdict(row) | {"cells": "x".join(map(str, row.cells))} for row in self.table]
        return list(rows[0]), [list(row.values()) for row in rows]

    def _shown(self, quantity: str) -> tuple[list[str], list[list[str]]]:
        names = ["scheme", "cells", "value", "error", "order", "extrapolated", "seconds"]
        rows = []
        for row in (row for row in self.table if row.quantity == quantity):
            numbers = row.value, row.error, row.observed_order, row.extrapolated, row.seconds
            texts = ["" if x is None else format(x, f) for x, f in zip(numbers, (".12g", ".2e", ".2f", ".12g", ".3f"))]
            rows.append([f"{row.scheme} {row.order}", " x ".join(map(str, row.cells)), *texts])
        kept = [k for k in range(len(names)) if any(row[k] for row in rows)]
        return [names[k] for k in kept], [[row[k] for k in kept] for row in rows]

    def __repr__(self) -> str:
        return "\n\n".join(f"{name}, {text}\n{aligned(*self._shown(name))}" for name, text in self.references.items())

    def _repr_html_(self) -> str:
        tables = [pages.table(*self._shown(name), f"{name}, {text}") for name, text in self.references.items()]
        return pages.join(*tables, pages.bullets(self.warnings) if self.warnings else None)

    def plot(self) -> Figure:
        """A log-log figure of error against cells, for up to nine quantities."""
        from fdsolver.plots import log_log, new_figure

        names = list(self.references)[:9]
        figure, axes = new_figure(len(names), title=self.title)
        for name, ax in zip(names, axes):
            for scheme, order in dict.fromkeys((row.scheme, row.order) for row in self.table):
                rows = [row for row in self.table if (row.quantity, row.scheme, row.order) == (name, scheme, order)]
                seen = [row.observed_order for row in rows if row.observed_order]
                label = f"{scheme} {order}" + (f", observed {seen[-1]:.2f}" if seen else "")
                cells, errors = [max(row.cells) for row in rows], [row.error or math.nan for row in rows]
                log_log(cells, errors, ax=ax, label=label, xlabel="cells along an axis", ylabel="error", title=name)
        return figure


def converge(
    problem: Model,
    cells: int | Sequence[Grid] | Array | None = None,
    *,
    scheme: str | Sequence[str] | None = None,
    order: int | Sequence[int | str] | None = None,
    tol: float | str | None = None,
    **options: object,
) -> Convergence:
    """Solve on a series of grids, and tabulate the errors of the results and of the unknowns.

    Errors are measured from the problem's claimed formulas unless they are refuted, and otherwise from a solution
    to the tolerance ``tol``.

    Parameters
    ----------
    cells : list
        The grids, each a number or one number for each axis. One grid is doubled three times.
    scheme, order : one or a list
        The explicit scheme and the splines are run at each order; the others have their own.
    **options
        Those of `Problem.solve`.

    Examples
    --------
    >>> import fdsolver as fd
    >>> rope = fd.Problem(["-u'' = exp(x)"], {"default": ["u = 0"]}, unknowns=["u"], domain={"x": (0, 1)})
    >>> round(fd.converge(rope, [16, 32]).table[-1].observed_order, 1)
    2.0
    """
    stated, warnings = problem_of(problem), list[str]()
    dimensions = len(stated.domain.names)
    grids, runs = _grids(cells, dimensions), []
    schemes = as_list(scheme) or [stated.options.get("scheme", "explicit")]
    for name in schemes:
        for chosen in as_list(order) or [stated.options.get("order")]:
            runs.append({"scheme": name, "order": chosen if name in ("explicit", "splines") else None})
    runs = [run for k, run in enumerate(runs) if run not in runs[:k]]
    with np.errstate(all="ignore"):
        solved = _solve_all(problem, grids, runs, options, warnings)
        default = _REFERENCE_TOLERANCE[dimensions - 1 if stated.energy is None else -1]
        free = {**options, **dict.fromkeys((*GRID_OPTIONS, "solver")), "tol": tol or default}
        reference = best_solution(problem, free)[0]
        exact = {} if reference.modes else _exact_formulas(problem, free, warnings)
        references = {name: f"against {result}" for name, result in reference.results.items()}
        fields = [name for name in stated.unknowns if name in exact or not reference.results]
        for name in fields:
            source = "the claim" if name in exact else "a solution to a tolerance"
            references[f"field {name}"] = f"largest error at the nodes, against {source}"
        table = []
        for series in solved:
            for name, result in reference.results.items():
                found = [(solution, took) for solution, took in series if name in solution.results]
                table += _rows(name, found, [_result_error(s.results[name].value, result) for s, _ in found])
            for name in fields:
                errors = [_field_error(solution, name, exact.get(name), reference) for solution, _ in series]
                table += _rows(f"field {name}", series, errors)
    if any(row.error is None for row in table):
        warnings.append("Errors that are lost in round-off or in the error of the reference are left blank.")
    return Convergence(table, references, list(dict.fromkeys(warnings + reference.warnings)), problem.title)


def _grids(cells: object, dimensions: int) -> list[Grid]:
    listed = list(cells) if isinstance(cells, range | np.ndarray) else as_list(cells) or [_FIRST_GRID[dimensions - 1]]
    with located("cells"):
        grids = [np.array([Scope(None).whole(count) for count in as_list(grid)]) for grid in listed]
        if len(grids) == 1:
            grids = [grids[0] * 2**k for k in range(_GRID_COUNT[dimensions - 1])]
        if any(a.max() >= b.max() for a, b in zip(grids, grids[1:])):
            raise InputError("the grids do not grow.", "List them from coarse to fine, as in 8,16,32 or 8x4,16x8.")
    return [grid.tolist() if len(grid) > 1 else int(grid[0]) for grid in grids]


def _solve_all(
    problem: Model,
    grids: list[Grid],
    runs: Sequence[Mapping[str, object]],
    options: Mapping[str, object],
    warnings: list[str],
) -> list[list[tuple[Solution, float]]]:
    """Each run's solutions with their times. A grid that fails is left out, unless all of them do."""
    solved: list[list[tuple[Solution, float]]] = []
    with progress("converging") as update:
        for run in runs:
            solved.append([])
            for k, grid in enumerate(grids):
                update((len(solved) - 1 + k / len(grids)) / len(runs), f"{run['scheme']}, {grid} cells")
                try:
                    for _ in range(1 if solved[-1] else 2):  # the first solve pays for imports and symbolic work
                        start = time.perf_counter()
                        solution = problem.solve(**{**options, **run, "cells": grid})
                except (InputError, SolveError) as error:
                    if k == len(grids) - 1 and not solved[-1]:
                        raise
                    warnings.append(f"The {run['scheme']} scheme failed on {grid} cells: {error.cause}")
                    continue
                solved[-1].append((solution, time.perf_counter() - start))
                warnings += solution.warnings
    return solved


def _exact_formulas(problem: Model, options: Mapping[str, object], warnings: list[str]) -> dict[str, Formula]:
    stated = problem_of(problem)
    claims = {name: given for name, given in problem.claim.items() if name in stated.unknowns}
    formulas = {name: read_formula(problem, name, given) for name, given in claims.items()}
    formulas = {name: f for name, f in formulas.items() if f.expr.symbols or name not in stated.definition.report}
    if formulas and judge(problem, {name: claims[name] for name in formulas}, options).status == "refuted":
        warnings.append("The claimed formula is wrong, so errors are not measured from it. Verify it to see why.")
        return {}
    return formulas


def _result_error(value: float, reference: Result) -> tuple[float | None, float | None]:
    error = abs(value - reference.value)
    return value, error if error > 3 * (reference.error or 0.0) + 100 * EPS * abs(value) else None


def _field_error(
    solution: Solution, name: str, exact: Formula | None, reference: Solution
) -> tuple[float | None, float | None]:
    points = dict(zip(solution.nodes, mesh(list(solution.nodes.values()))))
    if exact:
        found = exact.at(points, 1e-13)[0]
        right, doubt = found.value, found.error
    else:
        right, doubt = reference.evaluate(name, **points), reference.estimate(name, **points)
    value = solution.evaluate(name, **points)
    gaps = np.abs(value - right)
    clear = gaps > 3 * doubt + 1000 * EPS * largest(value[np.isfinite(value)])
    error = largest(gaps[clear])
    return None, error if error > 0.5 * largest(gaps[np.isfinite(gaps + doubt)]) else None


def _rows(name: str, series: list[tuple[Solution, float]], found: list[tuple[float | None, float | None]]) -> list[Row]:
    rows: list[Row] = []
    for (solution, seconds), (value, error) in zip(series, found):
        cells, observed, limit = solution.cells, None, None
        if rows and error and rows[-1].error and max(cells) > max(rows[-1].cells):
            observed = math.log(rows[-1].error / error) / math.log(max(cells) / max(rows[-1].cells))
        if len(rows) > 1 and value is not None:
            sizes = [max(row.cells) for row in rows[-2:]] + [max(cells)]
            limit = richardson(sizes, [row.value or 0.0 for row in rows[-2:]] + [value])
        rows.append(Row(name, solution.scheme, solution.order, cells, value, finite(error), observed, limit, seconds))
    return rows


def richardson(cells: list[int], values: list[float]) -> float | None:
    """The limit of three values that follow a + b / cells^p; None unless they converge from one side, with p over 0.45.

    The order p is the one that they show, or the whole number within 5% of it.

    >>> round(richardson([2, 3, 5], [1 + 1 / 4, 1 + 1 / 9, 1 + 1 / 25]), 12)
    1.0
    """
    from scipy.optimize import brentq

    first, second = values[1] - values[0], values[2] - values[1]
    if not (first * second > 0 and abs(second) > 100 * EPS * abs(values[2]) and cells[0] < cells[1] < cells[2]):
        return None

    def mismatch(p: float) -> float:
        return float(((cells[1] / cells[0]) ** p - 1) / (1 - (cells[1] / cells[2]) ** p) - first / second)

    if not mismatch(0.45) < 0 < mismatch(40):
        return None
    p = brentq(mismatch, 0.45, 40)
    p = round(p) if abs(p - round(p)) < 0.05 * p else p
    return float(values[2] + second / ((cells[2] / cells[1]) ** p - 1))
