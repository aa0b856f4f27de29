"""Closed forms whose parts overflow or cancel, and slips inside thin layers. The right ones are solved by hand."""

import numpy as np
import pytest
import sympy

import fdsolver as fd
from fdsolver.expressions import tree
from fdsolver.expressions.functions import FUNCTIONS, routine
from fdsolver.expressions.scope import Scope
from fdsolver.verification.precision import evaluate_closely


def line(equation, left, right, span=(0, 1), fields=None, **parameters):
    conditions = {"x_min": [left], "x_max": [right]}
    return fd.Problem([equation], conditions, unknowns=["u"], domain={"x": span}, parameters=parameters, fields=fields)


def status(problem, formula, name="u"):
    return fd.verify(problem, {name: formula}, pin=True).status


@pytest.mark.parametrize(
    "formula",
    [
        "(exp(x/eps) - 1)/(exp(1/eps) - 1)",
        "exp(-1/eps)*expm1(x/eps)/(1 - exp(-1/eps))",
        "(e^(1000*x) - 1)/(e^1000 - 1)",
        "exp(-500)*exp(-500)*exp(1000*x)",
        "C*(exp(1000*x) - 1)",
        "5.0759589e-435*(exp(1000*x) - 1)",
        (sympy.exp(1000 * sympy.Symbol("x")) - 1) / (sympy.exp(1000) - 1),
    ],
)
def test_constants_past_the_range_of_floats(formula):
    problem = line("eps*u'' = u'", "u = 0", "u = 1", eps=1e-3, C="1/(exp(1000) - 1)")
    assert status(problem, formula) == "confirmed"
    assert status(problem, f"1.001*{formula}" if isinstance(formula, str) else 1.001 * formula) == "refuted"


def test_huge_terms_that_cancel():
    fin = line("u'' = m^2*u", "u = 1", "u' = 0", m=60)
    assert status(fin, "cosh(m*x) - tanh(m)*sinh(m*x)") == "confirmed"
    assert status(fin, "cosh(m*x) - tanh(m/2)*sinh(m*x)") == "refuted"  # wrong only near x = 1


def test_a_quotient_of_two_differences_that_underflow():
    problem = line("eps*u'' + x*u' = 0", "u = 0", "u = 1", (1, 2), eps=4e-4, s="sqrt(2*eps)")
    assert status(problem, "(erf(x/s) - erf(1/s))/(erf(2/s) - erf(1/s))") == "confirmed"
    assert status(problem, "1 - exp((1 - x)/eps)") == "refuted"  # only its leading term


def test_a_result_whose_parts_overflow():
    keys = {"unknowns": ["u"], "domain": {"x": (0, 1)}, "parameters": {"m": 900}, "report": {"flux": "at(-u', 0)"}}
    problem = fd.Problem(["u'' = m^2*u"], {"x_min": ["u = 1"], "x_max": ["u = 0"]}, **keys)
    assert fd.verify(problem, {"flux": "m*cosh(m)/sinh(m)"}).status == "confirmed"
    assert fd.verify(problem, {"flux": "m*cosh(m)"}).status == "refuted"


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_each_function_has_its_long_form(name):
    arguments = [1.0, 1.7 if name == "acosh" else 0.7][-FUNCTIONS[name].arity :]
    with tree.numbers_as_written():  # floating point loses the term beside 1e30
        expr = Scope(None).read(f"exp(70) + {name}({', '.join(map(str, arguments))}) - sqrt(exp(140))")
    found = evaluate_closely(expr, {}, 1e-13)
    assert found.value == pytest.approx(routine(name)(*map(np.float64, arguments)), rel=1e-9)
    assert found.error < 1e-9


@pytest.mark.parametrize("eps", [1e-4, 1e-7])
def test_a_slip_inside_a_layer(eps):
    problem = line("eps*u'' + u' = 0", "u = 0", "u = 1", fields={"f": "1 + eps*u'"}, eps=eps)
    assert [status(problem, f"1 - exp(-x/({k}*eps))") for k in (1, 1.01)] == ["confirmed", "refuted"]
    # A derived field cannot be substituted, so only the comparison can tell.
    assert [status(problem, f"1 + exp(-x/({k}*eps))", "f") for k in (1, 1.01)] == ["confirmed", "refuted"]


def test_a_field_that_is_zero_outside_its_layer():
    assert status(line("u'' = m^2*u", "u = 1", "u' = 0", m=1e5), "cosh(m*(1 - x))/cosh(m)") == "confirmed"


def test_a_layer_in_the_plane():
    conditions = {"x_min": ["u = sin(pi*y)"], "default": ["u = 0"]}
    keys = {"domain": {"x": (0, 1), "y": (0, 1)}, "parameters": {"m": 1e5, "k": "sqrt(m^2 + pi^2)"}}
    problem = fd.Problem(["laplacian(u) = m^2*u"], conditions, unknowns=["u"], **keys)
    statuses = [status(problem, f"sin(pi*y)*sinh({k}*(1 - x))/sinh({k})") for k in ("k", "2*k")]
    assert statuses == ["confirmed", "refuted"]


@pytest.mark.parametrize("flaw", ["1e6*x*exp(-1e7*x)", "where(abs(x - 0.4) < 1e-5, 1, 0)"])
def test_a_layer_that_only_the_claim_has(flaw):
    assert status(line("-u'' = 2", "u = 0", "u = 0"), f"x*(1 - x) + {flaw}") == "refuted"


def test_a_singular_corner_refutes_nothing():
    angle = "2*atan2(y, x)/pi"
    conditions = {"x_min": ["u = 1"], "y_min": ["u = 0"], "default": [f"u = {angle}"]}
    problem = fd.Problem(["laplacian(u) = 0"], conditions, unknowns=["u"], domain={"x": (0, 1), "y": (0, 1)})
    assert status(problem, angle) == "confirmed"
