"""How many threads the kernels, the transforms and BLAS may use."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from fdsolver.errors import InputError

_chosen: ContextVar[int | None] = ContextVar("threads", default=None)


def _requested() -> int | None:
    setting = os.environ.get("FDSOLVER_THREADS", "")
    if setting and not (setting.isdecimal() and int(setting) > 0):
        raise InputError(f"FDSOLVER_THREADS is {setting!r}.", "Set it to a positive whole number, or unset it.")
    return _chosen.get() or (int(setting) if setting else None)


def thread_count() -> int:
    """The ``threads`` option of the running solve, else FDSOLVER_THREADS, else every core that we may use."""
    return _requested() or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Limit the threads within a block. BLAS is left as it is unless a count was asked for."""
    token = _chosen.set(count or _chosen.get())
    try:
        if _requested() is None:
            yield
        else:
            from threadpoolctl import threadpool_limits

            with threadpool_limits(_requested()):
                yield
    finally:
        _chosen.reset(token)
