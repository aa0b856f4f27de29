"""The test problems of Cash and Mazzia, with easy and hard parameters and no guess, beside SciPy's ``solve_bvp``."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import fdsolver as fd
from validation.references.cash_mazzia import CASES, Case, at_spot, reference, scipy_run
from validation.study import Check, Study, Table

TOL = 1e-6
_RIGHT = 10 * TOL  # the relative error up to which an answer of solve_bvp counts; its tolerance is on the residual
_ILL_CONDITIONED = {("35", "0.01")}  # it magnifies a change of the data exp(1/(2 eps)) = 5e21 times
_FLOOR = 1e-3  # a value is judged against its own size, but no less than this


class Run(NamedTuple):
    """One problem at one value of its parameter."""

    number: int
    case: Case
    eps: float

    def solve(self) -> fd.Solution:
        """By fdsolver, from the equations as on paper."""
        case, spot = self.case, self.case.spot(self.eps)
        ends = [[f"{name} = {value!r}" for name, value in end.items()] for end in case.given(self.eps)]
        return fd.Problem(
            case.equations,
            dict(zip(("x_min", "x_max"), ends)),
            unknowns=[name for name in case.components if "'" not in name],
            domain={"x": case.interval},
            parameters={"eps": self.eps},
            report={"y": f"at(y, {spot!r})", "slope": f"at(y', {spot!r})"},
        ).solve(tol=TOL)


def runs() -> Iterator[Run]:
    """All seventy."""
    return (Run(number, case, eps) for number, case in CASES.items() for eps in (case.easy, case.hard))


def by_peer(run: Run, right: np.ndarray) -> str:
    """How ``solve_bvp`` fares."""
    try:
        found = scipy_run(run.case, run.eps, TOL)()
    except MemoryError:
        return "failed"
    if not found.success:
        return "failed"
    misses = np.abs(at_spot(run.case, run.eps, found) - right) / np.maximum(np.abs(right), _FLOOR)
    return "solved" if misses.max() < _RIGHT else "inexact"


def _row(run: Run) -> tuple[str, str, str, str, float]:
    """The number, the parameter, how each solver fared, and fdsolver's true error over its reported one."""
    right = reference(run.case, run.eps)
    peer = by_peer(run, right.values)
    try:
        found = list(run.solve().results.values())
    except fd.SolveError:
        return str(run.number), f"{run.eps:g}", "refused", peer, 0.0
    ratios = [
        max(abs(result.value - value) - 3 * doubt, 0) / ((result.error or 0) + 1e-15 * max(abs(value), 1))
        for result, value, doubt in zip(found, right.values, right.doubts)
    ]
    return str(run.number), f"{run.eps:g}", "solved", peer, max(ratios)


def study() -> Study:
    """Run the cross-check."""
    rows = [_row(run) for run in runs()]
    refused = {row[:2] for row in rows if row[2] == "refused"}
    counts = [
        (name, sum(row[k] == "solved" for row in rows), len(rows)) for k, name in ((2, "fdsolver"), (3, "solve_bvp"))
    ]
    return Study(
        title="The test problems of Cash and Mazzia",
        source="Soetaert, Cash and Mazzia, on solving the test problems of the package bvpSolve",
        summary="Each of the 35 two-point problems is solved with an easy and a hard value of its parameter, with no "
        "guess, for the value and the slope inside its layer. The right values are closed forms, or else solve_bvp "
        "with continuation, extrapolated over halved meshes. As a peer, solve_bvp starts from straight lines. "
        "The hard case of problem 35 is past double precision, and is rightly refused.",
        checks=[
            Check("Well-conditioned problems that are refused", len(refused - _ILL_CONDITIONED), 0),
            Check("Largest true error over the reported one", max(row[4] for row in rows), 3),
        ],
        tables=[
            Table(f"Solved to {TOL:g}", ("solver", "solved", "of"), counts, in_summary=True),
            Table("Each problem", ("problem", "eps", "fdsolver", "solve_bvp", "true over reported error"), rows),
        ],
    )
