"""Dulácska and Jankó's tables 1 to 3, by the corrected series."""

from __future__ import annotations

from collections.abc import Mapping

from fdsolver.series.paraboloid import Paraboloid

CASES = {  # by table: the load, the support, and the places of u, v and w as shares of the half spans
    "1": ("symmetric", "no-deflection", {"u": (1, 0), "v": (0, 1), "w": (0, 0)}),
    "2": ("antisymmetric", "no-deflection", {"u": (1, 0), "v": (1, 1), "w": (0.5, 0)}),
    "3": ("uniform", "diaphragm", {"u": (1, 0), "v": (0, 1), "w": (0, 0)}),
}


def printed_row(row: Mapping[str, str]) -> dict[str, float]:
    """One displacement. With l_x = f_x = E h = 1 it is in the table's units, once v under thrust is over l_y."""
    (load, support, places), name = CASES[row["table"][0]], row["quantity"][0]
    span_y = 1 / float(row["lx_over_ly"])
    shell = Paraboloid(a=1 / 2, b=span_y / 2, fx=1, fy=1 / float(row["fx_over_fy"]), nu=0.2, support=support)
    x, y = places[name]
    value = float(shell.field(name, load, x * shell.a, y * shell.b))
    return {"correct": value / span_y if name == "v" and load != "uniform" else value}
