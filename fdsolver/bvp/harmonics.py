"""An energy on a disk or a ring, solved by harmonics around and difference splines along the radius.

Each level of refinement raises the radial order, the samples in each octave and the number of octaves together, so
the change between levels shows the whole error: that of the radial grid, and that of the sum.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from fdsolver.arrays import EPS, Array, Matrix, largest
from fdsolver.assembly.operator import Layout
from fdsolver.assembly.statement import Statement
from fdsolver.bvp.harmonic_bands import Band, RadialGrid, panel_cells, panel_edges
from fdsolver.bvp.harmonic_data import POWERS, TURN, Action, RadialEnergy
from fdsolver.bvp.harmonic_space import HarmonicSpace, Sources, octave_samples
from fdsolver.bvp.harmonic_state import HarmonicState
from fdsolver.bvp.history import History, Outcome
from fdsolver.bvp.level import Level, Task
from fdsolver.bvp.options import Options
from fdsolver.bvp.problem import Problem
from fdsolver.bvp.refusals import tolerance_error
from fdsolver.bvp.solution import Result, Solution
from fdsolver.bvp.state import Measure
from fdsolver.errors import InputError, SingularError, ToleranceError, located
from fdsolver.expressions import tree
from fdsolver.expressions.evaluation import not_finite
from fdsolver.grids.axis import Axis, fixed_axis, given_axis
from fdsolver.progress import progress
from fdsolver.threads import using_threads

MOST_HARMONICS = 4096  # that are solved one by one
_MOST_CELLS = 20_000
_LEVELS = 7
_REASON = "the harmonics do not couple, and each has a banded matrix"


@dataclass(frozen=True, eq=False)
class Plan:
    """The harmonics and the radial grids of one level. ``last`` cuts the series off after that harmonic."""

    energy: RadialEnergy
    options: Options
    level: int
    last: int | None

    @cached_property
    def count(self) -> int:
        """How many harmonics are solved one by one: those that the smooth part of the data holds."""
        if self.last is not None:
            return self.last + 1
        needed, bulk = self.energy.bandwidth(1e-13), self.energy.bandwidth(1e-2)
        if bulk > MOST_HARMONICS // 4:
            raise InputError("the data vary too fast around the circle.", "Smooth them, or state them as arcs.")
        return min(needed, max(bulk, min(needed // 4, 128), 16) << self.level)

    def axis(self, first: int) -> Axis:
        """The radial grid of the octave that starts at this harmonic."""
        options, name, order = self.options, self.energy.frame.names[0], self.options.order
        spacing = options.spacing[0] if options.spacing else "uniform"
        if not options.fixed:
            edges = panel_edges(self.energy, first, 0 if order else self.level)
            if order:
                return Axis.spaced(name, edges, [max(order, 4) << self.level] * (len(edges) - 1), spacing, False)
            return Axis.spaced(
                name, edges, panel_cells(self.energy, first, edges, 9 + 3 * self.level), "hermite", False
            )
        with located("solve.nodes" if options.nodes else "solve.cells"):
            if name in options.nodes:
                given = given_axis(name, self.energy.circles, options.nodes[name], False, 1)
            elif not options.cells or options.cells[0] > _MOST_CELLS:
                raise InputError("the radial grid is missing or too fine.", f"Give up to {_MOST_CELLS} cells along r.")
            else:
                given = fixed_axis(name, self.energy.circles, options.cells[0], spacing, False, 1, (order or 2) + 1)
        if first < 16 or self.last is not None:
            return given
        edges = panel_edges(self.energy, first, 0)
        return Axis.spaced(name, edges, [min(max(given.cells // 4, 4), 160)] * (len(edges) - 1), spacing, False)

    def solved_in_turn(self) -> Iterator[tuple[RadialGrid, Array, Array]]:
        """For each low octave: its grid, the harmonics that the data hold, and their right sides."""
        first = 0
        while first < self.count:
            n = np.arange(first, min(max(2 * first, 4), self.count))
            grid = RadialGrid(self.energy, self.axis(first), self.options.order)
            sides = np.zeros((2, grid.size, len(n)), complex)
            for action in self.energy.actions:
                sides += grid.right_side(action, action.coefficients(grid.radii(action), n, 4 * self.count + 64))
            if (loaded := sides.any(axis=(0, 1)) | (n == 0)).any():
                yield grid, n[loaded], np.stack([sides.real, sides.imag], axis=-1)[:, :, loaded]
            first = int(n[-1]) + 1

    @cached_property
    def _terms(self) -> list[tuple[Action, int, Array]]:
        """The rough parts of the data: an action, a power of 1 / (i n), and the angles at which it has that part."""
        found = []
        for action in (a for a in self.energy.actions if a.radius != 0 and self.last is None):
            present = np.abs(action.roughness(self.energy.radii(action))).max(axis=0)
            for power in range(POWERS):
                where = np.flatnonzero(present[:, power])
                groups = where[:, None] if action.radius is None else [where] if len(where) else []
                found += [(action, power, group) for group in groups]
        return found

    def sources(self) -> Sources:
        """The rough parts of the data, as the sum needs them."""
        angles = np.unique(np.concatenate([[], *(action.angles[where] for action, _, where in self._terms)]))
        strengths = np.zeros((len(angles), len(self._terms)))
        for k, (action, power, where) in enumerate(self._terms):
            values = 1.0 if action.radius is None else action.roughness(self.energy.radii(action))[0, where, power]
            strengths[np.searchsorted(angles, action.angles[where]), k] = values
        return Sources(angles, strengths, np.array([power for _, power, _ in self._terms]))

    def sampled(self) -> Iterator[tuple[int, RadialGrid, Array, Array]]:
        """For each high octave: its first harmonic, its grid, its samples, and a right side for each rough part."""
        on_circles = any(action.radius for action, _, _ in self._terms)
        first, top = self.count, min(1 << 2 * self.level + (15 if on_circles else 9), 1 << 24)
        while self._terms and first <= max(top, 8 * self.count):
            grid = RadialGrid(self.energy, self.axis(first), self.options.order)
            spread = {a: a.roughness(grid.radii(a)) for a in self.energy.actions if a.radius is None}
            sides = [
                grid.right_side(action, spread[action][:, where, power] if action in spread else np.ones((1, 1)))
                for action, power, where in self._terms
            ]
            yield first, grid, octave_samples(first, min(9 + 3 * self.level, 22)), np.concatenate(sides, axis=-1)
            first *= 2

    def solve(self, statement: Statement) -> tuple[HarmonicState, Array]:
        """The solution, and a sample of the round-off in its coefficients."""
        bands, parts = list[Band](), list[Array]()

        def keep(grid: RadialGrid, n: Array, answers: list[tuple[Array, Array]], first: int = 0) -> None:
            bands.append(Band(grid.pieces, grid.terms, n, answers[0][0].shape[1], first))
            parts.append(np.concatenate(answers, axis=-1).reshape(2, -1))

        for grid, n, sides in self.solved_in_turn():
            keep(grid, n, [grid.solve(float(k), sides[:, :, j]) for j, k in enumerate(n)])
        for first, grid, n, sides in self.sampled():
            keep(grid, n, [grid.solve(k, sides) for k in n], first)
        vector, noise = np.concatenate(parts, axis=1)
        singular = np.array(self.energy.singular_points if self.last is None else []).reshape(-1, 2)
        sources = self.sources()
        axes = [self.axis(0), self.around(sources.angles)]
        space = HarmonicSpace(axes, bands, sources, singular, self.level, self.energy.has_tip)
        return HarmonicState(statement, space, Layout(statement.unknowns, (vector.shape,)), vector), noise

    def around(self, angles: Array) -> Axis:
        """The angles at which the solution is plotted and searched. They play no part in solving."""
        name = self.energy.frame.names[1]
        if self.options.cells:
            return Axis.spaced(name, [0, TURN], [min(self.options.cells[1], _MOST_CELLS)], "uniform", True)
        nodes = np.linspace(0, TURN, max(2 * min(self.count, 256), 4 * len(angles), 32) + 1)
        return Axis(name, (np.union1d(nodes.round(13)[:-1], np.r_[angles, TURN]),), "given", True)


class _Summation(Task):
    """One solution on each level. Report entries that are infinite are set aside, in the level's ``detail``."""

    def level(self, plan: Plan) -> Level:
        state, noise = plan.solve(self.statement)
        goals, infinite = {}, {}
        for name, expr in self.report.items():
            with located(f"report.{name}"), np.errstate(invalid="ignore"):
                goal = state.measure(expr)
                if math.isfinite(goal.value):
                    goals[name] = goal
                elif any(state.trends(part.args[0]).any() for part in tree.walk(expr) if part.op == "reduce"):
                    infinite[name] = goal.value
                else:
                    raise not_finite(str(expr))
        return Level([state], goals, "direct", _REASON, partial(self._noise, state, noise, goals), detail=infinite)

    def _noise(self, state: HarmonicState, shift: Array, goals: Mapping[str, Measure]) -> dict[str, float]:
        moved = state.with_vector(state.vector + shift)
        size, change = largest(state.probed[0]), largest(moved.probed[0] - state.probed[0])
        noise = {f"@{self.statement.unknowns[0]}": 4 * change + 64 * EPS * size}
        for name, before in goals.items():
            after = moved.measure(self.report[name])
            change = max(abs(after.value - before.value), abs(after.size - before.size))
            noise[name] = (4 * change if math.isfinite(change) else 0.0) + 200 * EPS * before.size
        return noise


