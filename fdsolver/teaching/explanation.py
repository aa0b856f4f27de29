"""How one problem is discretized and solved, shown on a grid that is small enough to read."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fdsolver.bvp.discrete import DiscreteSystem
from fdsolver.bvp.discretization import Discretization
from fdsolver.bvp.harmonics import HarmonicDiscretization
from fdsolver.errors import InputError, SolveError, check_names
from fdsolver.expressions.tree import Expr
from fdsolver.results.solution import Solution
from fdsolver.solvers.newton import linearize, newton
from fdsolver.structures.base import Model, problem_of
from fdsolver.support import limits
from fdsolver.support.arrays import Array, largest
from fdsolver.support.atomic import PathLike
from fdsolver.teaching.assembled import Assembled, readable
from fdsolver.teaching.by_hand import ByHand
from fdsolver.teaching.harmonics import Harmonics
from fdsolver.teaching.notation import aligned, decimal, first_numbers, latex_lines
from fdsolver.teaching.shapes import OnPatches, Panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS_IN_TEXT = 40  # a larger system prints only its typical rows
_ROWS_IN_LATEX, _SHORT_FORMULA = 9, 60  # of a reduced system; the characters of a formula that fits a line
_LINE = 200  # characters, past which the middle of a printed line is left out
_LONGEST_TYPESET = 1500  # characters of a problem that is still set in LaTeX
_SOLVERS = {
    "direct": "It factors the matrix by Gaussian elimination, and then substitutes forward and back.",
    "modal": "Each axis has a small eigenproblem. In the modes of all axes the matrix is diagonal, so a solve is a "
    "change of basis, one division for each mode, and the change back.",
    "krylov": "GMRES improves a first solution step by step, with the nearest separable operator as preconditioner.",
}


class Explanation:
    """What `explain` returns. It prints as text, and shows as a page in a notebook.

    Attributes
    ----------
    discretization : Discretization
        The system that is explained.
    solution : Solution or None
        The solution on this grid; None if there is none.
    refined : Solution or None
        The solution to the tolerance, if one was given.
    solver, solver_reason : str
        Which solver this system gets, and why; empty if none can solve it.
    warnings : list of str
    """

    def __init__(
        self,
        problem: Model,
        system: Assembled,
        options: Mapping[str, Any],
        tol: float | str | None,
        symmetry: Sequence[str] | str = (),
    ) -> None:
        grid = system.grid
        self._by_hand = _by_hand(system, symmetry)
        self.discretization, self._definition, self._system = grid, grid.discrete.definition, system
        self._title, self.warnings = problem.title or "How this problem is discretized", list[str]()
        self._followed = self._definition.options.get("follow")
        self.solution = self._attempt(grid.solve if self._followed else partial(problem.solve, **options), "this grid")
        self.refined = None
        if tol is not None:
            free = {name: value for name, value in options.items() if name not in ("cells", "nodes", "spacing")}
            plain = {"follow": None, "to": None} if self._followed else {}
            self.refined = self._attempt(partial(problem.solve, **free, **plain, tol=tol), "refining")
        self.solver = self.solver_reason = ""
        with suppress(SolveError):
            source = self.solution or grid
            self.solver, self.solver_reason = source.solver, source.solver_reason

    def _attempt(self, solve: Callable[[], Solution], what: str) -> Solution | None:
        try:
            return solve()
        except SolveError as error:
            self.warnings.append(f"{what.capitalize()} gives no answer: {error.cause} {error.remedy}")
            return None

    @cached_property
    def equations(self) -> list[str]:
        """Each row of the system, written out."""
        return [self._system.equation(row) for row in range(self._system.layout.size)]

    @cached_property
    def _newton(self) -> list[float]:
        """The largest residual at each point that Newton's method tries, from the guess on."""
        system, start, sizes = self._system.system, self._system.start, list[float]()

        def residual(vector: Array) -> Array:
            with np.errstate(all="ignore"):
                values = system.residual(vector, check=False)
            sizes.append(largest(values))
            return values

        if start is not None:
            with suppress(SolveError, InputError):
                newton(residual, partial(linearize, system, choice=self.discretization.discrete.options.solver), start)
        return [size for size in sizes if math.isfinite(size)]

    def _grid_notes(self) -> list[str]:
        system, grid = self._system, self.discretization
        steps = ", ".join(f"{name} = {decimal(step)}" for name, step in dict(system.steps.values()).items())
        cells = " x ".join(str(axis.cells) for axis in system.system.space.axes)
        notes = [
            f"{cells} cells{f' with {steps}' if steps else ''}; {grid.scheme} scheme of order "
            f"{grid.order}; {system.layout.size} unknowns, and as many equations.",
            f"{system.layout.names[0]}[n] is the value at node n. Nodes count from 0"
            + (f", fastest along {system.axes[-1]}." if len(system.layout.shapes[0]) > 1 else "."),
        ]
        notes += system.notes()
        if self._followed:
            notes.append(f"The rows hold at the starting value of {self._followed}, where the continuation begins.")
        return notes

    def _matrix_note(self) -> str:
        system = self._system
        rows = [system.row(row) for row in range(system.layout.size)]
        band = max((abs(column - row) for row, entries in enumerate(rows) for column in entries), default=0)
        return (
            f"The matrix is {len(rows)} x {len(rows)} with {sum(map(len, rows))} entries that are not zero: at most "
            f"{max(map(len, rows))} in a row, and at most {band} places from the diagonal."
        )

    def _solver_notes(self) -> list[str]:
        notes = [f"The {self.solver} solver is used, because {self.solver_reason}.", _SOLVERS.get(self.solver, "")]
        notes = notes if self.solver else ["No solver can take this system."]
        if self._system.eigenvalue:
            notes.append("The eigenvalues come from repeated solves with the shifted matrix.")
        if self._newton:
            sizes = ", ".join(f"{size:.1e}" for size in self._newton[:20]) + (", ..." if len(self._newton) > 20 else "")
            notes.append(f"The largest residual at each point that Newton's method tries from the guess: {sizes}.")
        if refined := self.refined:
            notes.append(
                f"To meet the tolerance, the solve ends on {' x '.join(map(str, refined.cells))} cells at order "
                f"{refined.order}, with the {refined.solver} solver, because {refined.solver_reason}."
            )
        else:
            notes.append("A solve to a tolerance picks its own grid, order and solver. Give tol to see them here.")
        return notes

    def _results(self) -> list[list[str]]:
        """A header, and each result on this grid beside the refined one."""
        solved = {"on this grid": self.solution, "to the tolerance": self.refined}
        columns = {title: solution.results for title, solution in solved.items() if solution}
        names = dict.fromkeys(name for results in columns.values() for name in results)
        rows = [[name, *(str(results.get(name, "")) for results in columns.values())] for name in names]
        return [["result", *columns], *rows] if rows else []

    def __str__(self) -> str:
        system, count = self._system, self._system.layout.size
        lines = [self._title, "", *map(_shortened, readable(self._definition).splitlines()), "", *self._grid_notes()]
        for sample in system.samples:
            place = ", ".join(filter(None, (system.unknowns[sample.row].name, system.where(sample.row))))
            lines += ["", f"Row {sample.row}, {sample.place} ({place}): {system.role(sample.row)}"]
            lines += [_shortened(f"  {formula}") for formula in sample.formulas]
            lines += [
                _shortened(f"    {term}  ->  {written}") for term, written in sample.terms if len(sample.terms) > 1
            ]
            lines.append(_shortened(f"  {self.equations[sample.row]}"))
        if count <= _ROWS_IN_TEXT:
            lines += ["", "All rows:", *(_shortened(f"  {row:>2}: {text}") for row, text in enumerate(self.equations))]
        if self._by_hand:
            lines += ["", "By hand:", *map(_shortened, self._by_hand.lines())]
        lines += ["", self._matrix_note(), "", system.spectrum.sentence]
        for name, values in system.spectrum.eigenvalues().items():
            lines.append(f"  eigenvalues {name}: {first_numbers(values, 6)}")
        return "\n".join([*lines, "", *self._solver_notes(), "", *aligned(self._results())]).rstrip()

    __repr__ = __str__

    def _row_as_dict(self, row: int) -> dict[str, object]:
        system = self._system
        described: dict[str, object] = {
            "unknown": system.unknowns[row].name,
            "point": list(system.unknowns[row].point),
            "role": system.role(row),
            "equation": self.equations[row],
            "entries": [list(entry) for entry in system.row(row).items()],
            "rhs": float(system.rhs[row]),
        }
        if system.mass is not None:
            described["mass"] = [list(entry) for entry in system.row(row, system.mass).items()]
        return described

    def to_dict(self) -> dict[str, Any]:
        """The grid, every row with its entries, the modes, the solver and the results, as plain data."""
        system, grid = self._system, self.discretization
        eigenvalues = system.spectrum.eigenvalues()
        return {
            "format": 1,
            "cells": list(grid.cells),
            "order": grid.order,
            "scheme": grid.scheme,
            "solver": self.solver,
            "solver_reason": self.solver_reason,
            "linear": system.start is None,
            "rows": [self._row_as_dict(row) for row in range(len(system.unknowns))],
            "samples": [{"row": s.row, "place": s.place, "terms": list(map(list, s.terms))} for s in system.samples],
            "eigenvalues": {name: [[v.real, v.imag] for v in values] for name, values in eigenvalues.items()},
            "by_hand": {"equations": hand.equations, "values": hand.values} if (hand := self._by_hand) else None,
            "newton_residuals": self._newton,
            "results": self.solution.to_dict()["results"] if self.solution else {},
            "refined": self.refined.to_dict() if self.refined else None,
            "warnings": list(self.warnings),
        }

    def to_latex(self) -> str:
        """The problem and its typical rows, for a math environment of amsmath."""
        from fdsolver.expressions.symbolic import to_latex

        problem = self._definition
        stated = []
        if len(str(problem)) < _LONGEST_TYPESET:
            stated = [line for e in problem.equations for line in _in_lines("", e.left, f"= {to_latex(e.right)}")]
            if problem.energy is not None:
                stated += _in_lines(r"\delta \int \Big(", problem.energy, r"\Big) = 0")
        rows = []
        for sample in self._system.samples:
            rows += [rf"& \text{{{sample.place}:}}", *latex_lines(self.equations[sample.row])]
        if self._by_hand and len(self._by_hand.names) <= _ROWS_IN_LATEX:
            rows += [r"& \text{by hand:}", *(line for row in self._by_hand.equations for line in latex_lines(row))]
        return "\\begin{aligned}\n" + " \\\\\n".join([*stated, *rows]) + "\n\\end{aligned}"

    def to_html(self) -> str:
        """One page that needs no other file and no network."""
        from fdsolver.teaching.page import Commentary, build_page

        words = Commentary(
            title=self._title,
            warnings=self.warnings,
            problem=readable(self._definition).splitlines(),
            grid=self._grid_notes(),
            equations=self.equations,
            by_hand=self._by_hand.lines() if self._by_hand else [],
            matrix=self._matrix_note(),
            solver=self._solver_notes(),
            results=self._results(),
        )
        return build_page(self._system, words)

    def _repr_html_(self) -> str:
        from fdsolver.plots.pages import tag

        return tag("iframe", srcdoc=self.to_html(), sandbox=" ", style="width: 100%; height: 40rem; border: 0")

    def save(self, path: PathLike) -> None:
        """Write the page to an .html file."""
        from fdsolver.plots.pages import save_page

        save_page(self.to_html(), path)

    def plot(self, *, kind: str = "grid", row: int | None = None, ax: Axes | None = None) -> Axes:
        """Draw the numbered "grid", the "matrix", the "modes", or the "stencil" of a row; return the axes."""
        from fdsolver.teaching import diagrams

        check_names([kind], ("grid", "stencil", "matrix", "modes"), "kind of plot")
        system = self._system
        if row is not None or kind == "stencil":
            row = system.samples[0].row if row is None else row
            if not isinstance(row, int | np.integer) or not 0 <= row < system.layout.size:
                raise InputError(f"there is no row {row}.", f"Rows count from 0 to {system.layout.size - 1}.")
            return diagrams.stencil(system, row, system.unknowns[row].field, ax)
        if kind != "modes":
            return diagrams.grid(system, ax) if kind == "grid" else diagrams.matrix(system, ax)
        sentence, by_axis, whole = self._system.spectrum
        if not (by_axis or whole):
            raise SolveError("this system has no modes to draw.", sentence)
        if by_axis:
            return diagrams.axis_modes(system, 0, by_axis[system.axes[0]], ax)
        return diagrams.mode(system, *whole[0], ax)


