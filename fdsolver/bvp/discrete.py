"""A problem on one fixed grid. This is what the rest of the package may know of a `Discretization`."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from functools import cached_property, partial

import numpy as np

from fdsolver.accuracy.grids.fixed import fixed_axes
from fdsolver.assembly.matrices import assemble_sparse
from fdsolver.assembly.schemes import discretize
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.bvp.answers import answer
from fdsolver.bvp.nonlinear.starts import starts
from fdsolver.bvp.reading.definition import Definition
from fdsolver.bvp.reading.options import Options
from fdsolver.bvp.steady import Steady
from fdsolver.results.solution import Solution
from fdsolver.solvers.linear import LinearSolver
from fdsolver.solvers.modal.inverse import ModalInverse
from fdsolver.solvers.modal.modes import Modes
from fdsolver.solvers.newton import linearize
from fdsolver.stencils.axis import Axis
from fdsolver.support.arrays import Array, Matrix, irregular

_SAME_ROW = 4e-16  # of the size of its terms: rows that differ by less hold the same numbers but for their last bit


class DiscreteProblem(ABC):
    """What each engine gives on a fixed grid. `Discretization` presents it to users."""

    axes: list[Axis]

    def __init__(self, definition: Definition, statement: Statement, options: Options) -> None:
        self.definition, self.statement, self.options = definition, statement, options

    @abstractmethod
    def matrix(self) -> Matrix:
        """The matrix, in SciPy's CSR format."""

    @abstractmethod
    def rhs(self) -> Array:
        """The right-hand side."""

    @abstractmethod
    def solver_choice(self) -> tuple[str, str]:
        """The name of the linear solver, and the reason for it."""

    @abstractmethod
    def modes(self) -> dict[str, Modes]:
        """The modes of each axis."""

    @abstractmethod
    def solve(self) -> Solution:
        """The solution on this grid."""

    def solver_for(self, system: System) -> LinearSolver | None:
        """This grid's solver, if another linear system has the same matrix."""
        return None


class DiscreteSystem(DiscreteProblem):
    """One `System` on a box or a shape."""

    def __init__(self, definition: Definition, statement: Statement, options: Options) -> None:
        super().__init__(definition, statement, options)
        self.axes = fixed_axes(statement, options)
        self.system = discretize(statement, self.axes, options.scheme, options.order)
        self._lock = threading.Lock()
        self._kept_solver: LinearSolver | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_lock": None, "_kept_solver": None}  # locks and factors do not pickle

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    @cached_property
    def start(self) -> Array | None:
        """Where a nonlinear system is linearized."""
        return None if self.system.linear else next(starts(self.statement, self.options.guess, self.system, None))

    @property
    def _solver(self) -> LinearSolver:
        """Set up once, however many threads ask for it at the same time."""
        with self._lock:
            if self._kept_solver is None:
                solver = linearize(self.system, self.start, self.options.solver, repeated=True)
                solver.check_regular()
                self._kept_solver = solver
            return self._kept_solver

    @cached_property
    def _matrix(self) -> Matrix:
        return assemble_sparse(self.system.jacobian(self.start))

    def matrix(self) -> Matrix:
        return self._matrix

    def rhs(self) -> Array:
        rhs = 0.0 - self.system.residual(self.start)
        return rhs if self.start is None else np.asarray(rhs + self.matrix() @ self.start)

    def solver_choice(self) -> tuple[str, str]:
        return self._solver.name, self._solver.reason

    def modes(self) -> dict[str, Modes]:
        modal = linearize(self.system, self.start, "modal").inverse
        assert isinstance(modal, ModalInverse)
        axes = zip(self.statement.frame.names, modal.modes[0])
        return {name: modes for name, modes in axes if isinstance(modes, Modes)}

    def solve(self) -> Solution:
        return answer(
            self.definition, partial(Steady, self.statement, self.definition.report), self.options, self.system
        )

    def solver_for(self, system: System) -> LinearSolver | None:
        if system is not self.system:
            if not self.system.linear or system.layout.shapes != self.system.layout.shapes:
                return None
            probe = irregular(system.layout.size)
            mine = self._solver.operator
            scale = mine.row_sizes(np.ones(len(system.layout.shapes)))
            if not np.all(np.abs(mine.apply(probe) - system.jacobian().apply(probe)) <= _SAME_ROW * scale):
                return None
        return self._solver
