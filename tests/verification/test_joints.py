"""A broken jump, periodicity or constraint is named. The right formulas are solved by hand."""

import pytest

import fdsolver as fd

HELD, RING = {"default": ["u = 0"]}, {"x": (0, 2), "periodic": ["x"]}
PEAK = "(3*min(x, 1 - x) - 4*min(x, 1 - x)^3)"

# The problem, the right formula, a wrong one, and the one requirement that this breaks.
CASES = {
    "point load": (
        {"equations": ["u'''' = delta(x - 1/2)"], "conditions": {"default": ["u = 0", "u'' = 0"]}},
        f"{PEAK}/48",
        f"{PEAK}/24",
        "the jump of the shear of u at the point load at x = 0.5",
    ),
    "point moment": (
        {"energy": "u''^2/2 - u'*delta(x - 1/2)", "conditions": {"x_min": ["u = 0", "u' = 0"]}},
        "where(x < 1/2, x^2/2, x/2 - 1/8)",
        "where(x < 1/2, x^2, x - 1/4)",
        "the jump of the moment of u at the point load at x = 0.5",
    ),
    "spring": (
        {"equations": ["-u'' + 4*u*delta(x - 1/2) = 2"], "conditions": HELD},
        "x*(1 - x) - min(x, 1 - x)/4",
        "x*(1 - x)",
        "the jump of the flux of u at the point load at x = 0.5",
    ),
    "rounded break": (
        {"equations": ["-u'' = delta(x - 2/3)"], "conditions": HELD},
        "where(x < 0.66667, x/3, 2*(1 - x)/3)",
        "where(x < 2/3, x, 2*(1 - x))",
        "the jump of the flux of u at the point load at x = 0.666667",
    ),
    "line load": (
        {
            "equations": ["-laplacian(u) = sin(pi*y)*delta(x - 1/2)"],
            "conditions": HELD,
            "domain": {"x": (0, 1), "y": (0, 1)},
        },
        "sin(pi*y)*sinh(pi*min(x, 1 - x))/(2*pi*cosh(pi/2))",
        "sin(pi*y)*sinh(pi*min(x, 1 - x))/(pi*cosh(pi/2))",
        "the jump of the flux of u at the point load at x = 0.5",
    ),
    "interface": (
        {"equations": ["diff(where(x < 1/2, 1, 3)*u', x) = 0"], "conditions": {"default": ["u = x"]}},
        "where(x < 1/2, 3*x/2, (1 + x)/2)",
        "x",
        "the continuity of the flux of u at the interface at x = 0.5",
    ),
    "kink of the claim": (
        {"equations": ["u'' = 0"], "conditions": {"default": ["u = x"]}},
        "x",
        "max(0, 2*x - 1)",
        "the continuity of the flux of u at the formula's break at x = 0.5",
    ),
    "periodic value": (
        {"equations": ["u - u'' = 1"], "domain": RING},
        "1",
        "1 + sinh(x - 1)",
        "the periodicity of u in x",
    ),
    "periodic flux": (
        {"energy": "(u'^2 + u^2)/2 - u*delta(x)", "domain": RING},
        "cosh(x - 1)/(2*sinh(1))",
        "cosh(x - 1)/sinh(1)",
        "the periodicity of the flux of u in x",
    ),
    "constraint": (
        {"equations": ["-u'' = cos(pi*x)"], "conditions": {"default": ["u' = 0"]}, "constraints": ["integral(u) = 0"]},
        "cos(pi*x)/pi^2",
        "(1 + cos(pi*x))/pi^2",
        "the constraint integral(u) = 0",
    ),
}


@pytest.mark.parametrize("kind", CASES)
def test_what_is_broken_is_named(kind):
    keys, right, wrong, broken = CASES[kind]
    problem = fd.Problem(**{"unknowns": ["u"], "domain": {"x": (0, 1)}, **keys})
    assert fd.verify(problem, {"u": right}).status == "confirmed"
    assert [check.subject for check in fd.verify(problem, {"u": wrong}).checks if check.status == "fails"] == [
        broken,
        "u",
    ]


def test_a_series_is_not_refuted_by_its_values_at_the_ends():
    problem = fd.Problem(["u - u'' = 1"], unknowns=["u"], domain=RING)
    assert fd.verify(problem, {"u": "x + 2/pi*sum(sin(m*pi*x)/m, m, 1, inf)"}).status == "confirmed"


def test_a_series_is_not_read_next_to_its_jump():
    keys = {"unknowns": ["u"], "domain": {"x": (0, 1)}, "fields": {"slope": "u'"}}
    problem = fd.Problem(["-u'' = delta(x - 0.3)"], HELD, **keys)  # an evenly spread point falls 5e-6 from the load
    assert fd.verify(problem, {"slope": "2/pi*sum(sin(0.3*m*pi)*cos(m*pi*x)/m, m, 1, inf)"}).status == "confirmed"