def explain(problem: Model, **options: Any) -> Explanation:
    """Show what the solver assembles for a problem or a structure.

    Parameters
    ----------
    cells, nodes, spacing, order, scheme, solver, guess
        As for `Problem.solve`. Without a grid, a small one is taken: the problem's own if that is small.
    symmetry : names
        The mirrors that the hand calculation uses; see `Discretization.reduced`.
    tol : float
        Also solve to this tolerance, to compare the results and to show the grid and solver that this takes.

    Examples
    --------
    >>> import fdsolver as fd
    >>> u = fd.Domain(x=(0, 1)).unknown("u")
    >>> rope = fd.Problem([-u.diff("x", 2) == 1], {"default": [u == 0]})
    >>> explain(rope, cells=4).equations[:2]
    ['u[0] = 0', '(-u[0] + 2 u[1] - u[2])/h^2 = 1']
    """
    if not hasattr(problem, "discretize"):
        raise InputError(f"{repr(problem)[:60]} is not a problem or a structure.", "Pass one, as from fdsolver.load.")
    options = {name: value for name, value in options.items() if value is not None}
    tol, symmetry = options.pop("tol", None), options.pop("symmetry", ())
    if not options.keys() & {"cells", "nodes"}:
        options = _with_small_grid(problem, options)
    stated = problem_of(problem)  # a structure's own `discretize` may leave its eigenvalue out
    grid = (stated if stated.options.get("eigenvalue") else problem).discretize(**options)
    return Explanation(problem, _read_back(grid, options), options, tol, symmetry)


