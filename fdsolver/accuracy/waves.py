"""Whether the equations carry waves that are too short for the grid.

With its coefficients frozen at a point, the linearized operator turns exp(z x) into A(z) exp(z x) along each axis. The
roots of det A(z) are the characteristic roots, and one that is nearly imaginary is a wave.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from fdsolver.accuracy import constants as c
from fdsolver.accuracy.level import Level
from fdsolver.assembly.statement import Statement
from fdsolver.expressions import tree
from fdsolver.expressions.tree import Expr
from fdsolver.states.state import State
from fdsolver.support.arrays import Array, Points, mesh

_MOST_POINTS = 4096  # at which the coefficients are read
_MOST_ROOTS = 200  # points at which the roots are then found
_MOST_COUPLED = 8  # unknowns of which the determinant is expanded; of more, only the diagonal is taken

_WELL_SAMPLES = 4  # points in each cell at which wells are sought
_MOST_WELL_LINES = 64  # along each other axis
_MOST_WELL_FACTOR = 3.0  # a steep wall beside a well says little of the spacing that the well needs

Polynomial: TypeAlias = dict[int, Array]  # the coefficient of each power, at all points


class Crowding(NamedTuple):
    """Places along an axis where the nodes should lie closer, and by which factors."""

    places: Array
    factors: Array


_NONE = Crowding(np.empty(0), np.empty(0))


class _Term(NamedTuple):
    """``coefficient`` z^``power`` in one entry of A(z)."""

    row: int
    column: int
    power: int
    coefficient: Expr


def _terms(statement: Statement, axis: str) -> list[_Term]:
    """The terms of A(z) along an axis, or none if no wave can arise from them."""

    def along_axis(leaves: list[Expr]) -> Iterator[tuple[int, int, int]]:
        for k, leaf in enumerate(leaves):
            if leaf.op == "field" and all(name == axis for name, _ in leaf.value[1]):
                yield k, statement.unknowns.index(tree.name_of(leaf)), tree.order_along(leaf, axis)

    terms = []
    if statement.variational:
        density = statement.form(statement.energy[0].expr, "the energy")
        for j, row, order in along_axis(density.leaves):
            varied = density.by(density.leaves[j])
            for k, column, other in along_axis(varied.leaves):
                terms.append(_Term(row, column, order + other, (-1) ** order * varied.slopes[k]))
    for row in range(len(statement.equations)):
        form = statement.equation_form(statement.pairing[row])
        terms += [_Term(row, column, order, form.slopes[k]) for k, column, order in along_axis(form.leaves)]
    powers = [term.power for term in terms]
    is_scalar = len(statement.unknowns) == 1
    return [] if not terms or (is_scalar and max(powers) - min(powers) < 2) else terms


def _determinant(entries: dict[tuple[int, int], Polynomial], size: int) -> Polynomial:
    """Laplace's expansion, which keeps every power that is absent exactly absent."""

    @cache
    def minor(columns: tuple[int, ...]) -> Polynomial:
        row, total = size - len(columns), dict[int, Array]()
        if not columns:
            return {0: np.ones(1)}
        for place, column in enumerate(columns if size <= _MOST_COUPLED else columns[:1]):
            for power, coefficient in entries.get((row, column), {}).items():
                for more, factor in minor(columns[:place] + columns[place + 1 :]).items():
                    total[power + more] = total.get(power + more, 0.0) + (-1) ** place * coefficient * factor
        return total

    return minor(tuple(range(size)))


def _monic(state: State, terms: list[_Term], points: Points) -> Array | None:
    """The coefficients of det A(z) after its leading one, over that one, along a last axis. None if it has one term."""
    entries = dict[tuple[int, int], Polynomial]()
    for row, column, power, coefficient in terms:
        entry = entries.setdefault((row, column), {})
        values = np.array(coefficient.value) if coefficient.op == "const" else state.values(coefficient, points)
        entry[power] = entry.get(power, 0.0) + values
    determinant = _determinant(entries, len(state.statement.unknowns))
    powers = sorted((power for power, part in determinant.items() if np.any(part)), reverse=True)
    if len(powers) < 2:
        return None
    monic = np.zeros((*np.broadcast_shapes(*(x.shape for x in points)), powers[0] - powers[-1]))
    for power in powers[1:]:
        monic[..., powers[0] - power - 1] = determinant[power] / determinant[powers[0]]
    return np.where(np.isfinite(monic), monic, 0.0)


def _scaled(monic: Array, spacing: Array) -> Array:
    """The polynomial whose roots are these times the spacing."""
    return np.asarray(monic * spacing[..., None] ** np.arange(1, monic.shape[-1] + 1))


