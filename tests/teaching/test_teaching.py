"""Stencils against printed tables, and explanations against the matrix that they describe."""

import json
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy
from scipy import sparse

import fdsolver as fd
from fdsolver import plots
from fdsolver.expressions.evaluation import evaluate
from fdsolver.expressions.scope import Scope

CASES = Path(__file__).parents[1] / "cases"


def fractions(text):
    return tuple(map(Fraction, text.split()))


# Weights from Fornberg, generation of finite difference formulas, tables 1 to 3; errors by expanding them by hand.
@pytest.mark.parametrize(
    ("derivative", "options", "weights", "order", "error"),
    [
        (1, {}, "-1/2 0 1/2", 2, "1/6"),
        (2, {"order": 4}, "-1/12 4/3 -5/2 4/3 -1/12", 4, "-1/90"),
        (2, {"order": 5}, "1/90 -3/20 3/2 -49/18 3/2 -3/20 1/90", 6, "1/560"),
        (4, {}, "1 -4 6 -4 1", 2, "1/6"),
        (1, {"offsets": range(5)}, "-25/12 4 -3 4/3 -1/4", 4, "-1/5"),
        (1, {"offsets": "-3/2, -0.5, 1/2, 1.5"}, "1/24 -9/8 9/8 -1/24", 4, "-3/640"),
        (0, {"offsets": [Fraction(1, 2), -0.5]}, "1/2 1/2", 2, "1/8"),
        (0, {"offsets": [0, 1]}, "1 0", None, "0"),
    ],
)
def test_explicit_stencils(derivative, options, weights, order, error):
    found = fd.stencil(derivative, **options)
    assert (found.weights, found.order, found.error_coefficient) == (fractions(weights), order, Fraction(error))


# Lele, compact schemes with spectral-like resolution: alpha, and the order.
@pytest.mark.parametrize(
    ("derivative", "order", "alpha"), [(1, 4, "1/4"), (1, 6, "1/3"), (2, 4, "1/10"), (2, 6, "2/11")]
)
def test_compact_stencils(derivative, order, alpha):
    found = fd.stencil(derivative, order=order, compact=True)
    assert (found.compact_weights[0] / found.compact_weights[1], found.order) == (Fraction(alpha), order)


@pytest.mark.parametrize(
    "options", [{"offsets": [-1, 0, 2]}, {"compact": True}, {"offsets": range(4), "compact": [0, 1]}]
)
@pytest.mark.parametrize("derivative", [1, 2])
def test_the_error_term_and_the_wavenumber_are_what_the_stencil_does(derivative, options):
    found, h = fd.stencil(derivative, **options), sympy.Rational(1, 10**6)
    differences = sum(w * sympy.exp(a * h) for a, w in zip(found.offsets, found.weights)) / h**derivative
    target = sum(b * sympy.exp(c * h) for c, b in zip(found.compact_offsets, found.compact_weights))
    assert float(((differences - target) / h**found.order).evalf(80)) == pytest.approx(
        found.error_coefficient, rel=1e-4
    )
    written = re.sub(r"(?<=[\di]) (?=[a-z])", "*", found.to_dict()["modified_wavenumber"])
    value = complex(sympy.sympify(written).subs({"t": 0.7, "i": sympy.I}))
    assert found.modified_wavenumber(0.7) == pytest.approx(value)
    assert found.modified_wavenumber(0.01) == pytest.approx(0.01**derivative, rel=0.01)


# Abramowitz and Stegun, 25.3.30 to 25.3.32; Collatz for the nine points.
@pytest.mark.parametrize(
    ("name", "weights", "count", "order"),
    [
        ("five-point", {(0, 0): -4, (1, 0): 1}, 5, 2),
        ("nine-point", {(0, 0): "-10/3", (0, 1): "2/3", (1, -1): "1/6"}, 9, 4),
        ("biharmonic", {(0, 0): 20, (1, 0): -8, (1, 1): 2, (0, -2): 1}, 13, 2),
        ("pucher", {(1, 0): "z_yy", (0, 1): "z_xx", (1, 1): "-z_xy/2"}, 9, 2),
    ],
)
def test_molecules(name, weights, count, order):
    found = fd.molecule(name)
    assert {offset: str(found.weights[offset]) for offset in weights} == {k: str(v) for k, v in weights.items()}
    assert (len(found.weights), found.order) == (count, order)


