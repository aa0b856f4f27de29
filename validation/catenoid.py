"""The catenoidal shell: the printed tables, the paper's chain recomputed, the series, and converged differences."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fdsolver.series.catenoid import CatenoidSeries
from fdsolver.support.arrays import Array
from problems import catenoid
from problems.catenoid import CELLS, LOADS, NODES, POINTS
from validation.references import catenoid as reference
from validation.study import Check, Erratum, Study, Table, read_data

# How far the paper's arithmetic by hand may stray, by table.
MARGINS = {
    5: 4e-5,
    17: 4e-5,
    9: 5e-5,
    18: 5e-5,
    13: 2e-4,
    10: 6e-4,
    14: 6e-4,
    19: 6e-4,
    21: 6e-4,
    12: 1.5e-3,
    20: 1.5e-3,
}
TABLES = {
    "F": (5, 17),
    "n_y on an edge": (9, 18),
    "n_y inside": (10, 19),
    "S_1": (12, 20),
    "dF/dx": (13,),
    "F_xy": (14, 21),
}
STEP_MARGINS = {4: 4e-4, 8: 1e-5, 15: 6e-4, 16: 5e-5, 22: 6e-4}
PRINTED_CORNER = {
    "from the differences": (5.799, 6.312),
    "by balance, weights swapped": (9.098, 9.836),
    "share of the diaphragms": (1.174, 1.353),
    "final, weights swapped": (7.924, 8.483),
}
SERIES = {"uniform": CatenoidSeries(catenoid.M, load=1), "self-weight": CatenoidSeries(catenoid.M, self_weight=1)}
CAPTIONS = {
    "catenoid-forces": "The converged stress function, true force and shear. The shear is infinite in the corners.",
    "catenoid-edge-shear": "The edge shear grows like log(1/r) toward a corner. Ten cells give it a finite value.",
    "catenoid-convergence": "The paper's frozen scheme is of second order; with the factors inside it is of fourth.",
}


class Entry(NamedTuple):
    """One printed number and the paper's chain recomputed."""

    table: int
    place: str
    printed: str
    recomputed: float
    margin: float

    @property
    def agrees(self) -> bool:
        return abs(float(self.printed) - self.recomputed) <= self.margin

    @property
    def mended(self) -> str | None:
        """The number within the margin that differs from the printed one in a single digit, if there is one."""
        text = self.printed
        others = [text[:k] + digit + text[k + 1 :] for k, c in enumerate(text) if c.isdigit() for digit in "0123456789"]
        best = min(others, key=lambda other: abs(float(other) - self.recomputed))
        return best if self._replace(printed=best).agrees else None


def entries() -> list[Entry]:
    """The printed values of F, its slope and the forces."""
    return [
        Entry(
            int(row["table"]),
            f"{row['quantity']} at point {row['point']}",
            row["printed"],
            float(catenoid.by_hand(row["load"])[row["quantity"]][POINTS[row["point"]]]),
            MARGINS[int(row["table"])],
        )
        for row in read_data("catenoid_printed.csv")
    ]


def converged_entries() -> list[Entry]:
    """The same printed values and margins, beside the continuous solution in place of the paper's scheme."""
    return [
        entry._replace(recomputed=float(reference.converged(row["load"], row["quantity"])[POINTS[row["point"]]]))
        for row, entry in zip(read_data("catenoid_printed.csv"), entries())
    ]


def _agreement(by_scheme: list[Entry], converged: list[Entry]) -> Table:
    """The counts of printed values within their margins. Slips and the infinite corner shear aside, the worst gap."""
    rows: list[list[object]] = []
    for name, numbers in TABLES.items():
        pairs = [(own, limit) for own, limit in zip(by_scheme, converged) if own.table in numbers]
        gaps = [abs(float(limit.printed) - limit.recomputed) for own, limit in pairs if own.agrees]
        counts = len(pairs), sum(own.agrees for own, _ in pairs), sum(limit.agrees for _, limit in pairs)
        worst = max(filter(math.isfinite, gaps))
        rows.append([name, ", ".join(map(str, numbers)), f"{MARGINS[numbers[0]]:.1e}", *counts, f"{worst:.1e}"])
    totals = len(by_scheme), sum(entry.agrees for entry in by_scheme), sum(entry.agrees for entry in converged)
    return Table(
        "Printed values within an absolute margin of each solution. The last column leaves out the slips, and the "
        "corner shear, which is infinite",
        ["Quantity", "Tables", "Margin", "Printed", "Paper's scheme", "Converged", "Largest gap from converged"],
        [*rows, ["all", "", "", *totals, ""]],
        in_summary=True,
    )


