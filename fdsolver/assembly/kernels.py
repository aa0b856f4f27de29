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

from fdsolver.support.arrays import Array, Matrix
from fdsolver.support.threads import thread_count

_announced = threading.Event()


def _compiled(function: Callable[..., Any]) -> Any:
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
        flat, flat_out = values.reshape(values.shape[:2]), out.reshape(out.shape[:2])
        for a in range(start, stop, 4):  # four lines at a time share the reading of the matrix
            b, c, d = min(a + 1, stop - 1), min(a + 2, stop - 1), min(a + 3, stop - 1)
            from_a, from_b, from_c, from_d = flat[a], flat[b], flat[c], flat[d]
            for row in range(rows):
                sum_a = sum_b = sum_c = sum_d = 0.0
                for entry in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
                    weight, column = data[entry], np.uint64(columns[entry])
                    sum_a, sum_b = sum_a + weight * from_a[column], sum_b + weight * from_b[column]
                    sum_c, sum_d = sum_c + weight * from_c[column], sum_d + weight * from_d[column]
                flat_out[a, row], flat_out[b, row], flat_out[c, row], flat_out[d, row] = sum_a, sum_b, sum_c, sum_d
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
def _plan_line(kinds: Array, found: int, bands: Array, length: int) -> tuple[Array, Array, Array, Array]:
    """The layout of one grid line's rows, which merges the bands that read the same line.

    ``kinds`` holds twice each band's start, plus one where it reads another line than the band before. Returns the
    entries in each row; for each entry, a band that reads its line and its place on that line; and for each entry of
    each band, the entry that it adds to.
    """
    counts, low, high = np.zeros(length, np.int64), np.empty(length, np.int64), np.empty(length, np.int64)
    cursor = np.empty(length, np.int64)
    sources = offsets = targets = np.empty(0, np.int64)
    for placing in (False, True):
        first = done = 0
        while first < found:
            last = first + 1
            while last < found and kinds[last] % 2 == 0:
                last += 1
            for k in range(length):
                low[k], high[k] = 2**62, 0
                for m in range(first, last):
                    row = kinds[m] // 2 + k
                    if bands[row, 1] > bands[row, 0]:
                        low[k], high[k] = min(low[k], bands[row, 0]), max(high[k], bands[row, 1])
            for m in range(first, last):
                for k in range(length):
                    for column in range(bands[kinds[m] // 2 + k, 0], bands[kinds[m] // 2 + k, 1]):
                        if placing:
                            targets[done] = cursor[k] + column - low[k]
                        done += 1
            for k in range(length):
                for column in range(low[k], high[k]):
                    if placing:
                        sources[cursor[k]], offsets[cursor[k]] = first, column
                        cursor[k] += 1
                    else:
                        counts[k] += 1
            first = last
        if not placing:
            total = 0
            for k in range(length):
                cursor[k], total = total, total + counts[k]
            sources, offsets, targets = np.empty(total, np.int64), np.empty(total, np.int64), np.empty(done, np.int64)
    return counts, sources, offsets, targets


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
    length, planned = shape[2], -1
    base, band, slot = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
    rank, weight = np.empty(most, np.int64), np.empty(most)
    kinds = np.empty(most, np.int64)
    counts = sources = offsets = targets = np.empty(0, np.int64)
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
        # Most lines are laid out like the one before.
        same = found == planned
        for m in range(found):
            kind = 2 * band[rank[m]] + (m == 0 or base[rank[m]] != base[rank[m - 1]])
            same, kinds[m] = same and kinds[m] == kind, kind
        if not same:
            planned = found
            counts, sources, offsets, targets = _plan_line(kinds, found, bands, length)
        if counting:
            for k in range(length):
                pointers[line * length + k] = counts[k]
            continue
        own_columns, own_data, done = columns[pointers[line * length] :], data[pointers[line * length] :], 0
        for place in range(len(sources)):
            own_columns[place] = base[np.uint64(rank[np.uint64(sources[place])])] + offsets[place]
            own_data[place] = 0.0
        for m in range(found):
            first, last = bands[band[rank[m]]], bands[band[rank[m]] + length - 1]
            factor, values, entries = (
                weight[rank[m]],
                coefficients[slot[rank[m]] :],
                last[2] + last[1] - last[0] - first[2],
            )
            own_weights, own_slots, own_targets = weights[first[2] :], slots[first[2] :], targets[done:]
            for e in range(entries):
                own_data[np.uint64(own_targets[e])] += factor * own_weights[e] * values[np.uint64(own_slots[e])]
            done += entries
