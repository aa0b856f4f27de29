"""The catenoidal shell: the paper's scheme on 10 x 10 cells written out in matrices, and the converged series.

The equation is cosh(x/m) F_yy + cosh(y/m) F_xx = -m Z on |x|, |y| <= 1, with F = 0 on the edges. The funicular polygon
relates the difference (1, -2, 1)/h^2 of F to the average (1, 10, 1)/12 of F''. Arrays are indexed by (x, y).
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from fdsolver.series.catenoid import CatenoidSeries

Array = NDArray[np.float64]

M: float = brentq(lambda m: m * (np.cosh(1 / m) - 1) - 0.2, 1, 10, xtol=1e-15)  # each catenary rises by 0.2
CELLS, STEP = 10, 0.2
NODES = np.linspace(-1, 1, CELLS + 1)
COSH = np.cosh(NODES / M)
LOADS = {"uniform": np.ones((CELLS + 1, CELLS + 1)), "self-weight": np.hypot(COSH[:, None], np.sinh(NODES / M))}
TERMS = 400  # the shear on an edge errs like terms^-2
SERIES = {
    "uniform": CatenoidSeries(M, load=1, terms=TERMS),
    "self-weight": CatenoidSeries(M, self_weight=1, terms=TERMS),
}


def _three_points(side: float, middle: float) -> Array:
    """A symmetric stencil, from all nodes of a line to the inner ones."""
    return sum(weight * np.eye(CELLS - 1, CELLS + 1, k) for k, weight in enumerate((side, middle, side)))


DIFFERENCE, AVERAGE = _three_points(1, -2) / STEP**2, _three_points(1, 10) / 12


def _stress_function(load: Array) -> Array:
    """The nine-point scheme, with both cosh factors taken at the center node."""
    weighted, difference = COSH[1:-1, None] * AVERAGE[:, 1:-1], DIFFERENCE[:, 1:-1]
    matrix = np.kron(weighted, difference) + np.kron(difference, weighted)
    return np.pad(np.linalg.solve(matrix, -M * (AVERAGE @ load @ AVERAGE.T).ravel()).reshape(CELLS - 1, -1), 1)


def _second_derivative(stress: Array, on_edge: Array) -> Array:
    """F_xx by the polygon along each line, from its values on x = -1 and x = 1."""
    second = np.zeros_like(stress)
    second[[0, -1], 1:-1] = on_edge[1:-1]  # along y = -1 and y = 1, F vanishes with its derivatives by x
    second[1:-1] = np.linalg.solve(AVERAGE[:, 1:-1], DIFFERENCE @ stress - AVERAGE @ second)
    return second


def _slope(stress: Array, second: Array) -> Array:
    """F_x on all lines but x = 1."""
    edge = (stress[1] - stress[0]) / STEP - STEP / 12 * (3.5 * second[0] + 3 * second[1] - 0.5 * second[2])
    return np.vstack([edge, (stress[2:] - stress[:-2]) / (2 * STEP) - STEP / 12 * (second[2:] - second[:-2])])


def _twist(slope: Array) -> Array:
    """F_xy up to two lines from y = 1: five central points on F_x, and then outward to the edge y = -1."""
    g = slope.T
    central = (g[:-4] - 8 * g[1:-3] + 8 * g[3:-1] - g[4:]) / (12 * STEP)
    beside = ((5 * g[2] - 4 * g[1] - g[0]) / (2 * STEP) - central[0]) / 2
    edge = (g[2] + 4 * g[1] - 5 * g[0]) / (2 * STEP) - 2 * beside
    return np.vstack([edge, beside, central]).T


@cache
def paper_scheme(load: str) -> dict[str, Array]:
    """The quantities of the paper's tables, by its own steps."""
    stress, on_edge = _stress_function(LOADS[load]), -M * LOADS[load][0] / COSH  # F_xx there, from the equation
    second = _second_derivative(stress, on_edge)
    slope = _slope(stress, second)
    second[[0, -1]] = on_edge  # the tables give the corner the force of the edge x = -1
    return {"F": stress, "n_y": second, "S_1": second.T * COSH[:, None] / COSH, "dF_dx": slope, "F_xy": _twist(slope)}


@cache
def converged(load: str, quantity: str) -> Array:
    """A quantity of the continuous solution at the nodes. In a corner, n_y is its limit along the edge x = -1."""
    values = SERIES[load].evaluate(quantity.replace("dF_dx", "F_x"), x=NODES[:, None], y=NODES)
    if quantity == "n_y":
        values[[0, -1]] = -M * LOADS[load][0] / COSH
    return values


def printed_row(row: Mapping[str, str]) -> dict[str, float]:
    """One entry of the paper's tables, by its scheme and converged."""
    load, quantity = row["load"], row["quantity"]
    node = tuple(round((float(row[axis]) + 1) / STEP) for axis in "xy")
    return {"paper_scheme": paper_scheme(load)[quantity][node], "converged": converged(load, quantity)[node]}
