"""A problem on one grid, opened up."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol, Self

from fdsolver.assembly.statement import Statement
from fdsolver.bvp.discrete import DiscreteProblem, DiscreteSystem
from fdsolver.bvp.reading.definition import Definition
from fdsolver.bvp.reading.options import Options
from fdsolver.bvp.reduction import Reduced, reduce
from fdsolver.bvp.steady import LENDER
from fdsolver.errors import InputError
from fdsolver.geometry.domain import Domain
from fdsolver.results.solution import Solution
from fdsolver.solvers.modal.modes import Modes
from fdsolver.support.arrays import Array, Matrix

_GRID_OPTIONS = ("cells", "nodes", "spacing", "order", "scheme", "solver")


class Solvable(Protocol):
    """A problem or a structure."""

    @property
    def domain(self) -> Domain: ...

    def with_parameters(self, /, **values: Any) -> Self: ...

    def solve(self, **options: Any) -> Solution: ...


class Defined(Solvable, Protocol):
    """A problem."""

    definition: Definition


class Discretization:
    """The system ``matrix @ u = rhs``. For a nonlinear problem it is the first Newton step, linearized at the guess.

    There is one unknown and one row for each node, boundary nodes included, with the last axis varying fastest.
    Unknown functions follow each other, and unknown numbers come last. A node on a jump counts once for each side.
    An energy with second derivatives also has the end slopes of each axis as unknowns.
    """

    _engine: type[DiscreteProblem] = DiscreteSystem

    def __init__(self, problem: Defined, statement: Statement, options: Options) -> None:
        if not options.fixed:
            raise InputError("a discretization needs a grid.", "Give cells or nodes.")
        self.discrete = self._engine(problem.definition, statement, options)
        # What `solve` does with and without new parameters. A structure puts itself and its own solve here.
        self.owner: Solvable = problem
        self.solve_as_stated: Callable[[], Solution] = self.discrete.solve
        self.cells = tuple(axis.cells for axis in self.discrete.axes)
        self.order, self.scheme = options.order, options.scheme

    @property
    def nodes(self) -> dict[str, Array]:
        """The nodes along each axis."""
        return {axis.name: axis.nodes.copy() for axis in self.discrete.axes}

    @cached_property
    def matrix(self) -> Matrix:
        """The matrix, in SciPy's CSR format."""
        return self.discrete.matrix()

    @cached_property
    def rhs(self) -> Array:
        """The right-hand side."""
        return self.discrete.rhs()

    def reduced(self, symmetry: Sequence[str] | str = ()) -> Reduced:
        """The equations alone, with known values and fictitious points eliminated, as in a hand calculation.

        ``symmetry`` names the mirrors to use: axes that are reversed, and "diagonal" for the exchange of the axes.
        The result has ``matrix``, ``rhs``, and the ``fields`` and ``points`` of its unknowns.
        """
        if not isinstance(self.discrete, DiscreteSystem):
            raise InputError("a sum of harmonics has no reduced system.", "Use the whole matrix.")
        mirrors = symmetry.replace(",", " ").split() if isinstance(symmetry, str) else symmetry
        return reduce(self.discrete.system, self.matrix, self.rhs, mirrors)

    @property
    def solver(self) -> str:
        """The solver that `solve` uses: "modal", "direct" or "krylov"."""
        return self.discrete.solver_choice()[0]

    @property
    def solver_reason(self) -> str:
        """Why that solver."""
        return self.discrete.solver_choice()[1]

    @cached_property
    def modes(self) -> dict[str, Modes]:
        """The modal matrix and the eigenvalues of each axis. The operator must separate."""
        return self.discrete.modes()

    def solve(self, problem: Solvable | None = None, /, **parameters: Any) -> Solution:
        """Solve on this grid, for other values of the parameters or for another problem or structure, if given.

        While only loads and boundary data differ, one factorization serves every call.
        """
        discrete = self.discrete
        token = LENDER.set(discrete.solver_for)
        try:
            if problem is None and not parameters:
                return self.solve_as_stated()
            other = self.owner if problem is None else problem
            other = other.with_parameters(**parameters) if parameters else other
            if other.domain.bounds != discrete.definition.domain.bounds:
                raise InputError("that problem has another domain than this grid.", "Discretize it by itself.")
            return other.solve(**{name: value for name in _GRID_OPTIONS if (value := getattr(discrete.options, name))})
        finally:
            LENDER.reset(token)
