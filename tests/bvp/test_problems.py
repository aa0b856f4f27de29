"""Whole kinds of problems, to a tolerance. Every expected value is a closed form or a series, named where it stands."""

import numpy as np
import pytest
from scipy import special

import fdsolver as fd

LINE, SQUARE = {"x": (0, 1)}, {"x": (0, 1), "y": (0, 1)}
DISC = {"coordinates": "polar", "r": (0, 1), "phi": (0, "2*pi"), "periodic": ["phi"]}
ZERO = {"default": ["u = 0"]}
ODD = np.arange(1, 400, 2.0)


def green(x, y, a, b):
    """Green's function of the unit square, as a sine series."""
    k, low, high = np.arange(1, 200) * np.pi, min(x, a), max(x, a)
    decay = np.exp(-k * (high - low)) * np.expm1(-2 * k * low) * np.expm1(-2 * k * (1 - high)) / -np.expm1(-2 * k)
    return np.sum(np.sin(k * y) * np.sin(k * b) / k * decay)


def case(equations, conditions, domain, entry, expected, tol=1e-7, unknowns="u", **keys):
    return (
        {
            "equations": equations,
            "conditions": conditions,
            "domain": domain,
            "unknowns": list(unknowns),
            "report": {"it": entry},
            **keys,
        },
        expected,
        tol,
    )