def _other_verdicts(converged: list[Entry]) -> int:
    """The printed values that converged differences and the series judge differently. n_y in the corner is left out."""
    count = 0
    for row, entry in zip(read_data("catenoid_printed.csv"), converged):
        value = float(catenoid.converged(row["load"])[row["quantity"]][0][POINTS[row["point"]]])
        count += not math.isnan(value) and entry._replace(recomputed=value).agrees != entry.agrees
    return count


def steps() -> list[Entry]:
    """The printed steps on the way: coefficients and their sums, free terms, the inverse matrix, the edge's lift."""
    sheets, found = catenoid.tables(), []
    for row in read_data("catenoid_steps.csv"):
        sheet = sheets[number := int(row["table"])]
        column = {line[0]: line[sheet.columns.index(row["column"])] for line in sheet.rows}
        value = sum(column.values()) if row["row"] == "sum" else column[row["row"]]
        found.append(Entry(number, f"row {row['row']}, {row['column']}", row["printed"], value, STEP_MARGINS[number]))
    return found


def _series(load: str, quantity: str) -> Array:
    return np.asarray(SERIES[load].evaluate(quantity.replace("dF_dx", "F_x"), x=NODES[:6, None], y=NODES[:6]))


def _gap(quantities: tuple[str, ...], part: slice) -> float:
    """The largest difference between the converged differences and the series, the corner aside."""
    gaps = []
    for load in LOADS:
        for name in quantities:
            ours, theirs = (a[part, part].ravel() for a in (catenoid.converged(load)[name][0], _series(load, name)))
            gaps.append(np.abs(ours[not part.start :] - theirs[not part.start :]).max())
    return float(np.max(gaps))


def _shown(value: float) -> float | str:
    return "no one value" if math.isnan(value) else "infinite" if math.isinf(value) else round(float(value), 10)


def _side_by_side(printed: list[Entry]) -> list[Table]:
    tables: dict[str, list[list[object]]] = {}
    for row, entry in zip(read_data("catenoid_printed.csv"), printed):
        load, name, node = row["load"], row["quantity"], POINTS[row["point"]]
        value, error = (array[node] for array in catenoid.converged(load)[name])
        limits = [_shown(_series(load, name)[node]), _shown(value), f"{error:.0e}" if math.isfinite(value) else ""]
        line = [
            row["point"],
            row["x"],
            row["y"],
            entry.printed,
            entry.recomputed,
            *limits,
            "" if entry.agrees else "slip",
        ]
        tables.setdefault(f"Table {entry.table}: {name}, {load} load", []).append(line)
    columns = ["point", "x", "y", "printed", "paper's chain", "series", "differences", "their error", ""]
    return [Table(caption, columns, rows) for caption, rows in tables.items()]


def _errata(slips: list[Entry], errors: dict[str, Array]) -> list[Erratum]:
    uniform, weight = (catenoid.corner(load) for load in LOADS)
    right, swapped = "by balance, Simpson's weights", "by balance, weights swapped"
    frozen, inside = errors["frozen (the paper)"], errors["funicular"]
    near = SERIES["uniform"].evaluate("F_xy", x=np.array([-0.9, -0.97, -0.99]), y=np.array([-0.9, -0.97, -0.99]))
    found = [
        Erratum(
            f"Table {slip.table}, {slip.place}",
            slip.printed,
            slip.mended or f"{slip.recomputed:.6g}",
            f"The paper's own chain gives {slip.recomputed:.6f}, and the table otherwise holds to {slip.margin:g}. "
            + ("One digit is wrong, in print or in the scan." if slip.mended else ""),
        )
        for slip in slips
    ]
    rise = 2.53267 * (math.cosh(1 / 2.53267) - 1)
    return [
        *found,
        Erratum(
            "Sections 2.5 and 3, the corner shear from the vertical balance",
            "9.098 p and 9.836 g",
            f"{uniform[right]:.1f} p and {weight[right]:.1f} g by that rule; infinite in truth",
            f"Simpson's weights 4 and 2 are swapped: so swapped, they give {uniform[swapped]:.3f} and "
            f"{weight[swapped]:.3f}. At 0.1, 0.03 and 0.01 from both edges the series gives "
            f"{', '.join(f'{value:.2f}' for value in near)} p, which grows like log(1/r).",
        ),
        Erratum(
            "Equation 1.8, the nine-point scheme",
            "both cosh factors taken at the center node",
            "for fourth order, each factor inside its (1, 10, 1) average",
            f"From {CELLS[0]} to {CELLS[-1]} cells the error of F(0, 0) goes from {frozen[0]:.1e} to {frozen[-1]:.1e}, "
            f"which is second order. On the same nine points it can fall from {inside[0]:.1e} to {inside[-1]:.1e}.",
        ),
        Erratum(
            "Section 1, the parameter m",
            "2.53267",
            f"{catenoid.M:.5f}",
            f"The printed value makes m (cosh(1/m) - 1) = {rise:.7f}, not 0.2.",
        ),
    ]


