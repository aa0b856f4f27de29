"""Central differences of second order on a line that fictitious points prolong.

All differences are built from the two of three points, D1 and D2: the third is D1 D2 and the fourth D2 D2. On even
steps these are the familiar (-1, 2, 0, -2, 1)/(2 h^3) and (1, -4, 6, -4, 1)/h^4. Where a central difference would need
a point that the line does not have, a one-sided one of second order takes its place.

Nodes are numbered from 0 at the low end, so the fictitious points are -1, -2 and ``cells + 1``, ``cells + 2``. Unlike
other lines, this one has a single value on a joint, and its differences reach across.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fdsolver.stencils.axis import Axis
from fdsolver.stencils.banded import Window, from_windows
from fdsolver.stencils.line import Line
from fdsolver.stencils.weights import weight_rows
from fdsolver.support.arrays import Array, Matrix

ORIGIN = 1e-30  # of the first step: the radius at which an equation that divides by r has reached its limit
_CUBIC = 4  # nodes that interpolate a value; their error is far below the scheme's


class FictitiousLine(Line):
    """The values at the nodes of an axis, and at ``outside[0]`` points before them and ``outside[1]`` after them.

    Parameters
    ----------
    rough_from
        The lowest derivative that may jump.
    jumps
        The places at which it may.
    is_even
        Whether the line starts at r = 0 and the function is even in r, so that its first node is its own mirror.

    Examples
    --------
    >>> line = FictitiousLine(Axis.spaced("x", [0, 4], [4], "uniform", False), (1, 0))
    >>> line.difference(4, np.array([1])).tolist()
    [[1.0, -4.0, 6.0, -4.0, 1.0, 0.0]]
    """

    order = 2

    def __init__(
        self,
        axis: Axis,
        outside: tuple[int, int] = (0, 0),
        rough_from: int = 1,
        jumps: Sequence[float] = (),
        is_even: bool = False,
    ) -> None:
        self.axis, self.outside, self.is_even = axis, outside, is_even
        self.cells, self._rough_from = axis.cells, rough_from
        self.numbers = np.arange(-outside[0], self.cells + (not axis.periodic) + outside[1])
        self.size = len(self.numbers)
        self.nodes = axis.nodes[np.clip(self.numbers, 0, self.cells)]
        self.edges = np.cumsum([0, *(len(panel) - 1 for panel in axis.panels)])  # the numbers of the ends and joints
        self.joints = self.edges[:-1] if axis.periodic else self.edges[1:-1]
        self._jumps = {self.number_at(place) for place in jumps} & set(self.joints.tolist())
        self._steps = np.diff(axis.nodes)
        if axis.spacing == "uniform":  # equal to the last bit, so that equal rows are too
            self._steps = np.repeat(np.diff(axis.edges) / np.diff(self.edges), np.diff(self.edges))

    def wrapped(self, numbers: Array) -> Array:
        """Node numbers, taken around a periodic axis."""
        return numbers % self.cells if self.axis.periodic else numbers

    def number_at(self, place: float) -> int:
        """The number of the nearest node."""
        return int(self.wrapped(np.array(np.abs(self.axis.nodes - place).argmin())))

    def steps(self, numbers: Array) -> Array:
        """The distance from each of these nodes to the next. Beyond an end, the last step is repeated."""
        return np.asarray(self._steps[np.clip(self.wrapped(numbers), 0, self.cells - 1)])

    def places(self, numbers: Array) -> Array:
        """The coordinates of nodes, real or fictitious."""
        if self.axis.periodic:
            turns, index = np.divmod(numbers, self.cells)
            return np.asarray(self.axis.nodes[index] + turns * (self.axis.edges[-1] - self.axis.edges[0]))
        nearest = np.clip(numbers, 0, self.cells)
        return np.asarray(self.axis.nodes[nearest] + (numbers - nearest) * self.steps(numbers))

    def _central(self, k: int, numbers: Array) -> Array:
        """The weights of the central k-th difference at each node, from its lowest point to its highest."""
        if k == 0:
            return np.ones((len(numbers), 1))
        a, b = self.steps(numbers - 1), self.steps(numbers)
        if k % 2:
            outer = (-b / (a * (a + b)), (b - a) / (a * b), a / (b * (a + b)))
        else:
            outer = (2 / (a * (a + b)), -2 / (a * b), 2 / (b * (a + b)))
        result = np.zeros((len(numbers), 2 * ((k + 1) // 2) + 1))
        for shift, factor in enumerate(outer):
            inner = self._central(2 * ((k - 1) // 2), numbers + shift - 1)
            result[:, shift : shift + inner.shape[1]] += factor[:, None] * inner
        return result

    def _one_sided(self, k: int, numbers: Array) -> tuple[Array, Array]:
        """The first point and the weights of differences that keep to the points of the line."""
        width = min(k + 2 if k else _CUBIC, self.size)
        first = np.clip(numbers - width // 2, self.numbers[0], self.numbers[-1] - width + 1)
        return first, weight_rows(k, self.places(first[:, None] + np.arange(width)) - self.places(numbers)[:, None])

    def difference(self, k: int, numbers: Array, sides: Array | None = None) -> Matrix:
        """The matrix of the k-th difference at some nodes.

        Where ``sides`` is -1 or 1, the function is taken as the straight line to the node on that side.
        """
        rows, half, windows = np.arange(len(numbers)), (k + 1) // 2, list[Window]()
        sides = np.zeros(len(rows), int) if sides is None or k == 0 else sides
        has_room = self.axis.periodic | ((numbers - half >= self.numbers[0]) & (numbers + half <= self.numbers[-1]))
        at_origin = (self.is_even and k in (1, 2)) & (numbers == 0)

        def add(chosen: Array, first: Array, weights: Array) -> None:
            windows.append((rows[chosen], first + self.outside[0], weights))

        chosen = has_room & (sides == 0)
        add(chosen, numbers[chosen] - half, self._central(k, numbers[chosen]))
        if (chosen := ~has_room & (sides == 0) & ~at_origin).any():
            add(chosen, *self._one_sided(k, numbers[chosen]))
        if (chosen := (sides != 0) & ~at_origin).any() and k == 1:
            first = numbers[chosen] - (sides[chosen] < 0)
            first = first if self.axis.periodic else np.clip(first, self.numbers[0], self.numbers[-1] - 1)
            add(chosen, first, np.array([-1.0, 1.0]) / self.steps(first)[:, None])
        if at_origin.any():  # the parabola u[0] + (u[1] - u[0]) r^2/h^2
            step = self._steps[0]
            weights = np.array([-2.0, 2.0]) / step**2 * (ORIGIN * step) ** (2 - k)
            add(at_origin, numbers[at_origin], np.tile(weights, (at_origin.sum(), 1)))
        return from_windows(windows, (len(rows), self.size))

    def extrapolation(self, number: int) -> tuple[Array, Array]:
        """The real nodes and the weights that prolong data to a fictitious point, with an error of third order."""
        panel = np.arange(*(self.edges[:2] if number < 0 else self.edges[-2:]) + np.array([0, 1]))
        near = panel[:3] if number < 0 else panel[-3:]
        return near, weight_rows(0, (self.places(near) - self.places(np.array(number)))[None, :])[0]

    def fit(self) -> Matrix | None:
        if not any(self.outside):
            return None
        real = np.arange(self.cells + 1) + self.outside[0]
        windows: list[Window] = [(real, real, np.ones((len(real), 1)))]
        for column in np.setdiff1d(np.arange(self.size), real):
            near, weights = self.extrapolation(self.numbers[column])
            windows.append((np.array([column]), near[:1] + self.outside[0], weights[None, :]))
        return from_windows(windows, (self.size, self.size))

    def _smooth_run(self, panel: int, derivative: int) -> tuple[int, int]:
        """The first and the last node from which a derivative is interpolated in a panel.

        A difference across a jump belongs to neither side, so it is left out if the panel has others.
        """
        low, high = self.edges[panel : panel + 2].tolist()
        if derivative < self._rough_from:
            return low, high
        first, last = low + (low in self._jumps), high - (int(self.wrapped(np.array(high))) in self._jumps)
        return (first, last) if first <= last else (low, high)

    def sample(self, points: Array, derivative: int = 0) -> Matrix:
        """At a node, the difference that a hand calculation would take; between the nodes, a cubic through these."""
        owners, windows = self.axis.panel_of(points), list[Window]()
        for panel in np.unique(owners).tolist():
            rows, (low, high) = np.flatnonzero(owners == panel), self._smooth_run(panel, derivative)
            width = min(_CUBIC, high - low + 1)
            first = np.clip(np.searchsorted(self.axis.nodes, points[rows]) - width // 2, low, high - width + 1)
            offsets = self.axis.nodes[first[:, None] + np.arange(width)] - points[rows, None]
            windows.append((rows, first, weight_rows(0, offsets)))
        interpolation = from_windows(windows, (len(points), self.cells + 1))
        return interpolation @ self.difference(derivative, np.arange(self.cells + 1))
