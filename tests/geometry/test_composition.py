"""Every tool on one shape, the equilateral triangle of height 1, where Saint-Venant's torsion function is a cubic."""

import csv
import math

import meshio
import numpy as np
import pytest

import fdsolver as fd

CUBIC = "y*((1 - y)^2 - 3*x^2)/4"
FILE = f"""
unknowns = ["u"]
equations = ["-laplacian(u) = p"]
parameters = {{ p = 1 }}
domain = {{ outline = [["-1/sqrt(3)", 0], ["1/sqrt(3)", 0], [0, 1]] }}
conditions = {{ default = ["u = 0"] }}
report = {{ center = "at(u, 0, 1/3)" }}
claim = {{ u = "p*{CUBIC}" }}
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "triangle.toml").write_text(FILE)
    return tmp_path / "triangle.toml"


def test_the_commands(path, cli, tmp_path):
    outs = [tmp_path / name for name in ("u.csv", "u.vtk", "u.npz", "u.png", "table.csv", "page.html")]
    run = cli("solve", path, *(word for out in outs[:3] for word in ("--out", out)), "--plot", outs[3], "--patches")
    assert run.status == 0, run
    x, y, u = np.loadtxt(outs[0], delimiter=",", skiprows=1, unpack=True, encoding="utf-8-sig")
    inside = np.isfinite(u)
    assert inside.sum() > 20 and u[inside] == pytest.approx((y * ((1 - y) ** 2 - 3 * x**2) / 4)[inside], abs=1e-7)
    assert np.nanmax(meshio.read(outs[1]).point_data["u"]) == pytest.approx(1 / 27, rel=0.03)
    assert cli("verify", path).status == 0
    assert "patch" in cli("explain", path, "--cells", 4, "--out", outs[5]).out
    assert cli("sweep", path, "--vary", "p=1,2", "--out", outs[4]).status == 0
    rows = list(csv.DictReader(outs[4].read_text(encoding="utf-8-sig").splitlines()))
    assert [float(row["center"]) for row in rows] == pytest.approx([1 / 27, 2 / 27], rel=1e-6)


def test_a_manufactured_solution_and_the_order_on_fixed_grids(path):
    problem = fd.manufacture(fd.load(path), {"u": "exp(x)*sin(2*y)"}).problem
    errors = [abs(problem.solve(cells=n, order=2).integrate("(u - exp(x)*sin(2*y))^2")) ** 0.5 for n in (16, 64)]
    assert math.log(errors[0] / errors[1], 4) > 1.7


def test_eigenvalues_and_a_branch_point_are_lames():
    keys = {
        "unknowns": ["u"],
        "domain": {"outline": [[0, 0], [1, 0], [0.5, math.sqrt(3) / 2]]},
        "parameters": {"p": 40},
    }
    modes = fd.Problem("laplacian(u) + p*u = 0", {"default": "u = 0"}, **keys).solve(eigenvalue="p", count=3)
    assert [r.value for r in modes.results.values()] == pytest.approx(
        16 * math.pi**2 / 9 * np.array([3, 7, 7]), rel=1e-6
    )
    path = fd.Problem("laplacian(u) + p*u = u^3", {"default": "u = 0"}, **keys).solve(follow="p", to=60, branch=1)
    assert path.results["branch_1"].value == pytest.approx(16 * math.pi**2 / 3, rel=1e-6)
    assert path.evaluate("maximum(abs(u))") > 1


def test_a_plate_with_a_beam_and_a_spring_is_explained():
    edges = {"edge_1": {"beam": 2, "spring": 1}, "default": "hinged"}
    plate = fd.Plate(domain={"outline": [[0, 0], [1, 0], [0, 1]]}, stiffness={"D": 1, "nu": 0}, edges=edges, load=1)
    explanation = fd.explain(plate, cells=4)
    assert "patch" in str(explanation) and "<table" in explanation.to_html()
