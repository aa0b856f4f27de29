"""Textbook formulas at other values of their parameters. Those of beams and plates are Timoshenko's."""

import json

import pytest

import fdsolver as fd


def hinged(load="q", report="at(u, L/2)", **parameters):
    keys = {"unknowns": ["u"], "domain": {"x": (0, "L")}, "report": {"sag": report}}
    conditions = {"default": ["u = 0", "u'' = 0"]}
    return fd.Problem([f"EI*u'''' = {load}"], conditions, parameters={"EI": 1, "q": 1, "L": 1, **parameters}, **keys)


def held(equation, span=(0, 1), report=None, **parameters):
    keys = {"unknowns": ["u"], "domain": {"x": span}, "parameters": parameters, "report": report}
    return fd.Problem([equation], {"default": ["u = 0"]}, **keys)


def failed(verdict):
    return [check.subject for check in verdict.checks if check.status == "fails"]


def test_the_values_tried_are_told():
    verdict = fd.verify(hinged(q=-0.5), {"sag": "5*q*L^4/(384*EI)"})
    assert verdict and not verdict.warnings
    assert verdict.tried == [{"EI": 2}, {"q": -0.615}, {"L": 2}, {"EI": 3, "q": -0.415, "L": 3}]
    assert "at q = -0.615" in str(verdict) and verdict.to_dict()["tried"] == verdict.tried


@pytest.mark.parametrize(
    ("formula", "where"),
    [
        ("5*q*L^3/(384*EI)", "L = 2"),
        ("0.01302*q*L^4*EI", "EI = 2"),
        ("5*q*L^(3 + q)/(384*EI)", "EI = 3, q = 3, L = 3"),  # no parameter shows it alone
    ],
)
def test_a_slip_that_the_ones_hide(formula, where):
    assert failed(fd.verify(hinged(), {"sag": formula})) == [f"sag at {where}"]
    assert fd.verify(hinged(), {"sag": formula}, pin=True)


def test_pinning(cli, tmp_path):
    slip = {"sag": "5*q*B^3/(384*EI)"}
    statuses = [fd.verify(hinged(B="L"), slip, pin=pin).status for pin in ("q", "L", ["B", "q"])]
    assert statuses == ["refuted", "confirmed", "confirmed"]
    with pytest.raises(fd.InputError, match="unknown parameter"):
        fd.verify(hinged(B="L"), slip, pin="l")
    words = ["verify", "--example", "misprint", "--claim", "w=q*x^2*(3*L - 5*L*x + 2*x^2)/48"]
    assert cli(*words, "--plot", tmp_path / "v.png").status == 1
    run = cli(*words, "--pin", "L,EI", "--json")
    assert (run.status, json.loads(run.out)["tried"]) == (0, [{"q": 2}])


@pytest.mark.parametrize("claim", ["0.0130", "5/384"])
def test_a_plain_number_is_meant_for_the_stated_values(claim):
    verdict = fd.verify(hinged(), {"sag": claim})
    assert verdict and not verdict.tried and not verdict.warnings


def test_a_parameter_that_is_left_out_is_named():
    verdict = fd.verify(hinged(), {"sag": "5*q*L^4/384"})
    assert verdict and "only for EI = 1" in verdict.warnings[0]


def test_mode_numbers_stay_whole():
    string = held("-u'' = sin(n*pi*x/L)", (0, "L"), {"slope": "at(u', L)"}, n=1, L=1)
    assert fd.verify(string, {"u": "(L/(n*pi))^2*sin(n*pi*x/L)", "slope": "(-1)^n*L/(n*pi)"})
    assert failed(fd.verify(string, {"u": "L^2/(n*pi^2)*sin(n*pi*x/L)"})) == ["u at n = 2"]
    assert "holds at n = 3" in str(fd.verify(string, {"slope": "-L/(n*pi)"}))
    waves = held("-u'' = sin(k*x)", k="pi")
    assert [fd.verify(waves, {"u": f"sin(k*x)/{d}"}).status for d in ("k^2", "(k*pi)")] == ["confirmed", "refuted"]


def test_a_resonance_is_passed_over():
    string = held("u'' + k^2*u = sin(3*x)", (0, "pi/3"), k=2)
    assert fd.verify(string, {"u": "sin(3*x)/(k^2 - 9)"}).tried == [{"k": 4}]
    assert failed(fd.verify(string, {"u": "sin(3*x)/(2*k - 9)"})) == ["u at k = 4"]


def test_a_formula_for_a_range():
    beam = hinged("q*delta(x - a)", "maximum(u)", L=5, a=2.6, b="L - a")  # the formula is for a > b
    verdict = fd.verify(beam, {"sag": "q*b*(L^2 - b^2)^1.5/(9*sqrt(3)*L*EI)"})
    assert verdict and "fails at L = 6" in verdict.warnings[0]


def test_a_coefficient_of_the_square_plate():
    plate = fd.Plate(
        domain={"x": (0, "a"), "y": (0, "b")},
        stiffness={"D": 1, "nu": 0.3},
        edges="hinged",
        load=1,
        parameters={"a": 1, "b": 1},
        report={"sag": "at(w, a/2, b/2)"},
    )
    assert fd.verify(plate, {"sag": "0.00406*a^4"})
    verdict = fd.verify(plate, {"sag": "0.00406*a^3"})
    assert failed(verdict) == ["sag at a = 2, b = 2"] and "too low by 1" in str(verdict)


def test_a_root_that_was_found_for_the_stated_values():
    bratu = held("u'' + lam*exp(u) = 0", lam=1, t=1.5171646)  # t = sqrt(2 lam) cosh(t/4)
    assert fd.verify(bratu, {"u": "2*log(cosh(t/4)/cosh((x - 1/2)*t/2))"})
    claim = {"u": "log(t^2/(2*lam)/cosh((x - 1/2)*t/2)^2)"}
    assert [fd.verify(bratu, claim, pin=pin).status for pin in ((), "lam")] == ["undecided", "confirmed"]


def test_parameters_in_expression_objects():
    rope = fd.Domain(x=(0, 1))
    u, (x,), k = rope.unknown("u"), rope.coordinates, fd.Parameter("k", 1)
    problem = fd.Problem([-k * u.diff(x, 2) == 2], {"default": [u == 0]})
    assert fd.verify(problem, {"u": x * (1 - x) / k}).tried == [{"k": 2}]
    assert not fd.verify(problem, {"u": x * (1 - x) * k}, cells=8)
    assert fd.verify(problem, {"u": x * (1 - x) * k}, pin=k)
