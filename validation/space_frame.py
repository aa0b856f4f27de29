"""Kollar's equivalent plate: reference values, series and finite differences, and the plate against the truss."""

from __future__ import annotations

from itertools import groupby

import numpy as np

from fdsolver.series.plate import LevySeries
from problems import space_frame
from validation.references.plate import POINTS
from validation.study import Check, Erratum, Study, Table, read_data

SUPPORTS = {"simply_supported": "hinged", "clamped": "clamped", "point_columns_interior_panel": "columns"}
ERRATA = [
    Erratum("2.8", "only T13 vanishes", "T23 vanishes too", "Orthotropy needs both, as in 2.5b."),
    Erratum("2.11a", "minus before the n_xy term", "plus", "Only then is the bar in equilibrium with 2.11b and c."),
    Erratum(
        "after 2.13",
        "the axes follow the diagonals if A2 = A3",
        "if A1 = A4",
        "Equal diagonals make T13 and T23 vanish along the sides; along the diagonals it takes equal sides.",
    ),
    Erratum("3.5, 3.7 to 3.10", "three like derivatives", "xxxx, xxyy and yyyy", "The copy has lost the marks for y."),
    Erratum("3.16a", "E h²/2", "E h²/a", "The units, and the unit cell."),
    Erratum("3.21", "a root over the whole denominator", "a root over the 2 alone", "The unit cell."),
    Erratum("4.8b, c", "m_x + m_y", "m_x - m_y", "In the unit cell, equal moments leave the webs without force."),
    Erratum("after 4.10", "2.2 defines m; a reference to 4.3", "n; probably 4.9", "The context alone."),
    Erratum(
        "4.11",
        "shear flow = m_t/(2 area)",
        "times the spacing of the tubes",
        "m_t is per width; the unit cell's bar forces need the factor.",
    ),
    Erratum("5.5", "the chord's length squared", "its first power", "The units; and only this leads to 5.6."),
    Erratum("before 5.6", "√(2a)", "√2 a", "The units, and section 3.4.2."),
    Erratum("after 5.8b", "e'' = +p/S", "e'' = -p/S", "With p and e both downward, the shear falls at the rate p."),
]


def reference_rows() -> tuple[list[list[object]], float, float]:
    """Each reference value beside ours, and the largest gaps from the table and from the series, in fields' sizes."""
    rows: list[list[object]] = []
    from_table = from_series = 0.0
    data = read_data("kollar_plate_reference.csv")
    for key, group in groupby(data, lambda row: (row["support"], row["H_over_B"], row["a_over_b"])):
        support, ratio, b = SUPPORTS[key[0]], float(key[1]), 1 / float(key[2])
        listed = {row["quantity"]: float(row["value"]) for row in group}
        points = {name: POINTS[name] for name in listed}
        for name, (field, x, y) in points.items():
            if not listed[name]:  # a relative tolerance means little at zero, so lift the field to its usual size
                points[name] = f"{field} + {max(listed['mx_centre'], listed['my_centre']) / 2}", x, y
        solution = space_frame.panel(support, ratio, b, points).solve(tol=1e-5)
        levy = LevySeries(1, b, {"B11": 1, "B22": 1, "B12": 0, "B33": ratio / 2})
        for name, reference in listed.items():
            field, x, y = POINTS[name]
            value = float(solution.evaluate(field, x=x, y=y * b))
            over_plan = solution.evaluate(field, x=np.linspace(0, 1, 21)[:, None], y=np.linspace(0, b, 21))
            size = float(np.abs(over_plan).max()) or 1.0
            series = float(levy.evaluate(field, x=x, y=y * b)) if support == "hinged" else None
            from_table = max(from_table, abs(value - reference) / size)
            from_series = max(from_series, 0 if series is None else abs(value - series) / size)
            rows.append([support, *key[1:], name, reference, "" if series is None else series, value])
    return rows, from_table, from_series


def rule_rows() -> list[list[object]]:
    """The edge shears of hinged plates with H = B and nu = 0, by the paper's rough rules and by differentiating."""
    rows: list[list[object]] = []
    for b in (1, 2):
        found = {name: values[-1] for name, values in space_frame.chart("hinged", b).items()}
        levy = LevySeries(1, b, {"D": 1, "nu": 0})
        for axis, edge, x, y in (("x", "long", 0, b / 2), ("y", "short", 0.5, 0)):
            peak = levy.evaluate(f"m_{axis}", x=0.5, y=np.linspace(0, b / 2, 51)).max()
            rule = peak / 0.2 - found["m_xy at the corner"] / 0.4
            series = float(levy.evaluate(f"q_{axis}", x=x, y=y))
            rows.append([b, f"q_{axis}", f"{rule:.3f}", f"{series:.3f}", f"{found[f'q_{axis} on a {edge} edge']:.3f}"])
    return rows


def study() -> Study:
    """The cross-check."""
    rows, from_table, from_series = reference_rows()
    compared = space_frame.plate_against_truss()
    finest = {row[:2]: row for row in compared}
    squares, triangles = finest["square-on-offset-square", "hinged"], finest["triangle-on-offset-triangle", "wall"]
    drawn = space_frame.figures()
    return Study(
        title="Space frames as plates",
        source="L. Kollár, on the simplified continuum method for the design of double-layer space frames",
        summary=(
            "The copy of the paper has no figures, so its charts cannot be compared. The reference values come from "
            "Levy's series (hinged), a Legendre-Galerkin solution (clamped) and a Fourier series (columns). "
            "Each lattice is checked against its unit cell in tests/structures/test_space_frame.py. In this copy a "
            "misprint cannot be told from a slip in scanning."
        ),
        checks=[
            Check(f"{len(rows)} reference values: the largest difference over its field's size", from_table, 1e-5),
            Check(
                "Hinged plates against Levy's series: the largest difference over its field's size", from_series, 1e-5
            ),
            Check("Offset squares, 40 bays: plate against truss in w and chords, %", max(map(abs, squares[4:6])), 0.5),
            Check("Triangles on walls, 40 bays: plate against truss in w, %", abs(triangles.w), 0.5),
        ],
        tables=[
            Table(
                "100 (plate/truss - 1) for the largest values, with equal bars; negative is unsafe",
                space_frame.Comparison._fields,
                [[*row[:3], *(f"{gap:+.1f}" for gap in row[3:])] for row in compared],
            ),
            Table(
                "Edge shears over p a: the rules 5.7b to d are rough",
                ("b/a", "shear", "rule", "series", "finite differences"),
                rule_rows(),
            ),
            Table(
                "Plates with nu = 0, in units of p, a and B",
                ("support", "H/B", "a/b", "quantity", "reference", "series", "finite differences"),
                rows,
            ),
        ],
        errata=ERRATA,
        figures={
            "Design charts for hinged panels": drawn["space-frame-hinged"],
            "Design charts for clamped panels": drawn["space-frame-clamped"],
            "Design charts for interior panels on columns": drawn["space-frame-columns"],
            "Bar forces in a truss of triangles on vertical supports": drawn["space-frame-truss"],
        },
    )