@pytest.mark.parametrize(("options", "scheme"), [({"compact": True}, "funicular"), ({"order": 4}, "explicit")])
def test_a_molecule_is_the_solvers_inner_row(options, scheme):
    operator = "2*u_xx + 3*u_yy - u"
    problem = fd.Problem([f"{operator} = 0"], {"default": ["u = 0"]}, domain={"x": [0, 8], "y": [0, 4]}, unknowns=["u"])
    row = problem.discretize(cells=8, scheme=scheme, order=4).matrix.toarray()[40].reshape(9, 9)
    found = fd.molecule(operator, ratio="1/2", **options)
    for (i, j), weight in found.weights.items():
        row[4 + i, 4 + j] -= float(weight.subs(dict.fromkeys(weight.free_symbols, 1)))
    assert np.abs(row).max() < 1e-12
    assert found.order == 4
    assert found.modified_wavenumber(0.01, 0.02) == pytest.approx(-2e-4 - 12e-4 - 1, abs=1e-10)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("2 --offsets 0,1", "at least 3"),
        ("1 --offsets 0,1,1", "twice"),
        ("1 --offsets 0,pi", "ratio"),
        ("1 --offsets 0,1e999999", "not finite"),
        ("1 --offsets 0,1 --order 2", "either"),
        ("99", "limit"),
        ("2 --order 1000", "limit"),
        ("2 --ratio 2", "does not apply"),
        ("biharmonik", "'biharmonic'"),
        ("pucher --compact", "z_xy = 0"),
        ("x*u_xx", "constant coefficients"),
        ("u*u_x", "linear"),
        ("five-point --set q=1", "'q'"),
    ],
)
def test_bad_requests(cli, arguments, words):
    run = cli("stencil", *arguments.split())
    assert run.status == 2
    assert words in run.err


def test_the_stencil_command(cli, tmp_path):
    assert json.loads(cli("stencil", 2, "--compact", "--json").out)["compact_weights"] == ["1/12", "5/6", "1/12"]
    assert r"\frac{-f_{-1} + f_{1}}{2 h}" in cli("stencil", 1, "--latex").out
    run = cli("stencil", "nine-point", "--plot", tmp_path / "m.png", "--out", tmp_path / "m.tex")
    assert re.search(r"4 +-20 +4", run.out)
    assert "4 & -20 & 4" in (tmp_path / "m.tex").read_text()
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")


def value_of(text, names):
    """A side of a written equation, read back with the parser of formulas."""
    text = re.sub(r"\[(\d+)\]", r"at\1", text)
    return float(evaluate(Scope(None, names).read(re.sub(r"(?<=[\w)]) (?=[\w(])", "*", text))))


def numbers_for(explanation):
    rows = explanation.to_dict()["rows"]
    vector = np.random.default_rng(1).uniform(1, 2, len(rows))
    names = {re.sub(r"\[(\d+)\]", r"at\1", row["unknown"]): value for row, value in zip(rows, vector.tolist())}
    steps = {name: float(x[1] - x[0]) for name, x in explanation.discretization.nodes.items()}
    return vector, {**names, "h": next(iter(steps.values())), **{f"h_{name}": h for name, h in steps.items()}}


@pytest.mark.parametrize(
    "case",
    [
        "core/robin",
        "core/variable-coefficients",
        "core/catenoid-funicular",
        "core/helmholtz-3d",
        "general/bratu-upper-branch",
        "general/clamped-biharmonic",
        "general/disc",
        "general/material-interface",
        "general/neumann-with-constraint",
        "general/periodic",
        "general/system",
        "general/torsion-ellipse",
        "plates/four-columns",
        "shells/edge-beams",
    ],
)
def test_written_equations_are_the_assembled_rows(case):
    problem = fd.load(CASES / f"{case}.toml")
    explanation = fd.explain(problem)
    grid, (vector, names) = problem.discretize(cells=explanation.discretization.cells), numbers_for(explanation)
    wanted, sizes = grid.matrix @ vector, abs(grid.matrix) @ vector
    for row, equation in enumerate(explanation.equations):
        left, right = equation.split(" = ")
        assert value_of(left, names) == pytest.approx(wanted[row], abs=2e-6 * sizes[row])
        assert float(right) == pytest.approx(grid.rhs[row], rel=1e-6, abs=1e-12)
    for sample in explanation.to_dict()["samples"]:
        total = sum(value_of(written, names) for _, written in sample["terms"])
        assert total == pytest.approx(wanted[sample["row"]], abs=2e-5 * sizes[sample["row"]])
    assert explanation.solver_reason in str(explanation)


