"""The shallow elliptic paraboloid under edge thrust, after Dulácska and Jankó (1976).

Run ``python problems/paraboloid.py [FOLDER]``. It prints the paper's three tables as printed, by the paper's own
arithmetic, by the corrected series and by finite differences, then both worked examples, and draws the charts.
"""

from __future__ import annotations

import csv
import sys
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import fdsolver as fd
from fdsolver import plots
from fdsolver.series.paraboloid import Paraboloid

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PRINTED = Path(__file__).parent.parent / "validation" / "data" / "paraboloid_printed.csv"
TERMS = 17  # the paper stops at m = 33
ODD = 2.0 * np.arange(TERMS) + 1
LOADS = {"1": "symmetric", "2": "antisymmetric", "3": "uniform"}
LOAD_KEYS: dict[str, dict[str, Any]] = {
    "symmetric": {"edge_thrust": {"x_min": 1, "x_max": 1}},
    "antisymmetric": {"edge_thrust": {"x_min": 1, "x_max": -1}},
    "uniform": {"load": 1},
}


def membrane(shell: Paraboloid, **keys: Any) -> fd.MembraneShell:
    """The finite-difference model of a paraboloid."""
    return fd.MembraneShell(
        surface="fx*(x/a)^2 + fy*(y/b)^2",
        parameters={"a": shell.a, "b": shell.b, "fx": shell.fx, "fy": shell.fy},
        domain={"x": ["-a", "a"], "y": ["-b", "b"]},
        stiffness={"E": shell.stiffness, "h": 1, "nu": shell.nu},
        edges=shell.support,
        **keys,
    )


@dataclass(frozen=True)
class Row:
    """One row of a table: a load, fx/fy and lx/ly. Its entries are u, v and w at one point each, without dimension."""

    load: str
    rises: float
    spans: float

    @property
    def shell(self) -> Paraboloid:
        """With lx = 1 and E h = 1. The paper holds w on the edges under thrust, and u and v under a vertical load."""
        rise = 0.1 * min(1, self.rises / self.spans)
        support = "diaphragm" if self.load == "uniform" else "no-deflection"
        return Paraboloid(0.5, 0.5 / self.spans, rise, rise / self.rises, support=support)

    def place(self, name: str) -> tuple[float, float]:
        """Where the table reads a displacement."""
        a, b, odd = self.shell.a, self.shell.b, self.load == "antisymmetric"
        return {"u": (a, 0.0), "v": (a * odd, b), "w": (a / 2 * odd, 0.0)}[name]

    def factor(self, name: str) -> float:
        """What takes the dimension out of a displacement."""
        rise = self.shell.fx
        return ({"w": rise**2} if self.load == "uniform" else {"u": 1, "v": self.spans}).get(name, rise)

    def series(self, name: str) -> float:
        """An entry by the corrected series, converged."""
        return self.factor(name) * float(self.shell.field(name, self.load, *self.place(name)))

    def paper(self, name: str) -> float:
        """An entry as the paper computes it: by 17 terms, with its slip in u, and in table 3 by a double series."""
        if self.load == "uniform":
            return self.factor(name) * _double_series(self.shell, name)
        value = float(self.shell.field(name, self.load, *self.place(name), terms=TERMS))
        if self.load == "symmetric" and name == "u":
            value += _sign_slip(self.shell)
        return self.factor(name) * value

    def differences(self, name: str) -> fd.Result:
        """An entry by finite differences, with its estimated error."""
        return _solve(self).results[name]


@cache
def _solve(row: Row) -> fd.Solution:
    report = {name: {"value": f"{row.factor(name)!r}*{name}", "at": row.place(name)} for name in "uvw"}
    return membrane(row.shell, **LOAD_KEYS[row.load], report=report).solve(tol=1e-6)


def _sign_slip(shell: Paraboloid) -> float:
    """What the wrong sign in the paper's formula (5.21) adds to u(a, 0): twice the term that it stands before."""
    kx, ky = shell.curvatures
    alpha = ODD * np.pi / (2 * shell.b) * np.sqrt(kx / ky)
    harmonics = 4 * np.sin(ODD * np.pi / 2) / (ODD * np.pi) * np.tanh(alpha * shell.a) / alpha
    return float(-((kx / ky - 1) ** 2) * harmonics.sum() / shell.stiffness)