def study() -> Study:
    """Compare everything."""
    printed, converged, between = entries(), converged_entries(), steps()
    slips, step_slips = ([entry for entry in group if not entry.agrees] for group in (printed, between))
    exact = SERIES["uniform"].evaluate("F", x=0, y=0)
    errors = {name: values - exact for name, values in catenoid.crown_values().items()}
    orders = {name: float(np.log2(error[-2] / error[-1])) for name, error in errors.items()}
    corners, powers = [catenoid.corner(load) for load in LOADS], catenoid.scaling(7)
    corner_gap = max(abs(c[name] - v) for name, pair in PRINTED_CORNER.items() for c, v in zip(corners, pair))
    forces = ("n_y", "S_1", "S_2", "dF_dx", "F_xy")
    checks = [
        Check(f"Printed values outside the margins of the paper's own scheme, of {len(printed)}", len(slips), 4),
        Check(f"Printed intermediate steps outside the margins, of {len(between)}", len(step_slips), 2),
        Check(
            "Of those, the ones that one wrong digit does not explain", sum(not s.mended for s in slips + step_slips), 0
        ),
        Check("Printed values that converged differences and the series judge apart", _other_verdicts(converged), 0),
        Check("The paper's corner values: largest difference from the printed ones", corner_gap, 2e-3),
        Check("F: largest difference between converged differences and the series", _gap(("F",), slice(0, 6)), 1e-8),
        Check("Slope and forces inside: the same", _gap(forces, slice(1, 6)), 1e-6),
        Check("Slope and forces, edges included, where the series is slow: the same", _gap(forces, slice(0, 6)), 2e-5),
        *(
            Check(f"Observed order, {name}: distance from {k}", abs(orders[name] - k), 0.05)
            for name, k in zip(orders, (2, 2, 4))
        ),
        Check(
            "Scaling law: distance of the powers from 3 for F and 1 for the forces",
            max(abs(power - (3 if name == "F" else 1)) for name, power in powers.items()),
            1e-9,
        ),
    ]
    tables = [
        _agreement(printed, converged),
        Table(
            f"Error of F(0, 0) under the uniform load, against the series' {exact:.12f}",
            ["scheme", *(f"{n} cells" for n in CELLS), "order"],
            [[name, *(f"{e:.1e}" for e in error), f"{orders[name]:.2f}"] for name, error in errors.items()],
        ),
        Table(
            "The corner shear, which is infinite in truth",
            ["", "printed, uniform", "recomputed", "printed, self weight", "recomputed"],
            [
                [
                    name,
                    *(
                        cell
                        for c, v in zip(corners, PRINTED_CORNER.get(name, ("", "")))
                        for cell in (v, f"{c[name]:.3f}")
                    ),
                ]
                for name in corners[0]
            ],
        ),
        *_side_by_side(printed),
        Table(
            "Tables 4, 8, 15, 16 and 22: the steps on the way, as far as they are legible",
            ["table", "place", "printed", "paper's chain", ""],
            [[e.table, e.place, e.printed, e.recomputed, "" if e.agrees else "slip"] for e in between],
        ),
    ]
    return Study(
        "Catenoidal membrane shell",
        "A paper in Rozprawy Inżynierskie on the catenoidal shell, solved by the funicular polygon",
        f"The paper's own scheme on 10 x 10 cells, rerun, gives {len(printed) - len(slips)} of its {len(printed)} "
        "printed results within margins that allow for hand work; the others are listed as slips. That confirms the "
        "paper's arithmetic, and not its accuracy: within the same margins the converged solution gives "
        f"{sum(entry.agrees for entry in converged)}, since ten cells leave an error. Converged finite differences are "
        "checked against an independent series in the modes of X'' + k cosh(x/m) X = 0.",
        checks,
        tables,
        _errata(slips + step_slips, errors),
        {CAPTIONS[name]: figure for name, figure in catenoid.figures().items()},
    )
