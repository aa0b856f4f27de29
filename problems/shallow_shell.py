"""Nagy's study of geometric nonlinearity in a shallow elliptic paraboloid, and the solution that it leaves open.

Run ``python problems/shallow_shell.py [FOLDER]``. The figures go to the folder, by default output/.

The plan is 10 m square, on diaphragms, with E = 2.5e6 Mp/m^2, nu = 0 and the total rise f. The paper evaluates the two
nonlinear terms on the linear solution. The load is p = 1 Mp/m^2, so q = p l^4/(E h^4) = 40 at h = 0.1 m.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

import fdsolver as fd
from fdsolver import plots
from fdsolver.support.arrays import Array

H, Q_PER_P = 0.1, 40
TERMS = {"extra_load": "pucher(F, w)", "extra_strain": "-pucher(w, w)/2"}
PLACES = {"center": 6, "node (1, 1)": 1, "corner": 0}  # nodes on the diagonal of the paper's grid
SMALL = {"cells": 10, "order": 8, "spacing": "clustered"}  # gives limit loads to about 1e-3


def shell(ratio: float, q: float = 40, h: float = H, **keys: Any) -> Any:
    """The paper's shell with a rise of ``ratio`` thicknesses. The load is q/40 Mp/m^2."""
    return fd.ShallowShell(
        domain={"x": [-5, 5], "y": [-5, 5]},
        surface="f*(x^2 + y^2)/50",
        stiffness={"E": 2.5e6, "h": h, "nu": 0},
        load=f"q/{Q_PER_P}",
        parameters={"f": ratio * h, "q": q},
        **{"report": {"sag": f"at(w, x=0, y=0)/{h}"}, **keys},
    )


@cache
def linear(ratio: float, h: float = H) -> Any:
    """The linear solution, refined until the twist in the corner has settled."""
    return shell(ratio, h=h, report={"twist": "at(w_xy, x=5, y=5)", "m": "at(m_x, x=0, y=0)"}).solve(tol=1e-5)


def paper_terms(ratio: float) -> dict[str, Array]:
    """Both extra terms at the nodes of 12 x 12 cells, by central differences with mirror images past the edges."""
    solution, x = shell(ratio).solve(cells=12), np.linspace(-5, 5, 13)

    def hessian(name: str) -> list[Array]:
        g = np.pad(solution.evaluate(name, x=x[:, None], y=x), 1, mode="reflect", reflect_type="odd") / (10 / 12) ** 2
        twist = (g[2:, 2:] - g[2:, :-2] - g[:-2, 2:] + g[:-2, :-2]) / 4
        return [np.diff(g, 2, axis=0)[:, 1:-1], twist, np.diff(g, 2, axis=1)[1:-1]]

    w, f = hessian("w"), hessian("F")
    return {"extra_load": f[0] * w[2] - 2 * f[1] * w[1] + f[2] * w[0], "extra_strain": w[1] ** 2 - w[0] * w[2]}


def center(field: str, ratio: float, h: float = H) -> float:
    """A field of the linear solution at the crown."""
    return float(linear(ratio, h).evaluate(field, x=0, y=0))


def _peak(height: Callable[[float], float]) -> float:
    return float(minimize_scalar(lambda r: -abs(height(r)), bounds=(0.1, 2), options={"xatol": 1e-4}).x)


def _spread(field: str, rise: float) -> float:
    values = np.abs([center(field, rise / h, h) for h in (0.05, 0.1, 0.2)])
    return float(np.ptp(values) / values.max())


@cache
def findings() -> dict[str, float]:
    """The numbers by which the paper's conclusions are judged."""
    load, stressed = TERMS["extra_load"], _peak(lambda r: center("sigma_x_top", r))
    doubled = [shell(1, q).solve(cells=12).evaluate(load, x=0, y=0) for q in (40, 80)]
    strains = [abs(center(TERMS["extra_strain"], r)) for r in (0, 0.25, 0.5, 1, 2, 4, 10)]
    return {
        "flat": abs(center(load, 0)),
        "power": float(np.log2(doubled[1] / doubled[0])),
        "center peak": _peak(lambda r: center(load, r)),
        "corner peak": _peak(lambda r: linear(r).evaluate(load, x=5, y=5)),
        "strain": max(strains[1:]) / strains[0],
        "F spread": _spread("F", 0.6),
        "n spread": _spread("n_x", 1.5),
        "stress peak": stressed,
        "stress gain": center("sigma_x_top", stressed) / center("sigma_x_top", 0) - 1,
        "sag gain": shell(4, nonlinear=True).solve().results["sag"].value * H / center("w", 4) - 1,
        "bending share": abs(center("6*m_x/0.1/n_x", 10)),
    }


def conclusions() -> list[tuple[str, str, str]]:
    """Each conclusion, the verdict, and the evidence. Within 5% it holds, and within 25% it holds roughly."""
    n = findings()
    judged = [
        ("L(F, w) is zero for a plate and grows as p^2", n["flat"] + abs(n["power"] - 2), f"power {n['power']:.4f}"),
        (
            "L(F, w) peaks at f/h = 1",
            max(abs(n["center peak"] - 1), abs(n["corner peak"] - 1)),
            f"at {n['center peak']:.3f} in the center, {n['corner peak']:.3f} in the corner",
        ),
        ("L(w, w) is largest for a plate", n["strain"] > 1, f"at most {n['strain']:.0%} of it from f/h = 0.25 on"),
        ("F is independent of h from f/l = 0.06", n["F spread"], f"spread {n['F spread']:.0%}, h = 0.05 to 0.2 m"),
        ("n_x is independent of h from f/l = 0.15", n["n spread"], f"spread {n['n spread']:.0%}, h = 0.05 to 0.2 m"),
        (
            "A slightly curved shell is stressed more than the plate",
            n["stress gain"] <= 0,
            f"by {n['stress gain']:.1%}, at f/h = {n['stress peak']:.3f}",
        ),
        (
            "Nonlinearity is negligible from f/h = 4",
            np.inf if len(trace(4).events) else n["sag gain"],
            f"it depends on the load: {n['sag gain']:.0%} more sag at q = 40, a snap at q = {trace(4).values[-1]:.0f}",
        ),
        (
            "Membrane forces govern from f/h = 10",
            n["bending share"] > 1,
            f"at the crown the bending stress is {n['bending share']:.0%} of the membrane stress",
        ),
    ]
    return [(claim, "holds" if m <= 0.05 else "roughly" if m <= 0.25 else "fails", why) for claim, m, why in judged]


