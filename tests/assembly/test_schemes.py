"""Observed orders. Each expected value is a manufactured solution in closed form, unless another origin is named."""

import numpy as np
import pytest

import fdsolver as fd

G = {1: "exp(x)*sin(2*x + 1)", 2: "exp(x/2)*sin(2*x + y + 1) + cos(x*y)", 3: "exp(x*z)*sin(2*x + y + 1)"}
EXACT = {
    1: lambda x: np.exp(x) * np.sin(2 * x + 1),
    2: lambda x, y: np.exp(x / 2) * np.sin(2 * x + y + 1) + np.cos(x * y),
    3: lambda x, y, z: np.exp(x * z) * np.sin(2 * x + y + 1),
}
SIDES = {"dirichlet": "@", "neumann": "dn(@)", "robin": "dn(@) + (2 + x)*@"}


def both(operator):
    return f"{operator.replace('@', 'u')} = {operator.replace('@', 'g')}"


def manufactured(operator, dimensions, side="dirichlet", **keys):
    conditions = {"x_min": [both("@")], "default": [both(SIDES[side])]}
    domain = dict(zip("xyz", [(0, 1), (-0.5, 0.7), (0, 0.8)][:dimensions]))
    keys = {"equations": [both(operator)], "conditions": conditions, **keys}
    return fd.Problem(domain=domain, unknowns=["u"], parameters={"g": G[dimensions]}, **keys)


def nodal_error(solution):
    points = np.meshgrid(*solution.nodes.values(), indexing="ij", sparse=True)
    return np.abs(solution.evaluate("u", **dict(zip("xyz", points))) - EXACT[len(points)](*points)).max()


def observed_order(problem, cells, error=nodal_error, **options):
    errors = [error(problem.solve(cells=n, **options)) for n in cells]
    return -np.polyfit(np.log(cells), np.log(errors), 1)[0]


def test_weights_are_the_textbook_ones():  # Abramowitz and Stegun, table 25.2
    assert fd.weights(2, range(-2, 3)) * 12 == pytest.approx([-1, 16, -30, 16, -1])
    assert fd.weights(1, range(5)) * 12 == pytest.approx([-25, 48, -36, 16, -3])
    assert fd.weights(0, [0, 1], at=0.25) == pytest.approx([0.75, 0.25])
    with pytest.raises(fd.InputError, match="at least 3"):
        fd.weights(2, [0, 1])


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(
    ("order", "cells"), [(2, [16, 32, 64]), (4, [16, 24, 36]), (6, [14, 20, 28]), (8, [11, 14, 17])]
)
def test_explicit_stencils_keep_their_order_with_each_kind_of_side(order, cells, side):
    problem = manufactured("div((2 + x*y)*grad(@)) + diff(@, x, y)/3 - @", 2, side)
    found = observed_order(problem, cells, order=order)
    assert order - 0.4 < found < (order + 0.4 if order == 2 else order + 2.5)


