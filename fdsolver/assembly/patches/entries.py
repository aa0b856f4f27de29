"""An operator on patches, as matrices of the patches and a list of other entries."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fdsolver.assembly.maps import Product
from fdsolver.assembly.operator import Operator
from fdsolver.assembly.patches.products import LocalProduct, PatchProduct, Weights, patch_matrices, weights_of
from fdsolver.support.arrays import Array, Coefficient, Matrix

Pieces = dict[tuple[int, int], tuple[PatchProduct, Weights, PatchProduct]]  # by the fields of the row and the column


class Entries(NamedTuple):
    """Entries of a matrix, which may repeat."""

    rows: Array
    columns: Array
    values: Array

    def where(self, chosen: Array) -> Entries:
        return Entries(*(part[chosen] for part in self))


def split(operator: Operator) -> tuple[Pieces, Entries]:
    """The terms that are integrals over all patches, by their two fields; and the entries of all others."""
    layout, batched = operator.layout, dict[tuple[int, int], list[tuple[PatchProduct, Coefficient, PatchProduct]]]()
    parts = [Entries(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for rows in operator.rows:
        for term in rows.terms:
            if isinstance(rows.test, PatchProduct) and isinstance(term.trial, PatchProduct):
                batched.setdefault((rows.field, term.column), []).append((rows.test, term.coefficient, term.trial))
            else:
                shape = (layout.shapes[rows.field][0], layout.shapes[term.column][0])
                i, j, values = _entries(rows.test, term.coefficient, term.trial, shape)
                parts.append(Entries(i + layout.starts[rows.field], j + layout.starts[term.column], values))
    pieces = {key: (terms[0][0], weights_of(terms), terms[0][2]) for key, terms in batched.items()}
    return pieces, Entries(*map(np.concatenate, zip(*parts)))


def _entries(test: Product, coefficient: Coefficient, trial: Product, shape: tuple[int, int]) -> Entries:
    if isinstance(test, LocalProduct) and isinstance(trial, LocalProduct):
        groups = max(len(test.index), len(trial.index))
        if 1 in shape or len(test.index) == len(trial.index):  # an unknown number goes with any grouping
            left, right = (part.weights.reshape(groups, -1, part.index.shape[1]) for part in (test, trial))
            values = left.swapaxes(1, 2) @ (np.broadcast_to(coefficient, test.shape).reshape(groups, -1, 1) * right)
            group, i, j = np.nonzero(values)
            rows, columns = test.index[group % len(test.index), i], trial.index[group % len(trial.index), j]
            return Entries(rows, columns, values[group, i, j])
    if 1 in shape:  # the row or the column of an unknown number
        narrow, wide = (test, trial) if shape[0] == 1 else (trial, test)
        values = np.zeros(max(shape))
        wide.scatter(coefficient * narrow.gather(np.ones(1)), values)
        filled = np.flatnonzero(values)
        return Entries(filled % shape[0], filled % shape[1], values[filled])
    scales = sparse.diags_array(np.broadcast_to(coefficient, test.shape))
    product = sparse.coo_array(test.maps[0].transposed @ scales @ trial.maps[0].matrix)
    return Entries(product.row, product.col, product.data)


def sparse_matrix(operator: Operator) -> Matrix:
    """The whole operator as a CSR matrix."""
    layout, (pieces, rest) = operator.layout, split(operator)
    parts = [rest]
    for (field, column), (test, weights, trial) in pieces.items():
        matrices = patch_matrices(test, weights, trial, np.arange(len(test.grid.patches)))
        if test.free is not None:
            matrices = matrices * test.free[test.unknowns.index][:, :, None]
        patch, i, j = np.nonzero(matrices)
        rows, columns = test.unknowns.index[patch, i], trial.unknowns.index[patch, j]
        parts.append(Entries(rows + layout.starts[field], columns + layout.starts[column], matrices[patch, i, j]))
    rows, columns, values = map(np.concatenate, zip(*parts))
    return sparse.csr_matrix((values, (rows, columns)), shape=(layout.size, layout.size))
