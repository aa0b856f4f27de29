"""Eigenproblems on one grid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fdsolver.accuracy.level import Goal, Level, RoundOff
from fdsolver.assembly.statement import Statement
from fdsolver.assembly.system import System
from fdsolver.bvp.options import Options
from fdsolver.bvp.task import SystemTask
from fdsolver.errors import InputError, SolveError
from fdsolver.expressions import operators, tree
from fdsolver.expressions.tree import Expr
from fdsolver.solvers.eigen import nearest_eigenvalues
from fdsolver.states.state import Measure, State
from fdsolver.support.arrays import Array, largest


class Eigen(SystemTask):
    """The values of a parameter at which a linear, homogeneous problem has a solution other than zero.

    Each mode is scaled to a largest magnitude of one. Report entries are given for each mode, as ``lam_1_NAME``.
    """

    finds_modes = True

    def __init__(self, statement: Statement, report: Mapping[str, Expr], options: Options) -> None:
        super().__init__(statement, report, options)
        self.name, self._zeros = str(options.eigenvalue), set[str]()
        self.first_cells = round(2.0 * (options.count + 3) ** (1 / len(statement.frame.names)))

    def _check(self, system: System, slope: System) -> None:
        faults = {
            "is not linear in the unknowns": not system.linear,
            f"does not hold {self.name}": not slope.blocks,
            f"is not linear in {self.name}": bool(slope.by(self.name).blocks),
            "has a source or boundary data": system.linear and (system.residual().any() or slope.residual().any()),
        }
        for fault in (fault for fault, found in faults.items() if found):
            raise InputError(
                f"this is no eigenproblem: it {fault}.",
                f"Write it as A(u) = {self.name}*B(u) with zero boundary data; for k^2, solve for the square.",
                key="solve.eigenvalue",
            )

    def solve(self, system: System, previous: Level | None) -> Level:
        options = self.options
        system = replace(system, parameters={self.name: 0.0})
        slope = system.by(self.name)
        self._check(system, slope)
        negated = [
            replace(block, form=self.statement.form(-block.form.expr, block.form.label)) for block in slope.blocks
        ]
        mass = replace(slope, blocks=negated).jacobian()
        found = nearest_eigenvalues(system.jacobian(), mass, options.near, options.count, options.solver, options.above)
        if len(found.values) < options.count:
            raise SolveError(
                f"only {len(found.values)} of the {options.count} eigenvalues exist on this grid.",
                "Ask for fewer, or use more cells.",
            )
        goals, noise, states, warnings = {}, {}, [], []
        oscillates = np.abs(found.values.imag) > np.maximum(1e-7 * np.abs(found.values), 100 * found.noise)
        for k, (value, vector) in enumerate(zip(found.values, _real_modes(found.values, found.vectors, oscillates))):
            name, size = f"{self.name}_{k + 1}", max(abs(value), found.scale if abs(value) < 1e-6 * found.scale else 0)
            goal, imaginary = Goal(name), Goal(f"{name}_imag")
            states.append(_normalized(self.state(system, vector, **{self.name: float(value.real)}), bool(self.report)))
            goals[goal], noise[goal] = Measure(float(value.real), size), float(found.noise[k])
            if abs(value) <= 100 * noise[goal] < 1e-5 * found.scale or (
                name in self._zeros and abs(value) < 1e-7 * size
            ):
                self._zeros.add(name)  # a rigid mode: all of its value is round-off, to be judged against the others
                goals[goal], noise[goal] = Measure(float(value.real), 1e3 * size), max(noise[goal], abs(value))
            if oscillates[k]:
                goals[imaginary], noise[imaginary] = Measure(float(value.imag), size), noise[goal]
                warnings.append(f"{name} is complex: {name}_imag is its imaginary part, and its mode is shown in part.")
            entries = self.measure(states[-1], f"{name}_")
            goals.update(entries)
            noise.update({key: entry.size * max(1e-12, 10 * noise[goal] / size) for key, entry in entries.items()})
        return Level(states, goals, found.solver.name, found.solver.reason, lambda: RoundOff(noise), warnings)


def _real_modes(values: Array, vectors: Array, oscillates: Array) -> list[Array]:
    """Real vectors that span the same modes. Those of a repeated eigenvalue are made orthogonal."""
    modes: list[Array] = []
    for k, vector in enumerate(vectors.T):
        vector = vector / vector[np.abs(vector).argmax()]
        parts = [vector.real.copy(), vector.imag.copy()]
        for j in range(k):
            if abs(values[j] - values[k]) <= 1e-9 * abs(values[k]) or (oscillates[k] and values[j] == values[k].conj()):
                parts = [part - modes[j] * (modes[j] @ part) / (modes[j] @ modes[j]) for part in parts]
        modes.append(max(parts, key=largest))
    return modes


def _normalized(state: State, precisely: bool) -> State:
    """Scale a mode to a largest magnitude of one, positive at the first of its highest peaks."""
    k = int(np.argmax([largest(values) > 1e-9 * largest(state.vector) for values in state.nodal]))
    unknown, probed = tree.field(state.statement.unknowns[k], state.statement.frame), state.probed[k].ravel()
    peak = state.measure(operators.maximum(abs(unknown))).value if precisely else largest(state.nodal[k])
    return state.with_vector(state.vector * np.sign(probed[np.argmax(np.abs(probed) > 0.6 * largest(probed))]) / peak)
