"""Solving a linear system, and checking what comes out."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fdsolver.assembly.operator import Layout, Operator, Rows
from fdsolver.errors import ConvergenceError, SingularError
from fdsolver.solvers.choice import LARGE, can_factor, candidates
from fdsolver.solvers.direct import factorization
from fdsolver.solvers.krylov import gmres
from fdsolver.support.arrays import EPS, Array, largest
from fdsolver.support.threads import one_blas_thread

_SINGULAR = 3e14  # a condition number at which no digit is safe


def field_sizes(layout: Layout, vector: Array) -> Array:
    """The largest magnitude in each field."""
    if len(layout.shapes) == 1:
        return np.array([largest(vector)])
    return np.asarray(np.maximum.reduceat(np.abs(vector), layout.starts[:-1]))


def backward_error(operator: Operator, residual: Array, sizes: Array) -> float:
    """The largest residual of a row, over the size of that row's terms."""
    scale = operator.row_sizes(sizes)
    with np.errstate(all="ignore"):
        worst = largest(np.divide(residual, scale, out=scale))
    return worst if worst == worst else largest(np.where(residual == 0, 0.0, scale))


def _clearly_small(operator: Operator, residual: Array, sizes: Array, limit: float) -> bool:
    """Whether the backward error is under a limit even against the weakest row of the equation: one pass, no table."""
    layout = operator.layout
    if len(layout.shapes) > 1 or layout.inner is None or layout.variational:
        return False
    (field,), weakest = layout.split(residual), 0.0
    for rows in (rows for rows in operator.rows if rows.kind == "equation"):
        sums = [abs(rows.test.maps[k].transposed).sum(axis=1)[layout.inner[0][k]].min() for k in rows.test.matrices]
        for term in rows.terms:
            norms = [term.trial.maps[k].norms.min() for k in term.trial.matrices]
            weakest += np.abs(term.coefficient).min() * np.prod([*sums, *norms]) * sizes[0]
    sides = [rows for rows in operator.rows if rows.kind != "equation"]
    (scales,) = layout.split(Operator(layout, sides).row_sizes(sizes))
    on_sides = all(np.all(np.abs(field[rows.test.where]) <= limit * scales[rows.test.where]) for rows in sides)
    return on_sides and largest(field) <= limit * weakest


def singular() -> SingularError:
    """The error for a matrix that cannot be inverted."""
    return SingularError(
        "the system is singular: it has no solution, or more than one.",
        'Likely causes: no side fixes the level (add a constraint such as "integral(u) = 0"), a missing support, a '
        "resonance (a coefficient sits on an eigenvalue), or a grid so fine that round-off swamps it.",
    )