def _read_back(grid: Discretization, options: Mapping[str, object]) -> Assembled:
    """The system of a grid, by the reader for its kind."""
    if isinstance(grid, HarmonicDiscretization):
        harmonics = Harmonics(grid, options)
        _check_size(harmonics.layout.size)
        return harmonics
    assert isinstance(grid.discrete, DiscreteSystem)
    layout = grid.discrete.system.layout
    _check_size(layout.size)
    if layout.patches is not None:
        return OnPatches(grid, options)
    return Assembled(grid, options) if grid.discrete.statement.inside is None else Panels(grid, options)


def _by_hand(system: Assembled, symmetry: Sequence[str] | str) -> ByHand | None:
    """The reduced system, if there is one. If a symmetry is asked for, there must be."""
    try:
        if system.eigenvalue or type(system) is not Assembled:
            raise InputError("only a steady problem on a box can use its symmetry.", "Leave symmetry out.")
        return ByHand(system, system.grid.reduced(), system.grid.reduced(symmetry))
    except InputError:
        if symmetry:
            raise
        return None


def _in_lines(opening: str, expr: Expr, closing: str) -> list[str]:
    """A formula in LaTeX, with a line for each term if it is long."""
    from fdsolver.expressions.symbolic import to_latex

    terms = [to_latex(term) for term in (expr.args if expr.op == "add" and len(str(expr)) > _SHORT_FORMULA else [expr])]
    lines = [f"& {opening} {terms[0]}", *(rf"& \quad {'' if term[0] == '-' else '+'} {term}" for term in terms[1:])]
    return [*lines[:-1], f"{lines[-1]} {closing}"]


def _shortened(text: str) -> str:
    """A line with its middle left out, between words, if it is too long."""
    if len(text) <= _LINE:
        return text
    return f"{text[: _LINE - 40].rpartition(' ')[0]} ... {text[-30:].partition(' ')[2]}"


def _check_size(size: int) -> None:
    if size > limits.EXPLAINED_UNKNOWNS:
        raise InputError(
            f"{size} unknowns are past the limit of {limits.EXPLAINED_UNKNOWNS} that can be explained.",
            "Use fewer cells, or a lower order. The stencils are the same on a fine grid.",
        )


def _with_small_grid(problem: Model, options: dict[str, Any]) -> dict[str, Any]:
    """The options with the stated grid if it is small, or else with the fewest even cells that the stencils take."""
    with suppress(InputError):
        if math.prod(problem.discretize(**options).cells) <= 12 ** min(2, len(problem.domain.names)):
            return options
    domain = problem.domain
    first = 6 if len(domain.names) == 1 else 4
    if not domain.is_box:
        first = 8
    for cells in range(first, 400, 2):
        try:
            problem.discretize(**options, cells=cells)
            break
        except InputError as error:
            if error.key != "solve.cells":
                raise
    return {**options, "cells": cells}
