"""The catenoidal shell: the series, and the paper's chain against its printed tables."""

from importlib.resources import files

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fdsolver as fd
from fdsolver import InputError
from fdsolver.series.catenoid import CatenoidSeries
from problems import catenoid
from validation import catenoid as cross_check
from validation.study import read_data


def test_eigenvalues_match_shooting():
    def end(k):
        return solve_ivp(
            lambda x, u: [u[1], -k * np.cosh(x / 0.8) * u[0]], (0, 1.5), [1, 0], "DOP853", rtol=1e-12, atol=1e-13
        ).y[0, -1]

    for k in CatenoidSeries(0.8, a=1.5, terms=40).eigenvalues[:3]:
        assert k == pytest.approx(brentq(end, 0.9 * k, 1.1 * k), rel=1e-9)


def test_series_at_the_crown_matches_chebyshev_collocation():
    """Collocation of degrees 80 and 120 gives these values to 1e-12."""
    crowns = [series.evaluate("F", x=0, y=0) for series in cross_check.SERIES.values()]
    assert crowns == pytest.approx([0.739707145879, 0.757132656602], abs=2e-12)


def test_a_flat_series_is_the_torsion_of_a_rectangle():
    """As m grows the equation becomes laplacian(F) = -m, which Saint-Venant's series solves."""
    n = np.arange(1, 40, 2)
    center = 0.5 - 16 / np.pi**3 * np.sum((-1.0) ** (n // 2) / n**3 / np.cosh(n * np.pi))
    assert CatenoidSeries(1e6, b=2, load=1e-6, terms=60).evaluate("F", x=0, y=0) == pytest.approx(center, rel=1e-10)


def test_series_obeys_puchers_equation_and_knows_its_corner():
    series, x, y = CatenoidSeries(1.5, 1, 2, load=2, self_weight=3), np.array([0.3, 1, -0.5]), np.array([-1.1, 0.4, 2])
    left = np.cosh(x / 1.5) * series.evaluate("n_x", x=x, y=y) + np.cosh(y / 1.5) * series.evaluate("n_y", x=x, y=y)
    assert left == pytest.approx(-1.5 * (2 + 3 * np.sqrt(1 + np.sinh(x / 1.5) ** 2 + np.sinh(y / 1.5) ** 2)), rel=1e-7)
    assert series.evaluate("n_xy", x=[1, -1], y=2).tolist() == [-np.inf, np.inf]
    assert series.evaluate("n_xy", x=0.99, y=1.99) < 0
    assert np.isnan(series.evaluate("S_1", x=1, y=2))


@pytest.mark.parametrize("keys", [{"m": 0}, {"m": 1, "load": np.nan}, {"m": 1e-3}, {"m": 1, "terms": 10**6}])
def test_series_refuses(keys):
    with pytest.raises(InputError):
        CatenoidSeries(**keys)


def test_218_printed_values_agree_with_the_papers_scheme_and_four_are_slips_of_one_digit():
    entries, rows = cross_check.entries(), read_data("catenoid_printed.csv")
    assert sum(entry.agrees for entry in entries) == 218
    assert [entry.agrees for entry in entries] == [row["status"] == "agrees" for row in rows]
    assert [entry.mended for entry in entries if not entry.agrees] == ["-0.469", "1.69257", "-2.093", "0.675"]
    assert [e.recomputed for e in entries] == pytest.approx([float(row["paper_scheme"]) for row in rows], abs=6e-7)


def test_the_example_is_solved_by_the_funicular_polygon_within_its_estimates():
    solution, series = fd.load(files("fdsolver") / "examples/catenoid.toml").solve(), CatenoidSeries(catenoid.M, load=1)
    exact = {
        "crown": series.evaluate("F", x=0, y=0),
        "crown_force": -catenoid.M / 2,  # by symmetry, each direction carries half the load
        "edge_force": series.evaluate("S_2", x=1, y=0),
        "shear": series.evaluate("n_xy", x=0.6, y=0.6),
    }
    assert "funicular scheme of order 4" in str(solution)
    for name, value in exact.items():
        assert abs(solution.results[name].value - value) <= solution.results[name].error < 1e-5


def test_the_study_holds():
    study = cross_check.study()
    assert [check for check in study.checks if not check.passed] == []
    assert sum(len(table.rows) for table in study.tables if "series" in table.columns) == 222


def test_the_script_prints_all_tables(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(catenoid, "figures", dict)
    catenoid.main(str(tmp_path))
    out = capsys.readouterr().out
    assert all(f"Table {number}. " in out for number in range(1, 23))