def _may_resonate(blocks: list[Rows]) -> bool:
    """Whether fields are coupled, or a term without derivatives opposes the leading one."""
    terms = [(rows.field, term) for rows in blocks for term in rows.terms]
    if any(term.column != field for field, term in terms):
        return True
    for field, term in ((field, term) for field, term in terms if not any(term.orders)):
        leading = max((other for row, other in terms if row == field), key=lambda other: max(other.orders))
        if np.any(term.coefficient * np.sign(np.mean(leading.coefficient)) * (-1) ** (max(leading.orders) // 2) < 0):
            return True
    return False


class LinearSolver:
    """Set up once for an operator, then solve for any number of right-hand sides.

    ``name`` and ``reason`` say what was chosen. If an automatic choice fails its check, the next one takes over.

    Parameters
    ----------
    companion
        Builds a second-order operator to precondition with, where the operator's own modes would be costly.
    repeated
        Many solves will follow, which favors a factorization.
    """

    def __init__(
        self,
        operator: Operator,
        choice: str = "auto",
        companion: Callable[[], Operator] | None = None,
        repeated: bool = False,
    ) -> None:
        self.operator, self.layout, self.choice = operator, operator.layout, choice
        self._noise: Array | None = None  # for fields of the sizes last seen, scaled to a largest of one
        self.condition = np.inf  # of the matrix or its preconditioner, once `check_regular` has run
        self.name, self._candidates = "direct", candidates(operator, choice, companion, repeated)
        self._advance()

    def _advance(self) -> None:
        self.inverse: Any = None
        candidate = next(self._candidates, None)
        if candidate is None and self.name == "krylov":
            raise ConvergenceError(
                "the Krylov iteration did not converge; the problem may be singular, resonant or far from separable.",
                'Try solver = "direct", on fewer cells if memory is short.',
            )
        if candidate is None:
            raise singular()
        self.name, self.reason, self.inverse = candidate

    @property
    def _fallback(self) -> bool:
        return self.choice == "auto" and can_factor(self.layout)

    def check_regular(self) -> None:
        """Raise SingularError if the solution would not be unique, whatever the right-hand side."""
        while self.name != "krylov" and not (self.name == "modal" and self.inverse.spread < 1e11):
            self.condition = self._condition()
            if self.condition < _SINGULAR:
                return
            if self.name == "direct" or not self._fallback:
                raise singular()
            self._advance()
        self.condition = self.inverse.spread
        if self.name == "krylov" and self.condition > _SINGULAR and len(self.layout.shapes) == 1:
            constant = np.ones(self.layout.size)
            if backward_error(self.operator, self.operator.apply(constant), np.ones(1)) < 1e-14:
                raise singular()

    def _condition(self) -> float:
        """Skeel's condition number under the best scaling of the fields, by inverse iteration."""
        count, sizes = self.layout.size, np.ones(len(self.layout.shapes))
        shape, growth = np.exp(np.arange(count) / -count) * (1 + 0.5 * np.cos(np.arange(count) ** 2.0)), np.inf
        with np.errstate(all="ignore"):
            for _ in range(2 if len(sizes) == 1 else 4):
                image = self.inverse(self.operator.row_sizes(sizes) * shape)
                found = field_sizes(self.layout, image)
                growth = largest(found / sizes)
                if not 1e9 < growth < np.inf:
                    break
                sizes = np.maximum(found / found.max(), 1e-100)
                shape = image / np.repeat(found + 1e-300, np.diff(self.layout.starts))
        return growth if growth == growth else np.inf

    def noise(self, sizes: Array) -> Array:
        """About how much round-off each field takes up from fields of the given sizes."""
        shaken = self.operator.row_sizes(sizes) * np.cos(np.arange(self.layout.size) ** 2.0)
        return 4 * EPS * field_sizes(self.layout, self.inverse(shaken))

    def compliance(self) -> float:
        """The response of the softest mode to a unit source; zero if no term can cancel the leading ones.

        It settles under refinement unless the problem is resonant, even where the data do not excite that mode.
        """
        layout, blocks = self.layout, [rows for rows in self.operator.rows if rows.kind == "equation"]
        if layout.variational or not _may_resonate(blocks):
            return 0.0
        marks = np.zeros(layout.size)
        for rows in blocks:
            rows.test.scatter(1.0, layout.split(marks)[rows.field])
        vector = 1 + np.cos(np.arange(layout.size) ** 2.0)
        for _ in range(3):
            source = np.where(marks, vector, 0.0)
            vector = self.solve(source / (largest(source) or 1.0), 1e-3)
        plain = [np.abs(term.coefficient).mean() for rows in blocks for term in rows.terms if not any(term.orders)]
        if len(layout.shapes) == 1 and largest(vector) * min(plain) > 1e10:
            raise singular()
        return largest(vector)

    def solve(self, rhs: Array, accuracy: float = 1e-13, start: Array | None = None) -> Array:
        """Solve, and check the residual. ``accuracy`` is the relative error at which iterations may stop."""
        sparse_work = self.name == "krylov" and not self.inverse.is_dense
        with np.errstate(all="ignore"), one_blas_thread(sparse_work):
            while True:
                result = self._iterate(rhs, accuracy, start) if self.name == "krylov" else self._refine(rhs, accuracy)
                if result is not None:
                    return result
                self._advance()

    def _refine(self, rhs: Array, accuracy: float) -> Array | None:
        """Iterative refinement. Where the residual is more accurate than the matrix, it always pays."""
        result: Array = self.inverse(rhs)
        if accuracy > 1e-7 and self.name == "direct" and self.inverse.is_dense:
            return result if np.isfinite(result).all() else None
        change = backward = np.inf
        enough = max(accuracy * 1e-4, 3e-14 if self.layout.size > LARGE else 1e-15)
        for _ in range(12):
            residual = self.operator.apply(result)
            np.subtract(rhs, residual, out=residual)
            sizes = field_sizes(self.layout, result)
            if not np.isfinite(sizes).all():
                return None
            if self.layout.size > LARGE and _clearly_small(self.operator, residual, sizes, enough):
                return result
            backward = backward_error(self.operator, residual, sizes)
            if backward == 0 or (backward <= enough and not self.layout.sharp_residual):
                return result
            step = self.inverse(residual)
            result += step
            previous, change = change, largest(step) / (sizes.max() or 1.0)
            if (change <= accuracy and backward < 1e-9) or not change < 0.5 * previous:
                break
        return result if backward < 1e-12 or (change < 1e-9 and len(self.layout.shapes) > 1) else None

    def _iterate(self, rhs: Array, accuracy: float, start: Array | None) -> Array | None:
        layout, inverse = self.layout, self.inverse
        accuracy = max(accuracy, 1e-11 if layout.size > LARGE else 0.0)
        cycle = int(min(60, max(20, 2.5e8 // layout.size)))
        budget = (60 if factorization.separator(layout) < 1500 else 240) if self._fallback else 1500
        result = np.zeros(layout.size) if start is None else start.copy()
        residual, previous = rhs if start is None else rhs - self.operator.apply(result), np.inf
        while True:
            step = inverse(residual)
            sizes = np.maximum(field_sizes(layout, step), field_sizes(layout, result))
            if not np.isfinite(sizes).all():
                return None
            if not sizes.any():
                return result
            if len(sizes) > 1:  # a field that is zero holds only the round-off that the others leave in it
                if self._noise is None or accuracy < 1e-5:
                    self._noise = self.noise(sizes / sizes.max())
                sizes = np.maximum(sizes, sizes.max() * np.maximum(self._noise / min(accuracy, 1e-9), 1e-30))
            scale = sizes[0] if len(sizes) == 1 else np.repeat(sizes, np.diff(layout.starts))
            step /= scale
            error = largest(step)
            if error <= accuracy or error > 0.3 * previous or budget <= 0:
                backward = backward_error(self.operator, residual, sizes)
                if backward < 1e-14 or (error <= max(accuracy, 1e-11) and backward < max(100 * accuracy, 1e-9)):
                    return result
                if budget <= 0 or error > 0.98 * previous:
                    return None

            def preconditioned(vector: Array, scale: Any = scale) -> Array:
                if np.ndim(scale):
                    return np.asarray(inverse(self.operator.apply(vector * scale)) / scale)
                return np.asarray(inverse(self.operator.apply(vector)))

            reduction = min(0.1, max(0.3 * accuracy / (error or 1.0), 1e-6 if inverse.single else 1e-13))
            correction, steps, reached = gmres(preconditioned, step, reduction, min(cycle, budget))
            result += correction * scale
            if accuracy > 1e-5 and reached <= reduction:  # a step of an outer iteration, which checks for itself
                return np.asarray(result)
            residual, previous, budget = rhs - self.operator.apply(result), error, budget - max(steps, 1)
