import pickle

import numpy as np
import pytest
from scipy.fft import dstn

import fdsolver as fd
from fdsolver.series.shallow_shell import ShallowShellSeries
from problems.shallow_shell import SMALL
from problems.shallow_shell import shell as dome

FIELDS = ("w", "n_x", "n_y", "n_xy", "m_x", "m_y", "m_xy")
SECTION = {"E": 2.5e10, "h": 0.1, "nu": 0.3}


def shell(**keys):
    report = {name: f"at({name}, x=1, y=2)" for name in FIELDS}
    plain = {"surface": "0.004*x^2 + 0.006*y^2", "stiffness": SECTION, "load": 1e4, "report": report}
    return fd.ShallowShell(domain={"x": [-5, 5], "y": [-4, 4]}, **plain | keys)


@pytest.mark.parametrize("rise", [0.096, -0.16])
def test_dome_and_saddle_under_a_patch_match_the_double_series(rise):
    series = ShallowShellSeries((10, 8), (0.1, rise), **SECTION, load=1e4, patch=((-5, 0), (-4, 1)), terms=1500)
    found = shell(surface=f"0.004*x^2 + {rise}*y^2/16", load="where(x < 0 and y < 1, 1e4, 0)").solve(tol=1e-5)
    for name in FIELDS:
        assert found.results[name].value == pytest.approx(series.evaluate(name, 1, 2), rel=2e-5)


def test_second_order_is_nagys_modal_formula():
    found, x, y = shell().solve(cells=12), np.linspace(-5, 5, 13)[1:-1, None], np.linspace(-4, 4, 13)[1:-1]
    a, b = (4 * np.sin(np.arange(1, 12) * np.pi / 24) ** 2 * (12 / span) ** 2 for span in (10, 8))
    s, t = np.add.outer(a, b), np.add.outer(0.012 * a, 0.008 * b)
    share = dstn(np.full((11, 11), 1e4), 1, norm="ortho") / (2.5e7 / 12 / 0.91 * s**4 + 2.5e9 * t**2)
    assert found.solver == "modal"
    for name, factor in (("w", s**2), ("F", 2.5e9 * t)):
        assert found.evaluate(name, x=x, y=y) == pytest.approx(dstn(share * factor, 1, norm="ortho"), rel=1e-10)


@pytest.mark.parametrize(("options", "order"), [({}, 2), ({"order": 4}, 4), ({"scheme": "funicular"}, 4)])
def test_observed_order_against_the_series(options, order):
    exact = ShallowShellSeries((10, 8), (0.1, 0.096), **SECTION, load=1e4).evaluate("w", 1, 2)
    coarse, fine = (shell().solve(cells=n, **options) for n in (40, 80))
    assert fine.solver == "modal"
    assert np.log2(abs((coarse.results["w"].value - exact) / (fine.results["w"].value - exact))) > order - 0.3


@pytest.mark.parametrize(
    "keys",
    [
        {"surface": "0.01*x*y + 0.001*x^3", "stiffness": SECTION | {"h": "0.1 + 0.005*x + 0.001*y^2"}},
        {"nonlinear": True, "load": "5e3 + 250*x*y"},
    ],
)
def test_the_two_forms_agree(keys):
    first, second = (shell(form=form, **keys).solve(tol=1e-4) for form in ("stress-function", "displacements"))
    for name in FIELDS:
        assert first.results[name].value == pytest.approx(second.results[name].value, rel=2e-4)


def test_a_strip_with_free_sides_is_a_beam():
    edges, section = {"y_min": "free", "y_max": "free"}, SECTION | {"nu": 0}
    found = shell(surface=0, edges=edges, stiffness=section, report={"w": "at(w, x=0, y=4)"}).solve()
    assert found.results["w"].value == pytest.approx(5 / 384 * 1e8 / (2.5e7 / 12), rel=1e-8)
    assert found.evaluate("sigma_x_bottom", x=0, y=0) == pytest.approx(6 * 1e6 / 8 / 0.01, rel=1e-7)