@cache
def trace(ratio: float) -> Any:
    """The path from zero load to q = 120, or to the first limit point."""
    return shell(ratio, 0, nonlinear=True).solve(follow="q", to=120, stop_after_limits=1, **SMALL).path


def _error_chart() -> Figure:
    ratios, loads = np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.25, 2.5, 3, 3.5, 4]), np.linspace(0.5, 120, 240)
    errors, limits = [], {}
    for ratio in ratios:
        path = trace(ratio)
        sag = path.evaluate("w", x=0, y=0)
        fine = np.linspace(0, sag[-1], 2000)
        true = np.interp(loads, CubicSpline(sag, path.values)(fine), fine)
        errors.append(100 * (shell(ratio, 1).solve(**SMALL).evaluate("w", x=0, y=0) * loads / true - 1))
        if any(event.kind == "limit" for event in path.events):
            limits[ratio] = path.values[-1]
            errors[-1][loads > path.values[-1]] = errors[-1][loads <= path.values[-1]][-1]  # hidden by the gray
    figure, (ax,) = plots.new_figure(size=(6.6, 4.6))
    title = "Error of the linear sag at the crown, %"
    plots.contours(ratios, loads, errors, ax=ax, xlabel="f / h", title=title, limits=(-60, 60), equal=False)
    ax.fill_between(list(limits), list(limits.values()), 120, color="0.85", zorder=2, label="snapped through")
    plots.curve(list(limits), list(limits.values()), ax=ax, color="k", label="limit load", ylabel="q = p l^4 / (E h^4)")
    ax.set(xlim=(0, 4), ylim=(0, 120))
    plots.legend(ax)
    return figure


def figures() -> dict[str, Figure]:
    """The paper's figures 2 to 6, the path through snap-through, and the linear theory's error."""
    terms, axes = plots.new_figure(2, title="The extra terms on the linear solution, 12 x 12 cells")
    ratios = np.geomspace(0.1, 30, 32)
    nodal = [paper_terms(ratio) for ratio in ratios]
    for ax, name, ylabel in zip(axes, TERMS, ("|L(F, w)|, Mp/m^2", "|L(w, w)| / 2, 1/m^2")):
        for place, k in PLACES.items():
            plots.log_log(ratios, [n[name][k, k] for n in nodal], ax=ax, xlabel="f / h", ylabel=ylabel, label=place)
    extra, (ax,) = plots.new_figure(surfaces=[0], size=(6, 4.8))
    x = np.linspace(-5, 5, 41)
    values = linear(1).evaluate(TERMS["extra_load"], x=x[:, None], y=x)
    plots.surface(x, x, values, ax=ax, xlabel="x, m", ylabel="y, m", title="The extra load at f = h, Mp/m^2")
    crown, axes = plots.new_figure(3, 3, title="At the crown, by the linear theory", size=(4, 3.6))
    rises = np.geomspace(0.003, 3, 28)
    for ax, field, ylabel in zip(axes, ("F", "-n_x", "-sigma_x_top"), ("F, Mp m", "-n_x, Mp/m", "stress, Mp/m^2")):
        for h in (0.05, 0.1, 0.2):
            values = [shell(f / h, h=h).solve(cells=48, order=6).evaluate(field, x=0, y=0) for f in rises]
            plots.curve(rises, values, ax=ax, xlabel="f, m", ylabel=ylabel, label=f"h = {h} m")
        ax.set_xscale("log")
    snap, (ax,) = plots.new_figure()
    shell(3, 0, nonlinear=True).solve(follow="q", to=80, **SMALL).path.plot(ax=ax)
    plots.label(ax, title="Snap-through at f = 3 h")
    named = {"terms": terms, "extra-load": extra, "crown": crown, "snap": snap, "error": _error_chart()}
    return {f"shallow-shell-{name}": figure for name, figure in named.items()}


def main(folder: str = "output") -> None:
    """Print the extra terms and the verdicts, and save the figures."""
    for name, formula in TERMS.items():
        print(f"\n{formula}: on 12 cells, then converged\n f/h", *(f"{p:>12}" for p in (*PLACES, "center", "corner")))
        for ratio in (0, 0.5, 1, 2, 4, 10):
            row = [paper_terms(ratio)[name][k, k] for k in PLACES.values()]
            row += list(linear(ratio).evaluate(formula, x=[0, 5], y=[0, 5]))
            print(f"{ratio:4g}", *(f"{value + 0:12.5g}" for value in row))
    print("", *(f"{verdict:8}{claim}: {why}" for claim, verdict, why in conclusions()), sep="\n")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, figure in figures().items():
        plots.save_figure(figure, Path(folder) / f"{name}.png")


if __name__ == "__main__":
    main(*sys.argv[1:2])
