"""A problem in time on one grid in space: F(t, u, u', u'') = 0, where the rows of conditions may lack u'."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse

from fdsolver.assembly.matrices import assemble_sparse
from fdsolver.assembly.operator import Layout, Operator
from fdsolver.assembly.rates import rate_of
from fdsolver.assembly.system import System
from fdsolver.errors import SingularError
from fdsolver.expressions import tree
from fdsolver.support.arrays import Array, Matrix

Jet: TypeAlias = Sequence[Array]  # u and its derivatives by time
Inverse: TypeAlias = Callable[[Array], Array]
_MOST_DENSE = 160  # unknowns, up to which dense matrices are the faster


class Semidiscrete:
    """The residual and its Jacobians. ``order`` is the highest derivative by time."""

    def __init__(self, system: System, time: str, order: int) -> None:
        self.system, self.time, self.order, self.size = system, time, order, system.layout.size
        layout, count = system.layout, len(system.layout.shapes)
        blocks = [
            replace(
                block, trials={v: t._replace(column=t.column + count * rate_of(v)) for v, t in block.trials.items()}
            )
            for block in system.blocks
        ]
        self._whole = System(Layout(layout.names * (order + 1), layout.shapes * (order + 1)), blocks, system.space)
        forms = [block.form for block in blocks]
        self.is_constant = system.linear and not any(tree.holds_symbol(s, time) for form in forms for s in form.slopes)
        self._is_driven = any(time in form.expr.symbols for form in forms)

    def _at(self, t: float) -> System:
        return System(self._whole.layout, self._whole.blocks, self._whole.space, {self.time: np.float64(t)})

    def residuals(self, times: Array, jets: Jet) -> Array:
        """F at several times, a row for each. It may hold NaN."""
        if not self.is_constant:
            rows = zip(times.tolist(), np.hstack(jets))
            return np.array([self._at(t).residual(jet, check=False)[: self.size] for t, jet in rows])
        source = np.array([self._source(t) for t in times.tolist()]) if self._is_driven else self._steady_source
        return np.asarray(source + sum((matrix @ part.T).T for matrix, part in zip(self._matrices, jets)))

    def _source(self, t: float) -> Array:
        return self._at(t).residual()[: self.size]

    @cached_property
    def _steady_source(self) -> Array:
        return self._source(0.0)

    @cached_property
    def _matrices(self) -> list[Matrix]:
        return self._assembled(self._at(0.0).jacobian())

    def jacobians(self, t: float, jet: Jet) -> list[Matrix]:
        """The derivatives of F by u, u' and so on."""
        return self._matrices if self.is_constant else self._assembled(self._at(t).jacobian(np.concatenate(jet)))

    def _assembled(self, whole: Operator) -> list[Matrix]:
        layout, count, matrices = self.system.layout, len(self.system.layout.shapes), []
        for rate in range(self.order + 1):
            parts = [
                rows._replace(
                    terms=[t._replace(column=t.column % count) for t in rows.terms if t.column // count == rate]
                )
                for rows in whole.rows
            ]
            parts = [rows for rows in parts if rows.terms]
            matrix = assemble_sparse(Operator(layout, parts)) if parts else sparse.csr_matrix((self.size, self.size))
            matrices.append(matrix.toarray() if self.size <= _MOST_DENSE else matrix)
        return matrices


def moving_rows(matrices: Sequence[Matrix]) -> Array:
    """Which rows hold a derivative by time."""
    return np.asarray(sum(np.ravel(abs(matrix).sum(axis=1)) for matrix in matrices[1:]) > 0)


def scaled_rows(factors: Array, matrix: Matrix) -> Matrix:
    """A dense or sparse matrix with each row multiplied by its factor."""
    return sparse.diags_array(factors) @ matrix if sparse.issparse(matrix) else factors[:, None] * matrix


def factored(matrix: Matrix) -> Inverse:
    """The inverse of a real or complex matrix."""
    from scipy.sparse.linalg import splu

    sums = np.ravel(abs(matrix).sum(axis=1))
    try:
        if not (sums.min() > 0 and sums.max() < np.inf):
            raise np.linalg.LinAlgError
        if sparse.issparse(matrix := scaled_rows(1 / sums, matrix)):
            factors = splu(sparse.csc_matrix(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
            return lambda rhs: np.asarray(factors.solve(rhs / sums))
        decompose, substitute = linalg.get_lapack_funcs(("getrf", "getrs"), (matrix,))
        lu, pivots, failed = decompose(matrix)
        if failed:
            raise np.linalg.LinAlgError
    except (RuntimeError, np.linalg.LinAlgError):
        raise SingularError(
            "the equations of a step in time are singular.",
            "Check that each unknown has its equation, and that one without a derivative by time has its level fixed.",
        ) from None
    return lambda rhs: np.asarray(substitute(lu, pivots, rhs / sums)[0])
