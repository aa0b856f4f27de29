"""Where the cases run: on local processes, on any executor, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

from fdsolver.errors import FdsolverError, InputError, SolveError
from fdsolver.sweeps.table import CRASHED, FAILED, OK, Case

Point: TypeAlias = dict[str, float]
Job: TypeAlias = Callable[[Point], Case]
Cases: TypeAlias = Generator[Case, None, None]


def _line(text: str) -> str:
    return " ".join(text.split())[:2000]


def solve_case(problem: Any, options: Mapping[str, Any], point: Point) -> Case:
    """One row. Whatever goes wrong becomes its message."""
    try:
        solution = problem.with_parameters(**point).solve(**options)
    except FdsolverError as error:
        return Case(point, FAILED, message=_line(f"{error.key}{': ' * bool(error.key)}{error.cause} {error.remedy}"))
    except Exception as error:  # a user's function may raise anything, and the other cases must go on
        return Case(point, FAILED, message=_line(f"{type(error).__name__}: {error}"))
    return Case(point, OK, dict(solution.results), _line(" ".join(solution.warnings)))


def _crashed(point: Point, error: BaseException) -> Case:
    return Case(point, CRASHED, message=_line(f"{type(error).__name__}: {error}"))


def _finished(executor: Any, job: Job, waiting: deque[Point], window: int) -> Iterator[tuple[Point, Any]]:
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


def on_executor(executor: Any, job: Job, points: list[Point]) -> Cases:
    """Run on an executor or a Dask client that the caller owns."""
    executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if not hasattr(executor, "submit"):
        raise InputError("this is not an executor.", "Give a concurrent.futures executor or a Dask client.")
    waiting, lost = deque(points), False
    for point, outcome in _finished(executor, job, waiting, 2000):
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


def _start_worker(lifeline: Any) -> None:
    """Leave interrupts to the parent, and end as soon as it closes the lifeline or dies."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _pool(count: int) -> Iterator[ProcessPoolExecutor]:
    context = multiprocessing.get_context("spawn")
    theirs, ours = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _start_worker, (theirs,))
    try:
        yield pool
    except BaseException:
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
    waiting, suspects, proven = deque(points), deque[Point](), False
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
