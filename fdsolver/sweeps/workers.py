"""Where the cases run: on local processes, on any executor, or on a Dask cluster."""

from __future__ import annotations

import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from multiprocessing.context import SpawnContext, SpawnProcess
from typing import Any, Protocol, TypeAlias, runtime_checkable

from fdsolver.errors import FdsolverError, InputError, SolveError
from fdsolver.structures.base import Model
from fdsolver.sweeps.table import CRASHED, FAILED, OK, Case

Point: TypeAlias = dict[str, float]
Job: TypeAlias = Callable[[Point], Case]
Cases: TypeAlias = Generator[Case, None, None]

_WINDOWS_WORKERS = 61  # Windows waits on at most 63 objects at a time, and the pool needs two for itself
_MESSAGE_CHARACTERS = 2000  # enough for any cause and remedy, and well within a spreadsheet's cell
_SUBMITTED = 2000  # cases that a foreign executor holds at a time: enough to fill a cluster, few enough to wait on


@runtime_checkable
class DaskClient(Protocol):
    """What is used of a Dask client."""

    def get_executor(self, *, pure: bool) -> Executor: ...


def _line(text: str) -> str:
    return " ".join(text.split())[:_MESSAGE_CHARACTERS]


def solve_case(problem: Model, options: Mapping[str, object], point: Point) -> Case:
    """One row. Whatever goes wrong becomes its message."""
    try:
        solution = problem.with_parameters(**point).solve(**options)
    except FdsolverError as error:
        cause = f"{error.key}: {error.cause}" if error.key else error.cause
        return Case(point, FAILED, message=_line(f"{cause} {error.remedy}"))
    except Exception as error:  # a user's function may raise anything, and the other cases must go on
        return Case(point, FAILED, message=_line(f"{type(error).__name__}: {error}"))
    return Case(point, OK, dict(solution.results), _line(" ".join(solution.warnings)))


def _crashed(point: Point, error: BaseException) -> Case:
    return Case(point, CRASHED, message=_line(f"{type(error).__name__}: {error}"))


def _finished(
    executor: Executor, job: Job, waiting: deque[Point], window: int
) -> Iterator[tuple[Point, Case | BaseException]]:
    """Each point with its case or its exception, as they finish. A broken executor leaves the rest waiting."""
    running: dict[Future[Case], Point] = {}
    try:
        while True:
            with suppress(BrokenExecutor):
                while waiting and len(running) < window:
                    future = executor.submit(job, waiting[0])
                    running[future] = waiting.popleft()
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                point = running.pop(future)
                yield point, CancelledError() if future.cancelled() else future.exception() or future.result()
    finally:
        for future in running:
            future.cancel()


def on_executor(executor: Executor | DaskClient, job: Job, points: list[Point]) -> Cases:
    """Run on an executor or a Dask client that the caller owns."""
    if isinstance(executor, DaskClient):
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise InputError("this is not an executor.", "Give a concurrent.futures executor or a Dask client.")
    waiting, lost = deque(points), False
    for point, outcome in _finished(executor, job, waiting, _SUBMITTED):
        if isinstance(outcome, BrokenExecutor | CancelledError):
            lost = True
            waiting.clear()
        else:
            yield outcome if isinstance(outcome, Case) else _crashed(point, outcome)
    if lost or waiting:
        raise SolveError("the executor or the cluster stopped.", "Run the sweep again: it resumes from its file.")


def on_cluster(address: str, job: Job, points: list[Point], timeout: float = 10.0) -> Cases:
    """Run on the Dask scheduler at this address. It hands the cases of a lost worker to the others."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask.", 'Install it with: pip install "fdsolver[dask]"') from None
    try:
        client = Client(address, timeout=timeout, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address}: {error}.", "Give the address that `dask scheduler` prints."
        ) from None
    with client:
        yield from on_executor(client, job, points)


def _start_worker(lifeline: Connection) -> None:
    """Leave interrupts to the parent, and end as soon as it closes the lifeline or dies."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class _Worker(SpawnProcess):
    """A process that does not hear Ctrl-C while it imports, before it has set itself to ignore it."""

    def start(self) -> None:
        if sys.platform == "win32":
            super().start()
            return
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # a new process inherits the mask
        try:
            super().start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


class _Spawner(SpawnContext):
    """Keeps the ``workers`` that a pool starts, since the pool offers no way to kill them."""

    def __init__(self) -> None:
        self.workers: list[_Worker] = []

    def Process(self, **arguments: Any) -> _Worker:  # type: ignore[override]
        self.workers.append(_Worker(**arguments))
        return self.workers[-1]


@contextmanager
def _pool(count: int) -> Iterator[ProcessPoolExecutor]:
    context = _Spawner()
    theirs, ours = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _start_worker, (theirs,))
    try:
        yield pool
    except BaseException:  # a worker may be deep in a call that nothing else would stop
        for worker in context.workers:
            if worker.pid is not None:
                worker.kill()
        ours.close()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
        ours.close()
        theirs.close()


def _can_send(pool: ProcessPoolExecutor, job: Job) -> bool:
    try:
        pickle.dumps(job)
        return pool.submit(callable, job).result()
    except (BrokenExecutor, pickle.PicklingError, AttributeError, TypeError):
        return False


def on_processes(count: int, job: Job, points: list[Point], warnings: list[str]) -> Cases:
    """Run on processes of our own. When one dies, the cases then under way are tried again, each alone."""
    if sys.platform == "win32":
        count = min(count, _WINDOWS_WORKERS)
    waiting, suspects = deque(points), deque[Point]()
    proven = False  # whether a worker has been seen to receive the job
    while waiting or suspects:
        alone = bool(suspects)
        with _pool(1 if alone else count) as pool:
            if not (proven := proven or _can_send(pool, job)):
                break
            for point, outcome in _finished(pool, job, suspects or waiting, 1 if alone else 2 * count):
                if isinstance(outcome, BrokenExecutor) and not alone:
                    suspects.append(point)
                else:
                    yield outcome if isinstance(outcome, Case) else _crashed(point, outcome)
    if waiting:
        warnings.append(
            "The cases ran in this process, because others could not be given the problem. Define its functions in "
            'a module, and call sweep under if __name__ == "__main__".'
        )
        yield from map(job, waiting)
