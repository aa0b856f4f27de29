"""The catenoidal shell: every table of the paper by its own chain of steps, beside the converged values.

Run ``python problems/catenoid.py [FOLDER]``. The figures go to the folder, by default output/.

The plan is |x|, |y| <= a, and each catenary rises by a/5. Pucher's equation is

    cosh(x/m) F_yy + cosh(y/m) F_xx = -m Z,    F = 0 on the edges,

where Z is 1, or the weight of a shell of unit weight per area. The paper solves it on 10 x 10 cells by the funicular
polygon, and lists the quadrant x, y <= 0. There its shear T is F_xy.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

import fdsolver as fd
from fdsolver import plots
from fdsolver.support.arrays import Array

M: float = brentq(lambda m: m * (np.cosh(1 / m) - 1) - 0.2, 1, 10, xtol=1e-15)
LOADS = ("uniform", "self-weight")
NODES = np.linspace(-1, 1, 11)
COSH, SINH = np.cosh(NODES / M), np.sinh(NODES / M)
PLAN = {"uniform": np.ones((11, 11)), "self-weight": np.hypot(COSH[:, None], SINH)}  # Z at the nodes
# The paper's names for the nodes, from the corner to the crown; x grows along a row.
_ROWS = (
    "a b c d e f",
    "b' 1 2 3 4 5",
    "c' 2' 6 7 8 9",
    "d' 3' 7' 10 11 12",
    "e' 4' 8' 11' 13 14",
    "f' 5' 9' 12' 14' 15",
)
POINTS = {name: (i, j) for j, row in enumerate(_ROWS) for i, name in enumerate(row.split())}
UNKNOWNS = [str(k) for k in range(1, 16)]
FORMULAS = {"F": "F", "n_y": "n_y", "S_1": "S_1", "S_2": "S_2", "dF_dx": "F_x", "F_xy": "-n_xy"}
SCHEMES = {"five points": "explicit", "frozen (the paper)": "funicular-frozen", "funicular": "funicular"}
CELLS = (10, 20, 40, 80, 160)


class Sheet(NamedTuple):
    """A table, with the numbers that it has in the paper."""

    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]


def shell(load: str, size: float = 1.0, report: Mapping[str, Any] | None = None) -> Any:
    """The shell over a square of half-side ``size``."""
    return fd.MembraneShell(
        surface="m*(cosh(x/m) - 1) + m*(cosh(y/m) - 1)",
        domain={"x": (-size, size), "y": (-size, size)},
        parameters={"m": M * size},
        report=report,
        **{"load" if load == "uniform" else "self_weight": 1},
    )


@cache
def equations(load: str) -> tuple[Array, Array]:
    """The 15 equations that the symmetry leaves, scaled as in the paper: their matrix and their free terms."""
    grid = shell(load).discretize(cells=10, scheme="funicular-frozen")
    spread = np.zeros((11, 11, 15))
    for k, (i, j) in enumerate(POINTS[name] for name in UNKNOWNS):
        spread[[i, i, -1 - i, -1 - i], [j, -1 - j, j, -1 - j], k] = 1
    spread = np.maximum(spread, spread.transpose(1, 0, 2)).reshape(121, 15)
    i, j = np.transpose([POINTS[name] for name in UNKNOWNS])
    scale = -12 * 0.2**2 * M / COSH[i]
    return scale[:, None] * (grid.matrix @ spread)[11 * i + j], scale * grid.rhs[11 * i + j]


def inverse_matrix(length: float) -> Array:
    """F'' inside half a line, from a unit F at each pair of mirrored nodes, and from a unit F'' at the ends."""
    x, distance = np.linspace(0, length, 11), np.minimum(np.arange(11), np.arange(11)[::-1])
    cases = [(1.0 * (distance == k), 0) for k in range(6)] + [(np.zeros(11), 1)]
    return np.transpose([fd.recover_derivatives(f, x, xx=(end, end))["xx"][1:6] for f, end in cases])


@cache
def by_hand(load: str) -> dict[str, Array]:
    """The paper's chain: F from the 15 equations, then its derivatives by the funicular polygon."""
    stress = np.zeros((11, 11))
    for name, value in zip(UNKNOWNS, np.linalg.solve(*equations(load))):
        stress[POINTS[name]] = stress[POINTS[name][::-1]] = value
    stress[6:] = stress[4::-1]
    stress[:, 6:] = stress[:, 4::-1]
    edge = -M * PLAN[load][0] / COSH  # F_xx on x = -1, from the equation itself
    # Along y = -1 and y = 1, F vanishes with its x-derivatives: the corner's force belongs to the other edge.
    ends = np.pad(edge[1:-1], 1)
    found = fd.recover_derivatives(stress, NODES, NODES, xx=(ends, ends), yy=(ends, ends))
    found["xx"][[0, -1]] = found["yy"].T[[0, -1]] = edge
    ratio = COSH[:, None] / COSH
    forces = {"n_y": found["xx"], "S_1": found["yy"] * ratio, "S_2": found["xx"] / ratio}
    return {"F": stress, **forces, "dF_dx": found["x"], "F_xy": found["xy"]}


