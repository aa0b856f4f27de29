"""Running the command in a child process, so that it can always be stopped and always gives a true status.

Python cannot interrupt a call into LAPACK or SuperLU, and it cannot catch a library that ends the process, as OpenBLAS
does with status 1 when memory is short. A parent that only waits can deal with both. It starts the child before NumPy
is imported, which makes a fork quick and safe.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from time import monotonic

from fdsolver.cli.status import INTERRUPTED, NO_ANSWER, SIGNALED, Output, say
from fdsolver.support import atomic

_GRACE = 0.8  # seconds in which an interrupted child may stop by itself, before it is killed
_POLL = 0.05  # seconds between looks at the signals received
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_context = multiprocessing.get_context("spawn") if sys.platform == "win32" else multiprocessing.get_context("fork")


def supervise(work: Callable[[], int]) -> int:
    """Do the work in a child process, and return its status. The child's temporary files do not outlive it."""
    received: list[int] = []
    _on_stop_signals(lambda number, _: received.append(number))
    try:
        reports, theirs = _context.Pipe(duplex=False)
        child = _context.Process(target=_work_and_report, args=(work, theirs), name="fdsolver")
        child.start()
    except OSError:  # no further process is allowed
        _on_stop_signals(signal.default_int_handler)
        return work()
    theirs.close()
    status, temporary = _follow(child, reports, received)
    if status is None and sys.stderr and sys.stderr.isatty():
        say("")  # to end the line of a progress bar
    for path in temporary:
        with suppress(OSError):
            path.unlink()
    if received and status in (None, INTERRUPTED):
        if status is None:
            say("interrupted.")
        status = SIGNALED + received[0]
    elif status is None:
        say(f"error: {_sudden_end(child.exitcode or 0)}")
        status = NO_ANSWER
    _drop_failed_streams()
    return status


def _follow(child: BaseProcess, reports: Connection, received: list[int]) -> tuple[int | None, set[Path]]:
    """Wait for the child's end, or bring it about after a signal. Returns its status, if any, and the files it left."""
    status, temporary = None, set[Path]()
    deadline, listening = None, True
    while listening or child.is_alive():
        if received and deadline is None:
            deadline = monotonic() + _GRACE
            if sys.platform != "win32":  # there the console has interrupted the child too, and this would kill it
                child.terminate()
        if deadline is not None and monotonic() > deadline:
            child.kill()
        if not listening:
            child.join(_POLL)
        elif reports.poll(_POLL):
            try:
                report = reports.recv()
            except (EOFError, OSError):
                listening = False
            else:
                status, temporary = (report, temporary) if isinstance(report, int) else (status, report)
    return status, temporary


def _sudden_end(code: int) -> str:
    how = f"by signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"with code {code}"
    return f"the computation ended abruptly ({how}).\nIf memory ran out, use fewer cells or a looser tolerance."


def _work_and_report(work: Callable[[], int], reports: Connection) -> None:
    """The child. It reports the set of its temporary files whenever that changes, and at last its status."""

    def interrupt(*_: object) -> None:
        _on_stop_signals(lambda *_: None)  # a second signal must not cut the cleaning up short
        raise KeyboardInterrupt

    threading.Thread(target=_end_with_parent, daemon=True).start()
    atomic.watch_temporary_files(reports.send)
    try:
        _on_stop_signals(interrupt)
        status = work()
        _on_stop_signals(lambda *_: None)
    except KeyboardInterrupt:
        status = INTERRUPTED
    reports.send(status)
    _drop_failed_streams()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    wait([parent.sentinel])
    os._exit(NO_ANSWER)


def _on_stop_signals(handler: Callable[..., object]) -> None:
    for number in _STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as nohup asks
            signal.signal(number, handler)


def _drop_failed_streams() -> None:
    """Let go of a stream that cannot be written. Python would try it again as it exits, and change the status."""
    for name in ("stdout", "stderr"):
        stream = Output(getattr(sys, name))
        stream.flush()
        if stream.failure:
            setattr(sys, name, None)