CASES = {
    "point source, Green's series": case(
        "-laplacian(u) = delta(x - 0.3)*delta(y - 1/pi)",
        ZERO,
        SQUARE,
        "at(u, 0.7, 0.6)",
        green(0.7, 0.6, 0.3, 1 / np.pi),
    ),
    "narrow Gaussian, Green's series": case(
        "-laplacian(u) = 1e5/pi*exp(-1e5*((x - 0.3)^2 + (y - 0.4)^2))",
        ZERO,
        SQUARE,
        "at(u, 0.7, 0.6)",
        green(0.7, 0.6, 0.3, 0.4),
        1e-6,
    ),
    "round patch, Green's series": case(
        "-laplacian(u) = where((x - 0.3)^2 + (y - 0.4)^2 < 0.01, 100/pi, 0)",
        ZERO,
        SQUARE,
        "at(u, 0.7, 0.6)",
        green(0.7, 0.6, 0.3, 0.4),
        1e-2,
    ),
    "narrow peak in a function, its area": case(
        "-u'' = f",
        ZERO,
        LINE,
        "at(u, 0.5)",
        0.15e-3 * np.pi**0.5,
        parameters={"f": lambda x: np.exp(-1e6 * (x - 0.3) ** 2)},
    ),
    "step in a function, piecewise": case(
        "-u'' = f", ZERO, LINE, "at(u, 0.5)", 0.0225, parameters={"f": lambda x: 1.0 * (x < 0.3)}
    ),
    "row of point loads, statics": case("-u'' = sum(delta(x - m/4), m, 1, 3)", ZERO, LINE, "at(u, 0.5)", 0.5),
    "root at a corner, Re sqrt(2 z)": case(
        "laplacian(u) = 0", {"default": ["u = sqrt(hypot(x, y) + x)"]}, SQUARE, "at(u, 0.3, 0.4)", 0.8**0.5
    ),
    "largest shear, Saint-Venant's series": case(
        "laplacian(u) = -2",
        ZERO,
        SQUARE,
        "maximum(hypot(u_x, u_y))",
        1 - 8 / np.pi**2 * np.sum(1 / ODD**2 / np.cosh(ODD * np.pi / 2)),
    ),
    "checkerboard, Keller's geometric mean": case(
        "div(where((x - 0.5 < 0 and y < 0.5) or (x > 0.5 and y > 0.5), 10, 1)*grad(u)) = 0",
        {"x_min": "u = 0", "x_max": "u = 1", "default": "dn(u) = 0"},
        SQUARE,
        "integral(where(y < 0.5, 10, 1)*u_x, x = 0)",
        10**0.5,
        1e-3,
    ),
    "jump outside the derivative, piecewise": case("where(x < 0.5, 1, 2)*u'' = -2", ZERO, LINE, "at(u, 0.5)", 3 / 16),
    "stepped beam, unit-load method": case(
        "(where(x < 0.5, 2, 1)*u'')'' = delta(x - 0.75)",
        {"x_min": ["u = 0", "u' = 0"], "x_max": ["u'' = 0", "u''' = 0"]},
        LINE,
        "at(u, 0.75)",
        (0.75**3 + 0.25**3) / 6,
        1e-8,
    ),
    "reaction layer, exponential": case(
        "1e-6*laplacian(u) - u = -1", ZERO, SQUARE, "at(u, 0.001, 0.5)", 1 - np.exp(-1)
    ),
    "inner layer, erf": case(
        "1e-5*u'' + (x - 0.3)*u' = 0",
        {"default": "u = x"},
        {"x": (-1, 1)},
        "at(u, 0.301)",
        special.erf(1e-3 / 2e-5**0.5),
        1e-6,
    ),
    "Burgers' layer, tanh": case(
        "1e-3*u'' = u*u'", {"x_min": "u = 1", "x_max": "u = 0"}, {"x": (-1, 0)}, "at(u, -0.001)", np.tanh(0.5), 1e-6
    ),
    "many waves, sine": case("u'' + 200^2*u = 0", {"default": "u = sin(200*x)"}, LINE, "at(u, 0.3)", np.sin(60)),
    "singular source, power": case("-u'' = 1/sqrt(x)", ZERO, LINE, "at(u, 0.5)", 4 / 3 * (0.5 - 0.5**1.5), 1e-6),
    "sixth order, sine": case(
        "diff(u, x, 6) = -sin(x)",
        {"default": ["u = sin(x)", "u' = cos(x)", "u'' = -sin(x)"]},
        {"x": (0, 6)},
        "at(u, 1)",
        np.sin(1),
    ),
    "third order, Blasius' constant": case(
        "2*u''' + u*u'' = 0",
        {"x_min": ["u = 0", "u' = 0"], "x_max": "u' = 1"},
        {"x": (0, 20)},
        "at(u'', 0)",
        0.332057336215196,
    ),
    "both conditions at one end, sine": case(
        "u'' + u = 0", {"x_min": ["u = 0", "u' = 1"]}, {"x": (0, 30)}, "at(u, 30)", np.sin(30)
    ),
    "first-order system, cosine": case(
        ["u' = v", "v' = -u"], {"default": "u = sin(x)"}, {"x": (0, 2)}, "at(v, 1)", np.cos(1), unknowns="uv"
    ),
    "heat equation, one mode": case(
        "u_t = u_xx",
        {"t_min": "u = sin(pi*x)", "t_max": [], **ZERO},
        {"x": (0, 1), "t": (0, 0.2)},
        "at(u, 0.5, 0.2)",
        np.exp(-0.2 * np.pi**2),
    ),
    "stream function and vorticity, Taylor and Govindjee's clamped plate": case(
        ["laplacian(u) = v", "laplacian(v) = 1"],
        {"default": ["u = 0", "dn(u) = 0"]},
        SQUARE,
        "at(u, 0.5, 0.5)",
        1.265319087e-3,
        1e-6,
        "uv",
    ),
    "clamped disc, quartic": case(
        "laplacian(laplacian(u)) = 64", {"default": ["u = 0", "dn(u) = 0"]}, DISC, "at(laplacian(u), 0, 0)", -8, 1e-6
    ),
    "disc with a step, Poisson's integral": case(
        "laplacian(u) = 0",
        {"default": "u = where(phi < pi, 1, 0)"},
        DISC,
        "at(u, 0.5, 1)",
        0.5 + np.arctan2(np.sin(1), 0.75) / np.pi,
    ),
    "re-entrant sector, power": case(
        "laplacian(u) = 0",
        {"r_max": "u = sin(2*phi/3)", **ZERO},
        {"coordinates": "polar", "r": (0, 1), "phi": (0, "1.5*pi")},
        "at(u, 0.5, 1)",
        0.5 ** (2 / 3) * np.sin(2 / 3),
        1e-6,
    ),
    "cylinder, Bessel": case(
        "laplacian(u) = 0",
        {"default": "u = j0(2*r)*exp(2*z)"},
        {"coordinates": "cylindrical", "r": (0, 1), "z": (0, 1)},
        "integral(u)",
        np.pi * special.j1(2) * np.expm1(2) / 2,
    ),
    "Lane and Emden, index 5": case(
        "laplacian(u) + u^5 = 0", {"r_max": "u = sqrt(3)/2"}, {"coordinates": "spherical", "r": (0, 1)}, "at(u, 0)", 1
    ),
    "torus, one mode": case(
        "laplacian(u) = sin(2*pi*x)*cos(2*pi*y)",
        {},
        {**SQUARE, "periodic": ["x", "y"]},
        "at(u, 0.25, 0)",
        -1 / 8 / np.pi**2,
        constraints="integral(u) = 0",
    ),
    "free beam, cosine": case(
        "u'''' = cos(2*pi*x)",
        {"default": ["u'' = 0", "u''' = 0"]},
        LINE,
        "at(u'', 0.5)",
        0.5 / np.pi**2,
        constraints=["integral(u) = 0", "integral(x*u) = 0"],
    ),
    "nonlocal string, parabola": case("-u''*(1 + integral(u'^2)) = 24", ZERO, LINE, "at(u, 0.5)", 0.75),
    "unknown constant, first eigenvalue": case(
        "u'' + c*u = 0",
        ZERO,
        LINE,
        "c",
        np.pi**2,
        constraints="integral(u^2) = 1",
        constants="c",
        parameters={"c": 8},
        solve={"guess": {"u": "4*x*(1 - x)"}},
    ),
    "zero start is singular, root": case(
        "div(u*grad(u)) = 0", {"x_min": "u = 1", "x_max": "u = 0.1"}, LINE, "at(u, 0.5)", 0.505**0.5
    ),
    "hanging chain, cosh": case(
        None,
        {"default": "u = cosh(1)"},
        {"x": (-1, 1)},
        "at(u, 0)",
        1,
        energy="u*sqrt(1 + u'^2)",
        constraints="integral(sqrt(1 + u'^2)) = 2*sinh(1)",
        solve={"guess": {"u": "1 + 0.54*x^2"}},
    ),
    "two spans, the reaction 5/8": case(
        None, ZERO, LINE, "multiplier_1", 5 / 8, energy="u_xx^2/2 - u", constraints="at(u, 0.5) = 0"
    ),
    "spring in an energy, straight line": case(
        None, {"x_min": "u = 1"}, LINE, "at(u, 1)", 1 / 3, energy="u'^2/2 + u^2*delta(x - 1)"
    ),
    "energy on a disc, Re exp(z)": case(
        None,
        {"default": "u = exp(cos(phi))*cos(sin(phi))"},
        DISC,
        "at(u, 0.5, 1)",
        np.exp(0.5 * np.exp(1j)).real,
        1e-6,
        energy="dot(grad(u), grad(u))",
    ),
    "logarithm in an integrand": case("u'' = 0", {"default": "u = 1"}, LINE, "integral(u*log(x))", -1),
}