def _double_series(shell: Paraboloid, name: str) -> float:
    """u(a, 0), v(0, b) or w(0, 0) under a unit load, from 17 x 17 terms cos(alpha x) cos(beta y)."""
    (kx, ky), m, n = shell.curvatures, ODD[:, None], ODD[None, :]
    alpha, beta = m * np.pi / (2 * shell.a), n * np.pi / (2 * shell.b)
    along_x, along_y, pucher = np.sin(m * np.pi / 2), np.sin(n * np.pi / 2), ky * alpha**2 + kx * beta**2
    stress = 16 * along_x * along_y / (np.pi**2 * m * n * pucher * shell.stiffness)
    w = (alpha**2 + beta**2) ** 2 * stress / pucher
    u = (kx * w + (shell.nu * alpha**2 - beta**2) * stress) / alpha * along_x
    v = (ky * w + (shell.nu * beta**2 - alpha**2) * stress) / beta * along_y
    return float({"u": u, "v": v, "w": w}[name].sum())


def entries() -> list[tuple[Row, str, dict[str, str]]]:
    """Each printed entry: its row, the name of its displacement, and its line in the data file."""
    with PRINTED.open(encoding="utf-8", newline="") as file:
        lines = list(csv.DictReader(file))
    rows = [Row(LOADS[line["table"][0]], float(line["fx_over_fy"]), float(line["lx_over_ly"])) for line in lines]
    return [(row, line["quantity"][0], line) for row, line in zip(rows, lines)]


# The worked examples, in Mp and m, with E = 1. The soft beams are 0.25 wide and 0.5 deep.
ROOF, ROOF_LOAD = Paraboloid(10, 10, 2.5, 2.5, stiffness=0.08), 0.3
SOFT_BEAM = {"EI": 0.5 * 0.25**3 / 12, "GJ": 0.23 * 0.5 * 0.25**3 / 2.4, "eccentricity": 0.25}
SOFT_FLEXIBILITY = 20**4 / (384 * SOFT_BEAM["EI"]) + (0.25 * 20) ** 2 / (8 * SOFT_BEAM["GJ"])
EXAMPLE_COLUMNS = ("supports", "from p", "own edge", "opposite", "adjacent", "1: H", "2: H soft", "2: H rigid")


def influences(support: str) -> list[float]:
    """By the series: how far an edge's midpoint moves out under p, and under unit thrust on each kind of edge."""
    shell = replace(ROOF, support=support)
    even, odd = (float(shell.field("u", load, shell.a, 0)) for load in ("symmetric", "antisymmetric"))
    adjacent = float(shell.field("v", "symmetric", 0, shell.b)) / 2
    return [ROOF_LOAD * float(shell.field("u", "uniform", shell.a, 0)), (even - odd) / 2, (even + odd) / 2, adjacent]


def compatibility(load: float, own: float, opposite: float, adjacent: float) -> list[float]:
    """The thrust with four rigid beams, and the two thrusts with a pair of soft ones."""
    matrix = [[SOFT_FLEXIBILITY - own - opposite, -2 * adjacent], [-2 * adjacent, -own - opposite]]
    return [-load / (own + opposite + 2 * adjacent), *np.linalg.solve(matrix, [load, load]).tolist()]


def by_differences(support: str) -> list[float]:
    """The same seven numbers by finite differences, where the model finds the beams' thrusts itself."""
    shell = replace(ROOF, support=support)
    loaded = membrane(shell, load=ROOF_LOAD).solve(tol=1e-8)
    pushed = membrane(shell, edge_thrust={"x_max": 1}).solve(tol=1e-8)
    rigid, mixed = (
        membrane(shell, load=ROOF_LOAD, edge_beam_flexibility={"default": 0, "x_min": beam, "x_max": beam})
        .solve()
        .results
        for beam in (0, SOFT_BEAM)
    )
    moves = [
        loaded.evaluate("u", x=10, y=0),
        *(pushed.evaluate("u*sign(x)", x=[10, -10], y=0)),
        pushed.evaluate("v", x=0, y=10),
    ]
    return [float(value) for value in (*moves, rigid["thrust_x_min"], mixed["thrust_x_min"], mixed["thrust_y_min"])]


def examples() -> dict[str, list[float]]:
    """Both worked examples, for each way to support the edges."""
    mixture = [influences("diaphragm")[0], *influences("no-deflection")[1:]]
    rows = {
        "as printed": [598, -112, 10.53, 24.35, 3.1, 0.0014, 5.893],
        "the paper's mixture, series": [*mixture, *compatibility(*mixture)],
    }
    for support in ("no-deflection", "diaphragm"):
        rows[f"{support}, series"] = [*influences(support), *compatibility(*influences(support))]
        rows[f"{support}, differences"] = by_differences(support)
    return rows


