"""The modal solver (Nagy's method): diagonalize each axis once, and divide mode by mode.

It inverts a separable operator exactly, and preconditions any other.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from fdsolver.assembly.maps import along
from fdsolver.assembly.operator import Operator
from fdsolver.solvers.modal.ends import Ends, at_rows
from fdsolver.solvers.modal.modes import Modes, belong_to, has_transform
from fdsolver.solvers.modal.separation import Factor, Kronecker, Separation
from fdsolver.solvers.modal.tridiagonal import Sweep
from fdsolver.support import limits
from fdsolver.support.arrays import Array, Coefficient, Matrix, dense, largest, on_axis

_Sums: TypeAlias = dict[tuple[int, int, int], Matrix]  # by the rows' field, the columns' field and the axis

_LONG_AXIS = 200  # inner nodes beyond which it pays to skip the rows that do not reach an end
_MANY_MODES = 100_000  # beyond this it pays to spare the search for a null mode where there can be none
_REGULAR_SPREAD = 1e9  # divisors of one sign and within this ratio hold no null mode
_NULL_MODE = 1e-7  # a divisor this far under the next one is a null mode's
_LEAST_DIVISOR = 1e-20  # of the largest: stands in for zero, and is still seen to be singular


class _Coupling(NamedTuple):
    """How the inner rows of one field depend on another's values in the condition rows of an axis."""

    row: int
    column: int
    axis: int
    near: slice | Array  # the inner rows that reach an end
    matrix: Array