@pytest.mark.parametrize("name", CASES)
def test_value_and_its_error(name):
    keys, expected, tol = CASES[name]
    result = fd.Problem(**keys).solve(tol=tol).results["it"]
    digits_given = 1e-9 if "Govindjee" in name else 1e-13
    assert abs(result.value - expected) <= 3 * result.error + digits_given * abs(expected)
    assert result.error <= tol * abs(expected) * 1.01


def stated(equation, conditions=ZERO, domain=LINE, **keys):
    return fd.Problem(equation, conditions, domain=domain, unknowns="u", **keys)


@pytest.mark.parametrize("cells", [14, 15, 16])
def test_splines_on_panels_as_short_as_their_stencil(cells):  # a hinged beam under a central force sags by 1/48
    solution = stated(None, energy="u_xx^2/2 - u*delta(x - 0.5)").solve(cells=cells, order=8)
    assert solution.evaluate("u", x=0.5) == pytest.approx(1 / 48, rel=1e-9)


def test_a_field_that_is_zero_is_an_answer():
    assert abs(stated("u'' = sin(x)^2 + cos(x)^2 - 1").solve().evaluate("u", x=0.5)) < 1e-15
    twist = stated("laplacian(u) = 0", {"default": "u = 1 + x"}, SQUARE, report={"it": "at(u_xy, 0.3, 0.3)"})
    assert abs(twist.solve().results["it"].value) < 1e-11


