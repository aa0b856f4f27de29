"""Error against time on Poisson's problem."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from fdsolver import plots
from validation.benchmarks import peers
from validation.benchmarks.ratios import least_times, plane_error, solve


def run(folder: Path) -> None:
    """Draw one curve for each package."""
    contestants = {
        "fdsolver, given only tol": [partial(solve, "poisson", tol=10.0**-k) for k in (2, 5, 8, 11)],
        "findiff, Chebyshev nodes": [partial(peers.findiff_plane, *n) for n in ((10, 4), (14, 8), (17, 14), (24, 16))],
        "scikit-fem": [partial(peers.skfem_poisson, *n) for n in ((4, 3), (6, 4), (6, 6), (6, 8), (8, 9))],
        "collocation written for it": [partial(peers.chebyshev_poisson, n) for n in (10, 14, 18, 22)],
    }
    figure, (ax,) = plots.new_figure(1)
    for name, runs in contestants.items():
        errors = [found if isinstance(found := attempt(), float) else plane_error(found) for attempt in runs]
        ax.loglog([1e3 * seconds for seconds in least_times(*runs)], errors, "o-", label=name)
    plots.label(ax, "time, ms", "largest error", "Poisson's equation on the unit square")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2, fontsize="small")
    plots.save_figure(figure, folder / "error-against-time.png")
    print(f"Saved {folder / 'error-against-time.png'}")
