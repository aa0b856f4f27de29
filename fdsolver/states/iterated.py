"""An integral over a box or a shape as adaptive integrals along one axis after another.

The innermost lines are cut at their crossings. In a plane, the outer axis is cut where the pattern of those crossings
changes. So every piece has a smooth integrand, but for its ends.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fdsolver.expressions.jumps import merge_breaks
from fdsolver.states.cutting import Cuts
from fdsolver.states.formula import Formula
from fdsolver.states.lines import Lines, Pieces
from fdsolver.states.quadrature import Effort, Quadrature
from fdsolver.support.arrays import Array

# Each tuple is for integrals along one, two and three axes.
_EFFORT = (Effort(33, 22, 1e-14), Effort(25, 16, 1e-12), Effort(17, 8, 1e-7))
_MOST_POINTS = (300_000, 1_500_000, 6_000_000)  # of the integrand, after which outer intervals are no longer halved
_MOST_PER_LINE = (300_000, 4_000, 300)  # on average, on inner lines
_ON_SHAPES = 1e-9  # the tolerance where fields are pieced together, and are not smooth to round-off
_ON_STENCILS = 1e-6  # the loosest tolerance, on the coarsest grids of fixed order
_SAME_EVENT = 1e-11  # of an axis
_SAME_CENTER = 1e-7  # of an axis: the place of an extreme is known to half the digits


@dataclass(frozen=True, eq=False)
class Stretch:
    """A map of each piece of an axis onto itself, whose slope is zero at the edges that are ``flat``.

    Where a curve turns back, a chord grows like the root of the distance, and the map makes that smooth.
    """

    edges: Array
    flat: Array

    @classmethod
    def none(cls, edges: Array) -> Stretch:
        """The identity."""
        return cls(edges, np.zeros(len(edges), bool))

    def __call__(self, places: Array) -> tuple[Array, Array]:
        """The images of places, and the slopes there."""
        k = np.clip(np.searchsorted(self.edges, places) - 1, 0, len(self.edges) - 2)
        length = self.edges[k + 1] - self.edges[k]
        t, at_low, at_high = (places - self.edges[k]) / length, self.flat[k], self.flat[k + 1]
        shift = t * (1 - t) * (at_high * t - at_low * (1 - t))  # Hermite's cubic
        return places + length * shift, 1 + at_high * t * (2 - 3 * t) - at_low * (1 - t) * (1 - 3 * t)


class IteratedIntegral:
    """The integral of a formula over the axes that are not pinned."""

    def __init__(self, formula: Formula) -> None:
        self.formula, self.cuts, self.effort = formula, Cuts(formula), _effort(formula)
        self.function, self.innermost = formula.function(formula.expr, outside=0.0), len(formula.free) - 1
        self.points_used = 0

    def run(self) -> tuple[float, float, float]:
        """The integral, that of the magnitude, and the error."""
        value, size, error = self._along(0, self.formula.start)[:, 0].tolist()
        return value, size, error

    def _along(self, depth: int, through: Array) -> Array:
        """The integrals, on the lines through the given points, over the free axes from this one inward."""
        lines = Lines(through, self.formula.free[depth])
        edges = self.cuts.edges[lines.axis]
        if depth == self.innermost:
            pieces, integrand = self.cuts.pieces(lines)[0], partial(self._values, lines)
        else:
            stretch = self._outer_axis(edges) if self.innermost == 1 else Stretch.none(edges)
            pieces, integrand = Pieces.between(stretch.edges, len(lines)), partial(self._inner, lines, stretch, depth)

        def may_refine(used: int) -> bool:
            if depth == 0:
                return self.points_used < _MOST_POINTS[self.innermost]
            return used < len(lines) * (_MOST_PER_LINE[self.innermost] + self.effort.points * len(edges))

        return Quadrature(integrand, (edges[0], edges[-1]), self.effort, may_refine).integrate(pieces, len(lines))

    def _values(self, lines: Lines, pieces: Pieces, unit: Array) -> tuple[Array, Array, Array]:
        values = lines.sample(self.function, pieces, unit)
        self.points_used += values.size
        return values, np.abs(values), np.zeros((1, 1))

    def _inner(
        self, lines: Lines, stretch: Stretch, depth: int, pieces: Pieces, unit: Array
    ) -> tuple[Array, Array, Array]:
        places, slopes = stretch(pieces.places(unit))
        inner = self._along(depth + 1, lines.points(pieces.line, places))
        values, sizes, errors = inner.reshape(3, *places.shape) * slopes
        return values, sizes, errors

    def _outer_axis(self, edges: Array) -> Stretch:
        """In a plane, the shared edges of the outer axis and the places where the inner lines change their pattern."""
        changes = self.cuts.events()
        edges = _with(_with(edges, changes, _SAME_EVENT), self.cuts.centers, _SAME_CENTER)
        distances = np.abs(edges[:, None] - changes).min(axis=1, initial=np.inf)
        return Stretch(edges, distances <= _SAME_EVENT * (edges[-1] - edges[0]))


def _effort(formula: Formula) -> Effort:
    """In a plane it does not pay to resolve the kinks of a stencil's interpolant, which are far below its error."""
    effort, tolerance = _EFFORT[len(formula.free) - 1], 0.0
    if not formula.is_on_box:
        tolerance = _ON_SHAPES
    elif formula.stencil_order and len(formula.free) > 1:
        cells = max(formula.space.axes[k].cells for k in formula.free)
        tolerance = min(_ON_STENCILS, 0.1 * cells ** -(formula.stencil_order + 2.0))
    return replace(effort, tolerance=max(effort.tolerance, tolerance))


def _with(edges: Array, places: Array, gap: float) -> Array:
    """The edges, and those of the places that are a share ``gap`` of the axis away from them and from each other."""
    low, high = edges[0], edges[-1]
    extra = np.array(merge_breaks(places.tolist(), low, high, gap))
    return np.union1d(edges, extra[np.abs(extra[:, None] - edges).min(axis=1) > gap * (high - low)])
