"""Files that results travel in. Expected values are the closed-form solutions named in each problem."""

import csv
import json
import os
import sys

import meshio
import numpy as np
import pytest

import fdsolver as fd
from fdsolver.plots import pages
from fdsolver.support import atomic
from fdsolver.support.csv_output import csv_text

SADDLE = """
unknowns = ["file"]
equations = ["laplacian(file) = 0"]
domain = { x = [0, 1], y = [0, 2] }
conditions = { default = ["file = x^2 - y^2"] }
fields = { flux = "file_x" }
report = { middle = { value = "file", at = [0.5, 1] } }
"""


def harmonic(formula, **domain):
    return fd.Problem(["laplacian(u) = 0"], {"default": [f"u = {formula}"]}, unknowns=["u"], domain=domain)


def string(**options):
    keys = {"unknowns": ["u"], "domain": {"x": (0, np.pi)}, "parameters": {"k": 0}}
    return fd.Problem(["-u'' = k*u"], {"default": ["u = 0"]}, **keys).solve(eigenvalue="k", **options)


@pytest.fixture
def saddle(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(SADDLE)
    return "p.toml"


def test_every_format_from_the_command(cli, saddle, tmp_path):
    run = cli(
        "solve", saddle, "--json", *(word for kind in ("csv", "npz", "VTK", "json") for word in ("--out", f"a.{kind}"))
    )
    assert (run.status, run.err) == (0, "")
    assert json.loads((tmp_path / "a.json").read_text()) == json.loads(run.out)
    table = np.loadtxt("a.csv", delimiter=",", skiprows=1)
    assert (tmp_path / "a.csv").read_text().startswith("x,y,file,flux\n")
    assert table[:, 2] == pytest.approx(table[:, 0] ** 2 - table[:, 1] ** 2, abs=1e-10)
    with np.load("a.npz") as arrays:
        assert (arrays["file"].ravel() == table[:, 2]).all()
        assert arrays["flux"] == pytest.approx(2 * arrays["x"][:, None] + 0 * arrays["y"], abs=1e-9)
        about = json.loads(arrays["fdsolver.json"].item())
    assert (about["format"], about["axes"], about["solution"]) == (1, ["x", "y"], json.loads(run.out))
    assert (meshio.read("a.VTK", "vtk").point_data["file"].ravel() == table[:, 2]).all()


@pytest.mark.parametrize(("axes", "kind"), [("x", "line"), ("xy", "quad"), ("xyz", "hexahedron")])
def test_vtk_cells_are_well_formed(tmp_path, axes, kind):
    harmonic("3*x", **dict.fromkeys(axes, (0, 1))).solve(cells=4).save(tmp_path / "a.vtk", ["u", "u + 1"])
    mesh = meshio.read(tmp_path / "a.vtk")
    assert mesh.point_data["u%20+%201"].ravel() == pytest.approx(3 * mesh.points[:, 0] + 1)
    corners = mesh.points[mesh.cells_dict[kind]]
    order = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
    assert len(corners) == 4 ** len(axes)
    assert np.allclose(4 * (corners - corners[:, :1]), order[: 2 ** len(axes)])


def test_a_polar_mesh_is_a_closed_disc(tmp_path):
    disc = harmonic("r*sin(phi)", coordinates="polar", r=(0, 1), phi=(0, "2*pi"), periodic=["phi"]).solve()
    disc.save(tmp_path / "a.vtk", points={"r": 3})
    mesh = meshio.read(tmp_path / "a.vtk")
    assert mesh.point_data["u"].ravel() == pytest.approx(mesh.points[:, 1], abs=1e-6)
    x, y, _ = mesh.points[mesh.cells_dict["quad"]].T
    sides = len(mesh.cells_dict["quad"]) / 2
    assert np.sum(x * np.roll(y, -1, 0) - y * np.roll(x, -1, 0)) == pytest.approx(sides * np.sin(2 * np.pi / sides))


def test_a_cut_shape_keeps_only_its_own_points(tmp_path):
    solution = harmonic("x", x=(-1, 1), y=(-1, 1), inside="x^2 + y^2 < 0.9").solve(cells=16)
    solution.save(tmp_path / "a.csv", points=5)
    solution.save(tmp_path / "a.vtk", points=5)
    assert np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1).shape == (9, 3)
    assert len(meshio.read(tmp_path / "a.vtk").cells_dict["quad"]) == 4
    assert int(solution.to_xarray(points=5)["u"].count()) == 9


