"""A problem on one grid, opened up."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fdsolver.arrays import Array, Matrix
from fdsolver.assembly.schemes import discretize
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.bvp.driver import run_fixed
from fdsolver.bvp.options import Options
from fdsolver.bvp.refinement import fixed_axes
from fdsolver.bvp.solution import Solution
from fdsolver.bvp.steady import LENDER, Steady, starts
from fdsolver.errors import InputError
from fdsolver.solvers.linear import LinearSolver
from fdsolver.solvers.modes import Modes
from fdsolver.solvers.newton import linearize

if TYPE_CHECKING:
    from fdsolver.bvp.problem import Problem


class Discretization:
    """The system ``matrix @ u = rhs``. For a nonlinear problem it is the first Newton step, linearized at the guess.

    There is one unknown and one row for each node, boundary nodes included, with the last axis varying fastest.
    Unknown functions follow each other, and unknown numbers come last. A node on a jump counts once for each side.
    An energy with second derivatives also has the end slopes of each axis as unknowns.
    """

    def __init__(self, problem: Problem, statement: Statement, options: Options) -> None:
        self._problem, self._statement, self._options = problem, statement, options
        self._owner: Any = problem  # whose parameters `solve` changes; a structure puts itself here
        self._axes = fixed_axes(statement, options)
        self._system = discretize(statement, self._axes, options.scheme, options.order)
        self.cells = tuple(axis.cells for axis in self._axes)
        self.order, self.scheme = options.order, options.scheme

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_solver"}  # factors do not pickle

    @property
    def nodes(self) -> dict[str, Array]:
        """The nodes along each axis."""
        return {axis.name: axis.nodes.copy() for axis in self._axes}

    @cached_property
    def _start(self) -> Array | None:
        task = Steady(self._statement, {}, self._options)
        return None if self._system.linear else next(starts(task, self._system, None))

    @cached_property
    def matrix(self) -> Matrix:
        """The matrix, in SciPy's CSR format."""
        return self._system.jacobian(self._start).matrix

    @cached_property
    def rhs(self) -> Array:
        """The right-hand side."""
        rhs = 0.0 - self._system.residual(self._start)
        return rhs if self._start is None else np.asarray(rhs + self.matrix @ self._start)

    @cached_property
    def _solver(self) -> LinearSolver:
        solver = linearize(self._system, self._start, self._options.solver, repeated=True)
        solver.check_regular()
        return solver

    @property
    def solver(self) -> str:
        """The solver that `solve` uses: "modal", "direct" or "krylov"."""
        return self._solver.name

    @property
    def solver_reason(self) -> str:
        """Why that solver."""
        return self._solver.reason

    @cached_property
    def modes(self) -> dict[str, Modes]:
        """The modal matrix and the eigenvalues of each axis. The operator must separate."""
        modal = linearize(self._system, self._start, "modal").inverse
        return dict(zip(self._statement.frame.names, modal.modes[0]))

    def solve(self, problem: Any = None, /, **parameters: Any) -> Solution:
        """Solve on this grid, for other values of the parameters or for another problem or structure, if given.

        While only loads and boundary data differ, one factorization serves every call.
        """
        token = LENDER.set(self._solver_for)
        try:
            if problem is None and not parameters:
                task = Steady(self._statement, self._problem._report, self._options)
                return self._problem._solution(run_fixed(task, self._system), self._options)
            other = self._owner if problem is None else problem
            other = other.with_parameters(**parameters) if parameters else other
            if other.domain.bounds != self._problem.domain.bounds:
                raise InputError("that problem has another domain than this grid.", "Discretize it by itself.")
            names = "cells", "nodes", "spacing", "order", "scheme", "solver"
            solution: Solution = other.solve(
                **{name: value for name in names if (value := getattr(self._options, name))}
            )
            return solution
        finally:
            LENDER.reset(token)

    def _solver_for(self, system: System) -> LinearSolver | None:
        """This grid's solver, if a linear system has the same matrix."""
        if system is not self._system:
            if not self._system.linear or system.layout.shapes != self._system.layout.shapes:
                return None
            probe = np.cos(np.arange(system.layout.size) ** 2.0)
            mine = self._solver.operator
            scale = mine.row_sizes(np.ones(len(system.layout.shapes)))
            if not np.all(np.abs(mine.apply(probe) - system.jacobian().apply(probe)) <= 4e-16 * scale):
                return None
        return self._solver