class ModalInverse:
    """The inverse of a separation.

    To precondition a large plane grid it may be ``rough``: dense modal matrices are then applied in single precision,
    and with ``sweep`` one axis that has no fast transform is solved as a tridiagonal system.
    """

    def __init__(self, separation: Separation, rough: bool = False, sweep: bool = False) -> None:
        self.separation, self.exact, self.single = separation, separation.exact, rough
        self._sweep: Sweep | None = None
        self._may_sweep = sweep and separation.pointwise and len(separation.ends) == 1
        self.spread = 1.0  # the ratio of the largest to the smallest divisor, where that is known
        self.modes: list[list[Modes | Sweep]] = []  # for each group of fields, along each axis
        self._couplings: list[_Coupling] = []
        self._inverses = [self._diagonalize(group, base) for group, base in zip(separation.groups, separation.bases)]
        self.is_dense = any(part.kind in ("symmetric", "general") for modes in self.modes for part in modes)
        self.single &= self.is_dense
        has_numbers = len(separation.operator.layout.shapes) > len(separation.ends)
        self._border = self._eliminate_numbers() if has_numbers else None

    def _eliminate_numbers(self) -> tuple[Operator, Array]:
        """The rows of the unknown numbers, and the response of all unknowns to a unit misfit in each of them.

        This eliminates the fields, and solves with the Schur complement that they leave on the numbers.
        """
        operator = self.separation.operator
        layout, count = operator.layout, len(self.separation.ends)
        rows, first = Operator(layout, [part for part in operator.rows if part.field >= count]), layout.starts[count]
        units = np.eye(layout.size - first, layout.size, first)
        responses = np.array([unit - self._fields(operator.apply(unit)) for unit in units])
        complement = np.array([rows.apply(response)[first:] for response in responses])
        return rows, np.linalg.solve(complement, responses)

    def _diagonalize(self, group: list[int], base: list[Factor | None]) -> Array:
        """Find the modes of a group of fields, and return the inverse of its operator in those modes."""
        separation = self.separation
        ends = separation.ends[group[0]]
        sums: _Sums = {}  # of the terms that act along one axis
        others: list[tuple[Kronecker, list[int]]] = []
        for term in (term for term in separation.terms if term.row in group):
            axes = separation.active_axes(term, base)
            if len(axes) == 1:
                key = term.row, term.column, axes[0]
                part = term.weight * term.factors[axes[0]].matrix()
                sums[key] = sums[key] + part if key in sums else part
            else:
                others.append((term, axes))
        if separation.pointwise:
            self._couplings += [_coupling(ends, *key, matrix) for key, matrix in sums.items()]
        sums = {key: ends.reduce(key[2], matrix) for key, matrix in sums.items()}

        modes: list[Modes | Sweep] = []
        for axis, factor in enumerate(base):
            own = group[0], group[0], axis
            if own not in sums:
                raise np.linalg.LinAlgError("an unknown has no derivative along one axis")
            mass = None if factor is None or factor.is_identity else ends.reduce(axis, factor.matrix())
            modes.append(self._axis_modes(ends, axis, sums[own], mass, modes))
            sums[own] = modes[-1].stiffness  # `project` knows its own matrix by identity
        self.modes.append(modes)

        symbol = self._symbol(group, modes, sums, others)
        if self._sweep:
            self._sweep.factor(symbol[0])
            return np.empty(0)
        inverse = self._invert(symbol[0]) if len(group) == 1 else self._invert_blocks(symbol, len(group))
        for axis, axis_modes in enumerate(modes):
            if isinstance(axis_modes.weights, np.ndarray):
                inverse /= on_axis(axis_modes.weights, axis, separation.dimensions)
        return inverse

    def _axis_modes(
        self, ends: Ends, axis: int, stiffness: Matrix, mass: Matrix | None, earlier: list[Modes | Sweep]
    ) -> Modes | Sweep:
        may_sweep = self._may_sweep and not self._sweep and len(ends.fixed[axis])
        if may_sweep and not has_transform(stiffness) and Sweep.suits(stiffness):
            self._sweep = Sweep(stiffness, axis)
            return self._sweep
        for known in earlier:
            if isinstance(known, Modes) and belong_to(known, stiffness, mass):
                return known
        return Modes(stiffness, mass, self.single)

    def _symbol(
        self, group: list[int], modes: list[Modes | Sweep], sums: _Sums, others: list[tuple[Kronecker, list[int]]]
    ) -> list[Array]:
        """The operator's diagonal in the modes, for each pair of fields in turn."""
        ends = self.separation.ends[group[0]]

        def projected(axis: int, matrix: Matrix) -> Array:
            diagonal, exact = modes[axis].project(matrix)
            self.exact &= exact
            return on_axis(diagonal, axis, self.separation.dimensions)

        symbol: dict[tuple[int, int], Coefficient] = {(row, column): 0.0 for row in group for column in group}
        for term, axes in sorted(others, key=lambda pair: len(pair[1])):  # the smaller arrays first
            part: Coefficient = term.weight
            for axis in axes:
                part = part * projected(axis, ends.reduce(axis, term.factors[axis].matrix()))
            symbol[term.row, term.column] = symbol[term.row, term.column] + part
        for (row, column, axis), matrix in sums.items():
            symbol[row, column] = symbol[row, column] + projected(axis, matrix)
        return [np.asarray(entry) for entry in symbol.values()]

    def _invert_blocks(self, symbol: list[Array], count: int) -> Array:
        """Invert the small matrix that couples ``count`` fields in each mode."""
        limits.check_memory(32.0 * count**2 * symbol[0].size, "the modal solver")
        self.spread = np.inf
        entries = np.stack(np.broadcast_arrays(*symbol), axis=-1)
        blocks = entries.reshape(*entries.shape[:-1], count, count)
        return np.moveaxis(np.linalg.inv(blocks), (-2, -1), (0, 1)).copy()

    def _invert(self, divisors: Array) -> Array:
        """The reciprocals of one field's divisors, in their place."""
        if divisors.size > _MANY_MODES and np.isrealobj(divisors):
            ratio = divisors.min() / divisors.max()
            if 1 / _REGULAR_SPREAD < ratio < _REGULAR_SPREAD:
                self.spread = max(self.spread, ratio, 1 / ratio)
                return np.asarray(np.reciprocal(divisors, out=divisors))
        sizes = np.abs(divisors).ravel()
        lowest, most = int(sizes.argmin()), float(sizes.max())
        least = max(float(sizes[lowest]), _LEAST_DIVISOR * most)
        sizes[lowest] = most
        second = float(sizes.min())
        self.spread = max(self.spread, most / least if most else np.inf)
        if not second:
            raise np.linalg.LinAlgError("several modes have no stiffness")
        if least < _NULL_MODE * second:
            if not self.exact:  # a preconditioner must not amplify a null mode
                divisors.flat[lowest] = second
            elif divisors.flat[lowest] == 0:
                divisors.flat[lowest] = least
        return np.asarray(np.reciprocal(divisors, out=divisors))

    def __call__(self, rhs: Array) -> Array:
        result = self._fields(rhs)
        if self._border:
            rows, responses = self._border
            result += (rhs[-len(responses) :] - rows.apply(result)[-len(responses) :]) @ responses
        return result

    def _fields(self, rhs: Array) -> Array:
        """The solution for the unknown functions, with any unknown numbers held at zero."""
        layout, all_ends = self.separation.operator.layout, self.separation.ends
        result = np.zeros(layout.size)
        fields = layout.split(result)
        data = [ends.scaled(load) for ends, load in zip(all_ends, layout.split(rhs))]
        loads = self._inner_loads(rhs, result, fields, data)
        for group, modes, inverse in zip(self.separation.groups, self.modes, self._inverses):
            parts = [self._through(loads[k], [axis.forward for axis in modes]) for k in group]
            if self._sweep:
                parts = [self._sweep.solve(parts[0])]
            elif len(parts) > 1:
                parts = list(np.einsum("fg...,g...->f...", inverse, np.array(parts)))
            else:
                parts[0] = np.multiply(parts[0], inverse, out=parts[0] if parts[0].dtype == inverse.dtype else None)
            for k, part in zip(group, parts):
                fields[k][all_ends[k].core.where] = self._through(part, [axis.backward for axis in modes]).real
                all_ends[k].meet_conditions(fields[k], data[k])
        return result

    def _inner_loads(self, rhs: Array, result: Array, fields: list[Array], data: list[Array]) -> list[Array]:
        """Meet the conditions with zero inner values, and return what the equations then still ask for."""
        separation = self.separation
        loaded = False
        for ends, field, given in zip(separation.ends, fields, data):
            loaded |= ends.set_values(field, given)
        if loaded:
            for ends, field, given in zip(separation.ends, fields, data):
                ends.meet_conditions(field, given)
            if not separation.pointwise:
                lifted = separation.operator.apply(result)
                rhs = np.subtract(rhs, lifted, out=lifted)
        loads = [
            np.array(load[ends.core.where]) if scale is None else load[ends.core.where] / scale
            for load, ends, scale in zip(separation.operator.layout.split(rhs), separation.ends, separation.scales)
        ]
        if loaded:
            for row, column, axis, near, matrix in self._couplings:
                outer = separation.ends[column].outer_values(fields[column], axis)
                loads[row][at_rows(axis, near)] -= along(matrix, outer, axis)
        return loads

    def _through(self, values: Array, transforms: list[Callable[[Array, int], Array]]) -> Array:
        """Apply one transform along each axis; in single precision, scaled so that no units can overflow it."""
        peak = largest(values) if self.single and np.isrealobj(values) else 0.0
        if peak:
            values = np.multiply(values, 1 / peak, out=np.empty(values.shape, np.float32), casting="same_kind")
        for axis, transform in enumerate(transforms):
            values = transform(values, axis)
        return np.multiply(values, peak, dtype=np.result_type(values, float)) if peak else values


def _coupling(ends: Ends, row: int, column: int, axis: int, matrix: Matrix) -> _Coupling:
    block = dense(matrix[:, ends.outer[axis]]).take(ends.inner[axis], 0)
    near = np.flatnonzero(block.any(axis=1)) if len(block) > _LONG_AXIS else slice(None)
    return _Coupling(row, column, axis, near, block[near])
