"""The defect between the nodes predicts the error of one grid. True solutions are closed forms."""

import numpy as np
import pytest
import sympy

import fdsolver as fd
from fdsolver.assembly.schemes import discretize
from fdsolver.bvp.steady import Steady
from fdsolver.stencils.axis import Axis, composite_gauss

SQUARE = {"x": (0, 1), "y": (0, 1)}
WEIGHT = (
    "x*(1 - x)*y*(1 - y)*(1 + x)"  # a smooth mean leaves out the error of interpolating, which no grid function shows
)
WAVE, HARMONIC = "sin(14*x + 1)*cos(11*y)", "sin(25*x)*exp(-25*y)"
PROBLEMS = {
    "a source": ({"equations": f"laplacian(u) = -317*{WAVE}"}, WAVE, "gauss"),
    "a source in an energy": ({"energy": "(u_x^2 + u_y^2)/2 - 1600*u*sin(40*x)"}, "sin(40*x)", "lobatto"),
    "values on a side": ({"equations": "laplacian(u) = 0"}, HARMONIC, "gauss"),
    "values on a side of an energy": ({"energy": "u_x^2 + u_y^2"}, HARMONIC, "lobatto"),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_effect_of_the_defect_is_about_the_error(name):
    physics, exact, spacing = PROBLEMS[name]
    report = {"mean": f"integral({WEIGHT}*u)"}
    problem = fd.Problem(**physics, conditions={"default": f"u = {exact}"}, domain=SQUARE, unknowns="u", report=report)
    statement, options = problem.definition.prepare({})
    axes = [Axis.spaced(axis, [0, 1], [10], spacing, False) for axis in "xy"]
    level = Steady(statement, problem.definition.report, options).solve(
        discretize(statement, axes, options.scheme, None), None
    )
    ((goal, found),), (points, weights) = level.goals.items(), composite_gauss(np.array([0, 1 / np.pi, 1]), 200)
    integrand = sympy.lambdify(sympy.symbols("x y"), sympy.sympify(f"{WEIGHT}*({exact})"))
    truth = weights @ integrand(points[:, None], points) @ weights
    assert level.defect().goals[goal] == pytest.approx(found.value - truth, rel=0.5)


def test_a_dry_outlet_converges_although_its_slope_is_infinite():  # Dupuit's parabola, u = sqrt(1 - x)
    report, x = {"q": "at(-u*u', 0.5)"}, np.array([0.1, 0.5, 0.9])
    dam = fd.Problem("(u*u')' = 0", {"default": "u = 1 - x"}, domain={"x": (0, 1)}, unknowns="u", report=report)
    solution = dam.solve(tol=1e-8)
    assert solution.results["q"].value == pytest.approx(0.5, rel=1e-8)
    assert solution.evaluate("u", x=x) == pytest.approx(np.sqrt(1 - x), rel=1e-6)
