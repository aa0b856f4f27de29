"""Dulácska and Jankó's paraboloid: the printed tables, the corrected series and finite differences."""

from __future__ import annotations

import numpy as np

from problems import paraboloid
from validation.study import Check, Erratum, Study, Table

_CAPTIONS = {
    "symmetric": "Table 1, symmetric thrust: u(a, 0) Eh/(H lx), v(0, b) Eh/(H ly) and w(0, 0) Eh fx/(H lx²)",
    "antisymmetric": "Table 2, antisymmetric thrust: u(a, 0) Eh/(H lx), v(a, b) Eh/(H ly) and w(a/2, 0) Eh fx/(H lx²)",
    "uniform": "Table 3, uniform load: u(a, 0) and v(0, b) times Eh fx/(p lx³), and w(0, 0) Eh fx²/(p lx⁴)",
    "forces": "The membrane forces under edge thrust",
}
_COLUMNS = ("table", "fx/fy", "lx/ly", "entry", "printed", "paper's way", "series", "differences", "error", "status")


def _entry_checks() -> list[Check]:
    entries = paraboloid.entries()
    series, paper, found, errors, printed, correct, uniform = np.array(
        [
            (
                row.series(name),
                row.paper(name),
                row.differences(name).value,
                row.differences(name).error,
                float(line["printed"]),
                float(line["correct"]),
                row.load == "uniform",
            )
            for row, name, line in entries
        ]
    ).T
    size, third = np.maximum(1, np.abs(series)), uniform > 0
    return [
        Check("entries missing from the 375 of tables 1 to 3", 375 - len(entries), 0),
        Check("series against the corrected entries", np.abs(series - correct).max(), 1e-6),
        Check(
            "finite differences against the series, over max(1, |value|)", np.max(np.abs(found - series) / size), 1e-5
        ),
        Check("true error of finite differences over the estimated one", np.max(np.abs(found - series) / errors), 3),
        Check(
            "tables 1 and 2, the paper's way against the print, over one unit of the last digit plus 1e-5 of the value",
            np.max((np.abs(paper - printed) / (1e-4 + 1e-5 * np.abs(printed)))[~third]),
            1,
        ),
        Check(
            "table 3, the paper's way against the print, over one unit of the last digit plus 1.2e-4 of the value",
            np.max((np.abs(paper - printed) / (1e-6 + 1.2e-4 * np.abs(printed)))[third]),
            1,
        ),
    ]


def _errata(examples: dict[str, list[float]]) -> list[Erratum]:
    slip, dome = paraboloid.Row("symmetric", 1.0, 0.2), paraboloid.Row("uniform", 1.0, 1.0)
    printed = {(row, name): line["printed"] for row, name, line in paraboloid.entries()}
    odd, mixture = paraboloid.Row("antisymmetric", 1.0, 1.0), examples["the paper's mixture, series"]
    held, flat = examples["diaphragm, differences"], examples["no-deflection, differences"]
    return [
        Erratum(
            "Formula (5.21) and u in table 1, as at fx/fy = 1, lx/ly = 0.2",
            printed[slip, "u"],
            f"{slip.series('u'):.4f}",
            "The last term in the square brackets needs a plus sign. With the minus, 17 terms give "
            f"{slip.paper('u'):.4f}; finite differences give {slip.differences('u').value:.4f}.",
        ),
        Erratum(
            "v in table 2, as at fx/fy = lx/ly = 1",
            printed[odd, "v"],
            f"{odd.series('v'):.4f}",
            f"In the corner the terms fall like 1/m², and 17 of them give {odd.paper('v'):.4f}. The strain along the "
            "edge is uniform, so the sum is exactly -(kx/ky + nu)/2.",
        ),
        Erratum(
            "Table 3, as w at fx/fy = lx/ly = 1",
            printed[dome, "w"],
            f"{dome.series('w'):.6f}",
            f"The double series converges slowly, and 17 x 17 terms give {dome.paper('w'):.6f}. This dome sinks evenly "
            "by p/(k² Eh), which is 1/64 in the table's units.",
        ),
        Erratum(
            "The captions of the charts for table 3",
            "w = 0 on the edges",
            "diaphragm edges",
            f"In the worked examples the load moves an edge by {held[0]:.1f}/E on diaphragms, near the printed 598/E, "
            f"and by {flat[0]:.1f}/E with w = 0.",
        ),
        Erratum(
            "Example 1, the thrust",
            "3.1",
            f"{held[4]:.4f}",
            "The printed equation gives 598/52.77 = 11.33, not 3.1. It joins a load term for diaphragms with "
            f"flexibilities for w = 0, and converges to {mixture[4]:.3f}. Diaphragms throughout give the exact 3.",
        ),
        Erratum(
            "Example 2, the thrusts",
            "0.0014 and 5.893",
            f"{held[5]:.5f} and {held[6]:.4f}",
            f"The same mixture of supports converges to {mixture[5]:.5f} and {mixture[6]:.3f}. On diaphragms the rigid "
            "beams take the same thrust as in example 1.",
        ),
    ]


def study() -> Study:
    """Compare the three tables and both examples."""
    tables = []
    for load in paraboloid.LOADS.values():
        rows = []
        for row, name, line in (entry for entry in paraboloid.entries() if entry[0].load == load):
            result, place = row.differences(name), (line["table"], line["fx_over_fy"], line["lx_over_ly"], name)
            values = (row.paper(name), row.series(name), result.value, f"{result.error:.0e}")
            rows.append((*place, line["printed"], *values, line["status"]))
        tables.append(Table(_CAPTIONS[load], _COLUMNS, rows))
    examples = paraboloid.examples()
    tables.append(
        Table(
            "The worked examples: outward displacements of an edge's midpoint times E, and thrusts in Mp/m",
            paraboloid.EXAMPLE_COLUMNS,
            [(name, *(round(float(value), 8) + 0.0 for value in values)) for name, values in examples.items()],
        )
    )
    found, series = (
        np.array([examples[f"{support}, {way}"] for support in ("diaphragm", "no-deflection")])
        for way in ("differences", "series")
    )
    gap = np.max(np.abs(found - series) / np.maximum(1, np.abs(series)))
    return Study(
        title="The elliptic paraboloid under edge thrust",
        source="Dulácska and Jankó (1976), on membrane forces and displacements of shallow elliptic paraboloid shells",
        summary="Finite differences confirm the corrected series in all 375 entries, v in the corner included. "
        "The printed entries follow from stopping at 17 terms, and for u in table 1 from one wrong sign. "
        "Both worked examples mix two kinds of support.",
        checks=[
            *_entry_checks(),
            Check("worked examples, finite differences against the series, over max(1, |value|)", gap, 1e-6),
            Check("example 1 on diaphragms against the exact thrust of 3", abs(found[0, 4] - 3), 1e-6),
        ],
        tables=tables,
        errata=_errata(examples),
        figures={_CAPTIONS[name]: figure for name, figure in paraboloid.figures().items()},
    )
