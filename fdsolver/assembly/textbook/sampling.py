"""Where along one axis a formula of the classical scheme is evaluated, and how the results enter its rows.

Usually a row is the formula at its node. Three things add to that. On a jump, the row is the mean of the two sides,
each weighted by its step. At a fictitious point the data are prolonged from the real nodes, since they need not exist
outside the domain. And for the defect, a row is the formula's integral against its node's hat function.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fdsolver.assembly.maps import Map, pick
from fdsolver.stencils.axis import composite_gauss
from fdsolver.stencils.banded import from_windows
from fdsolver.stencils.fictitious import ORIGIN, FictitiousLine
from fdsolver.support.arrays import Array, Matrix


@dataclass(frozen=True, eq=False)
class Samples:
    """The points at which the data are read, and the test that takes results there to rows.

    The unknowns are read at the nodes ``numbers``; ``sides`` is -1 or 1 where such a node stands for one side of a
    joint. If the points lie between the nodes, ``blend`` interpolates linearly from the nodes to them.
    """

    points: Array
    test: Map
    numbers: Array
    sides: Array
    blend: Matrix = None


def _coordinates(line: FictitiousLine, numbers: Array, sides: Array, is_rough: bool) -> Array:
    """The places of real nodes. Piecewise data are read just inside the panel that is meant."""
    axis, points = line.axis, line.axis.nodes[numbers]
    if is_rough:
        inward = np.where(sides, sides, (numbers == 0) * 1 - (numbers == line.cells))
        points = points + inward * axis.side_steps[np.searchsorted(line.edges, numbers)]
    return np.where(numbers == 0, ORIGIN * axis.nodes[1], points) if line.is_even else points


def _spread(line: FictitiousLine, numbers: Array, weights: Array) -> Map:
    """The test that adds each sample, with its weight, to the row of its node."""
    window = np.arange(len(numbers)), numbers + line.outside[0], weights[:, None]
    return Map(from_windows([window], (len(numbers), line.size)))


def _two_sided(line: FictitiousLine, numbers: Array) -> tuple[Array, Array, Array]:
    """These nodes with each joint among them taken twice; the side of each, and its share of the mean."""
    joints = numbers[np.isin(numbers, line.joints)]
    below, above = line.steps(joints - 1), line.steps(joints)
    plain = np.setdiff1d(numbers, joints)
    lower = np.where(joints == 0, line.cells, joints)  # below the seam of a periodic axis lies its high end
    sides = np.repeat([0, -1, 1], [len(plain), len(joints), len(joints)])
    shares = np.r_[np.ones(len(plain)), below / (below + above), above / (below + above)]
    return np.r_[plain, lower, joints], sides, shares


def at_nodes(line: FictitiousLine, rows: Array, has_data: bool, is_rough: bool) -> Samples:
    """The samples of some rows, for a formula that may have data along this axis, and jumps in them."""
    numbers = line.numbers[rows]
    real = numbers[(numbers >= 0) & (numbers <= line.cells)]
    has_jump = is_rough and np.isin(real, line.joints).any()
    if not (has_jump or (has_data and len(real) < len(numbers))):
        sides = np.zeros(len(rows), int)
        points = _coordinates(line, np.clip(numbers, 0, line.cells), sides, is_rough)
        return Samples(points, pick(rows, line.size), numbers, sides)
    read, sides, weights = _two_sided(line, real) if has_jump else (real, 0 * real, np.ones(len(real)))
    points = _coordinates(line, read, sides, is_rough)
    for number in np.setdiff1d(numbers, real).tolist():
        near, shares = line.extrapolation(number)
        toward = np.isin(near, line.joints) * (-1 if number < 0 else 1)
        points, weights = np.r_[points, _coordinates(line, near, toward, is_rough)], np.r_[weights, shares]
        read, sides = np.r_[read, np.full(len(near), number)], np.r_[sides, 0 * near]
    return Samples(points, _spread(line, line.wrapped(read), weights), read, sides)


def on_side(line: FictitiousLine, row: int, end: int, is_rough: bool) -> Samples:
    """The sample of a condition across its side."""
    numbers, sides = np.array([end * line.cells]), np.zeros(1, int)
    return Samples(_coordinates(line, numbers, sides, is_rough), pick(np.array([row]), line.size), numbers, sides)


def concentrated(line: FictitiousLine, numbers: Array, is_flux: bool = False) -> Samples:
    """The samples that spread a point source over the half cells beside its node, or else a jump in the flux."""
    read, sides, shares = _two_sided(line, numbers)
    inner_end = (sides == 0) & ((read == 0) | (read == line.cells))
    widths = (line.steps(read - 1) + line.steps(read)) / np.where(inner_end, 4, 2)
    test = _spread(line, line.wrapped(read), (sides if is_flux else shares) / widths)
    return Samples(_coordinates(line, read, sides, True), test, read, sides)


def between_nodes(line: FictitiousLine, rows: Array, per_cell: int) -> Samples:
    """Gauss's points in each cell, and the test that takes their mean under the hat function of each real row."""
    nodes = line.axis.nodes
    points, weights = composite_gauss(nodes, per_cell)
    samples = np.arange(len(points))
    cell = samples // per_cell
    rise = (points - nodes[cell]) / np.diff(nodes)[cell]
    shares, twice = np.r_[1 - rise, rise], np.tile(samples, 2)

    columns = line.wrapped(np.r_[cell, cell + 1]) + line.outside[0]
    parts = shares * weights[twice]
    parts = parts / np.bincount(columns, parts)[columns] * np.isin(columns, rows)
    test = sparse.csr_array((parts, (twice, columns)), (len(points), line.size))

    numbers = np.concatenate([np.arange(low, high + 1) for low, high in zip(line.edges, line.edges[1:])])
    starts = line.edges + np.arange(len(line.edges))
    sides = np.zeros(len(numbers), int)
    sides[starts[:-1]], sides[starts[1:] - 1] = 1, -1
    sides *= np.isin(line.wrapped(numbers), line.joints)
    below = cell + line.axis.panel_of(points)
    blend = sparse.csr_array((shares, (twice, np.r_[below, below + 1])), (len(points), len(numbers)))
    return Samples(points, Map(test), numbers, sides, blend)