class HarmonicSolution(Solution):
    """A `Solution` whose error is infinite where its value is."""

    def estimate(self, expression: Any, /, **coordinates: Any) -> Any:
        finite = np.isfinite(self.evaluate(expression, **coordinates))
        if finite.all():
            return super().estimate(expression, **coordinates)
        errors = np.full(finite.shape, np.inf)
        if finite.any():
            rest = {name: np.broadcast_to(x, finite.shape)[finite] for name, x in coordinates.items()}
            errors[finite] = super().estimate(expression, **rest)
        return errors[()]


class HarmonicProblem(Problem):
    """A `Problem` on a whole disk or ring, with a quadratic energy of one unknown whose stiffness depends on r alone.

    The energy must be positive, hold second derivatives, and be the same in a mirror. Its loads may be spread, or
    work on the unknown and its radial slope along circles and at points. With ``harmonics``, the series of all data
    are cut off after that harmonic.
    """

    def __init__(self, *, harmonics: int | None = None, **keys: Any) -> None:
        super().__init__(**keys)
        self._given["harmonics"] = self.harmonics = harmonics

    def _plan(self, given: Mapping[str, Any]) -> tuple[Statement, Options, RadialEnergy]:
        for name in ("eigenvalue", "follow", "guess"):
            if {**self.options, **given}.get(name) is not None:
                raise InputError(f"{name} does not apply to a sum of harmonics.", "Remove it.", key=f"solve.{name}")
        statement, options = self._prepare(given)
        if options.solver not in ("auto", "direct"):
            raise InputError("each harmonic is solved directly.", "Leave solver out.", key="solve.solver")
        if options.spacing and not options.order:
            raise InputError("spacing needs cells or order.", "Give one, or leave spacing out.", key="solve.spacing")
        return statement, options, RadialEnergy(statement)

    def solve(self, **options: Any) -> Solution:
        """Solve, with the options of `Problem.solve` that apply to a linear energy.

        ``cells`` fixes the radial grid of the harmonics below 16, and the higher octaves get grids in proportion.
        """
        statement, read, energy = self._plan(options)
        task = _Summation(statement, self._report, read)
        task.judges_fields = not self._report
        with using_threads(read.threads):
            if read.fixed:
                outcome = Outcome([task.level(Plan(energy, read, 2, self.harmonics))], read.order or 2)
            else:
                outcome = self._refine(task, energy)
        solution = HarmonicSolution(self.domain, self._scope, self._names, outcome, read.scheme)
        if infinite := outcome.levels[-1].detail:
            results = {**solution.results, **{name: Result(value, math.inf) for name, value in infinite.items()}}
            solution.results = {name: results[name] for name in self._report}
            raise _infinite_error(solution, list(infinite))
        if outcome.missed:
            raise tolerance_error(solution, outcome, read.tol)
        return solution

    def _refine(self, task: _Summation, energy: RadialEnergy) -> Outcome:
        order = task.options.order
        history, outcomes = History(task, 2.0**-order if order else None), list[Outcome]()
        with progress("solving") as update:
            for level in range(_LEVELS):
                plan = Plan(energy, task.options, level, self.harmonics)
                if level > 2 and (plan.count > MOST_HARMONICS + 1 or (order or 0) << level > 300):
                    break
                update(None, f"{plan.axis(0).cells} radial cells")
                try:
                    history.add(task.level(plan))
                except SingularError:
                    if level < 3:
                        raise
                    break
                outcomes.append(history.judge(order or max(map(len, plan.axis(0).panels)) - 1))
                if level > 1 and not outcomes[-1].missed:
                    return outcomes[-1]
                if level > 4 and min(o.shortfall for o in outcomes[-2:]) > min(o.shortfall for o in outcomes[2:-2]):
                    break
        best = min(reversed(outcomes[2:]), key=lambda outcome: outcome.shortfall)
        best.stopped = "finer grids do not bring it down in time"
        return best

    def discretize(self, **options: Any) -> Any:
        """The radial systems on a fixed grid."""
        _, read, energy = self._plan(options)
        if not read.fixed:
            raise InputError("a discretization needs a grid.", "Give cells or nodes.")
        return HarmonicDiscretization(self, Plan(energy, read, 2, self.harmonics), options)


