"""Progress on a terminal; silence in a pipe."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_display: ContextVar[list[Progress] | None] = ContextVar("display", default=None)  # empty until a bar is due


@contextmanager
def progress(title: str, delay: float = 0.7) -> Iterator[Callable[[float | None, str], None]]:
    """Yield ``update(fraction, detail)``. The bar appears after ``delay`` seconds; nested bars share a display."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda fraction, detail: None
        return
    start, task, outer = time.monotonic(), None, _display.get()
    shared = [] if outer is None else outer

    def update(fraction: float | None, detail: str) -> None:
        nonlocal task
        if time.monotonic() - start < delay:
            return
        if not shared:
            shared.append(_start_display())
        if task is None:
            task = shared[0].add_task(f"{title}: {detail}", total=None if fraction is None else 1.0)
        shared[0].update(task, completed=fraction or 0.0, description=f"{title}: {detail}")

    with ExitStack() as cleanup:
        cleanup.callback(_display.reset, _display.set(shared))
        try:
            yield update
        finally:
            if task is not None:
                shared[0].remove_task(task)
            if outer is None and shared:
                shared[0].stop()


def _start_display() -> Progress:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    display = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    display.start()
    display.console.show_cursor()  # a process that is killed would leave it hidden
    return display
