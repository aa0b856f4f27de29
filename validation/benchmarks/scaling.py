"""Time and memory against the number of unknowns, each in a process of its own. Needs Linux."""

from __future__ import annotations

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import fdsolver as fd
from fdsolver.files.loading import example_path
from validation.benchmarks.ratios import PROBLEMS

RUNS = [
    *(("separable", PROBLEMS / "torsion.toml", {"cells": n, "scheme": "funicular"}) for n in (320, 1024, 3200, 4096)),
    ("separable, three axes", example_path("cube"), {"cells": 256}),
    ("the catenoid", example_path("catenoid"), {"cells": 2048, "scheme": "funicular"}),
    *(("not separable", PROBLEMS / "variable-coefficients.toml", {"cells": n, "order": 4}) for n in (320, 512, 1024)),
]


def measure(path: str, options: dict[str, Any]) -> tuple[int, float, float, float]:
    """The unknowns, the seconds, and the peak memory in bytes before and after one solve."""

    def peak() -> float:  # getrusage would count the parent's memory too
        return 1024.0 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])

    problem = fd.load(path)
    fd.load(PROBLEMS / "assembly.toml").discretize(cells=40).matrix.sum()  # load the compiler first
    before, start = peak(), time.perf_counter()
    cells = problem.solve(**options).cells
    return math.prod(n + 1 for n in cells), time.perf_counter() - start, before, peak()


def _apart(path: Path, options: dict[str, Any], **environment: str) -> list[float]:
    command = [sys.executable, "-m", __name__, str(path), json.dumps(options)]
    return json.loads(
        subprocess.run(command, check=True, capture_output=True, env={**os.environ, **environment}).stdout
    )


def run(_: Path) -> None:
    """Print a Markdown table, and the time of a first run that has to compile."""
    print("| Problem | Unknowns | Seconds | Microseconds each | Peak, MB | Growth, in arrays of the grid |")
    print("|---|--:|--:|--:|--:|--:|")
    for title, path, options in RUNS:
        count, seconds, before, after = _apart(path, options)
        cells = f"{count:.2g}", f"{seconds:.2f}", f"{1e6 * seconds / count:.2f}", f"{after / 1e6:.0f}"
        print(f"| {title} | {' | '.join(cells)} | {(after - before) / 8 / count:.1f} |".replace("e+0", "e"), flush=True)
    with tempfile.TemporaryDirectory() as empty:
        start = time.perf_counter()
        _apart(*RUNS[1][1:], NUMBA_CACHE_DIR=empty)
        print(f"\nA first run, compiling both kernels: {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], json.loads(sys.argv[2]))))
