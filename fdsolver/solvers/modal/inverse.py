"""The modal solver (Nagy's method): diagonalize each axis once, and divide mode by mode.

It inverts a separable operator exactly, and preconditions any other.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fdsolver.assembly.maps import along
from fdsolver.assembly.operator import Operator
from fdsolver.solvers.modal.modes import Modes, has_transform
from fdsolver.solvers.modal.separation import Factor, Separation
from fdsolver.solvers.modal.tridiagonal import Sweep
from fdsolver.support import limits
from fdsolver.support.arrays import Array, Matrix, dense, largest, on_axis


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
        self.modes: list[list[Any]] = []
        self._couplings: list[tuple[int, int, int, Any, Array]] = []  # of the inner rows to the ends of each axis
        self._inverses = [self._diagonalize(group, base) for group, base in zip(separation.groups, separation.bases)]
        self.is_dense = any(part.kind in ("symmetric", "general") for modes in self.modes for part in modes)
        self.single &= self.is_dense
        self._border = (
            self._eliminate_numbers() if len(separation.operator.layout.shapes) > len(separation.ends) else None
        )

    def _eliminate_numbers(self) -> tuple[Operator, Array]:
        """The rows of the unknown numbers, and the response of all unknowns to a unit misfit in each of them."""
        operator = self.separation.operator
        layout, count = operator.layout, len(self.separation.ends)
        rows, first = Operator(layout, [part for part in operator.rows if part.field >= count]), layout.starts[count]
        units = np.eye(layout.size - first, layout.size, first)
        responses = np.array([unit - self._fields(operator.apply(unit)) for unit in units])
        complement = np.array([rows.apply(response)[first:] for response in responses])
        return rows, np.linalg.solve(complement, responses)

    def _diagonalize(self, group: list[int], base: list[Factor | None]) -> Array:
        separation, count = self.separation, self.separation.dimensions
        ends = separation.ends[group[0]]
        terms = [(term, separation.stirred(term, base)) for term in separation.terms if term.row in group]
        sums: dict[tuple[int, int, int], Matrix] = {}
        for term, axes in terms:
            if len(axes) == 1:
                key, part = (term.row, term.column, axes[0]), term.weight * term.factors[axes[0]].matrix()
                sums[key] = sums[key] + part if key in sums else part
        for (row, column, axis), matrix in sums.items() if separation.pointwise else ():
            coupling = dense(matrix[:, ends.outer[axis]]).take(ends.inner[axis], 0)
            near = np.flatnonzero(coupling.any(axis=1)) if len(coupling) > 200 else slice(None)
            self._couplings.append((row, column, axis, near, coupling[near]))
        sums = {key: ends.reduce(key[2], matrix) for key, matrix in sums.items()}
        modes: list[Any] = []
        for axis, factor in enumerate(base):
            if (stiffness := sums.get((group[0], group[0], axis))) is None:
                raise np.linalg.LinAlgError("an unknown has no derivative along one axis")
            mass = None if factor is None or factor.is_identity else ends.reduce(axis, factor.matrix())
            may_sweep = self._may_sweep and not self._sweep and len(ends.fixed[axis])
            if may_sweep and not has_transform(stiffness) and Sweep.suits(stiffness):
                self._sweep = Sweep(stiffness, axis)
                modes.append(self._sweep)
                continue
            twin = next(
                (known for known in modes if isinstance(known, Modes) and _same_pair(known, stiffness, mass)), None
            )
            modes.append(twin or Modes(stiffness, mass, self.single))
            sums[group[0], group[0], axis] = modes[-1].stiffness
        self.modes.append(modes)

        def projected(axis: int, matrix: Matrix) -> Any:
            diagonal, exact = modes[axis].project(matrix)
            self.exact &= exact
            return on_axis(diagonal, axis, count)

        symbol: dict[tuple[int, int], Any] = dict.fromkeys([(f, g) for f in group for g in group], 0.0)
        for term, axes in sorted(terms, key=lambda pair: len(pair[1])):
            if len(axes) != 1:
                part = term.weight
                for axis in axes:
                    part = part * projected(axis, ends.reduce(axis, term.factors[axis].matrix()))
                symbol[term.row, term.column] = symbol[term.row, term.column] + part
        for (row, column, axis), matrix in sums.items():
            symbol[row, column] = symbol[row, column] + projected(axis, matrix)
        if self._sweep:
            self._sweep.factor(symbol[0, 0])
            return np.empty(0)
        inverse = self._invert(list(symbol.values()), len(group))
        for axis, part in enumerate(modes):
            if np.ndim(part.weights):
                inverse /= on_axis(part.weights, axis, count)
        return inverse

    def _invert(self, entries: list[Any], size: int) -> Array:
        if size > 1:
            limits.check_memory(32.0 * size**2 * np.size(entries[0]), "the modal solver")
            self.spread = np.inf
            blocks = np.stack(np.broadcast_arrays(*entries), axis=-1)
            return np.moveaxis(np.linalg.inv(blocks.reshape(*blocks.shape[:-1], size, size)), (-2, -1), (0, 1)).copy()
        symbol: Array = entries[0]
        if symbol.size > 100_000 and np.isrealobj(symbol) and 1e-9 < (ratio := symbol.min() / symbol.max()) < 1e9:
            self.spread = max(self.spread, ratio, 1 / ratio)  # of one sign and far from singular
            return np.asarray(np.reciprocal(symbol, out=symbol))
        sizes = np.abs(symbol).ravel()
        lowest, most = int(sizes.argmin()), float(sizes.max())
        least, sizes[lowest] = max(float(sizes[lowest]), 1e-20 * most), most
        self.spread = max(self.spread, most / least if most else np.inf)
        if least < 1e-7 * (second := float(sizes.min())):  # a preconditioner must not amplify a null mode
            symbol.flat[lowest] = symbol.flat[lowest] or least if self.exact else second
        if not second:
            raise np.linalg.LinAlgError("several modes have no stiffness")
        return np.asarray(np.reciprocal(symbol, out=symbol))

    def __call__(self, rhs: Array) -> Array:
        result = self._fields(rhs)
        if self._border:
            rows, responses = self._border
            result += (rhs[-len(responses) :] - rows.apply(result)[-len(responses) :]) @ responses
        return result

    def _fields(self, rhs: Array) -> Array:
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
        loaded = [ends.set_values(field, given) for ends, field, given in zip(separation.ends, fields, data)]
        for ends, field, given in zip(separation.ends, fields, data) if any(loaded) else ():
            ends.meet_conditions(field, given)
        if any(loaded) and not separation.pointwise:
            lifted = separation.operator.apply(result)
            rhs = np.subtract(rhs, lifted, out=lifted)
        loads = [
            np.array(load[ends.core.where]) if scale is None else load[ends.core.where] / scale
            for load, ends, scale in zip(separation.operator.layout.split(rhs), separation.ends, separation.scales)
        ]
        for row, column, axis, near, coupling in self._couplings if any(loaded) else ():
            where: Any = (*(slice(None),) * axis, near)
            loads[row][where] -= along(coupling, separation.ends[column].rim(fields[column], axis), axis)
        return loads

    def _through(self, values: Array, transforms: list[Callable[[Array, int], Array]]) -> Array:
        """Apply one transform along each axis; in single precision, scaled so that no units can overflow it."""
        peak = largest(values) if self.single and np.isrealobj(values) else 0.0
        if peak:
            values = np.multiply(values, 1 / peak, out=np.empty(values.shape, np.float32), casting="same_kind")
        for axis, transform in enumerate(transforms):
            values = transform(values, axis)
        return np.multiply(values, peak, dtype=np.result_type(values, float)) if peak else values


def _same_pair(modes: Modes, stiffness: Matrix, mass: Matrix | None) -> bool:
    if modes.stiffness.shape != stiffness.shape:
        return False
    if mass is None and isinstance(stiffness, np.ndarray) and modes._mass is None:
        return bool((modes.stiffness == stiffness).all())
    probe = np.cos(np.arange(stiffness.shape[0]) ** 2.0)
    pairs = (modes.stiffness @ probe, stiffness @ probe), (modes.mass @ probe, probe if mass is None else mass @ probe)
    return all(bool(np.all(np.abs(a - b) <= 1e-13 * np.abs(a))) for a, b in pairs)
