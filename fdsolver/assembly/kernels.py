"""The Numba kernels. They are compiled on first use, cached on disk, and run on all allowed threads."""

from __future__ import annotations

import math
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
from numba.core import event

from fdsolver.arrays import Array, Matrix
from fdsolver.threads import thread_count

_announced = threading.Event()


def _compiled(function: Callable[..., None]) -> Any:
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # no folder can be written, so compile in each process
        return numba.njit(nogil=True, error_model="numpy")(function)


class _Notice(event.Listener):  # type: ignore[misc]
    """Says why the first run waits."""

    def on_start(self, _: Any) -> None:
        if not _announced.is_set() and sys.stderr:
            _announced.set()
            print("fdsolver: compiling its kernels, which takes a few seconds; later runs reuse them.", file=sys.stderr)

    def on_end(self, _: Any) -> None:
        pass


def run_parallel(kernel: Any, count: int, work: int, *args: Any) -> None:
    """Call ``kernel(start, stop, *args)`` over ``range(count)``, split among threads if the work is large.

    Plain threads on kernels that release the GIL compile several times faster than Numba's own parallel loops, and
    are safe to use after a fork and from the threads of an executor.
    """
    if not kernel.signatures:
        with event.install_listener("numba:compile", _Notice()):
            kernel(0, 0, *args)
    threads = min(thread_count(), count) if work > 500_000 else 1
    cuts = [count * k // threads for k in range(threads + 1)]
    if threads == 1:
        kernel(0, count, *args)
        return
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(kernel, start, stop, *args) for start, stop in zip(cuts[1:], cuts[2:])]
        kernel(0, cuts[1], *args)
        for future in others:
            future.result()


@_compiled
def _apply(start: int, stop: int, pointers: Array, columns: Array, data: Array, values: Array, out: Array) -> None:
    rows, inner = out.shape[1], out.shape[2]
    if inner == 1:
        for line in range(start, stop):
            for row in range(rows):
                total = 0.0
                for entry in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
                    total += data[entry] * values[line, np.uint64(columns[entry]), 0]
                out[line, row, 0] = total
        return
    for task in range(start, stop):
        line, row = task // rows, task % rows
        target = out[line, row]
        for k in range(inner):
            target[k] = 0.0
        for entry in range(pointers[row], pointers[row + 1]):
            weight, source = data[entry], values[line, columns[entry]]
            for k in range(inner):
                target[k] += weight * source[k]


def apply_along(matrix: Matrix, values: Array, axis: int) -> Array:
    """Apply a CSR matrix to every grid line of one axis."""
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    source = np.require(values, requirements=["C", "W"]).reshape(
        math.prod(before), values.shape[axis], math.prod(after)
    )
    out = np.empty((len(source), matrix.shape[0], source.shape[2]))
    parts = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
    run_parallel(_apply, len(out) * (1 if out.shape[2] == 1 else out.shape[1]), out.size, *parts, source, out)
    return out.reshape(*before, -1, *after)


@_compiled
def assemble_lines(
    start: int,
    stop: int,
    counting: bool,
    shape: Array,
    terms: Array,
    bands: Array,
    weights: Array,
    slots: Array,
    coefficients: Array,
    most: int,
    pointers: Array,
    columns: Array,
    data: Array,
) -> None:
    """Count or fill the CSR rows of the grid lines ``start`` to ``stop`` of one field. Lines run along the last axis.

    ``terms[t]`` holds where the term's three bands start, the number of its field's first column, that field's
    strides along the first two axes, and where its coefficients start. ``bands[r]`` holds a 1D row's first column,
    its end column, and where its entries start in ``weights`` and ``slots``. An entry of the matrix is the product
    of three weights and of the coefficient at the sum of their slots.
    """
    length = shape[2]
    base = np.empty(most, np.int64)
    band = np.empty(most, np.int64)
    slot = np.empty(most, np.int64)
    weight = np.empty(most)
    rank = np.empty(most, np.int64)
    low = np.empty(length, np.int64)
    high = np.empty(length, np.int64)
    cursor = np.empty(length, np.int64)
    for line in range(start, stop):
        # Which grid lines does this one read? List them in the order of their columns.
        found = 0
        for t in range(len(terms)):
            i, j = terms[t, 0] + line // shape[1], terms[t, 1] + line % shape[1]
            for a in range(bands[i, 1] - bands[i, 0]):
                for b in range(bands[j, 1] - bands[j, 0]):
                    p, q = bands[i, 2] + a, bands[j, 2] + b
                    if weights[p] * weights[q] != 0:
                        base[found] = terms[t, 3] + (bands[i, 0] + a) * terms[t, 4] + (bands[j, 0] + b) * terms[t, 5]
                        band[found], slot[found] = terms[t, 2], terms[t, 6] + slots[p] + slots[q]
                        weight[found] = weights[p] * weights[q]
                        place = found
                        while place and base[rank[place - 1]] > base[found]:
                            rank[place] = rank[place - 1]
                            place -= 1
                        rank[place] = found
                        found += 1
        for k in range(length):
            cursor[k] = 0 if counting else pointers[line * length + k]
        first = 0
        while first < found:
            last = first
            while last < found and base[rank[last]] == base[rank[first]]:
                last += 1
            for k in range(length):
                low[k], high[k] = 2**62, 0
            for member in range(first, last):
                rows = bands[band[rank[member]] :]
                for k in range(length):
                    if rows[k, 1] > rows[k, 0]:
                        low[k], high[k] = min(low[k], rows[k, 0]), max(high[k], rows[k, 1])
            if not counting:
                for k in range(length):
                    for c in range(low[k], high[k]):
                        columns[np.uint64(cursor[k] + c - low[k])] = base[rank[first]] + c
                for member in range(first, last):
                    rows, factor, offset = bands[band[rank[member]] :], weight[rank[member]], slot[rank[member]]
                    for k in range(length):
                        shift = cursor[k] + rows[k, 0] - low[k]
                        for c in range(rows[k, 1] - rows[k, 0]):
                            entry = np.uint64(rows[k, 2] + c)
                            value = factor * weights[entry] * coefficients[np.uint64(offset + slots[entry])]
                            data[np.uint64(shift + c)] += value
            for k in range(length):
                cursor[k] += max(high[k] - low[k], 0)
            first = last
        if counting:
            for k in range(length):
                pointers[line * length + k] = cursor[k]
