"""Layouts of seeded random polygons with holes and arcs, against their areas and a manufactured solution."""

import math

import numpy as np
import pytest

import fdsolver as fd

EXACT = "exp(x/2)*sin(y) + x^2*y"
L_SHAPE = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
L_TORSION = 0.21407580268  # the integral of u for -laplacian(u) = 1, from hp finite elements


def star(random, count, low, high, center=(0, 0)):
    angles = (np.arange(count) + random.uniform(-0.35, 0.35, count)) * math.tau / count
    return center + random.uniform(low, high, count)[:, None] * np.c_[np.cos(angles), np.sin(angles)]


def shoelace(corners):
    x, y = corners.T
    return abs(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


@pytest.mark.parametrize("seed", range(12))
def test_a_random_polygon_with_holes(seed):
    random = np.random.default_rng(seed)
    outline, hole = (
        star(random, random.integers(7, 16), 1.6, 3),
        star(random, random.integers(3, 7), 0.2, 0.5, (0.6, 0)),
    )
    a, b = random.uniform(0.1, 0.45, 2) if seed % 2 else [random.uniform(0.05, 0.45)] * 2
    domain = {
        "outline": outline[:: (-1) ** seed].tolist(),
        "holes": [hole.tolist(), f"((x + 0.5)/{a})^2 + (y/{b})^2 < 1"],
    }
    problem = fd.Problem(
        "laplacian(u) = laplacian(g)",
        {"hole_2": "dn(u) = dn(g)", "hole_1": "dn(u) + u = dn(g) + g", "default": "u = g"},
        unknowns=["u"],
        domain=domain,
        parameters={"g": EXACT},
        report={"area": "integral(1)", "value": "at(u, 0, 0.7)"},
    )
    found = problem.solve(tol=1e-7)
    assert found.results["area"].value == pytest.approx(shoelace(outline) - shoelace(hole) - math.pi * a * b, rel=1e-9)
    assert abs(found.results["value"].value - math.sin(0.7)) <= 3 * found.results["value"].error + 1e-13
    assert found.evaluate("maximum(abs(u - g))") < 1e-4


def torsion(outline):
    keys = {"unknowns": ["u"], "domain": {"outline": outline}, "report": {"J": "integral(u)"}}
    return fd.Problem("-laplacian(u) = 1", {"default": "u = 0"}, **keys).solve(tol=1e-7).results["J"]


@pytest.mark.parametrize(
    ("outline", "scale"),
    [
        (L_SHAPE[::-1], 1),
        ([*L_SHAPE[:2], *L_SHAPE[1:], L_SHAPE[0]], 1),
        ([L_SHAPE[0], [0.7, 0], *L_SHAPE[1:]], 1),
        ((np.array(L_SHAPE) + np.array([652_310.25, 5_239_114.5])).tolist(), 1),
        ((1000 * np.array(L_SHAPE)).tolist(), 1000),
    ],
    ids=["clockwise", "repeated corners", "a corner on a side", "survey coordinates", "millimeters"],
)
def test_untidy_outlines_give_the_same_answer(outline, scale):
    assert torsion(outline).value / scale**4 == pytest.approx(L_TORSION, rel=2e-7)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"domain": {"outline": [[0, 0], [1, 1], [1, 0], [0, 1]]}}, r"cross.*0\.5"),
        ({"domain": {"outline": L_SHAPE, "holes": [[[1.2, 1.2], [1.8, 1.2], [1.5, 1.8]]]}}, "hole.*outside"),
        ({"domain": {"outline": L_SHAPE}, "places": {"wall": "x = 3"}}, "wall"),
        ({"domain": {"outline": star(np.random.default_rng(0), 5000, 1, 1).tolist()}}, "corners"),
    ],
)
def test_bad_geometry_is_refused_by_name(keys, words):
    with pytest.raises(fd.InputError, match=f"(?s){words}"):
        fd.Problem("-laplacian(u) = 1", {"default": "u = 0"}, unknowns=["u"], **keys).solve()
