"""The system of a hand calculation: the equations alone, in the values that no condition gives.

Known values and fictitious points are eliminated by the rows of their conditions, which is a Schur complement.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fdsolver.assembly.system import System
from fdsolver.errors import InputError, check_names
from fdsolver.support.arrays import Array, Matrix, largest

_ROUND_OFF = 1e-11  # of a row's largest entry


@dataclass(frozen=True, eq=False)
class Reduced:
    """``matrix @ values = rhs``.

    Attributes
    ----------
    fields : list of str
        The unknown that each value belongs to.
    points : array
        The coordinates of each value; NaN for an unknown number.
    """

    matrix: Matrix
    rhs: Array
    fields: list[str]
    points: Array


def reduce(system: System, matrix: Matrix, rhs: Array, symmetry: Sequence[str] = ()) -> Reduced:
    """Eliminate the rows of the conditions. ``symmetry`` names mirrors: axes that are reversed, or "diagonal"."""
    from scipy.sparse.csgraph import structural_rank
    from scipy.sparse.linalg import spsolve

    layout, space = system.layout, system.space
    if layout.variational or layout.inner is None:
        raise InputError(
            "only equations on a box can be reduced to their nodal values.", 'For a plate, add scheme = "classical".'
        )
    kept, points, fields = [], [], list[str]()
    for field, (name, shape) in enumerate(zip(layout.names, layout.shapes)):
        is_function = field < len(layout.inner)
        index = np.reshape(
            np.meshgrid(*(layout.inner[field] if is_function else [[0]] * len(shape)), indexing="ij"), (len(shape), -1)
        )
        kept.append(layout.starts[field] + np.ravel_multi_index(tuple(index), shape))
        places = [line.nodes[k] for line, k in zip(space.lines[field], index)] if is_function else np.nan * index
        points.append(np.transpose(places))
        fields += [name] * index.shape[1]
    own, whole = np.concatenate(kept), sparse.csr_array(matrix)
    others = np.setdiff1d(np.arange(layout.size), own)
    reduced, load = whole[own][:, own], rhs[own]
    if len(others):
        conditions, coupling = sparse.csc_array(whole[others][:, others]), whole[own][:, others]
        if structural_rank(sparse.csr_matrix(conditions)) < len(others):
            raise InputError("the conditions do not give the outer values by themselves.", "Use the whole matrix.")
        sides = sparse.csc_array(sparse.hstack([whole[others][:, own], sparse.csc_array(rhs[others, None])]))
        used = np.flatnonzero(np.diff(sides.indptr))
        if len(used):
            solved = sparse.csr_array(np.reshape(spsolve(conditions, sides[:, used].toarray()), (len(others), -1)))
            spread = coupling @ solved @ sparse.eye_array(len(own) + 1, format="csr")[used]
            reduced, load = reduced - spread[:, :-1], load - spread[:, [-1]].toarray().ravel()
    found = Reduced(_without_noise(reduced), load, fields, np.vstack(points))
    return _folded(found, system, symmetry) if symmetry else found


def _without_noise(matrix: Matrix) -> Matrix:
    matrix = sparse.csr_array(matrix)
    sizes = np.repeat(abs(matrix).max(axis=1).toarray().ravel(), np.diff(matrix.indptr))
    matrix.data[np.abs(matrix.data) < _ROUND_OFF * sizes] = 0
    matrix.eliminate_zeros()
    return matrix


def _folded(found: Reduced, system: System, symmetry: Sequence[str]) -> Reduced:
    """One value for each set of mirror images."""
    names = system.space.names
    check_names(symmetry, (*names, "diagonal"), "mirror")
    low, high = np.transpose([axis.edges[[0, -1]] for axis in system.space.axes])
    shares = (found.points - low) / (high - low)
    for k in (k for k, name in enumerate(names) if name in symmetry):
        shares[:, k] = np.minimum(shares[:, k], 1 - shares[:, k])
    if "diagonal" in symmetry:
        shares = np.sort(shares, axis=1)
    keys = np.c_[np.unique(found.fields, return_inverse=True)[1], np.nan_to_num(shares).round(9)]
    _, firsts, groups = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    groups, firsts = np.argsort(np.argsort(firsts))[groups.ravel()], np.sort(firsts)
    summed = found.matrix @ sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
    gaps = abs(summed - summed[firsts[groups]]).max(), largest(found.rhs - found.rhs[firsts[groups]])
    if gaps[0] > 1e3 * _ROUND_OFF * abs(summed).max() or gaps[1] > 1e3 * _ROUND_OFF * largest(found.rhs):
        raise InputError(
            f"the problem does not have the symmetry {', '.join(symmetry)}: mirror images have other equations.",
            "Name fewer mirrors.",
            key="symmetry",
        )
    fields = [found.fields[k] for k in firsts]
    return Reduced(_without_noise(summed[firsts]), found.rhs[firsts], fields, found.points[firsts])
