"""The two-point problems of Cash and Mazzia beside ``solve_bvp``, on those that both solve."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import numpy as np

import fdsolver as fd
from validation.benchmarks.ratios import least_times
from validation.cash_mazzia import TOL, by_peer, runs
from validation.references.cash_mazzia import reference, scipy_run


def run(_: Path) -> None:
    """Print the quartiles of the ratio of times."""
    ratios = []
    for case in runs():
        if by_peer(case, reference(case.case, case.eps).values) == "solved":
            with suppress(fd.SolveError):
                mine, other = least_times(case.solve, scipy_run(case.case, case.eps, TOL), budget=0)
                ratios.append(mine / other)
    low, median, high = np.percentile(ratios, [25, 50, 75])
    print(
        f"On {len(ratios)} problems the median ratio of times is {median:.2f}, with quartiles {low:.2f} and {high:.2f}."
    )