@cache
def converged(load: str) -> dict[str, tuple[Array, Array]]:
    """The same quantities to a tolerance, with their estimated errors, at the nodes of the quadrant."""
    report = {
        f"{name}_{i}{j}": {"value": FORMULAS[name], "at": [NODES[i], NODES[j]]}
        for name in ("F", "n_y", "F_xy")
        for i, j in ((0, 1), (1, 1), (1, 4), (5, 5))
    }
    solution, at = shell(load, report=report).solve(tol=1e-7), {"x": NODES[:6, None], "y": NODES[:6]}
    found = {name: (solution.evaluate(f, **at), solution.estimate(f, **at)) for name, f in FORMULAS.items()}
    for name in ("n_y", "S_1", "S_2"):  # in the corner they depend on the direction of approach
        found[name][0][0, 0] = np.nan
    return found


def corner(load: str) -> dict[str, float]:
    """The paper's finite values for the corner shear, which is infinite in truth."""
    shear = by_hand(load)["F_xy"][:6, 0]
    lift = -shear * SINH[:6]
    trapezoid = np.r_[0.1, np.full(9, 0.2), 0.1]
    share = trapezoid @ PLAN[load] @ trapezoid / 4  # of the whole load, for one edge

    def balancing(weights: list[int]) -> float:
        """The corner value with which a rule of these weights, times h/3, balances the load on one edge."""
        return float((share * 3 / 0.2 / 2 - np.dot(weights, lift[1:5])) / -SINH[0])

    swapped, diaphragms = balancing([2, 4, 2, 4]), float(M * PLAN[load][0, 0] / (2 * COSH[0]))
    return {
        "from the differences": float(shear[0]),
        "by balance, weights swapped": swapped,
        "by balance, Simpson's weights": balancing([4, 2, 4, 2]),
        "share of the diaphragms": diaphragms,
        "final, weights swapped": swapped - diaphragms,
    }


def scaling(size: float) -> dict[str, float]:
    """The power of the size by which each quantity grows, on the paper's grid and under self weight."""
    small, large = (shell("self-weight", a).solve(cells=10, scheme="funicular-frozen") for a in (1, size))
    ratios = {
        name: large.evaluate(name, x=-0.6 * size, y=-0.4 * size) / small.evaluate(name, x=-0.6, y=-0.4)
        for name in ("F", "S_1", "S_2", "n_xy")
    }
    return {name: float(np.log(ratio) / np.log(size)) for name, ratio in ratios.items()}


@cache
def crown_values() -> dict[str, Array]:
    """F at the crown under the uniform load, by each scheme on each grid."""
    uniform = shell("uniform")
    return {
        name: np.array([uniform.solve(cells=n, scheme=scheme).evaluate("F", x=0, y=0) for n in CELLS])
        for name, scheme in SCHEMES.items()
    }


def _fields(caption: str, load: str, names: Sequence[str], points: Sequence[str]) -> Sheet:
    columns = [f"{name}{suffix}" for name in names for suffix in ("", " converged")]
    arrays = [array for name in names for array in (by_hand(load)[name], converged(load)[name][0])]
    rows = [[point, *(round(float(array[POINTS[point]]), 8) for array in arrays)] for point in points]
    return Sheet(f"{caption}, {load} load", ["point", *columns], rows)


