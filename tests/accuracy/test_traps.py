"""Problems on which successive grids can agree and still be wrong. Expected values are closed forms."""

import numpy as np
import pytest

import fdsolver as fd

LINE, ZERO = {"x": (0, 1)}, {"default": "u = 0"}


def stated(equation, conditions=ZERO, domain=LINE, entry=None, **keys):
    return fd.Problem(equation, conditions, domain=domain, unknowns="u", report=entry and {"it": entry}, **keys)


NO_ANSWER = {
    "backward heat flow": stated(
        "u_t = u_xx + 1", {"t_min": [], **ZERO}, {"x": (0, 1), "t": (0, 0.1)}, "at(u, 0.5, 0.05)", solve={"tol": 1e-3}
    ),
    "an initial-value problem has no eigenvalues": stated("u' = E*u", {"x_min": "u = 0"}, solve={"eigenvalue": "E"}),
    "fall to the center": stated(
        "-laplacian(u) - u/r^2 = E*u", ZERO, {"coordinates": "spherical", "r": (0, 1)}, solve={"eigenvalue": "E"}
    ),
    "a value at a singular end": stated("u'' + u'/x = -1", {"x_min": "u = 5", **ZERO}, entry="at(u, 0.5)"),
    "a flux through a point": stated("(x*u')' = 0", {"default": "u = x"}, entry="at(u, 0.5)"),
    "a pole between the nodes": stated(
        "u'' = 0", {"default": "u = x - 1/pi"}, entry="maximum(1/u)", solve={"tol": 0.01}
    ),
}


@pytest.mark.parametrize("name", NO_ANSWER)
def test_what_has_no_answer_is_refused(name):
    with pytest.raises(fd.FdsolverError):
        NO_ANSWER[name].solve()


@pytest.mark.parametrize("length", [30, 40])
def test_growth_over_many_decades(length):
    result = stated("u' = u", {"x_min": "u = 1"}, {"x": (0, length)}, f"at(u, {length})").solve().results["it"]
    assert abs(result.value - np.exp(length)) <= 3 * result.error


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("integral(u*exp(-((x - 0.3)/1e-4)^2))", np.pi**0.5 * 1e-4 * (0.21 - 5e-9)),
        ("integral(u*exp(-((x - 0.3)/0.01)^2))", np.pi**0.5 * 0.01 * (0.21 - 5e-5)),
        ("integral(abs(u - 0.16))", 2 * 0.036 - (1 / 6 - 0.16)),
        ("integral(u*sin(201*pi*x))", 4 / (201 * np.pi) ** 3),
    ],
)
def test_an_integrand_that_is_harder_than_the_solution(entry, expected):  # u = x (1 - x)
    result = stated("u'' = -2", entry=entry).solve().results["it"]
    assert abs(result.value - expected) <= 3 * result.error + 1e-15


def test_an_integral_that_misses_a_point_source_says_so():
    assert "piece by piece" in stated("-u'' = delta(x - 0.3)", entry="integral(u'')").solve().warnings[0]


def test_the_difference_from_the_exact_solution_may_be_reported():
    problem = stated("u'' + 900*u = 0", {"default": "u = sin(30*x)"}, entry="at(u - sin(30*x), 0.3)")
    assert abs(problem.solve().results["it"].value) < 1e-11


def test_newton_starts_far_from_the_scale_of_the_solution():  # a heated slab that radiates all of its heat
    slab = stated("-u'' = 1000", {"x_min": "u' = 0", "x_max": "-u' = 5.67e-8*u^4"}, entry="at(u, 1)")
    assert slab.solve().results["it"].value == pytest.approx((1000 / 5.67e-8) ** 0.25)


def test_legendres_equation_with_the_conditions_that_it_implies():
    problem = stated("-((1 - x^2)*u')' = lam*u", {"default": "2*dn(u) = lam*u"}, {"x": (-1, 1)}, parameters={"lam": 0})
    values = [result.value for result in problem.solve(eigenvalue="lam", count=4).results.values()]
    assert values == pytest.approx([0, 2, 6, 12], abs=1e-8)
