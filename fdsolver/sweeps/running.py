"""Running a sweep, and resuming one."""

from __future__ import annotations

import itertools
import math
import multiprocessing
import sys
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from fdsolver.errors import InputError, check_names, located
from fdsolver.expressions.scope import Scope, check_name
from fdsolver.structures.base import Model, Structure, problem_of
from fdsolver.support.atomic import PathLike, check_target
from fdsolver.support.progress import progress
from fdsolver.support.threads import thread_count
from fdsolver.sweeps.fingerprint import fingerprint
from fdsolver.sweeps.storage import Recorder, locked, read_cases
from fdsolver.sweeps.table import CRASHED, OK, RESERVED, Case, Table
from fdsolver.sweeps.workers import DaskClient, on_cluster, on_executor, on_processes, solve_case

MOST_CASES = 100_000


def sweep(
    problem: Model,
    vary: Mapping[str, object],
    *,
    out: PathLike | None = None,
    workers: int | None = None,
    executor: Executor | DaskClient | None = None,
    scheduler: str | None = None,
    retry: bool = False,
    **options: Any,
) -> Table:
    """The results of a problem at every combination of some parameters' values.

    Parameters
    ----------
    vary : dict
        For each parameter a list of values, or text: "1,2,5", "first:last:count" or "first:last:count:log".
    out : path
        A CSV file that gets each row as it finishes. If it exists, its rows are kept and not solved again.
    workers : int
        The number of local processes; by default one for each core. With 1, the cases run in this process.
    executor, scheduler
        In place of local processes: a ``concurrent.futures`` executor or Dask client, or a Dask scheduler's address.
    retry : bool
        Whether to solve the stored cases that failed again.
    **options
        Those of `Problem.solve`.

    Examples
    --------
    >>> import fdsolver as fd
    >>> keys = {"unknowns": ["u"], "domain": {"x": (0, 1)}, "parameters": {"p": 1}, "report": {"sag": "at(u, 0.5)"}}
    >>> rope = fd.Problem(["-u'' = p"], {"default": ["u = 0"]}, **keys)
    >>> [round(sag, 9) for sag in fd.sweep(rope, {"p": [1, 2]}, workers=1)["sag"]]
    [0.125, 0.25]
    """
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        sys.exit(1)  # a new worker is running the caller's unguarded script; the parent will do the work itself
    if sum(choice is not None for choice in (workers, executor, scheduler)) > 1:
        raise InputError("workers, executor and scheduler exclude each other.", "Give one of them.")
    values = _read_values(problem, vary)
    _check_options(problem, options)
    names = tuple(values)
    path = None if out is None else check_target(out, (".csv",))
    count = thread_count() if workers is None else Scope(None).whole(workers, "workers")
    grid = list(itertools.product(*values.values()))
    ranks = {key: k for k, key in enumerate(grid)}
    table = Table(names, [], "p" + fingerprint(problem, names, options), problem.title)
    recorder = Recorder(table, path)

    def key_of(case: Case) -> tuple[float, ...]:
        return tuple(case.parameters[name] for name in names)

    with locked(path):
        kept = {}
        if path and path.exists():
            stored = {key_of(case): case for case in read_cases(path, table.fingerprint)}
            kept = {key: case for key, case in stored.items() if key not in ranks or _stands(case, retry)}
            table.cases.extend(kept.values())
            recorder.save()
        points = [dict(zip(names, key)) for key in grid if key not in kept]
        here = executor is None and scheduler is None and min(count, len(points)) <= 1
        job = partial(solve_case, problem, options if here else {"threads": 1, **options})
        if here or not points:
            cases = (job(point) for point in points)
        elif executor is not None:
            cases = on_executor(executor, job, points)
        elif scheduler is not None:
            cases = on_cluster(scheduler, job, points)
        else:
            cases = on_processes(min(count, len(points)), job, points, table.warnings)
        with progress("sweeping", delay=0) as update, closing(cases):
            update(0.0, "waiting for the first case")
            for done, case in enumerate(cases, len(grid) - len(points) + 1):
                recorder.add(case)
                update(done / len(grid), f"{done} of {len(grid)} cases")
        table.cases.sort(key=lambda case: ranks.get(key_of(case), len(grid)))
        recorder.save()
    if others := len(table.cases) - len(grid):
        table.warnings.append(f"The file also keeps {others} row(s) for other values, after these.")
        del table.cases[len(grid) :]
    if failed := sum(case.status != OK for case in table.cases):
        table.warnings.append(f"{failed} of {len(grid)} cases failed; their rows say why.")
    return table


def _stands(case: Case, retry: bool) -> bool:
    """Whether a stored case needs no second try."""
    return case.status == OK if retry else case.status != CRASHED


def _read_values(problem: Model, vary: object) -> dict[str, list[float]]:
    stated = problem_of(problem)
    if not (isinstance(vary, Mapping) and vary):
        raise InputError("nothing is varied.", "Name a parameter and its values, such as --vary a=1,2,5 or a=0:1:11.")
    if isinstance(problem, Structure):
        known = [check_name(name) for name in problem.arguments.get("parameters") or ()]
    else:
        known = list(stated.definition.parameters)
    with located("vary"):
        check_names(map(check_name, vary), known, "parameter")
        if taken := set(vary) & set(RESERVED):
            raise InputError(f"{taken.pop()} is a column of every table.", "Rename the parameter.")
    values = {}
    for name, given in vary.items():
        with located(f"vary.{name}"):
            values[check_name(name)] = list(dict.fromkeys(_numbers(given)))
    if not 0 < math.prod(map(len, values.values())) <= MOST_CASES:
        raise InputError(f"a sweep takes from 1 case to the limit of {MOST_CASES}.", "Change the values.", key="vary")
    return values


def _numbers(given: object) -> list[float]:
    if isinstance(given, str):
        if ":" in given:
            return _range(given)
        given = given.split(",")
    listed = given if isinstance(given, Iterable) else [given]
    scope = Scope(None)
    return [scope.number(value) for value in itertools.islice(listed, MOST_CASES + 1)]


def _range(text: str) -> list[float]:
    scope = Scope(None)
    parts = [part.strip() for part in text.split(":")]
    logarithmic = parts[3:] == ["log"]
    if not (len(parts) == 3 or logarithmic) or (count := scope.whole(parts[2], least=2)) > MOST_CASES:
        raise InputError(f"{text!r} is not a range of up to {MOST_CASES} values.", "Write first:last:count[:log].")
    first, last = scope.number(parts[0]), scope.number(parts[1])
    if logarithmic and first * last <= 0:
        raise InputError("a logarithmic range cannot reach zero.", "Give two ends of one sign.")
    values = np.geomspace(first, last, count) if logarithmic else np.linspace(first, last, count)
    return [float(f"{value:.15g}") for value in values]  # 0.3, and not 0.30000000000000004


def _check_options(problem: Model, options: Mapping[str, object]) -> None:
    """Refuse at once what would spoil every row."""
    stated = problem_of(problem)
    if "modes" in options:
        return
    read = stated.definition.prepare(options)[1]
    if stated is problem and not (stated.definition.report or read.eigenvalue or read.follow):
        raise InputError("there are no results to tabulate.", "List them in [report].")