@pytest.mark.parametrize(
    ("equation", "entry"),
    [("laplacian(u) = -2", "at(u_xy, 0, 0)"), ("-laplacian(u) = delta(x - 0.3)*delta(y - 0.4)", "at(u, 0.3, 0.4)")],
)
def test_an_infinite_value_is_refused(equation, entry):
    with pytest.raises(fd.ToleranceError, match="infinite") as caught:
        stated(equation, domain=SQUARE, report={"it": entry, "fine": "at(u, 0.9, 0.9)"}).solve()
    assert caught.value.solution.results["it"].error == np.inf
    assert caught.value.solution.results["fine"].error < 1e-6


def test_a_missed_tolerance_carries_the_best_solution():
    with pytest.raises(fd.ToleranceError, match="1e-16 was not reached") as caught:
        stated("u'' = exp(x)", {"default": "u = exp(x)"}).solve(tol=1e-16)
    assert caught.value.solution.evaluate("u", x=0.5) == pytest.approx(np.exp(0.5), rel=1e-12)
    assert "not reached" in caught.value.solution.warnings[0]


@pytest.mark.parametrize("options", [{}, {"cells": 20}])
def test_incompatible_flux_data_are_refused(options):
    problem = stated("u'' = 1", {"default": "dn(u) = 0.5001"}, constraints="integral(u) = 0")
    with pytest.raises(fd.SingularError, match="compatible"):
        problem.solve(**options)


@pytest.mark.parametrize(
    ("keys", "saying"),
    [
        ({"conditions": {"x_min": "u = 0"}}, "x_max has too few"),
        ({"conditions": {"x_min": ["u = 0", "u' = 0"], "x_max": "u = 0"}}, "x_min has too many"),
        ({"conditions": {"left": "u = 0"}}, "unknown side 'left'"),
        ({"conditions": {"default": "x = 0"}}, "holds no unknown"),
        ({"domain": {**LINE, "periodic": ["x"]}, "conditions": {"x_min": "u = 0"}}, "periodic"),
        ({"domain": DISC, "equation": "laplacian(u) = 1", "conditions": {"r_min": "u = 0"}}, "r_max has too few"),
        ({"domain": {"x": (1, 0)}}, "empty"),
        ({"equation": "u'' = delta(x - 2)"}, "outside"),
        ({"equation": "u'' = diff(delta(x - 0.5), x)"}, "plain factor"),
        ({"domain": {**SQUARE, "z": (0, 1)}, "equation": "div(where(x < y, 1, 2)*grad(u)) = 1"}, "not a grid line"),
        ({"equation": None, "energy": "u'^2", "conditions": {"default": "dn(u) = 1"}}, "natural"),
        ({"constraints": "u = 0"}, "one number"),
        ({"constants": "c"}, "constraints"),
        ({"report": {"it": "u"}}, "a field"),
    ],
)
def test_mistakes_are_named_when_the_problem_is_stated(keys, saying):
    with pytest.raises(fd.InputError, match=saying) as caught:
        stated(**{"equation": "u'' = 1", **keys})
    assert caught.value.remedy


@pytest.mark.parametrize(
    ("options", "saying"),
    [
        ({"order": 3}, "even"),
        ({"cells": 2, "order": 6}, "too few"),
        ({"cells": [4, 4]}, "axes"),
        ({"tolerance": 1e-3}, "unknown option"),
        ({"tol": 0}, "between"),
        ({"scheme": "funicular", "order": 6}, "order 4"),
        ({"nodes": {"x": [0, 0.6, 0.5, 1]}}, "rise"),
        ({"count": 3}, "needs eigenvalue"),
        ({"follow": "q", "to": 1}, "unknown parameter"),
    ],
)
def test_bad_options_are_named(options, saying):
    with pytest.raises(fd.InputError, match=saying):
        stated("u'' = 1").solve(**options)