class HarmonicDiscretization:
    """The systems ``matrix @ u = rhs`` of the harmonics that are solved one by one, as one block-diagonal system.

    Attributes
    ----------
    harmonics : list of int
        Those that the data hold. Each has two blocks, for the real and the imaginary part of the coefficient of
        exp(i n phi). The unknowns of a block are the nodal values along r, and the slopes at the ends of each panel.
    """

    solver, solver_reason = "direct", _REASON

    def __init__(self, problem: HarmonicProblem, plan: Plan, options: Mapping[str, Any]) -> None:
        self._problem, self._options = problem, options
        axes = plan.axis(0), plan.around(np.empty(0))
        self.cells, self.nodes = tuple(axis.cells for axis in axes), {axis.name: axis.nodes for axis in axes}
        self.order, self.scheme = plan.options.order, plan.options.scheme
        systems = {
            int(k): grid.system(float(k), sides[:, :, j])
            for grid, n, sides in plan.solved_in_turn()
            for j, k in enumerate(n)
        }
        self.harmonics = list(systems)
        self.matrix: Matrix = sparse.block_diag([matrix for matrix, _ in systems.values() for _ in "ri"], "csr")
        self.rhs: Array = np.concatenate([rhs.T.ravel() for _, rhs in systems.values()])

    def solve(self, problem: Any = None, /, **parameters: Any) -> Solution:
        """Solve on this grid, for other values of the parameters or for another structure, if given."""
        other = self._problem if problem is None else problem
        solution: Solution = (other.with_parameters(**parameters) if parameters else other).solve(**self._options)
        return solution


def _infinite_error(solution: Solution, names: list[str]) -> ToleranceError:
    error = ToleranceError(
        f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} infinite: "
        "the field is unbounded at a point load, or where the data on a circle jump.",
        "Ask at another point, or spread the load over an arc or a patch.",
        key=f"report.{names[0]}",
    )
    solution.warnings.append(error.cause)
    error.solution = solution
    return error
