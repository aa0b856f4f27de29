"""The schemes with fictitious points, and the funicular polygon for beams: hand values and observed orders."""

import math

import pytest

import fdsolver as fd

SQUARE = {"x": (0, 1), "y": (0, 1)}


def order_of(model, exact, cells=(16, 32), **options):
    coarse, fine = (abs(next(iter(model.solve(cells=n, **options).results.values())).value - exact) for n in cells)
    return math.log2(coarse / fine)


def line(equation, conditions, entry, **keys):
    return fd.Problem(equation, conditions, **{"domain": {"x": (0, 1)}, **keys}, unknowns=["u"], report={"a": entry})


def plate(edges, at, **keys):
    report = {"w": {"value": "w", "at": at}}
    return fd.Plate(domain=SQUARE, stiffness={"D": 1, "nu": 0.3}, edges=edges, **{"load": 1, **keys}, report=report)


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (line("u'' = u", {"x_min": "u' = 0", "x_max": "u' + u = exp(1)"}, "at(u, 0)"), 1),
        (line("u'''' = 1", {"x_min": ["u = 0", "u' = 0"], "x_max": ["u'' = 0", "u''' = 0"]}, "at(u, 1)"), 1 / 8),
        (line("u'' = 2*u^3", {"x_min": "u = 1", "x_max": "u' = -1/4"}, "at(u, 1)"), 1 / 2),
        (
            line("(where(x < 0.5, 1, 4)*u')' = exp(x)", {"x_min": "u' = 1", "x_max": "u = 0"}, "at(u, 0)"),
            1 - math.e / 4 - 0.75 * math.e**0.5,
        ),
        (line("laplacian(u) = u", {"r_max": "u = I0(1)"}, "at(u, 0)", domain={"r": (0, 1), "coordinates": "polar"}), 1),
        # Timoshenko and Woinowsky-Krieger: hinged; clamped; hinged with two free edges; on four corner columns.
        (plate("hinged", [0.5, 0.5]), 0.00406235),
        (plate("clamped", [0.5, 0.5]), 0.00126532),
        (plate({"x_min": "hinged", "x_max": "hinged", "default": "free"}, [0.5, 0.5]), 0.01309368),
        (plate("free", [0.5, 0.5], columns=[[0, 0], [1, 0], [0, 1], [1, 1]]), 0.0255065),
        (plate({"x_min": "guided", "y_min": "guided", "default": "hinged"}, [0, 0]), 16 * 0.00406235),
    ],
)
def test_the_classical_scheme_is_of_second_order(model, exact):
    assert order_of(model, exact, scheme="classical") == pytest.approx(2, abs=0.2)


def test_a_force_on_a_free_corner_twists_the_plate_exactly():
    edges, force = {"x_min": "hinged", "y_min": "hinged", "default": "free"}, [{"at": [1, 1], "force": 1}]
    found = plate(edges, [1, 1], load=0, point_loads=force).solve(cells=4, scheme="classical")
    assert found.results["w"].value == pytest.approx(1 / 1.4)  # P/(2 D (1 - nu))


@pytest.mark.parametrize("flow", [3, -3])
def test_upwinding_is_of_first_order_in_either_direction(flow):
    model = line(f"u'' = {flow}*u'", {"x_min": "u = 0", "x_max": "u = 1"}, "at(u, 0.5)")
    assert order_of(model, 1 / (1 + math.exp(flow / 2)), (64, 128), scheme="upwind") == pytest.approx(1, abs=0.1)


def test_the_funicular_polygon_for_a_beam_and_on_two_cells():
    hinged, clamped = ({"default": ["u = 0", f"{name} = 0"]} for name in ("u''", "u'"))
    found = line("u'''' = 1", hinged, "at(u, 0.5)").solve(cells=2, scheme="funicular")
    assert found.results["a"].value == pytest.approx(5 / 384)
    beam = line("u'''' = -8*pi^4*cos(2*pi*x)", clamped, "at(u, 0.5)")  # u = sin(pi x)^2
    assert order_of(beam, 1, (64, 128), scheme="funicular") > 3.8


@pytest.mark.parametrize(
    ("model", "scheme"),
    [
        (plate("hinged", [0.5, 0.5]), "upwind"),
        (plate({"default": {"spring": 1}}, [0.5, 0.5]), "classical"),
        (fd.CircularPlate(domain={"r": [0, 1]}, stiffness={"D": 1, "nu": 0}, edges="hinged", load=1), "classical"),
        (
            line("laplacian(u) = 1", {"default": "u = 0"}, "integral(u)", domain={**SQUARE, "inside": "x + y < 1"}),
            "classical",
        ),
    ],
)
def test_a_scheme_that_cannot_serve_is_refused(model, scheme):
    with pytest.raises(fd.InputError, match="scheme"):
        model.solve(cells=8, scheme=scheme)
