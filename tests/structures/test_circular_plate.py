"""Circular plates against closed forms (Timoshenko and Woinowsky-Krieger, Michell) and against the Kelvin series."""

import math
import pickle

import numpy as np
import pytest
from scipy import special
from scipy.sparse.linalg import spsolve

import fdsolver as fd
from fdsolver.series.circular_plate import KelvinPlate, ring_coefficients
from fdsolver.structures import CircularPlate

NU = 0.3
FIELDS = ("w", "theta_r", "theta_phi", "m_r", "m_phi", "m_rphi", "q_r", "q_phi")
FORCE = [{"radius": 2, "force": 1}]


def plate(r=(0, 1), edges="clamped", **keys):
    return CircularPlate(**{"domain": {"r": list(r)}, "stiffness": {"D": 1, "nu": NU}, "edges": edges, **keys})


def bedded(r=(0, 4), edges="free", **keys):
    return plate(r, edges, foundation=1, **keys)


def at(field, r, phi=0):
    return {"value": field, "at": [r, phi]}


def assert_results(solution, **exact):
    """Each result is within three times its own estimate of the exact value."""
    for name, value in exact.items():
        assert abs(solution.results[name].value - value) <= 3 * solution.results[name].error + 1e-13, name


def assert_fields(solution, series, r, phi, tol=1e-6):
    for name in FIELDS:
        gap = np.abs(solution.evaluate(name, r=r, phi=phi) - series[name]).max()
        assert gap <= tol * np.abs(series[name]).max(), name


@pytest.fixture(scope="module")
def markus():
    return bedded(ring_loads=FORCE, report={"beside": at("m_r", 2, 0.01)}).solve(tol=1e-8)


def test_a_point_force_agrees_with_the_series_on_its_circle_and_at_the_center(markus):
    r, phi = np.meshgrid([0, 1, 2, 2.01, 4], [0.01, 0.5, math.pi])
    series = KelvinPlate(outer=4, nu=NU).point_force(2, r=r, phi=phi)
    assert_fields(markus, series, r, phi, 1e-8)
    gaps = np.abs(markus.evaluate("m_r", r=r, phi=phi) - series["m_r"])
    assert np.all(gaps <= 3 * markus.estimate("m_r", r=r, phi=phi) + 1e-12)


def test_the_bed_balances_force_and_moment_and_warns_of_uplift(markus):
    assert markus.integrate("soil_pressure") == pytest.approx(1, abs=1e-11)
    assert markus.integrate("soil_pressure*r*cos(phi)") == pytest.approx(2, abs=1e-8)
    assert "Uplift" in markus.warnings[0]


def test_what_is_infinite_is_said_to_be(markus):
    for name in ("m_r", "m_phi", "q_r", "q_phi"):
        assert markus.evaluate(name, r=2, phi=0) == math.inf
    assert markus.evaluate("maximum(m_r)") == math.inf
    errors = markus.estimate("m_r", r=[2, 3], phi=0)
    assert errors[0] == math.inf and errors[1] < 1e-7
    with pytest.raises(fd.ToleranceError, match="moment is infinite") as caught:
        bedded(ring_loads=FORCE, report={"moment": at("m_r", 2), "sag": at("w", 2)}).solve(cells=16)
    assert caught.value.solution.results["sag"].value == pytest.approx(markus.evaluate("w", r=2, phi=0), rel=1e-3)


def test_a_solution_pickles_and_plots(markus):
    again = pickle.loads(pickle.dumps(markus))
    assert again.evaluate("m_r", r=1, phi=1) == markus.evaluate("m_r", r=1, phi=1)
    assert again.plot("m_r").has_data()


def test_michells_clamped_plate_under_an_eccentric_force():
    def michell(z, load=0.9):
        near, far = abs(z - load) ** 2, abs(1 - z * load) ** 2
        return ((1 - abs(z) ** 2) * (1 - load**2) + special.xlogy(near, near / far)) / (16 * math.pi)

    report = {"under": at("w", 0.9), "away": at("w", 0.5, 1), "edge": at("m_r", 1), "lift": "integral(v_r, r=1)"}
    solution = plate(ring_loads=[{"radius": 0.9, "force": 1}], report=report).solve(tol=1e-8)
    edge = -((1 + 0.9) ** 2) / (4 * math.pi)
    assert_results(solution, under=michell(0.9), away=michell(0.5 * np.exp(1j)), edge=edge, lift=-1)


