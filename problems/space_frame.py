"""Kollar's equivalent plate for double-layer space frames: design charts, and the plate against the truss.

Run ``python problems/space_frame.py [FOLDER]``.
"""

from __future__ import annotations

import sys
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import fdsolver as fd
from fdsolver import plots

RATIOS = (0, 0.125, 0.25, 0.5, 0.75, 1)  # H/B
LENGTHS = (1, 1.25, 1.5, 2)  # b/a
# Each charted quantity is a field at a point, given in shares of the sides.
CENTER = {
    "w at the center": ("w", 0.5, 0.5),
    "m_x at the center": ("m_x", 0.5, 0.5),
    "m_y at the center": ("m_y", 0.5, 0.5),
}
CHARTS = {
    "hinged": CENTER
    | {
        "m_xy at the corner": ("m_xy", 0, 0),
        "q_x on a long edge": ("q_x", 0, 0.5),
        "q_y on a short edge": ("q_y", 0.5, 0),
    },
    "clamped": CENTER
    | {
        "m_x on a long edge": ("m_x", 0, 0.5),
        "m_y on a short edge": ("m_y", 0.5, 0),
        "q_x on a long edge": ("q_x", 0, 0.5),
    },
    "columns": CENTER
    | {
        "m_x midway between columns along x": ("m_x", 0.5, 0),
        "m_y midway between columns along y": ("m_y", 0, 0.5),
        "w midway between columns along y": ("w", 0, 0.5),
    },
}
FRAMES = (
    ("square-on-offset-square", "hinged"),
    ("triangle-on-offset-triangle", "wall"),
    ("triangle-on-offset-triangle", "hinged"),
    ("braced-square-on-offset-square", "hinged"),
    ("turned-square-on-square", "hinged"),
    ("square-on-square", "hinged"),
    ("braced-square-on-braced-square", "hinged"),
    ("square-on-offset-square", "clamped"),
)
ROWS = {6: 6, 10: 12, 20: 24, 40: 46}  # the rows of triangles that make a plan of so many bays nearly square


def panel(support: str, ratio: float, b: float, points: dict[str, tuple[str, float, float]]) -> fd.Plate:
    """A plate of 1 by b with B = p = 1, H = ratio and nu = 0. On columns it is one panel among many like it."""
    return fd.Plate(
        domain={"x": (0, 1), "y": (0, b)},
        stiffness={"B11": 1, "B22": 1, "B12": 0, "B33": ratio / 2},
        edges="guided" if support == "columns" else support,
        columns=[(0, 0), (1, 0), (0, b), (1, b)] if support == "columns" else [],
        load=1,
        report={name: {"value": field, "at": (x, y * b)} for name, (field, x, y) in points.items()},
    )


@cache
def chart(support: str, b: float) -> dict[str, list[float]]:
    """Each quantity over `RATIOS`, in units of p, a and B."""
    solutions = [panel(support, ratio, b, CHARTS[support]).solve(tol=2e-3) for ratio in RATIOS]
    return {name: [solution.results[name].value for solution in solutions] for name in CHARTS[support]}


def frame(lattice: str, edges: str, bays: int, **keys: Any) -> fd.SpaceFrame:
    """Equal bars under a uniform load, on a nearly square plan, with a depth of 1/sqrt(2) of the pitch."""
    return fd.SpaceFrame(
        lattice=lattice,
        bays=(bays, ROWS[bays] if lattice.startswith("triangle") else bays),
        bay=np.sqrt(0.5) if lattice.startswith("turned") else 1,
        depth=np.sqrt(0.5),
        E=1,
        areas={"top": 1, "bottom": 1, "web": 1},
        edges=edges,
        load=1,
        **keys,
    )


class Comparison(NamedTuple):
    """100 (plate/truss - 1) for the largest values. Negative means that the plate is unsafe."""

    lattice: str
    edges: str
    bays: int
    w_bending: float
    w: float
    chord: float
    web: float


@cache
def plate_against_truss() -> list[Comparison]:
    """Each frame with more and more bays."""
    rows, names = [], Comparison._fields[3:]
    for lattice, edges in FRAMES:
        for bays in ROWS:
            results = (
                frame(lattice, edges, bays, truss=True, report={n: {"max": n} for n in names}).solve(tol=2e-3).results
            )
            gaps = (results[n].value / results["truss_" + n.removesuffix("_bending")].value - 1 for n in names)
            rows.append(Comparison(lattice, edges, bays, *(100 * gap for gap in gaps)))
    return rows


def figures() -> dict[str, Figure]:
    """The design charts, and the bar forces in a truss of triangles."""
    drawn = {}
    for support, quantities in CHARTS.items():
        title = "Interior panel on columns" if support == "columns" else f"{support.capitalize()} panel"
        title += ", a along x and b along y, uniform load p, nu = 0"
        drawn[f"space-frame-{support}"], axes = plots.new_figure(6, 3, title=title, size=(3.8, 3.0))
        for ax, (name, (field, _, _)) in zip(axes, quantities.items()):
            unit = {"w": "w B / (p a⁴)", "m": f"{field} / (p a²)", "q": f"{field} / (p a)"}[field[0]]
            for b in LENGTHS:
                values = chart(support, b)[name]
                plots.curve(RATIOS, values, ax=ax, xlabel="H / B", ylabel=unit, title=name, marker=".")
        labels = [f"b/a = {b:g}" for b in LENGTHS]
        drawn[f"space-frame-{support}"].legend(axes[0].lines, labels, loc="outside lower center", ncols=len(labels))
    drawn["space-frame-truss"], axes = plots.new_figure(
        2, title="Triangles on vertical supports: the edge webs take the twist"
    )
    truss = frame("triangle-on-offset-triangle", "hinged", 20).truss
    for ax, part in zip(axes, ("top", "web")):
        truss.plot(part, ax=ax)
    return drawn


def main(folder: str = "output") -> None:
    """Print the tables and save the figures."""
    for support in CHARTS:
        for b in LENGTHS:
            print(f"\n{f'{support}, b/a = {b:g}':<30}H/B =" + "".join(f"{ratio:10g}" for ratio in RATIOS))
            for name, values in chart(support, b).items():
                print(f"{name:<35}" + "".join(f"{value:10.3g}" for value in values))
    print("\n100 (plate/truss - 1) for the largest values; negative is unsafe")
    print("{:<32}{:<8}{:>5}{:>11}{:>8}{:>8}{:>8}".format(*Comparison._fields))
    for row in plate_against_truss():
        print("{:<32}{:<8}{:5d}{:+11.1f}{:+8.1f}{:+8.1f}{:+8.1f}".format(*row))
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, figure in figures().items():
        plots.save_figure(figure, Path(folder) / f"{name}.png")


if __name__ == "__main__":
    main(*sys.argv[1:2])