def displacement_chart(load: str) -> Figure:
    """A table as curves from the series, with dots from finite differences and crosses where the print is 3 % off."""
    listed = [entry for entry in entries() if entry[0].load == load]
    blocks = sorted({line["table"] for *_, line in listed})
    title = f"{load.capitalize()} load: series (lines), finite differences (dots), printed and over 3 % off (crosses)"
    figure, axes = plots.new_figure(3 * len(blocks), 3, title=title)
    scales = {"u": "Eh/(H lx)", "v": "Eh/(H ly)", "w": "Eh fx/(H lx²)"}
    if load == "uniform":
        scales = {"u": "Eh fx/(p lx³)", "v": "Eh fx/(p lx³)", "w": "Eh fx²/(p lx⁴)"}
    for ax, (block, name) in zip(axes, [(block, name) for block in blocks for name in "uvw"]):
        cells = [(row, float(line["printed"])) for row, own, line in listed if own == name and line["table"] == block]
        for color, spans in zip(plots.COLORS, sorted({row.spans for row, _ in cells})):
            rows = [row for row, _ in cells if row.spans == spans]
            rises = np.linspace(rows[0].rises, rows[-1].rises, 41)
            values = [Row(load, rise, spans).series(name) for rise in rises]
            ax.plot(rises, values, color=color, label=f"lx/ly = {spans:g}")
            ax.plot([row.rises for row in rows], [row.differences(name).value for row in rows], "o", color=color, ms=4)
            for row, printed in cells:
                if row.spans == spans and abs(printed - row.series(name)) > 0.03 * abs(row.series(name)) + 1e-4:
                    ax.plot(row.rises, printed, "x", color=color)
        if max(map(abs, ax.get_ylim())) > 3 * (width := 0.03 if load == "uniform" else 1):  # stretch the small values
            ax.set_yscale("asinh", linear_width=width)
            ticks = [
                sign * tick
                for tick in (0, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)
                for sign in (1, -1)
                if not 0 < tick < width
            ]
            ax.autoscale_view()
            ticks = sorted({tick for tick in ticks if ax.get_ylim()[0] < tick < ax.get_ylim()[1]})
            ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        place = {"u": "a, 0", "v": "a, b", "w": "a/2, 0"} if load == "antisymmetric" else {"u": "a, 0", "v": "0, b"}
        heading = f"Table {block}: {name}({place.get(name, '0, 0')})"
        plots.label(ax, xlabel="fx/fy", ylabel=f"{name} {scales[name]}", title=heading)
        if name == "w":
            ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=9)
    return figure


def force_chart() -> Figure:
    """The membrane forces under a unit thrust, which depend on fx/fy alone once n_xy is scaled."""
    figure, axes = plots.new_figure(4, title="Forces under edge thrust: series (lines), finite differences (dots)")
    x = np.linspace(0, 0.5, 41)
    for load, pair in (("symmetric", axes[:2]), ("antisymmetric", axes[2:])):
        for color, rises in zip(plots.COLORS, (0.2, 0.6, 1.0, 2.0, 5.0)):
            row = Row(load, rises, 1.0)
            for ax, name, y, scale in zip(pair, ("n_x", "n_xy"), (0.0, 0.375), ("", " lx/ly")):
                label = f"fx/fy = {rises:g}" * (name == "n_x")
                plots.curve(2 * x, row.shell.field(name, load, x, y), ax=ax, color=color, label=label)
                ax.plot(2 * x[::5], _solve(row).evaluate(name, x=x[::5], y=y), "o", color=color, ms=4)
                plots.label(ax, xlabel="x/a", ylabel=f"{name}{scale} / H", title=f"{load}, along y/b = {2 * y:g}")
    return figure


def figures() -> dict[str, Figure]:
    """All charts, by name."""
    return {"forces": force_chart(), **{load: displacement_chart(load) for load in LOADS.values()}}


def main(folder: Path) -> None:
    """Print the tables and the examples, and save the charts."""
    print(f"table fx/fy lx/ly   {'printed':>12}{'17 terms':>13}{'series':>15}{'differences':>15}{'error':>9}  status")
    for row, name, line in entries():
        result = row.differences(name)
        print(
            f"{line['table']:5}{row.rises:6.1f}{row.spans:6.1f} {name} {line['printed']:>12}{row.paper(name):13.6f}"
            f"{row.series(name):15.8f}{result.value:15.8f}{result.error:9.0e}  {line['status']}"
        )
    print("\nThe worked examples: outward displacements times E, and thrusts in Mp/m")
    print(f"{EXAMPLE_COLUMNS[0]:28}" + "".join(f"{column:>12}" for column in EXAMPLE_COLUMNS[1:]))
    for supports, values in examples().items():
        print(f"{supports:28}" + "".join(f"{round(value, 8) + 0.0:12.5g}" for value in values))
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures().items():
        plots.save_figure(figure, folder / f"paraboloid_{name}.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "output"))
