"""Shapes and slabs: the time beside hp finite elements, and its growth with the count of holes and columns."""

from __future__ import annotations

import time
import tomllib
from functools import partial
from itertools import product
from pathlib import Path

import fdsolver as fd
from validation.benchmarks.ratios import PROBLEMS, least_times, solve


def perforated(rows: int) -> fd.Solution:
    """Torsion of a strip with ten round holes in each row."""
    holes = [f"hypot(x - {i + 0.5}, y - {j + 0.5}) < 0.25" for i, j in product(range(10), range(rows))]
    domain = {"x": [0, 10], "y": [0, rows], "holes": holes}
    report = {"J": "integral(u)"}
    return fd.Problem(
        ["laplacian(u) = -2"], {"default": ["u = 0"]}, unknowns=["u"], domain=domain, report=report
    ).solve()


def floor(side: int) -> fd.Solution:
    """A flat slab on side x side columns, with an opening in every third bay each way."""
    bays = product(range(0, side - 1, 3), repeat=2)
    holes = [[[6 * i + x, 6 * j + y] for x, y in ((3, 3), (5, 3), (5, 5), (3, 5))] for i, j in bays]
    return fd.Plate(
        domain={"x": [0, 6 * side - 4], "y": [0, 6 * side - 4], "holes": holes},
        stiffness={"D": 1, "nu": 0.2},
        load=1,
        edges="free",
        columns=[[6 * i + 1, 6 * j + 1] for i, j in product(range(side), repeat=2)],
        report={"w": {"value": "w", "at": [10, 10]}},
    ).solve(tol=1e-3)


def run(_: Path) -> None:
    """Print two Markdown tables."""
    from validation.benchmarks import elements

    columns = tomllib.loads((PROBLEMS / "flat-slab.toml").read_text(encoding="utf-8"))["columns"]
    print("| Work | fdsolver, ms | NGSolve, ms | Ratio | The answers differ by |\n|---|--:|--:|--:|--:|")
    for title, name, theirs in (
        ("L-shape to 1e-8", "l-shape", elements.l_shape),
        ("grooved shaft to 1e-8", "groove", elements.groove),
        ("round fiber to 1e-8", "fiber", elements.fiber),
        ("slab on nine columns to 1e-5", "flat-slab", partial(elements.flat_slab, columns)),
        ("cantilever plate to 1e-6", "cantilever", elements.cantilever),
    ):
        (result,) = solve(name).results.values()
        mine, other = least_times(partial(solve, name), theirs)
        gap = abs(theirs() / result.value - 1)
        print(f"| {title} | {1e3 * mine:.0f} | {1e3 * other:.1f} | {mine / other:.1f} | {gap:.0e} |", flush=True)
    print("\n| Work | Small, s | Large, s | Ratio |\n|---|--:|--:|--:|")
    for title, work, few in (("10 and 100 holes to 1e-6", perforated, 1), ("9 and 100 columns to 1e-3", floor, 3)):
        (small,), start = least_times(partial(work, few), budget=0), time.perf_counter()
        work(10)
        large = time.perf_counter() - start
        print(f"| {title} | {small:.2f} | {large:.1f} | {large / small:.0f} |", flush=True)
