"""Markus's table III and the cooling-tower raft: printed values, the Kelvin series and finite differences."""

from __future__ import annotations

import math

import numpy as np

from fdsolver.series.circular_plate import KelvinPlate, ring_coefficients
from fdsolver.structures import CircularPlate
from problems import circular_plate as markus
from validation.study import Check, Erratum, Study, Table, read_data


def _misses(cells: list[markus.Cell], values: list[float]) -> list[markus.Cell]:
    """The cells whose printed magnitude is more than one unit off."""
    return [cell for cell, value in zip(cells, values) if abs(abs(cell.printed) - abs(value)) > 1]


def _matches(cells: list[markus.Cell], last: int, faulty: bool) -> int:
    r, phi = np.array([(markus.RIM * cell.r_over_a, math.pi * cell.phi_over_pi) for cell in cells]).T
    sums = markus.paper_sum(r, phi, last, faulty)
    return len(cells) - len(_misses(cells, [1e6 * sums[cell.field][k] for k, cell in enumerate(cells)]))


def _wide_plate() -> float:
    """The largest gap between 500 harmonics of the series and of finite differences at a / l = 100, by field size."""
    r, phi = np.meshgrid([95.0, 97.5, 98.0, 99.0, 100.0], [0, 0.004, 0.02])
    series = KelvinPlate(outer=100, nu=0.3).series(98, r=r, phi=phi, force=ring_coefficients(98, 500))
    solution = CircularPlate(
        domain={"r": [0, 100]},
        stiffness={"D": 1, "nu": 0.3},
        foundation=1,
        edges="free",
        ring_loads=[{"radius": 98, "force": 1}],
        harmonics=500,
    ).solve(tol=1e-9)
    gaps = {name: np.abs(solution.evaluate(name, r=r, phi=phi) - series[name]).max() for name in markus.FIELDS.values()}
    return float(max(gap / np.abs(series[name]).max() for name, gap in gaps.items()))


def _errata(cells: list[markus.Cell]) -> list[Erratum]:
    counts = {key: _matches(cells, *key) for key in ((28, False), (27, False), (28, True), (27, True))}
    place = {"r": 0.0, "phi": 0.7}
    shear, series = markus.solved(markus.PLATE).evaluate("q_r", **place), markus.SERIES.point_force(2, **place)["q_r"]
    beside = next(c for c in cells if (round(12 * c.phi_over_pi), c.r_over_a, c.field) == (1, 0.5, "m_r"))
    derived = "By derivation from the plate equation. The slip may lie in the scanned copy."
    return [
        Erratum(
            "Table III",
            "harmonics up to n = 28",
            "the sum stops at n = 27",
            f"With the other fault in place, {counts[28, True]} of {len(cells)} cells match for 28, "
            f"and {counts[27, True]} for 27.",
        ),
        Erratum(
            "Table III",
            "computed with ber_3(4) = 0",
            "ber_3(4) = -0.282627",
            f"Up to n = 27, {counts[27, False]} cells match with the true value, and {counts[27, True]} with zero. "
            f"The sum that the paper describes matches {counts[28, False]}.",
        ),
        Erratum(
            "Table III, m_r at r/a = 0.5, phi = pi/12",
            f"{beside.printed:.0f}, said to be fully accurate",
            f"{beside.series:.0f}",
            f"On the loaded circle the series converges like 1/n. "
            f"Finite differences give {beside.finite_differences:.0f}.",
        ),
        Erratum(
            "Table III, m_r and m_phi under the force",
            "341952 and 277956",
            "infinite",
            "The partial sums grow like the logarithm of the number of harmonics.",
        ),
        Erratum(
            "Eq. 48, Q_r at the center",
            "-(A_1 + B_1) cos(phi) / sqrt(8)",
            "+(A_1 + B_1) cos(phi) / sqrt(8)",
            f"At phi = 0.7 the series gives {float(series):+.6f}, and finite differences {shear:+.6f}.",
        ),
        Erratum("After eq. 3", "mu is the reciprocal of Poisson's number", "mu is Poisson's ratio", "Older usage."),
        Erratum("Eq. 4, Q_r", "last term with 2/r^2", "2/r^3", "The other terms have that dimension."),
        Erratum("Eq. 4, Q_phi", "1/r + w_rrphi", "w_rrphi / r", "The other terms have that dimension."),
        Erratum("Eq. 9, theta_phi", "no factor n", "a factor n", "It is a derivative of cos(n phi)."),
        Erratum("Eq. 9, C term of M_phi", "n^2 kei", "n^2 ker", derived),
        Erratum("Eq. 9, Q_r and Q_phi", "bei in the B term", "A bei - B ber + C kei - D ker, primed in Q_r", derived),
        Erratum("Eq. 9, V_phi", "garbled C and D terms", "the A and B terms with ker and kei", derived),
        Erratum("Eq. 28", "1/2 times the sum", "1/2 plus the sum", "It is the limit of eq. 27."),
        Erratum("Eq. 30", "n = m k, by eq. 19", "n = m k / 2", "Alternating loads repeat after 4 pi / k."),
        Erratum(
            "Eq. 42", "M_r = 0 with a given rotation", "V_r = 0 with a given rotation", "A rotation needs a moment."
        ),
        Erratum("Eqs. 49, 51 and 52", "the term n = 0 in full", "half of it", "Compare eq. 21."),
        Erratum(
            "Eq. 50",
            "first terms of c1 and c2 without n^2; bei ber' in c2; n^3 and n^2 - 1 in c3",
            "with n^2; bei ker'; n^2 and 1 - n^2",
            derived,
        ),
        Erratum(
            "Eq. 51",
            "beta; garbled C_n, B_n and B*_n",
            "beta_1; C = -f bei, D = -f ber, A* = A - f kei, B* = B - f ker, with f = k P sin(n eps) / (pi n eps)",
            derived,
        ),
        Erratum(
            "Appendix, small arguments",
            "signs of ber_1, ber_3, ber'_3 and kei_10; factors of bei_1, ker_5 and kei_7",
            "the opposite signs; the factors x, 4! and 6!",
            "The leading terms of the power series.",
        ),
    ]


