"""The reference tables that the other studies read, against the code that recomputes them."""

from __future__ import annotations

from validation.references import tables
from validation.study import Check, Study, Table

METHODS = {
    "catenoid_printed.csv": "the paper's scheme in matrices; the series in the modes of each axis",
    "kollar_plate_reference.csv": "Levy's series; Legendre-Galerkin; a double Fourier series",
    "markus_printed.csv": "Kelvin functions to 50 digits",
    "markus_rerun.csv": "the same, with the paper's faults",
    "nagy_limits.csv": "sine-Galerkin, along the path",
    "nagy_sags.csv": "the double series; sine-Galerkin",
    "nagy_terms.csv": "the double series; the paper's modal formula",
    "paraboloid_printed.csv": "the corrected series",
}


def study() -> Study:
    """Recompute every table."""
    found = {name: tables.recompute(name) for name in tables.TABLES}
    entries = [entry for own in found.values() for entry in own]
    rows = [
        [name, METHODS[name], len(own), sum(entry.text == entry.stored for entry in own)] for name, own in found.items()
    ]
    corrected = dict.fromkeys(f"{e.expected} for {e.stored}" for e in entries if e.expected != e.stored)
    return Study(
        title="The stored reference tables",
        source="The code in validation/references, which uses no part of the solver",
        summary="Every computed number in validation/data is computed afresh. The stored ones that differ are the "
        "catenoid's converged shears on an edge, where the series and converged finite differences both give "
        f"{', '.join(corrected)}. No other check reads them.",
        checks=[
            Check(
                f"{len(entries)} numbers, those shears corrected: largest difference, in units of the last digit",
                max(entry.gap for entry in entries),
                tables.ROUNDING,
            )
        ],
        tables=[Table("The computed numbers", ["File", "Method", "Numbers", "Same to the last digit"], rows, True)],
    )
