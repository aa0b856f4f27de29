"""Claims with textbook closed forms and series, right and with planted slips."""

import json

import pytest

import fdsolver as fd

LINE, SQUARE = {"x": (0, 1)}, {"x": (0, 1), "y": (0, 1)}
TORSION = "y*(1 - y) - 8/pi^3*sum(sin(m*pi*y)*cosh(m*pi*(x - 1/2))/(m^3*cosh(m*pi/2)), m, 1, inf, 2)"
NAVIER = "16/pi^6*sum(sum(sin(m*pi*x)*sin(n*pi*y)/(m*n*(m^2 + n^2)^2), n, 1, inf, 2), m, 1, inf, 2)"


def held(equation, domain=LINE, **keys):
    return fd.Problem([equation], {"default": ["u = 0"]}, unknowns=["u"], domain=domain, **keys)


def cantilever():
    return fd.Problem(energy="u''^2/2 - u", conditions={"x_min": ["u = 0", "u' = 0"]}, unknowns=["u"], domain=LINE)


def plate(edges="hinged", **keys):
    return fd.Plate(domain=SQUARE, stiffness={"D": 1, "nu": 0.3}, edges=edges, **keys)


def disc():
    return held("laplacian(u) = -4", {"x": (-1, 1), "y": (-1, 1), "inside": "x^2 + y^2 < 1"})


FORMULAS = {
    "energy": (cantilever, "u", "x^2*(6 - 4*x + x^2)/24", ("- 4", "+ 4"), ("+ x^2", "+ x^3")),
    "series": (lambda: held("laplacian(u) = -2", SQUARE), "u", TORSION, ("- 8", "+ 8"), ("m^3", "m^4")),
    "double series": (lambda: plate(load=1), "w", NAVIER, ("16", "-16"), ("m*n*", "m^2*n*")),
    "moment": (
        lambda: plate(load="sin(pi*x)*sin(pi*y)"),
        "m_x",
        "(1 + 0.3)*sin(pi*x)*sin(pi*y)/(4*pi^2)",
        ("+", "-"),
        ("^2", "^3"),
    ),
    "point load": (lambda: held("-u'' = delta(x - 1/2)"), "u", "min(x, 1 - x)/2", ("1 - x", "1 + x"), ("/2", "^2/2")),
    "flux": (lambda: held("-diff((1 + x)*u', x) = 1"), "u", "log(1 + x)/log(2) - x", ("- x", "+ x"), ("- x", "- x^2")),
    "cut shape": (disc, "u", "1 - x^2 - y^2", ("- y", "+ y"), ("x^2", "x^4")),
    "layer": (
        lambda: held("u - u''/40000 = 1"),
        "u",
        "1 - cosh(200*x - 100)/cosh(100)",
        ("1 -", "1 +"),
        ("*x", "*x^2"),
    ),
}


@pytest.mark.parametrize("kind", FORMULAS)
def test_right_formulas_are_confirmed_and_slips_refuted(kind):
    build, name, formula, sign, power = FORMULAS[kind]
    problem = build()
    verdict = fd.verify(problem, {name: formula})
    assert verdict.status == "confirmed", verdict
    for slip in (formula.replace(*sign), formula.replace(*power), f"1.0001*({formula})"):
        assert fd.verify(problem, {name: slip}).status == "refuted", slip


def test_a_natural_condition_is_named():
    failed = [c.subject for c in fd.verify(cantilever(), {"u": "x^2*(1 - x)^2/24"}).checks if c.status == "fails"]
    assert sum("natural" in subject and "x_max" in subject for subject in failed) == 2


def test_a_sine_series_is_judged_by_its_limit_on_a_side():
    problem = fd.Problem(["u'' = 0"], {"x_min": ["u = 1"], "x_max": ["u = 0"]}, unknowns=["u"], domain=LINE)
    assert fd.verify(problem, {"u": "2/pi*sum(sin(m*pi*x)/m, m, 1, inf)"}).status == "confirmed"
    assert "diverges" in str(fd.verify(problem, {"u": "sum(x/m, m, 1, inf)"}))


def test_a_series_lost_in_round_off_is_not_refuted():
    term = "sin(m*pi*y)*(cosh(m*pi*x) - tanh(m*pi/2)*sinh(m*pi*x))/m^3"
    claim = {"u": f"y*(1 - y) - 8/pi^3*sum({term}, m, 1, inf, 2)"}
    assert fd.verify(held("laplacian(u) = -2", SQUARE), claim, tol=1e-6).status != "refuted"


@pytest.mark.parametrize("theta", ["1.5171646", "10.938703"])  # the roots of t = sqrt(2) cosh(t/4)
def test_both_of_bratus_solutions_with_rounded_constants(theta):
    claim = {"u": f"-2*log(cosh((x - 1/2)*{theta}/2)/cosh({theta}/4))"}
    assert fd.verify(held("u'' + exp(u) = 0"), claim).status == "confirmed"