@pytest.mark.parametrize("order", [2, 4, 6])
def test_order_holds_on_clustered_and_on_irregular_nodes(order):
    problem, cells = manufactured("diff(@, x, 2) + x*diff(@, x) - @", 1, "robin"), [16, 32, 64]
    assert observed_order(problem, cells, order=order, spacing="clustered") > order - 0.3
    irregular = [np.cumsum(np.r_[0, np.tile([1.0, 1.7], n // 2)]) for n in cells]
    errors = [nodal_error(problem.solve(nodes={"x": x / x[-1]}, order=order)) for x in irregular]
    assert -np.polyfit(np.log(cells), np.log(errors), 1)[0] > order - 0.3


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("second", ["dn(@)", "dn(dn(@))"])
def test_fourth_order_equations(order, second):
    problem = manufactured("laplacian(laplacian(@))", 2, conditions={"default": [both("@"), both(second)]})
    assert observed_order(problem, [16, 24, 32], order=order) > order - 0.4


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(
    "operator",
    [
        "cosh(y)*diff(@, x, 2) + cosh(x)*diff(@, y, 2)",
        "div((2 + x*y)*grad(@)) - x*@",
        "pucher(x^2 + y^2 + x*y/2 + x^3*y/5, @)",
        "laplacian(@) - @^3",
    ],
)
def test_funicular_scheme_is_of_fourth_order(operator, side):
    assert 3.7 < observed_order(manufactured(operator, 2, side), [64, 96, 144], scheme="funicular") < 4.7


def test_funicular_scheme_in_one_and_three_dimensions_and_on_clustered_nodes():
    line = manufactured("(1 + x)*diff(@, x, 2) - @", 1, "neumann")
    assert observed_order(line, [20, 40, 80], scheme="funicular") > 3.7
    assert observed_order(line, [20, 40, 80], scheme="funicular", spacing="clustered") > 3.7
    assert observed_order(manufactured("laplacian(@) - @", 3), [6, 9, 12], scheme="funicular") > 3.7


@pytest.mark.parametrize(
    ("scheme", "order", "at_ten"), [("explicit", 2, -5.6e-3), ("funicular-frozen", 2, 1.4e-4), ("funicular", 4, 3.2e-5)]
)
def test_catenoid_crown(scheme, order, at_ten):  # the limit is from Chebyshev collocation at degree 120
    problem = fd.Problem(
        ["cosh(x/m)*F_yy + cosh(y/m)*F_xx = -m"],
        {"default": ["F = 0"]},
        domain={"x": (-1, 1), "y": (-1, 1)},
        unknowns=["F"],
        parameters={"m": 2.53264872079977},
    )

    def error(solution):
        assert solution.solver == "modal"
        return solution.evaluate("F", x=0, y=0) - 0.739707145879

    assert error(problem.solve(cells=10, scheme=scheme)) == pytest.approx(at_ten, rel=0.04)
    assert observed_order(problem, [20, 40, 80], lambda s: abs(error(s)), scheme=scheme) == pytest.approx(
        order, abs=0.1
    )
    assert np.diff(problem.discretize(cells=10, scheme=scheme).matrix.indptr).max() == (
        5 if scheme == "explicit" else 9
    )


@pytest.mark.parametrize(("order", "cells"), [(2, [8, 16, 32]), (4, [8, 12, 18]), (6, [8, 12, 18]), (8, [9, 12, 15])])
def test_difference_splines_for_a_membrane(order, cells):
    problem = manufactured("", 2, equations=None, energy="dot(grad(u), grad(u))/2 + laplacian(g)*u")
    assert observed_order(problem, cells, order=order) > order - 0.4


@pytest.mark.parametrize("order", [2, 4, 6])
def test_difference_splines_for_a_plate(order):
    energy = "laplacian(u)^2/2 - laplacian(laplacian(g))*u"
    problem = manufactured("", 2, equations=None, energy=energy, conditions={"default": [both("@"), both("dn(@)")]})
    assert observed_order(problem, [8, 12, 18], order=order) > order - 0.5


@pytest.mark.parametrize("options", [{"order": 2}, {"order": 4}, {"scheme": "funicular"}])
def test_order_across_a_jump_and_a_point_source(options):
    # Piece by piece, with a flux that drops by one at x = 0.6.
    exact = "where(x < 0.3, sin(x), sin(0.3) + (sin(x) - sin(0.3) - max(x - 0.6, 0))/4)"
    problem = fd.Problem(
        ["-div(k*grad(u)) = sin(x) + delta(x - 0.6)"],
        {"default": ["u = g"]},
        domain={"x": (0, 1)},
        unknowns=["u"],
        parameters={"k": "where(x < 0.3, 1, 4)", "g": exact},
    )
    cells = [80, 160, 320] if options.get("order") == 2 else [20, 30, 40]
    found = observed_order(problem, cells, lambda s: s.evaluate("maximum(abs(u - g))"), **options)
    assert found > options.get("order", 4) - 0.4


@pytest.mark.parametrize("options", [{"order": 2}, {"order": 4}, {"scheme": "funicular"}])
def test_order_on_a_disc(options):
    problem = fd.Problem(
        ["laplacian(u) - u = 0"],
        {"r_max": ["u = exp(cos(phi))"]},
        domain={"coordinates": "polar", "r": (0, 1), "phi": (0, "2*pi"), "periodic": ["phi"]},
        unknowns=["u"],
    )
    found = observed_order(problem, [16, 32, 64], lambda s: abs(s.evaluate("u", r=0.5, phi=0) - np.exp(0.5)), **options)
    assert found > options.get("order", 4) - 0.4


def test_corner_rule_ignores_the_order_of_the_sides():
    sides = {"x_min": ["u = 1"], "y_min": ["u = 3"], "x_max": ["dn(u) = 1"], "y_max": ["dn(u) + u = 0"]}
    first, second = (
        fd.Problem(["laplacian(u) + u_xy/2 = 0"], dict(items), domain={"x": (0, 1), "y": (0, 1)}, unknowns="u")
        for items in (sides.items(), reversed(sides.items()))
    )
    assert (first.discretize(cells=6).matrix != second.discretize(cells=6).matrix).nnz == 0
    assert first.solve(cells=6).evaluate("u", x=[0, 1, 0], y=[0, 0, 1]) == pytest.approx([2, 3, 1])