@pytest.mark.parametrize(
    ("case", "cells"), [("general/eigenvalues", 6), ("general/l-shape", 8), ("plates/vibration", 4)]
)
def test_the_written_eigenproblem_has_the_solvers_eigenvalue(case, cells):
    problem = fd.load(CASES / f"{case}.toml")
    data, a, b = fd.explain(problem, cells=cells).to_dict(), [], []
    for matrix, key in ((a, "entries"), (b, "mass")):
        matrix += [[dict(row[key]).get(column, 0.0) for column in range(len(data["rows"]))] for row in data["rows"]]
    name, first = next(iter(problem.solve(cells=cells).results.items()))
    lowest = 1 / np.abs(np.linalg.eigvals(np.linalg.solve(a, b))).max()
    assert lowest == pytest.approx(first.value ** (2 if name == "omega_1" else 1), rel=1e-8)


def test_a_circular_plate_shows_its_first_harmonic():
    plate = fd.CircularPlate(domain={"r": [0, 1]}, stiffness={"D": 1, "nu": 0.3}, load=1, edges={"r_max": "clamped"})
    rows = fd.explain(plate).to_dict()["rows"]
    entries = np.array([(k, *entry) for k, row in enumerate(rows) for entry in row["entries"]])
    matrix = sparse.coo_array((entries[:, 2], tuple(entries[:, :2].T.astype(int)))).toarray()
    assert rows[0]["unknown"] == "a0[0]"
    assert np.linalg.solve(matrix, [row["rhs"] for row in rows])[0] == pytest.approx(1 / 64)  # q a^4 / (64 D)


def test_modes_and_typical_rows_of_the_square():
    data = fd.explain(fd.load(CASES / "core/torsion-square.toml"), cells=4, tol=1e-5).to_dict()
    assert [sample["place"] for sample in data["samples"]] == ["inner node", "edge node", "corner node"]
    step = data["rows"][1]["point"][1] - data["rows"][0]["point"][1]
    exact = (2 - 2 * np.cos(np.arange(1, 4) * np.pi / 4)) / step**2
    assert np.abs(data["eigenvalues"]["along x"])[:, 0] == pytest.approx(exact)
    assert data["solver"] == "modal"
    assert all(result["error"] is not None for result in data["refined"]["results"].values())


def test_a_problem_without_an_answer_is_still_explained():
    explanation = fd.explain(fd.load(CASES / "plates/mechanism.toml"))
    assert explanation.solution is None
    assert "mechanism" in explanation.warnings[0]
    assert "Row " in str(explanation)


def test_the_page_stands_alone_and_keeps_a_title_as_text(cli, tmp_path):
    text = 'title = "<script>alert(1)</script> $x$"\n' + (CASES / "core/poisson.toml").read_text()
    (tmp_path / "p.toml").write_text(text)
    assert cli("explain", tmp_path / "p.toml", "--out", tmp_path / "p.html").status == 0
    page = (tmp_path / "p.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert {link[:14] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:image/png"}
    for words in ("The grid", "Inner node", "Edge node", "Corner node", "All equations", "The modes", "because"):
        assert words in page


@pytest.mark.parametrize("case", ["core/helmholtz-3d", "general/torsion-ellipse", "general/l-shape", "general/system"])
def test_pictures_go_on_the_given_axes(case):
    explanation, (_, axes) = fd.explain(fd.load(CASES / f"{case}.toml")), plots.new_figure(4)
    for kind, ax in zip(("grid", "stencil", "matrix", "modes"), axes):
        assert explanation.plot(kind=kind, ax=ax) is ax
        assert ax.get_xlabel()


def test_a_fine_grid_is_refused(cli):
    run = cli("explain", CASES / "core/poisson.toml", "--cells", 200)
    assert run.status == 2
    assert "limit" in run.err