@pytest.mark.parametrize(
    ("claim", "status"),
    [
        ({"lam_1": "pi^2", "lam_2": "39.478", "u": "3*sin(2*pi*x)"}, "confirmed"),
        ({"u": "sin(3.1416*x)"}, "confirmed"),
        ({"lam_1": "1.0001*pi^2"}, "refuted"),
        ({"lam_1": "9.869"}, "refuted"),
        ({"u": "x*(1 - x)"}, "refuted"),
        ({"u": "sin(5*pi*x)"}, "undecided"),
    ],
)
def test_eigenvalues_and_modes(claim, status):
    assert fd.verify(held("-u'' = lam*u", solve={"eigenvalue": "lam", "count": 2}), claim).status == status


def test_numbers_are_judged_to_their_digits():
    problem = held("laplacian(u) = -1", SQUARE, report={"c": "at(u, 0.5, 0.5)"})  # 0.0736713533 by the series
    statuses = [fd.verify(problem, {"c": digits}).status for digits in ("0.07367135", "0.074", "0.0740", "7.4e-2")]
    assert statuses == ["confirmed", "confirmed", "refuted", "confirmed"]
    assert fd.verify(problem, {"c": "0.07367135"}, cells=4).status == "undecided"
    for claim in ({"c": 0.074}, {"d": "1"}, {"u": "u"}, {}):
        with pytest.raises(fd.InputError):
            fd.verify(problem, claim)


@pytest.mark.parametrize(
    "keys",
    [
        {
            "equations": ["-div((k + u^2)*grad(u)) = 0"],
            "conditions": {"x_max": ["dn(u) + k*u = 0"], "default": ["u = 0"]},
        },
        {"energy": "k*(u_x^2 + u_y^2)/2 - u", "conditions": {"x_min": ["u = 0"]}},
        {
            "equations": ["laplacian(u) = 0"],
            "conditions": {"default": ["dn(u) = 0"]},
            "constraints": ["integral(u) = 0"],
        },
    ],
)
def test_a_manufactured_solution_is_found(keys):
    made = fd.manufacture(fd.Problem(**keys, unknowns=["u"], domain=SQUARE, parameters={"k": 2}), "exp(x)*y^2")
    assert made.problem.solve().evaluate("u", x=1, y=0.5) == pytest.approx(2.718281828459 / 4, rel=1e-5)
    assert "exp(x)" in str(made) and "<table>" in made._repr_html_() and made.to_dict()["sources"]


def test_a_flux_that_jumps_is_not_manufactured():
    with pytest.raises(fd.InputError, match="jumps"):
        fd.manufacture(held("diff(where(x < 0.5, 1, 2)*u', x) = 0"), "x")


def test_observed_orders_and_extrapolation():
    problem = held("-u'' = pi^2*sin(pi*x)", report={"c": "at(u, 0.5)"}, claim={"u": "sin(pi*x)"})
    study = fd.converge(problem, [8, 12, 16, 32], scheme=["explicit", "funicular"])
    last = [row for row in study.table if row.cells == (32,)]
    assert [row.observed_order for row in last] == pytest.approx([2, 2, 4, 4], abs=0.05)
    assert all(abs(row.extrapolated - 1) < row.error / 50 for row in last if row.quantity == "c")
    assert "wrong" in fd.converge(held("-u'' = 1", claim={"u": "x"})).warnings[0]


def test_commands_write_their_files(cli, tmp_path):
    run = cli("verify", "--example", "misprint", "--json", "--out", tmp_path / "v.html")
    assert (run.status, json.loads(run.out)["verdict"]) == (1, "refuted")
    assert "data:image/png" in (tmp_path / "v.html").read_text()
    files = ["--out", tmp_path / "c.csv", "--plot", tmp_path / "c.png"]
    run = cli("converge", "--example", "torsion-series", "--cells", "8,16", "--manufacture", "u=exp(x*y)", *files)
    assert run.status == 0 and (tmp_path / "c.png").exists()
    assert (tmp_path / "c.csv").read_text().startswith("quantity,scheme,order,cells")


def test_an_iteration_that_stops_short_of_round_off_refutes_nothing():
    # One cosine wave is a mode of Pucher's operator on a paraboloid.
    wave = "5e3*cos(pi*x/20)*cos(pi*y/12)"
    keys = {"stiffness": {"E": 3e10, "h": 0.1, "nu": 0.2}, "report": {"sag": "at(w, x=0, y=0)"}}
    roof = fd.MembraneShell(surface="x^2/50 + y^2/30", domain={"x": (-10, 10), "y": (-6, 6)}, load=wave, **keys)
    right = f"{wave}/((pi/12)^2/25 + (pi/20)^2/15)"
    assert fd.verify(roof, {"F": right}).status == "confirmed"
    assert fd.verify(roof, {"F": f"(1 + 1e-8)*{right}"}).status == "refuted"