def test_a_hinged_plate_under_uniform_and_tilted_pressure():
    report = {
        "w": at("w", 0),
        "m": at("m_r", 0),
        "q": at("q_r", 0),
        "tilt": at("w", 0.5),
        "top": "maximum(m_r, phi=pi/2)",
    }
    solution = plate(edges="hinged", load="1 + r*cos(phi)", report=report).solve(tol=1e-7)
    uniform = 0.75 * ((5 + NU) / (1 + NU) - 0.25) / 64
    tilted = 0.5 * 0.75 * (7 + NU - (3 + NU) * 0.25) / (192 * (3 + NU))
    moment, shear = (3 + NU) / 16, (5 + NU) / (12 * (3 + NU))
    assert_results(solution, w=(5 + NU) / (64 * (1 + NU)), m=moment, q=shear, tilt=uniform + tilted, top=moment)


def test_fields_keep_their_digits_beside_the_center(markus):
    for name in FIELDS:
        center, *beside = markus.evaluate(name, r=[0, 1e-17, 1e-9], phi=0.7)
        assert beside == pytest.approx([center, center], abs=1e-9), name


def test_a_free_plate_follows_a_plane_pressure_without_stress():
    report = {"w": at("w", 4), "m": at("m_r", 1, 1), "q": at("q_r", 2)}
    solution = bedded(load="2 + r/4*cos(phi)", report=report).solve()
    assert_results(solution, w=3, m=0, q=0)
    assert not solution.warnings


def test_a_force_and_a_moment_at_the_center():
    loads = [{"radius": 0, "force": 1, "moment": 1}]
    report = {"center": at("w", 0), "w": at("w", 0.5)}
    solution = plate(ring_loads=loads, report=report).solve()
    force, moment = (0.75 + 0.5 * math.log(0.5)) / (16 * math.pi), (0.75 + 2 * math.log(0.5)) / (16 * math.pi)
    assert_results(solution, center=1 / (16 * math.pi), w=force + moment)
    assert math.isinf(solution.evaluate("m_r", r=0, phi=0))


def test_a_half_loaded_plate_is_half_of_a_loaded_one_on_the_dividing_line():
    report = {"w": at("w", 0.5), "m": at("m_r", 0.5), "sum": "at(m_r, r=0.5, phi=1) + at(m_r, r=0.5, phi=-1)"}
    solution = plate(load="where(phi < pi, 1, 0)", report=report).solve()
    moment = (1 + NU - (3 + NU) / 4) / 16
    assert_results(solution, w=0.75**2 / 128, m=moment / 2, sum=moment)


def test_a_patch_agrees_with_michells_solution_integrated_over_it():
    x, weights = np.polynomial.legendre.leggauss(30)
    r, phi, z = 0.5 + 0.2 * x[:, None], 1 + 0.5 * x, 0.8 * np.exp(0.4j)
    near, far = abs(z - r * np.exp(1j * phi)) ** 2, abs(1 - z * r * np.exp(-1j * phi)) ** 2
    green = (0.36 * (1 - r**2) + near * np.log(near / far)) / (16 * math.pi)
    load = "where(abs(r - 0.5) < 0.2 and abs(phi - 1) < 0.5, exp(phi), 0)"
    solution = plate(load=load, report={"w": at("w", 0.8, 0.4)}).solve(tol=1e-8)
    assert_results(solution, w=0.1 * weights @ (green * r * np.exp(phi)) @ weights)


def test_a_stepped_plate_under_an_edge_moment():
    # The core has the curvature 1; the ring has the slope A r + B / r, with the same slope and moment at r = 1/2.
    a, b = np.linalg.solve([[1, 4], [2 * (1 + NU), -8 * (1 - NU)]], [1, 1 + NU])
    edges = {"r_max": {"support": "hinged", "moment": 2 * (a * (1 + NU) - b * (1 - NU))}}
    stiffness = {"D": "where(r < 0.5, 1, 2)", "nu": NU}
    solution = plate(edges=edges, stiffness=stiffness, report={"turn": at("theta_r", 1), "m": at("m_phi", 0.2)}).solve()
    assert_results(solution, turn=a + b, m=1 + NU)


