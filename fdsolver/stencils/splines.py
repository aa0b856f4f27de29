"""Difference splines: the functions on which an energy is made stationary.

The unknowns are the nodal values and, where the energy holds second derivatives, the slopes at the ends of each panel.
At order 6, seven-point differences give the slope and curvature at each node, and quintic Hermite pieces join them.
Other orders follow the same pattern. When the stencils span the panel, the spline is one polynomial there.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from fdsolver.stencils.axis import Axis, unit_nodes
from fdsolver.stencils.banded import from_windows
from fdsolver.stencils.line import Line
from fdsolver.stencils.weights import weight_rows
from fdsolver.support.arrays import Array, Matrix


def _chebyshev_rows(points: Array, count: int, derivative: int) -> Array:
    """A derivative of the first Chebyshev polynomials, moved to [0, 1]."""
    rows = np.cos(np.arccos(np.minimum(np.maximum(2 * points - 1, -1), 1))[:, None] * np.arange(count))
    return np.asarray(rows @ _chebyshev_slopes(count, derivative) if derivative else rows)


@lru_cache(maxsize=512)
def _chebyshev_slopes(count: int, derivative: int) -> Array:
    low, high = np.indices((count, count))
    step = np.where((high > low) & ((high - low) % 2 == 1), np.where(low, 4.0, 2.0) * high, 0.0)
    return np.linalg.matrix_power(step, derivative)


def _cardinal(places: Array, ranks: Array) -> Array:
    """The Chebyshev coefficients of the polynomials that meet one datum each: derivative ``rank`` at ``place``."""
    rows = np.empty((len(places), len(places)))
    for rank in np.unique(ranks):
        rows[ranks == rank] = _chebyshev_rows(places[ranks == rank], len(places), int(rank))
    scale = np.abs(rows).max(axis=1)
    return np.asarray(np.linalg.inv(rows / scale[:, None]) / scale)


def _data(nodes: Array, slopes: bool) -> tuple[Array, Array]:
    """The place and derivative order of each unknown of a panel: value, slope, inner values, value, slope."""
    if not slopes:
        return nodes, np.zeros(len(nodes), int)
    ranks = np.zeros(len(nodes) + 2, int)
    ranks[[1, -1]] = 1
    return np.concatenate([nodes[:1], nodes, nodes[-1:]]), ranks


@lru_cache(maxsize=512)
def _panel_basis(cells: int, spacing: str, slopes: bool) -> Array:
    return _cardinal(*_data(unit_nodes(cells, spacing), slopes))


@lru_cache(maxsize=32)
def _hermite_basis(depth: int) -> Array:
    return _cardinal(np.repeat([0.0, 1.0], depth + 1), np.tile(np.arange(depth + 1), 2))


class SplineLine(Line):
    """Difference splines along an axis. Panels share their end values, and their end slopes if there are any."""

    def __init__(self, axis: Axis, order: int | None, slopes: bool) -> None:
        self.axis, self.order, self.slopes, self.nodes = axis, order, slopes, axis.nodes
        self.starts = np.cumsum([0, *(len(panel) - 1 + slopes for panel in axis.panels)])
        self.size = int(self.starts[-1]) + (0 if axis.periodic else 1 + slopes)
        self.length = float(axis.edges[-1] - axis.edges[0])  # slopes are stored times this, to share the unit of values
        self._differences: dict[int, tuple[Array, Array]] = {}

    def slot_at(self, place: float, derivative: int) -> int:
        """Which unknown is the value or the slope at an end or a joint."""
        return int(self.starts[np.abs(self.axis.edges - place).argmin()]) + derivative

    def tiles(self) -> Array:
        """For each unknown: 2k inside panel k, 2k + 1 on the joint above it, and -1 on a periodic seam."""
        marks = np.zeros(self.size, int)
        for k, start in enumerate(self.starts[1:-1]):
            marks[start:], marks[start + 1 + self.slopes :] = 2 * k + 1, 2 * k + 2
        if self.axis.periodic:
            marks[: 1 + self.slopes] = -1
        return marks

    def local(self, panel: int, points: Array, derivative: int) -> tuple[Array, Array]:
        nodes = self.axis.panels[panel]
        if self.order:
            return self._piecewise(panel, points, derivative, self.order)
        width, basis = nodes[-1] - nodes[0], _panel_basis(len(nodes) - 1, self.axis.spacing, self.slopes)
        values = _chebyshev_rows((points - nodes[0]) / width, len(basis), derivative) @ basis / width**derivative
        if self.slopes:
            values[:, [1, -1]] *= width / self.length
        return np.full(len(points), self.starts[panel]), values

    def _nodal_derivatives(self, panel: int, order: int, depth: int) -> tuple[Array, Array]:
        """For each node, the first unknown that it reads, and the weights of its derivatives up to ``depth``."""
        nodes = self.axis.panels[panel]
        places, ranks = _data(nodes, self.slopes)
        width = order + 1 + (order == 2 and self.slopes)
        width = width if len(places) > width + self.slopes else len(places)
        own = np.arange(len(nodes)) + self.slopes * (np.arange(len(nodes)) > 0)
        first = np.clip(own - order // 2, 0, len(places) - width)
        if self.slopes:  # an end slope is never read without its end value
            first[first == 1] = 0
        window = first[:, None] + np.arange(width)
        reach = np.ptp(places[window], axis=1)[:, None]
        t, sloped, powers = ((places[window] - nodes[:, None]) / reach)[..., None], ranks[window], np.arange(width)
        rows = np.where(sloped[..., None], powers * t ** np.maximum(powers - 1, 0), t**powers)
        taylor = np.linalg.inv(rows) * ((reach / self.length) ** sloped)[:, None, :]
        result = np.zeros((len(nodes), depth + 1, width))
        for k in range(min(depth + 1, width)):
            result[:, k] = math.factorial(k) * taylor[:, k] / reach**k
        return first, result

    def _piecewise(self, panel: int, points: Array, derivative: int, order: int) -> tuple[Array, Array]:
        nodes, depth = self.axis.panels[panel], max(order // 2 - 1, int(self.slopes))
        if panel not in self._differences:
            self._differences[panel] = self._nodal_derivatives(panel, order, depth)
        first, differences = self._differences[panel]
        cell = np.searchsorted(nodes[1:-1], points, side="right")
        h = np.diff(nodes)[cell, None]
        shapes = _chebyshev_rows((points - nodes[cell]) / h[:, 0], 2 * depth + 2, derivative) @ _hermite_basis(depth)
        shapes *= h ** (np.tile(np.arange(depth + 1.0), 2) - derivative)
        width, rows = differences.shape[2], np.arange(len(points))[:, None]
        values = np.zeros((len(points), width + int(np.diff(first).max())))
        for end, part in enumerate(np.split(shapes, 2, axis=1)):
            columns = (first[cell + end] - first[cell])[:, None] + np.arange(width)
            values[rows, columns] += np.einsum("pk,pkw->pw", part, differences[cell + end])
        return self.starts[panel] + first[cell], values

    def fit(self) -> Matrix:
        windows, offset = [], 0
        for panel, nodes in enumerate(self.axis.panels):
            closing = panel == len(self.axis.panels) - 1 and not self.axis.periodic
            index = np.arange(len(nodes) - 1 + closing)
            rows = self.starts[panel] + index + self.slopes * (index > 0)
            windows.append((rows, offset + index, np.ones((len(index), 1))))
            width = min((self.order or len(nodes)) + 2, len(nodes))
            for end in range(self.slopes * (1 + closing)):
                first = end * (len(nodes) - width)
                slope = self.length * weight_rows(1, nodes[None, first : first + width] - nodes[-end])
                windows.append((self.starts[[panel + end]] + 1, np.array([offset + first]), slope))
            offset += len(nodes) - 1
        return from_windows(windows, (self.size, len(self.nodes)))