def tables() -> dict[int, Sheet]:
    """The paper's 22 tables, by number."""
    unknown, (matrix, free) = {name: POINTS[name] for name in UNKNOWNS}, equations("uniform")
    inner, side = [p for p, ij in POINTS.items() if min(ij)], [p for p, ij in POINTS.items() if not ij[0]]
    line, weight = [f"F_{k}" for k in range(1, 7)], dict(zip(UNKNOWNS, equations("self-weight")[1]))
    folded = np.eye(6)[np.minimum(np.arange(11), np.arange(11)[::-1])]
    average, difference = (
        np.array([w @ folded[k : k + 3] for k in range(5)]) for w in np.array([[1, 10, 1], [12, -24, 12]])
    )

    def numbered(array: Array) -> list[list[Any]]:
        return [[f"F''_{k}", *row] for k, row in enumerate(array, 2)]

    sheets = {
        1: Sheet(
            "Hyperbolic functions",
            ["x", "x/m", "cosh", "sinh", "sinh^2"],
            [[x, x / M, c, s, s * s] for x, c, s in zip(NODES[5:], COSH[5:], SINH[5:])],
        ),
        2: Sheet(
            "Free terms, uniform load",
            ["point", "1/cosh(x/m)", "free term"],
            [[p, 1 / COSH[i], term] for (p, (i, _)), term in zip(unknown.items(), free)],
        ),
        3: Sheet("cosh(y/m)/cosh(x/m)", ["point", "ratio"], [[p, COSH[j] / COSH[i]] for p, (i, j) in unknown.items()]),
        4: Sheet(
            "The 15 equations",
            ["point", *(f"F_{p}" for p in UNKNOWNS), "free term"],
            [[p, *row.round(5), term] for p, row, term in zip(UNKNOWNS, matrix, free)],
        ),
        6: Sheet(
            "The polygon on half a line of length l: factors of F'', and on the right of F/l^2",
            ["row", *(name.replace("F", "F''") for name in line), *line],
            numbered(np.hstack([average, 10**2 * difference])),
        ),
        7: Sheet("Its inverse for l = 1", ["", *line, "F''_1"], numbered(inverse_matrix(1))),
        8: Sheet("Its inverse for l = 2, F_1 = 0", ["", *line[1:], "F''_1"], numbered(inverse_matrix(2)[:, 1:])),
        11: Sheet(
            "mu = cosh(x/m)/cosh(y/m)",
            ["point", "mu", "1/mu"],
            [[p, COSH[i] / COSH[j], COSH[j] / COSH[i]] for p, (i, j) in POINTS.items()],
        ),
        13: _fields("The slope of F", "uniform", ["dF_dx"], list(POINTS)),
        16: Sheet(
            "Self weight per plan area, and the free terms",
            ["point", "Z", "free term"],
            [[p, PLAN["self-weight"][ij], weight.get(p)] for p, ij in POINTS.items() if "'" not in p],
        ),
    }
    for load, numbers in zip(LOADS, [(5, 9, 10, 12, 14, 15), (17, 18, 19, 20, 21, 22)]):
        lift = -by_hand(load)["F_xy"][:6, 0] * SINH[:6]
        own = [
            _fields("The stress function", load, ["F"], UNKNOWNS),
            _fields("n_y on the edge x = -1", load, ["n_y"], side),
            _fields("n_y inside", load, ["n_y"], inner),
            _fields("The true forces", load, ["S_1", "S_2"], list(POINTS)),
            _fields("The shear T", load, ["F_xy"], list(POINTS)),
            Sheet(
                f"The vertical part of the edge shear, {load} load",
                ["point", "T_z"],
                list(zip("abcdef", lift.round(8))),
            ),
        ]
        sheets.update(zip(numbers, own))
    return dict(sorted(sheets.items()))


def figures() -> dict[str, Figure]:
    """The forces, the shear along an edge, and the convergence of three schemes, by file name."""
    solutions = {load: shell(load, report={"crown": {"value": "F", "at": [0, 0]}}).solve(tol=1e-10) for load in LOADS}
    forces, axes = plots.new_figure(6, size=(4.2, 3.5))
    for ax, (load, name) in zip(axes, [(load, name) for load in LOADS for name in ("F", "S_1", "n_xy")]):
        plots.label(solutions[load].plot(name, ax=ax), title=f"{name}, {load} load")

    shear, axes = plots.new_figure(2)
    x = -1 + np.geomspace(2e-3, 1, 200)
    for ax, load in zip(axes, LOADS):
        plots.curve(x, solutions[load].evaluate("-n_xy", x=x, y=-1), ax=ax, label="converged", title=f"{load} load")
        hand = by_hand(load)["F_xy"]
        plots.curve(NODES[:6], hand[:6, 0], ax=ax, label="10 cells, edge y = -1", linestyle="", marker="o")
        plots.curve(NODES[:6], hand[0, :6], ax=ax, label="10 cells, edge x = -1", linestyle="", marker="x")
        plots.label(ax, "position along the edge", "shear T")

    orders, (ax,) = plots.new_figure(size=(5.6, 4.2))
    exact = solutions["uniform"].results["crown"].value
    for (name, values), slope in zip(crown_values().items(), (-2, -2, -4)):
        plots.log_log(CELLS, values - exact, ax=ax, label=name, slope=slope, xlabel="cells", ylabel="error of F(0, 0)")
    return {"catenoid-forces": forces, "catenoid-edge-shear": shear, "catenoid-convergence": orders}


def _print(title: str, sheet: Sheet) -> None:
    rows = [sheet.columns, *sheet.rows]
    cells = [[f"{v + 0:.7g}" if isinstance(v, float) else str(v or "") for v in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    print(f"\n{title}{sheet.caption}", *("  ".join(map(str.rjust, row, widths)) for row in cells), sep="\n")


def main(folder: str = "output") -> None:
    """Print the tables and save the figures."""
    print(f"m = {M:.8f}")
    for number, sheet in tables().items():
        _print(f"Table {number}. ", sheet)
    corners = [corner(load) for load in LOADS]
    rows = [[name, *(values[name] for values in corners)] for name in corners[0]]
    _print("", Sheet("The corner shear; in truth it is infinite", ["", *LOADS], rows))
    _print("", Sheet("Scaling: a shell 7 times as large", ["quantity", "power of the size"], list(scaling(7).items())))
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, figure in figures().items():
        plots.save_figure(figure, Path(folder) / f"{name}.png")


if __name__ == "__main__":
    main(*sys.argv[1:2])
