"""Nagy's shallow shell: reference values, the double series and finite differences side by side."""

from __future__ import annotations

from decimal import Decimal

from problems import shallow_shell as nagy
from validation.references.shallow_shell import branch_load, linear_series
from validation.study import Check, Erratum, Study, Table, read_data

_Row = tuple[str, str, str, float | str, float]  # f/h, quantity, reference, series, finite differences
_COLUMNS = ("f/h", "quantity", "reference", "series", "finite differences")
_CAPTIONS = (
    "Both extra terms against rise over thickness (the paper's figures 2 and 4).",
    "The extra load over the plan (figure 3).",
    "Stress function, membrane force and largest stress at the crown (figures 5 and 6).",
    "The path through both limit points.",
    "The linear theory's error over rise and load, with the snap-through boundary.",
)
_ERRATA = [
    Erratum(
        "Equation 6/b",
        "-t^2 in the numerator",
        "t",
        "Eliminating w from 1/a and 1/b leaves the first power of Pucher's operator, as in 2/b and 16. With t the "
        "modal formula equals the finite-difference solution to round-off.",
    ),
    Erratum(
        "Equation 19",
        "pi^2 and (1 - nu^2)",
        "pi^6 and (1 - nu^2)^2",
        "In 18, beta brings (1 - nu^2)/pi^4, and 1/K a second factor (1 - nu^2).",
    ),
]


def _terms() -> list[_Row]:
    rows: list[_Row] = []
    for given in read_data("nagy_terms.csv"):
        ratio = float(given["ratio"])
        series, nodal = linear_series(ratio), nagy.paper_terms(ratio)["extra_load"]
        for name, formula in nagy.TERMS.items():
            for place, x in (("center", 0), ("corner", 5)):
                values = float(series.evaluate(name, x, x)), float(nagy.linear(ratio).evaluate(formula, x=x, y=x))
                rows.append((given["ratio"], f"{formula}, {place}", given[f"{name[6:]}_{place}"], *values))
        for place, k in nagy.PLACES.items():
            reference = given[f"grid_{place.split()[0]}"]
            rows.append((given["ratio"], f"pucher(F, w) on 12 cells, {place}", reference, "", float(nodal[k, k])))
    return rows


def _nonlinear() -> list[_Row]:
    rows: list[_Row] = []
    for given in read_data("nagy_sags.csv"):
        ratio = float(given["ratio"])
        for kind in ("linear", "nonlinear"):
            sag = nagy.shell(ratio, nonlinear=kind == "nonlinear").solve(tol=1e-7).results["sag"].value
            series = float(linear_series(ratio).evaluate("w", 0, 0)) / nagy.H if kind == "linear" else ""
            rows.append((given["ratio"], f"w/h at q = 40, {kind}", given[kind], series, sag))
    for given in read_data("nagy_limits.csv"):
        label = given.pop("ratio")
        found = nagy.shell(float(label), 0, nonlinear=True).solve(follow="q", to=150, stop_after_limits=2, tol=1e-5)
        rows += [(label, name, reference, "", found.results[name].value) for name, reference in given.items()]
    return rows


def _last_digits(rows: list[_Row]) -> float:
    """The largest difference from a reference, in units of its last digit."""
    return max(
        abs(value - float(row[2])) / 10.0 ** int(Decimal(row[2]).as_tuple().exponent)
        for row in rows
        for value in row[3:]
        if isinstance(value, float)
    )


def _bifurcation() -> list[_Row]:
    """A dome of ten thicknesses branches, to two modes at once, before it reaches its limit point."""
    found = nagy.shell(10, 0, nonlinear=True).solve(follow="q", to=1200, stop_after_limits=1, tol=1e-4).results
    return [("10", "branch_1", f"{branch_load(10):.1f}", "", found["branch_1"].value)]


def _forms_gap(nonlinear: bool) -> float:
    report = {name: f"at({name}, x=1, y=2)" for name in ("w", "n_x", "n_xy", "m_x")}
    first, second = (
        nagy.shell(1, nonlinear=nonlinear, form=form, report=report).solve(tol=1e-5).results
        for form in ("stress-function", "displacements")
    )
    return float(max(abs(second[name].value / first[name].value - 1) for name in report))


def study() -> Study:
    """Run the cross-check."""
    terms, nonlinear = _terms(), [*_nonlinear(), *_bifurcation()]
    return Study(
        title="Geometric nonlinearity in a shallow elliptic paraboloid",
        source="Nagy (1973), on the effect of geometric nonlinearity in shallow elliptic paraboloid shells",
        summary="The paper has graphs but no tables. The reference values are computed without the solver: by "
        "the double series, by the modal formula on 12 cells, and by a sine-Galerkin solution of the nonlinear "
        "equations, which the paper leaves unsolved.",
        checks=[
            Check("Extra terms: largest difference, in units of the last digit", _last_digits(terms), 1),
            Check("Sags, limit and branch points: largest difference, in last digits", _last_digits(nonlinear), 1),
            Check("The form in w and F against that in u, v and w: linear", _forms_gap(False), 2e-5),
            Check("The form in w and F against that in u, v and w: nonlinear", _forms_gap(True), 2e-5),
        ],
        tables=[
            Table("The extra terms on the linear solution", _COLUMNS, terms),
            Table("Deflections of the crown, and the loads q at the limit and branch points", _COLUMNS, nonlinear),
            Table("The paper's conclusions", ("conclusion", "verdict", "evidence"), nagy.conclusions()),
        ],
        errata=_ERRATA,
        figures=dict(zip(_CAPTIONS, nagy.figures().values())),
    )