@pytest.mark.parametrize(
    ("inner", "outer"), [("free", "hinged"), ("hinged", "guided"), ("guided", "clamped"), ("clamped", "free")]
)
def test_every_edge_takes_its_values(inner, outer):
    names = {"settlement": "w", "rotation": "theta_r", "force": "v_r", "moment": "m_r"}
    takes = {"free": "force moment", "hinged": "settlement moment", "guided": "force rotation"}
    edges, amplitudes = {}, {}
    for side, rim, kind in (("r_min", "inner", inner), ("r_max", "outer", outer)):
        edges[side] = {"support": kind}
        for k, key in enumerate(takes.get(kind, "settlement rotation").split(), 1):
            edges[side][key] = f"{k} + cos({k}*phi)"
            sign = -1 if (rim, key) == ("inner", "force") else 1
            amplitudes[f"{rim}_{names[key]}"] = sign * np.array([k, k == 1, k == 2])
    r, phi = np.meshgrid([1, 2.5, 4], [0.3, 2])
    series = KelvinPlate(inner=1, outer=4, nu=NU, inner_edge=inner, outer_edge=outer)
    assert_fields(bedded((1, 4), edges).solve(), series.series(2, r=r, phi=phi, **amplitudes), r, phi)


@pytest.mark.parametrize(
    ("radius", "kind", "half_angle"), [(2, "force", 0.1), (2, "moment", 0.1), (4, "force", 0), (1, "moment", 0)]
)
def test_arcs_moments_and_edge_loads_agree_with_the_series(radius, kind, half_angle):
    r, phi = np.meshgrid([1.1, 1.9, 2.2, 3.9], [0, 0.1, 1])
    amplitudes = ring_coefficients(radius, 1500, 3, half_angle) / (
        np.sinc(half_angle / np.pi) if kind == "moment" else 1
    )
    series = KelvinPlate(inner=1, outer=4, nu=NU).series(radius, r=r, phi=phi, **{kind: amplitudes})
    solution = bedded((1, 4), ring_loads=[{"radius": radius, "count": 3, kind: 1, "half_angle": half_angle}]).solve()
    assert_fields(solution, series, r, phi)


def test_alternating_loads_hinge_the_sectors():
    loads = [{"radius": 2, "count": 4, "force": 1, "alternating": True, "angle": 0.3, "offset": 0.3}]
    solution, r, phi = bedded(ring_loads=loads).solve(), np.array([1, 2, 3]), 0.7
    for name in ("w", "m_phi"):
        assert np.abs(solution.evaluate(name, r=r[:, None], phi=[0, math.pi / 2])).max() < 1e-10
    places = {0.3: 1, -0.3: -1, math.pi + 0.3: 1, math.pi - 0.3: -1}
    series = KelvinPlate(outer=4, nu=NU)
    expected = sum(sign * series.point_force(2, r=r, phi=phi - angle)["w"] for angle, sign in places.items())
    assert solution.evaluate("w", r=r, phi=phi) == pytest.approx(expected, rel=1e-7)


def test_influence_surfaces_agree_with_the_series():
    raft, series, phi = bedded(load=5), KelvinPlate(outer=4, nu=NU), np.array([0.0, 1.0, 3.0])
    for name in ("soil_pressure", "m_rphi"):
        expected = series.point_force(3, r=2, phi=0.5 - phi)["m_rphi" if name == "m_rphi" else "w"]
        assert raft.influence(name, (2, 0.5), r=3, phi=phi) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("order", [4, 6])
def test_the_observed_order_on_a_fixed_grid(order):
    r = np.linspace(0, 4, 41)
    exact = KelvinPlate(outer=4, nu=NU).series(2, r=r, phi=0.4, force=ring_coefficients(2, 4))["w"]
    solutions = (bedded(ring_loads=FORCE, harmonics=4).solve(cells=n, order=order) for n in (64, 128))
    coarse, fine = (np.abs(solution.evaluate("w", r=r, phi=0.4) - exact).max() for solution in solutions)
    assert math.log2(coarse / fine) > order - 0.5


def test_the_discrete_system_gives_the_solution():
    system = plate(load=64).discretize(cells=10)
    assert system.harmonics == [0]
    assert spsolve(system.matrix.tocsc(), system.rhs)[0] == pytest.approx(1, abs=1e-9)  # p a^4 / (64 D)
    assert system.solve().evaluate("w", r=0, phi=0) == pytest.approx(1, abs=1e-9)


def test_a_nearly_rigid_plate_keeps_its_moments():
    # It rests on a uniform pressure, so its center moment is that of a hinged plate under that pressure, reversed.
    edges = {"r_max": {"support": "free", "force": 0.5}}
    solution = plate(edges=edges, foundation=1e-8, report={"m": at("m_r", 0)}).solve()
    assert solution.results["m"].value == pytest.approx(-(3 + NU) / 16, rel=1e-6)