def test_a_creased_strip_carries_the_thrust_of_a_two_hinged_arch():
    # By the unit-load method, H = int(M e)/(int(e^2) + l h^2/12) with the height e = 0.05 (5 - |x|).
    edges = {"default": "hinged", "y_min": "free", "y_max": "free"}
    arch = shell(surface="0.05*abs(x)", edges=edges, stiffness=SECTION | {"nu": 0}, report={"n": "at(n_x, x=1, y=2)"})
    thrust = (5 / 96 * 1e4 * 0.25 * 1000) / (0.25**2 * 10 / 3 + 10 * 0.01 / 12)
    assert arch.solve().results["n"].value == pytest.approx(-thrust, rel=1e-6)


def test_nonlinear_sag_matches_the_sine_galerkin_value_and_pickles():
    found = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(dome(1, nonlinear=True))).solve()))
    assert found.results["sag"].value == pytest.approx(1.711165, abs=1e-6)
    assert not found.warnings


@pytest.mark.parametrize("options", [{"cells": 64}, SMALL])
def test_a_load_beyond_the_limit_point_is_refused(options):
    with pytest.raises(fd.SolveError, match=r"beyond the limit point.* 0\.725 times"):  # sine-Galerkin: 57.989/80
        dome(3, 80, nonlinear=True).solve(**options)


def test_between_the_limit_loads_the_shape_is_unsnapped_unless_guessed():
    between = dome(3, 55, nonlinear=True)  # sine-Galerkin: the folds lie at w/h = 1.1465 and 2.6858
    assert between.solve(cells=32).results["sag"].value < 1.1465
    guessed = between.solve(cells=12, guess={"w": "0.01*cos(pi*x/10)*cos(pi*y/10)"})
    assert "may be snapped" in guessed.warnings[0]


def test_a_bifurcation_is_flagged():
    assert any(
        "bifurcation" in text and "unstable" in text for text in dome(7, 480, nonlinear=True).solve(**SMALL).warnings
    )


def test_the_best_solution_short_of_the_tolerance_keeps_the_warning():
    with pytest.raises(fd.ToleranceError) as missed:
        shell(surface="0.2*x^2").solve(tol=1e-15)
    assert any("too steep" in warning for warning in missed.value.solution.warnings)


def test_a_steep_surface_gets_a_warning():
    assert "too steep" in shell(surface="0.2*x^2").solve(cells=8).warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"edges": "free"}, "mechanism"),
        ({"edges": {"default": "free", "x_min": "diaphragm"}}, "turn about.*x_min"),
        ({"edges": {"default": "free", "y_max": "hinged"}, "surface": "y^2/100"}, "turn about.*y_max"),
        ({"stiffness": SECTION | {"h": -0.1}}, "thickness"),
        ({"edges": "clamped", "form": "stress-function"}, "four sides"),
        ({"nonlinear": "yes"}, "true or false"),
        ({"parameters": {"F": 1}}, "uses the name F"),
    ],
)
def test_bad_input_is_named(keys, message):
    with pytest.raises(fd.InputError, match=message):
        shell(**keys)


def test_a_two_hinged_arch_in_si_units():
    # By least work, H = (p L^2 / (8 f)) / (1 + 15 I / (8 A f^2)).
    keys = {"domain": {"x": (2, 12), "y": (0, 4)}, "surface": "0.02*(x - 7)^2", "load": 1e3}
    keys["stiffness"] = {"E": 3e10, "h": 0.1, "nu": 0}
    edges = {"x_min": "hinged", "x_max": "hinged", "default": "free"}
    arch = fd.ShallowShell(**keys, edges=edges, report={"H": "-at(n_x, x=7, y=1)"})
    assert arch.solve().results["H"].value == pytest.approx(25_000 / (1 + 15 * 0.01 / 12 / 2), rel=1e-8)
    with pytest.raises(fd.InputError, match='form = "displacements"'):
        fd.ShallowShell(**keys, report={"slide": "at(u, x=2, y=1)"})