def test_all_modes_are_kept(tmp_path):
    solution = string(count=3)
    data = solution.to_xarray(points=13)
    assert data["u"].dims == ("mode", "x")
    assert np.abs(data["u"].values) == pytest.approx(np.abs(np.sin(np.outer([1, 2, 3], data["x"]))), abs=1e-2)
    assert json.loads(data.attrs["fdsolver"])["solution"]["results"]["k_3"]["value"] == pytest.approx(9)
    solution.save(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().startswith("x,u_mode_1,u_mode_2,u_mode_3\n")


def test_a_path_is_kept(tmp_path):
    keys = {"unknowns": ["u"], "domain": {"x": (0, 1)}, "parameters": {"k": 0}}
    bratu = fd.Problem(["u'' + k*exp(u) = 0"], {"default": ["u = 0"]}, **keys)
    bratu.solve(follow="k", to=4, stop_after_limits=1, cells=16, order=8).save(tmp_path / "a.json")
    path = json.loads((tmp_path / "a.json").read_text())["path"]
    assert path["events"][0]["parameter"] == path["values"][-1] == pytest.approx(3.513830719, rel=1e-4)


def test_xarray_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(fd.InputError, match="not installed"):
        string(cells=8).to_xarray()


@pytest.mark.parametrize("points", [1, 2.5, "many", {"y": 3}, {"x": [[0, 1]]}, {"x": [9]}, 10**13])
def test_bad_points(tmp_path, points):
    with pytest.raises(fd.InputError):
        string(cells=8).save(tmp_path / "a.csv", points=points)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--out", "a.xlsx"], ".csv, .npz"),
        (["--out", "no/a.csv"], "no folder"),
        (["--plot", "a"], ".png"),
        (["--out", "p.toml/a.csv"], "no folder"),
        (["--out", "n" * 300 + ".csv"], "cannot write"),
        (["--field", "flux"], "nothing to act on"),
        (["--points", "5", "--out", "a.json"], "nothing to act on"),
    ],
)
def test_outputs_are_checked_before_the_solve(cli, saddle, monkeypatch, arguments, words):
    monkeypatch.setattr(fd.Problem, "solve", None)
    run = cli("solve", saddle, *arguments)
    assert (run.status, run.out) == (2, "")
    assert words in run.err


def test_a_misspelt_field_costs_no_result(cli, saddle):
    run = cli("solve", saddle, "--out", "a.csv", "--out", "a.json", "--plot", "a.png", "--field", "flix")
    assert run.status == 2
    assert float(run.out.split()[2]) == pytest.approx(-0.75)
    assert run.err.count("Did you mean 'flux'?") == 1
    assert sorted(os.listdir()) == ["a.json", "p.toml"]


def test_an_interrupt_leaves_the_old_file(tmp_path):
    (target := tmp_path / "a.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic.replacing(target) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert (target.read_text(), os.listdir(tmp_path)) == ("old", ["a.csv"])


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_links_and_permissions_survive(tmp_path):
    (real := tmp_path / "real.csv").write_text("old")
    real.chmod(0o600)
    (link := tmp_path / "link.csv").symlink_to(real)
    atomic.write_text(link, "new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (True, "new", 0o600)


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(1)", " =1", "\t=1", "a;=1", "a\r=1", "a\n=1", '"=1'])
def test_text_is_no_formula_however_the_line_is_split(text):
    written = csv_text([text, "b"], [[text, -1.5]])
    for delimiter in ",;\t":
        cells = [cell for row in csv.reader(written.splitlines(True), delimiter=delimiter) for cell in row]
        assert not any(cell.lstrip(' \t"').startswith(tuple("=+-@")) for cell in cells if cell != "-1.5")
    assert [len(row) for row in csv.reader(written.splitlines(True))] == [2, 2]


def test_pages_keep_text_as_text():
    text = "<i x='1'>&"
    page = pages.page(text, pages.table([text], [[text]], text), pages.details(text, pages.bullets([text])), text)
    assert "<i " not in page
    assert page.count("&lt;i x=&#x27;1&#x27;&gt;&amp;") == 8


def test_a_table_that_the_problem_reads_is_not_overwritten(cli, saddle, tmp_path):
    (table := tmp_path / "k.csv").write_text(data := "x,k\n0,1\n0.5,2\n1,1\n")
    (tmp_path / saddle).write_text(SADDLE + 'parameters = { k = { table = "k.csv" } }')
    run = cli("solve", saddle, "--out", table)
    assert (run.status, run.out, table.read_text()) == (2, "", data)
    assert "would be lost" in run.err
    assert [cli("solve", saddle, "--out", "other.csv").status for _ in range(2)] == [0, 0]