def test_the_series_is_sound_at_order_500_and_on_a_wide_plate():
    force = np.zeros(501)
    force[500] = 1
    for outer in (4, 100):  # far from the edge, W = r^3 / (4 n (n^2 - 1)) less a small share for the bed
        r = outer / 2
        w = KelvinPlate(outer=outer, nu=NU).series(r, r=r, phi=0, force=force)["w"]
        assert w == pytest.approx(r**3 / (4 * 500 * (500**2 - 1)) * (1 - 5 / 8 * (r / 500) ** 4), rel=1e-7)
    r = np.array([48.0, 51.0])
    plain = KelvinPlate(outer=100, nu=NU).series(50, r=r, phi=0, force=ring_coefficients(50, 1500))["w"]
    assert plain == pytest.approx(-special.kei(abs(r - 50)) / (2 * math.pi), rel=1e-10)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ring_loads": [{"radius": 2, "force": 1}]}, "off the plate"),
        ({"ring_loads": [{"radius": 0.5}]}, "needs a radius and a force"),
        ({"ring_loads": [{"radius": 0.5, "forse": 1}]}, "Did you mean 'force'"),
        ({"ring_loads": [{"radius": 0.5, "force": 1, "half_angle": 10}]}, "radians"),
        ({"ring_loads": [{"radius": 0.5, "force": 1, "count": 3, "alternating": True}]}, "even count"),
        ({"edges": {"r_min": "free", "r_max": "hinged"}}, "no inner edge"),
        ({"edges": {"r_max": {"support": "free", "settlement": 1}}}, "takes no settlement"),
        ({"foundation": -1}, "negative"),
        ({"foundation": "2 + cos(phi)"}, "varies around"),
        ({"stiffness": {"D": -1, "nu": NU}}, "must be positive"),
        ({"load": "delta(r - 0.5)"}, "ring_loads"),
        ({"domain": {"r": [0, 1], "phi": [0, 1]}}, "alternating"),
    ],
)
def test_bad_input_is_named(keys, message):
    with pytest.raises(fd.InputError, match=message):
        plate(**keys)


def test_a_mechanism_is_named():
    with pytest.raises(fd.SingularError, match="mechanism"):
        plate(edges="guided", load=1).solve()


@pytest.mark.parametrize("rigidity", [1e-6, 1.5e5, 1e12])
def test_shear_at_the_center_in_any_units(rigidity):
    # By statics q_r = -p r / 2 under a pressure, and zero under an edge moment.
    keys = {"stiffness": {"D": rigidity, "nu": NU}, "report": {"q": at("q_r", 0, 1), "v": at("v_r", 0)}}
    pressed = plate((0, 1.7), load=5e3, **keys)
    bent = plate((0, 1.7), {"r_max": {"support": "hinged", "moment": 5e3}}, **keys)
    for solution in (pressed.solve(), bent.solve()):
        assert all(abs(result.value) < 1e-5 for result in solution.results.values())
        assert np.isinf(solution.evaluate("w/r", r=0, phi=0))


@pytest.mark.parametrize(
    ("load", "share", "warns"),
    [
        ("where(abs(phi) < pi/2, 1, 0)", 1 / 4, True),
        ("exp(-(4*phi)^2)", 1 / (16 * math.sqrt(math.pi)), True),
        ("where(abs(atan2(sin(phi), cos(phi))) < pi/2, 1, 0)", 1 / 2, False),
        ("where(cos(phi) > cos(1), 1, 0)", 1 / math.pi, False),
        ("where(phi < pi, 1, 0)", 1 / 2, False),
    ],
)
def test_a_load_at_negative_angles_is_not_lost_quietly(load, share, warns):
    # The center feels only the mean around, and sags by p a^4 / (64 D) under a uniform pressure.
    solution = plate(load=load, report={"w": at("w", 0)}).solve()
    assert solution.results["w"].value == pytest.approx(share / 64, rel=1e-6)
    assert any("negative angles" in warning for warning in solution.warnings) == warns


def test_shear_at_the_tip_of_a_tapered_plate():
    # By statics q_r = -p r / 2, whatever the thickness.
    tapered = plate((0, 2), stiffness={"E": 1e3, "h": "0.4 - r/10", "nu": NU}, load=1, report={"q": at("q_r", 0)})
    solution = tapered.solve(tol=1e-4)
    assert abs(solution.results["q"].value) < 1e-7
    assert solution.evaluate("q_r", r=1e-4, phi=0) == pytest.approx(-5e-5, abs=1e-6)
    assert plate(load="1/r").solve().evaluate("q_r", r=0, phi=0) == pytest.approx(-1, abs=1e-6)