def study() -> Study:
    """Table III three ways, the raft two ways, and the series at high order on a wide plate."""
    cells, raft = markus.table_iii(), markus.raft_table()
    converged = [float(row["converged"]) for row in read_data("markus_printed.csv")]
    rerun = [float(row["series_27_ber3_zero"]) for row in read_data("markus_rerun.csv")]
    finite = [(cell, value) for cell, value in zip(cells, converged) if math.isfinite(value)]
    unbounded = [cell for cell, value in zip(cells, converged) if math.isinf(value)]
    misread = _misses(cells, [cell.paper_sum for cell in cells])
    sizes = {name: max(abs(row[3]) for row in raft if row[0] == name) for name, *_ in raft}
    bed_force = markus.solved(markus.RAFT).integrate("soil_pressure")
    columns = ["phi/pi", "r/a", "field", "printed", "paper's sum", "series", "finite differences"]
    captions = ("Deflection and moments along diameters (figures 10 to 13)", "Influence surfaces", "The raft")
    return Study(
        title="Circular plates on an elastic bed",
        source="Gy. Markus, circular plates on an elastic foundation under periodic load, Muszaki Tudomany 60 (1980)",
        summary=(
            "Finite differences and the Kelvin series agree on all of table III. The printed table does not: its sum "
            "stops one harmonic early and holds one wrong function value. With those two faults the series gives the "
            f"printed magnitudes back in {len(cells) - len(misread)} of the {len(cells)} legible cells."
        ),
        checks=[
            Check(
                "Table III, finite differences against the converged values, in units",
                max(abs(cell.finite_differences - value) for cell, value in finite),
                2,
            ),
            Check(
                "Table III, finite differences against the series, in units",
                max(abs(cell.finite_differences - cell.series) for cell, _ in finite),
                0.1,
            ),
            Check(
                "Moments under the force that are not reported as infinite",
                sum(cell.finite_differences != math.inf for cell in unbounded),
                0,
            ),
            Check(f"Of {len(cells)} printed cells, those over one unit from the paper's sum", len(misread), 7),
            Check(
                "The paper's sum against an independent run of it, in units",
                max(abs(cell.paper_sum - value) for cell, value in zip(cells, rerun)),
                0.1,
            ),
            Check(
                "Raft, finite differences against the series, by field size",
                max(abs(row[4] - row[3]) / sizes[row[0]] for row in raft),
                1e-6,
            ),
            Check("Raft, the bed's force against the load, relative", abs(bed_force / (12 * 2500) - 1), 1e-9),
            Check("500 harmonics at a/l = 100, finite differences against the series", _wide_plate(), 1e-7),
        ],
        tables=[
            Table("Table III, in millionths; the scanned copy has lost many minus signs", columns, cells),
            Table("The cells that the paper's sum does not give: each is one digit off", columns, misread),
            Table("Cooling-tower raft, in kN and m", ["field", "r", "phi", "series", "finite differences"], raft),
        ],
        errata=_errata(cells),
        figures=dict(zip(captions, markus.figures().values())),
    )