def _wavenumbers(monic: Array) -> Array:
    """For each row of coefficients, the largest root that is a wave; zero if there is none."""
    companions = np.tile(np.eye(monic.shape[1], k=-1), (len(monic), 1, 1))
    companions[:, 0] = -monic
    roots = np.linalg.eigvals(companions)
    is_wave = np.abs(roots.real) < c.WEAK_DAMPING * np.abs(roots.imag)
    return np.asarray(np.where(is_wave, np.abs(roots.imag), 0.0).max(axis=1))


def _thinned(points: Points) -> Points:
    shape = np.broadcast_shapes(*(x.shape for x in points))
    most = _MOST_POINTS ** (1 / len(shape))
    strides = tuple(slice(None, None, int(np.ceil(count / most))) for count in shape)
    return tuple(x[strides] for x in points)


def _chosen(marks: Array) -> Array:
    """Some of the marked places, as flat indices."""
    marked = np.flatnonzero(marks)
    return marked[:: len(marked) // _MOST_ROOTS + 1]


def _short_waves(state: State, terms: list[_Term], axis: int) -> Crowding:
    points = _thinned(state.space.nodes())
    if (monic := _monic(state, terms, points)) is None:
        return _NONE
    spacing = np.broadcast_to(state.space.spacing(points)[axis], monic.shape[:-1])
    monic = _scaled(monic, spacing / c.SHORTEST_WAVE).reshape(spacing.size, -1)
    # By Rouche's theorem, no root lies outside the unit circle unless the lower terms outweigh the leading one there.
    suspects = _chosen(np.abs(monic).sum(axis=1) > 1)
    if not len(suspects):
        return _NONE
    factors = _wavenumbers(monic[suspects])
    return Crowding(np.broadcast_to(points[axis], spacing.shape).ravel()[suspects[factors > 1]], factors[factors > 1])


def _narrow_wells(state: State, terms: list[_Term], axis: int) -> Crowding:
    """A well may hold a mode of its own, far from all the others. That mode shows only once the well is resolved."""
    if not any(term.coefficient.symbols & set(state.space.names) for term in terms):
        return _NONE
    lines = [grid.nodes for grid in state.space.axes]
    lines = [x[:: len(x) // _MOST_WELL_LINES + 1] for x in lines]
    nodes = state.space.axes[axis].nodes
    lines[axis] = np.interp(np.arange(0.5, _WELL_SAMPLES * (len(nodes) - 1)) / _WELL_SAMPLES, range(len(nodes)), nodes)
    if (monic := _monic(state, terms, mesh(lines))) is None:
        return _NONE
    rises = np.diff(np.moveaxis(monic[..., -1], axis, 0), axis=0)
    turns = np.moveaxis(np.pad(rises[1:] * rises[:-1] < 0, [(1, 1)] + [(0, 0)] * (len(lines) - 1)), 0, axis)
    inside = state.space.contains(mesh(lines))
    bottoms = np.unravel_index(_chosen(turns if inside is None else turns & inside), turns.shape)
    if not len(bottoms[0]):
        return _NONE
    places = tuple(x[k][:, None] for x, k in zip(lines, bottoms))
    spacing = state.space.spacing(places)[axis]
    around = np.clip(places[axis] + spacing * np.arange(-2, 3), lines[axis][0], lines[axis][-1])
    if (beside := _monic(state, terms, (*places[:axis], around, *places[axis + 1 :]))) is None:
        return _NONE
    roughness = np.abs(np.diff(_scaled(beside, spacing)[..., -1], 4, axis=1))[:, 0] / c.WELL_RESOLUTION
    narrow = (roughness > 1) & (_wavenumbers(beside[:, 2]) > 0)
    return Crowding(places[axis][narrow, 0], np.clip(roughness[narrow] ** (1 / 6), 1.0, _MOST_WELL_FACTOR))


def crowding(state: State, axis: int, in_wells: bool = False) -> Crowding:
    """Where an axis is too coarse for the waves of the equations, and if asked, for the wells that may trap them."""
    statement, name = state.statement, state.space.names[axis]
    terms = statement.cached((crowding, name), partial(_terms, statement, name))
    if not terms:
        return _NONE
    waves = _short_waves(state, terms, axis)
    wells = _narrow_wells(state, terms, axis) if in_wells else _NONE
    return Crowding(np.r_[waves.places, wells.places], np.r_[waves.factors, wells.factors]) if in_wells else waves


def has_short_waves(state: State, in_wells: bool = False) -> bool:
    """Whether the grid is too coarse for a wave of the equations, anywhere."""
    return any(len(crowding(state, axis, in_wells).places) for axis in range(len(state.space.names)))


def outer_modes(level: Level) -> list[State]:
    """The modes of the lowest and the highest wanted eigenvalue, between which all waves lie."""
    return level.states[:1] + level.states[1:][-1:]
