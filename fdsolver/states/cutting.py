"""Cutting the lines through a domain into pieces on which a formula of the solution is smooth.

The lines run along the last free axis. All share the formula's breaks and the solution's joints; each is also cut where
it crosses the shape's outline and the zeros of the formula's level functions.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from fdsolver.expressions.jumps import switches
from fdsolver.states.crossings import Level, crossings, events, islands, pattern, scan_points
from fdsolver.states.formula import Formula
from fdsolver.states.lines import Lines, Pieces
from fdsolver.support.arrays import Array

# Each tuple is for one, two and three free axes.
_SCAN = (129, 41, 17)  # points on a piece, in a search for crossings
_MOST_PIECES = (4096, 8, 2)  # into which the cells of a panel are grouped
_CELLS = 24  # of a panel, that one piece spans if it can
_CLEARANCE = 1e-4  # of an axis: joints this close to a break are ignored, to leave room for the shells around it
_GAP = 1e-13  # of the coordinates' size: places that are closer are one


class Cuts:
    """The pieces for one formula."""

    def __init__(self, formula: Formula) -> None:
        self.formula, self.free, self.bounds = formula, formula.free, formula.statement.frame.bounds
        self.unit = scan_points(_SCAN[len(self.free) - 1])

    @cached_property
    def outline(self) -> list[Level]:
        """The level functions of the shape."""
        inside = self.formula.statement.extent
        return [] if inside is None else [self.formula.level(switch) for switch in switches(inside)]

    @cached_property
    def edges(self) -> dict[int, Array]:
        """Along each free axis, the ends of the pieces that all lines share."""
        found = {}
        for k in self.free:
            (low, high), joints = self.bounds[k], self._joints(k)
            breaks = np.r_[low, self.formula.breaks.get(self.formula.space.names[k], []), high]
            after = np.clip(np.searchsorted(breaks, joints), 1, len(breaks) - 1)
            clearance = np.minimum(joints - breaks[after - 1], breaks[after] - joints)
            found[k] = np.union1d(breaks, joints[clearance > _CLEARANCE * (high - low)])
        return found

    def _joints(self, axis: int) -> Array:
        """The ends of groups of cells. On a single line, each kink of a stencil's interpolant can have its own."""
        cells = 1 if len(self.free) == 1 and self.formula.stencil_order else _CELLS
        joints = []
        for nodes in self.formula.space.axes[axis].panels:
            count = min(math.ceil((len(nodes) - 1) / cells), _MOST_PIECES[len(self.free) - 1])
            joints.append(nodes[np.linspace(0, len(nodes) - 1, count + 1).round().astype(int)])
        return np.concatenate(joints)

    def pieces(self, lines: Lines) -> tuple[Pieces, Array]:
        """The pieces of some lines, and the pattern of each line's crossings."""
        pieces, patterns = Pieces.between(self.edges[lines.axis], len(lines)), np.zeros(len(lines))
        for levels in (self.outline, self.formula.levels):
            if found := [crossings(level, lines, pieces, self.unit) for level in levels]:
                patterns = math.e * patterns + pattern(found, pieces, len(lines))
                piece, places = (np.concatenate(parts) for parts in zip(*((each.piece, each.place) for each in found)))
                pieces = pieces.cut(piece, places, _GAP * np.abs(self.bounds[lines.axis]).max())
        return pieces, patterns

    def lines_at(self, places: Array) -> Lines:
        """In a plane, the lines through places on the outer axis."""
        outer, inner = self.free
        return Lines(Lines(self.formula.start, outer).points(np.zeros(1, int), places[None]), inner)

    def _scan(self, axis: int) -> Array:
        return Pieces.between(self.edges[axis]).places(self.unit[2:-2]).ravel()

    @cached_property
    def centers(self) -> Array:
        """In a plane, the places on the outer axis around which a level function may have a small island."""
        scan = [np.array([place]) for place in self.formula.start[0]]
        for k in self.free:
            scan[k] = np.union1d(self._scan(k), self.edges[k])
        found = [islands(level, scan)[:, self.free[0]] for level in (*self.outline, *self.formula.levels)]
        return np.concatenate([np.zeros(0), *found])

    @cached_property
    def outer_scan(self) -> Array:
        """In a plane, places on the outer axis whose lines meet every curve of zeros."""
        low, high = self.bounds[self.free[0]]
        inset = self.unit[1] * (high - low)
        return np.unique(np.clip(np.r_[low, high, self._scan(self.free[0]), self.centers], low + inset, high - inset))

    def events(self) -> Array:
        """In a plane, the places on the outer axis at which the lines change their pattern."""
        if not (self.outline or self.formula.levels):
            return np.zeros(0)
        return events(lambda places: self.pieces(self.lines_at(places))[1], self.outer_scan)
