"""The Numba kernels. They are compiled on first use, cached on disk, and run on all allowed threads."""

from __future__ import annotations

import math
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Protocol, cast

import numba
import numpy as np
from numba.core import event

from fdsolver.support.arrays import Array, Matrix
from fdsolver.support.threads import thread_count

_THREADED_WORK = 500_000  # operations below which starting threads costs more than they gain
_announced = threading.Event()

# The columns of the tables of `assemble_lines`. A band is a 1D matrix in which each row is one run of columns.
_X_BAND, _Y_BAND, _Z_BAND = 0, 1, 2  # of a term: where its three bands start in the table of rows
_FIRST_COLUMN, _X_STRIDE, _Y_STRIDE = 3, 4, 5  # of a term: how its field's unknowns are numbered
_COEFFICIENTS = 6  # of a term: where its coefficients start
_LOW, _HIGH, _ENTRIES = 0, 1, 2  # of a band's row: its first column, its end column, and where its entries start
_NO_COLUMN = 2**62  # beyond every column


class Kernel(Protocol):
    """A function that Numba compiles when it is first called. ``signatures`` is empty until then."""

    signatures: Sequence[object]
    __call__: Callable[..., tuple[Array, ...]]


def _compiled(function: Callable[..., object]) -> Kernel:
    """Compile a function. In its inner loops an unsigned index spares Numba's test for a negative one."""
    try:
        return cast(Kernel, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # no folder can be written, so compile in each process
        return cast(Kernel, numba.njit(nogil=True, error_model="numpy")(function))


class _Notice(event.Listener):  # type: ignore[misc]
    """Says why the first run waits."""

    def on_start(self, _: object) -> None:
        if not _announced.is_set() and sys.stderr:
            _announced.set()
            with suppress(OSError):  # a notice is not worth a failed solve
                sys.stderr.write("fdsolver: compiling its kernels, which takes a few seconds; later runs reuse them.\n")

    def on_end(self, _: object) -> None:
        pass


def run_parallel(kernel: Kernel, count: int, work: int, *args: object) -> None:
    """Call ``kernel(start, stop, *args)`` over ``range(count)``, split among threads if the work is large.

    Plain threads on kernels that release the GIL compile several times faster than Numba's own parallel loops, and
    are safe to use after a fork and from the threads of an executor.
    """
    if not kernel.signatures:
        with event.install_listener("numba:compile", _Notice()):
            kernel(0, 0, *args)
    threads = min(thread_count(), count) if work > _THREADED_WORK else 1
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
    """A CSR matrix times the middle axis of ``values``. A task is one line if the last axis is trivial, else a row."""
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
    shape = math.prod(before), values.shape[axis], math.prod(after)
    source = np.require(values, requirements=["C", "W"]).reshape(shape)
    out = np.empty((shape[0], matrix.shape[0], shape[2]))
    tasks = shape[0] if shape[2] == 1 else shape[0] * matrix.shape[0]
    parts = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
    run_parallel(_apply, tasks, out.size, *parts, source, out)
    return out.reshape(*before, -1, *after)


@_compiled
def _merged_runs(starts: Array, opens: Array, bands: Array, length: int) -> tuple[Array, Array]:
    """For each line that is read and each row: the first and the end column that any of the line's bands reaches."""
    low, high = np.empty((len(starts), length), np.int64), np.empty((len(starts), length), np.int64)
    first = 0  # a line's results are kept under its first band
    for m in range(len(starts)):
        if opens[m]:
            first = m
        for k in range(length):
            low[m, k], high[m, k] = _NO_COLUMN, 0
            row = starts[m] + k
            if bands[row, _HIGH] > bands[row, _LOW]:
                low[first, k] = min(low[first, k], bands[row, _LOW])
                high[first, k] = max(high[first, k], bands[row, _HIGH])
    return low, high


@_compiled
def _plan_line(starts: Array, opens: Array, bands: Array, length: int) -> tuple[Array, Array, Array, Array]:
    """The layout of one grid line's rows, which merges the bands that read the same line.

    ``starts`` says where each band starts, and ``opens`` whether it reads another line than the band before. Returns
    the entries in each row; for each entry, a band that reads its line and its place on that line; and for each entry
    of each band, the entry that it adds to.
    """
    low, high = _merged_runs(starts, opens, bands, length)
    counts, cursor = np.empty(length, np.int64), np.empty(length, np.int64)
    total = band_entries = 0
    for k in range(length):
        cursor[k] = total
        for m in range(len(starts)):
            total += max(0, high[m, k] - low[m, k])
            band_entries += bands[starts[m] + k, _HIGH] - bands[starts[m] + k, _LOW]
        counts[k] = total - cursor[k]

    sources, offsets = np.empty(total, np.int64), np.empty(total, np.int64)
    targets, shift = np.empty(band_entries, np.int64), np.empty(length, np.int64)
    done = 0
    for m in range(len(starts)):
        for k in range(length):
            if opens[m]:
                shift[k] = cursor[k] - low[m, k]  # from a column of this line to its entry
                for column in range(low[m, k], high[m, k]):
                    sources[cursor[k]], offsets[cursor[k]] = m, column
                    cursor[k] += 1
            for column in range(bands[starts[m] + k, _LOW], bands[starts[m] + k, _HIGH]):
                targets[done] = shift[k] + column
                done += 1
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

    ``terms`` has a row for each term, and ``bands`` one for each row of each band. An entry of the matrix is the
    product of three ``weights`` and of the coefficient at the sum of their ``slots``. No line reads more than ``most``
    others, counted once for each term.
    """
    length = shape[2]
    # For each line that a term reads: its first column, the band along it, and the slot and weight of the other axes.
    base, band, slot = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
    weight = np.empty(most)
    rank = np.empty(most, np.int64)  # those lines in the order of their columns
    starts, opens, planned = np.empty(most, np.int64), np.empty(most, np.int64), -1
    counts = sources = offsets = targets = np.empty(0, np.int64)
    for line in range(start, stop):
        # Which grid lines does this one read?
        found = 0
        for t in range(len(terms)):
            i, j = terms[t, _X_BAND] + line // shape[1], terms[t, _Y_BAND] + line % shape[1]
            for x in range(bands[i, _LOW], bands[i, _HIGH]):
                for y in range(bands[j, _LOW], bands[j, _HIGH]):
                    p, q = bands[i, _ENTRIES] + x - bands[i, _LOW], bands[j, _ENTRIES] + y - bands[j, _LOW]
                    if weights[p] * weights[q] == 0:
                        continue
                    base[found] = terms[t, _FIRST_COLUMN] + x * terms[t, _X_STRIDE] + y * terms[t, _Y_STRIDE]
                    band[found] = terms[t, _Z_BAND]
                    slot[found] = terms[t, _COEFFICIENTS] + slots[p] + slots[q]
                    weight[found] = weights[p] * weights[q]
                    place = found  # an insertion sort
                    while place and base[rank[place - 1]] > base[found]:
                        rank[place] = rank[place - 1]
                        place -= 1
                    rank[place] = found
                    found += 1

        # Most lines are laid out like the one before.
        same = found == planned
        for m in range(found):
            new_line = m == 0 or base[rank[m]] != base[rank[m - 1]]
            same = same and starts[m] == band[rank[m]] and opens[m] == new_line
            starts[m], opens[m] = band[rank[m]], new_line
        if not same:
            planned = found
            counts, sources, offsets, targets = _plan_line(starts[:found], opens, bands, length)
        if counting:
            for k in range(length):
                pointers[line * length + k] = counts[k]
            continue

        own_columns, own_data = columns[pointers[line * length] :], data[pointers[line * length] :]
        for place in range(len(sources)):
            own_columns[place] = base[np.uint64(rank[np.uint64(sources[place])])] + offsets[place]
            own_data[place] = 0.0
        done = 0
        for m in range(found):
            first, last = bands[starts[m], _ENTRIES], bands[starts[m] + length - 1]
            entries = last[_ENTRIES] + last[_HIGH] - last[_LOW] - first
            factor, values = weight[rank[m]], coefficients[slot[rank[m]] :]
            own_weights, own_slots, own_targets = weights[first:], slots[first:], targets[done:]
            for e in range(entries):
                own_data[np.uint64(own_targets[e])] += factor * own_weights[e] * values[np.uint64(own_slots[e])]
            done += entries
