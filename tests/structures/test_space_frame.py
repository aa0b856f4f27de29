"""Lattices against their unit cells and Kollar's formulas; the equivalent plate against series and the truss."""

import pickle
from itertools import product
from math import radians, sin, sqrt, tan

import numpy as np
import pytest
from pytest import approx

import fdsolver as fd
from fdsolver.series.plate import LevySeries
from fdsolver.structures import lattice as lattices
from fdsolver.structures.frame.patterns import PATTERNS

R2, R3 = sqrt(2), sqrt(3)
A, DEPTH, E = 1.7, 1.1, 3.0
AREAS = {"top": 1.3, "bottom": 0.7, "web": 0.4, "top_diagonal": 0.9, "bottom_diagonal": 0.5, "post": 0.6}
SQUARES, TRIANGLES = "square-on-offset-square", "triangle-on-offset-triangle"


def lattice(name, **changes):
    areas = {key: (AREAS | changes)[key] for key in PATTERNS[name].areas}
    return lattices.double_layer(name, bay=A, depth=DEPTH, E=E, areas=areas)


def unit_cell(frame, shear):
    """The periodic pin-jointed cell, which shares only its geometry with the formulas.

    Under three unit curvatures every joint and the mean strain relax. Under two unit slopes the layers keep their
    shape in plan. Returns the cell's stiffness, and each bar's force for each unit moment or shear.
    """
    pattern, h = PATTERNS[frame.name], frame.depth
    cell = A * np.array(pattern.cell)
    joints = np.array([(A * x, A * y, z) for z, layer in ((0, pattern.top), (h, pattern.bottom)) for x, y in layer])
    names, stiffnesses, imposed, relaxing = [], [], [], []
    for family in pattern.families:
        for angle, (i, start) in product(family.angles, enumerate(joints)):
            d = family.reach * A * np.array([np.cos(radians(angle)), np.sin(radians(angle))])
            span = np.append(d, -h * (family.part == "web"))
            gaps = (start + span - joints) / [*cell, 3 * h]
            ends = np.flatnonzero(np.abs(gaps - np.round(gaps)).max(axis=1) < 1e-9)
            if (start[2] == 0) != (family.part == "top") or not len(ends):
                continue
            length, moves = np.linalg.norm(span), np.zeros_like(joints)
            moves[ends[0]] += span / length
            moves[i] -= span / length
            strain = np.array([d[0] ** 2, d[1] ** 2, d[0] * d[1]]) / length
            imposed.append(d * span[2] / length if shear else strain * (start[2] + span[2] / 2))
            relaxing.append(moves[:, 2] if shear else np.append(moves, strain))
            stiffnesses.append(E * frame.areas[family.area] / length)
            names.append("N_post" if family.area == "post" else f"N_{family.part}_{angle}")
    root = np.sqrt(stiffnesses)[:, None]
    imposed, relaxing = root * imposed, root * relaxing
    relaxed = imposed - relaxing @ np.linalg.lstsq(relaxing, imposed, rcond=1e-11)[0]
    matrix = relaxed.T @ relaxed / cell.prod()
    return matrix, list(zip(names, root * relaxed))


@pytest.mark.parametrize("name", PATTERNS)
def test_stiffnesses_and_bar_forces_against_the_unit_cell(name):
    exact = name != "braced-square-on-offset-braced-square"  # there the webs twist too, unless the layers are alike
    frame = lattice(name) if exact else lattice(name, bottom=AREAS["top"], bottom_diagonal=AREAS["top_diagonal"])
    bending, forces = unit_cell(frame, shear=False)
    assert bending == approx(np.array([[frame.B, frame.B12, 0], [frame.B12, frame.B, 0], [0, 0, frame.Bt / 2]]))
    assert {bar for bar, _ in forces} == set(frame.forces)
    for bar, force in forces:
        assert frame.forces[bar][:3] @ bending == approx(force, abs=1e-11), bar
    shear, forces = unit_cell(frame, shear=True)
    assert 1 / np.linalg.inv(shear)[0, 0] == approx(frame.S)
    for bar, force in forces:
        assert frame.forces[bar][3:] @ shear == approx(force, abs=1e-11), bar


def series(x, y):
    return x * y / (x + y)


def test_kollars_double_layer_formulas():
    top, bottom, web, brace = (AREAS[key] for key in ("top", "bottom", "web", "top_diagonal"))
    k, shear = E * DEPTH**2 / A, E * web * DEPTH**2
    frame = lattice(TRIANGLES)
    assert (frame.B, frame.H, frame.nu) == approx((0.75 * R3 * k * series(top, bottom),) * 2 + (1 / 3,))
    assert approx(shear / (R3 * (DEPTH**2 + A**2 / 3) ** 1.5)) == frame.S
    frame = lattice(SQUARES)
    assert approx((k * series(top, bottom), 0, shear / (DEPTH**2 + A**2 / 2) ** 1.5)) == (frame.B, frame.H, frame.S)
    frame = lattice("braced-square-on-braced-square", bottom=top, bottom_diagonal=brace)
    assert approx((k / 2 * (top + brace / R2), 1.5 * k * brace / R2)) == (frame.B, frame.H)
    frame = lattice("turned-square-on-square")
    assert (frame.B, frame.B12, frame.Bt) == approx((k / 2 * series(top, bottom / R2),) * 2 + (0,))
    frame = lattice("hexagon-on-triangle")
    assert (frame.B - frame.Bt / 2, frame.H) == approx((k / 2 * series(top / R3, bottom), frame.B))
    assert lattice(TRIANGLES, bottom=top).solid_shell() == approx(
        {"E": 4 * E * top / (3 * A * DEPTH), "h": R3 * DEPTH, "nu": 1 / 3}
    )
    with pytest.raises(fd.InputError, match="not isotropic"):
        lattice(SQUARES).solid_shell()


def test_kollars_single_layer_formulas():
    n_x, n_y, n_xy = n = 1.0, 2.5, -0.7
    assert lattices.triangles(A, E).stiffness == approx(R3 * E / (4 * A) * np.array([[3, 1, 0], [1, 3, 0], [0, 0, 1]]))
    alpha, beta = radians(50), radians(75)
    height = A / (1 / tan(alpha) + 1 / tan(beta))
    along = height * (n_x - n_y / (tan(alpha) * tan(beta)) + sin(alpha - beta) / (sin(alpha) * sin(beta)) * n_xy)
    rising = A * (np.cos(beta) * n_y + sin(beta) * n_xy) / sin(alpha + beta)
    forces = lattices.triangles(A, E, 50, 75).bar_forces(*n)
    assert (forces[0], forces[50]) == approx((along, rising))
    q, forces = 0.4 * (n_x + n_y) / (R2 + 0.8), lattices.squares(A, 1, 0.4).bar_forces(*n)
    assert (forces[0], forces[135]) == approx((A * (n_x - q), A * (q - n_xy) / R2))
    assert lattices.turned_squares(A, E).bar_forces(2, 2, 1) == approx({45: 3 * A, 135: A})
    assert lattices.hexagons(A, E).stiffness[0] == approx(np.array([1, 1, 0]) * E / (2 * R3 * A))
    assert lattices.hexagons(A, E).bar_forces(2, 2)[90] == approx(2 * R3 * A)
    with pytest.raises(fd.InputError, match="mechanism"):
        lattices.hexagons(A, E).bar_forces(*n)


def test_the_change_of_poissons_ratio_against_levy():
    old, new = (LevySeries(1, 1.4, {"B11": 1, "B22": 1, "B12": nu, "B33": (0.6 - nu) / 2}) for nu in (0.3, 0))
    given, wanted = ([plate.evaluate(m, x=0.3, y=0.4) for m in ("m_x", "m_y", "m_xy")] for plate in (old, new))
    assert lattices.change_poisson(*given, old=0.3, new=0, H_over_B=0.6) == approx(wanted)


def frame(name=SQUARES, bays=10, edges="hinged", **keys):
    keys = {"bay": 1, "depth": sqrt(0.5), "E": 1, "areas": {"top": 1, "bottom": 1, "web": 1}, "load": 1, **keys}
    return fd.SpaceFrame(lattice=name, bays=bays, edges=edges, **keys)


def test_the_shear_deflection_is_the_moment_over_s():
    roof = frame(bays=[8, 6], report={"w": {"value": "w", "at": [3, 2]}})
    plate = LevySeries(8, 6, {"B11": roof.lattice.B, "B22": roof.lattice.B, "B12": 0, "B33": 0})
    exact = plate.evaluate("w", x=3, y=2) + plate.evaluate("m_y", x=3, y=2) / roof.lattice.S
    result = pickle.loads(pickle.dumps(roof)).solve().results["w"]
    assert abs(result.value - exact) <= 3 * result.error


def test_a_clamped_strip_is_timoshenkos_beam():
    strip = frame(edges={"x_min": "clamped", "x_max": "clamped", "default": "guided"})
    exact = 1e4 / (384 * strip.lattice.B) + 100 / (8 * strip.lattice.S)
    assert strip.solve().evaluate("w", x=5, y=3) == approx(exact)
    assert strip.truss.results["truss_w"].value == approx(exact, rel=0.02)


@pytest.mark.parametrize("name", [name for name in PATTERNS if "hexagon" not in name])
def test_the_truss_approaches_the_plate(name):
    """Like layers agree in the limit; unlike ones keep a few percent. The truss is in balance with its load."""
    roof = frame(name, [20, 24 if name == TRIANGLES else 20], "wall" if name == TRIANGLES else "hinged")
    (_, a), (_, b) = roof.domain.bounds
    plate = roof.solve(cells=12).evaluate("w", x=a / 2, y=b / 2)
    assert plate == approx(roof.truss.results["truss_w"].value, rel=0.08)
    assert (roof.truss.loads.sum(), roof.truss.reactions.sum()) == approx((a * b, a * b))


def test_chord_forces_of_a_one_way_truss_by_statics():
    """Each bottom chord at midspan takes the beam's moment p L^2/8 over one bay, divided by the depth."""
    truss = frame(edges={"x_min": "hinged", "x_max": "hinged", "default": "guided"}).truss
    assert truss.forces[truss.parts == "bottom"].max() == approx(12.5 * R2)


def test_a_panel_on_columns():
    """The interior panel deflects by 0.00608556 p a^4/B (Fourier series); each column takes a quarter of its load."""
    corners = [[0, 0], [12, 0], [0, 12], [12, 12]]
    panel = frame(bays=12, edges="guided", columns=corners, report={"w": {"value": "w_bending", "at": [6, 6]}})
    solution = panel.solve(tol=1e-4)
    assert solution.results["w"].value == approx(0.00608556 * 12**4 / panel.lattice.B, rel=1e-4)
    assert solution.evaluate("w", x=6, y=6) == approx(panel.truss.results["truss_w"].value, rel=0.02)
    assert panel.truss.reactions.max() == approx(36) and solution.evaluate("column_2") == approx(36)


def test_a_point_load_has_a_finite_deflection_and_infinite_plate_forces():
    keys = {"load": 0, "point_loads": [{"at": [5, 5], "force": 1}], "truss": True}
    results = frame(report={"w": {"value": "w", "at": [5, 5]}}, **keys).solve(tol=1e-3).results
    assert results["w"].value == approx(results["truss_w"].value, rel=0.03)
    assert results["truss_web"].value == approx(R2 / 4)  # four webs at 45 degrees share the force
    for name in ("chord", "web"):
        with pytest.raises(fd.SolveError, match="infinite under the point load"):
            frame(report={name: {"max": name}}, **keys).solve()


def test_each_joint_takes_the_load_on_its_share():
    keys = {"point_loads": [{"at": [3.5, 3], "force": 8}], "line_loads": [{"y": 1, "x": [0, 2], "force": 5}]}
    truss = frame(bays=4, load="where(x < 1.25, y^2, 0)", **keys).truss
    loads = {(x, y): load for (x, y, z), load in zip(truss.joints, truss.loads) if z == 0}
    assert (loads[1, 2], loads[2, 1], loads[3, 3], loads[4, 3]) == approx((0.75 * (4 + 1 / 12), 2.5, 4, 4))


def test_the_support_rules():
    corners, middles = [[0, 0], [6, 0], [0, 6], [6, 6]], [[3, 0], [0, 3], [6, 3], [3, 6]]
    assert frame(bays=6, edges="free", columns=corners).truss.reactions.max() == approx(9)
    assert frame("braced-square-on-offset-square", 6, "free", columns=corners[:3]).truss.reactions.sum() == approx(36)
    for name, columns in ((SQUARES, middles), (SQUARES, corners[:3]), ("turned-square-on-square", [])):
        loose = frame(name, 6, "free" if columns else {"x_min": "free", "default": "hinged"}, columns=columns)
        with pytest.raises(fd.SingularError, match="mechanism"):
            loose.solve()
        if columns:
            with pytest.raises(fd.SingularError, match="mechanism"):
                _ = loose.truss


def test_triangles_on_vertical_supports_are_called_unsafe():
    warnings = frame(TRIANGLES, [20, 24], truss=True).solve(tol=1e-3).warnings
    assert any("80% too low" in text for text in warnings) and any("largest web force" in text for text in warnings)
    assert not frame(truss=True).solve(tol=1e-3).warnings


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"name": "square-on-ofset-square"}, "Did you mean"),
        ({"areas": {"top": 1, "bottom": 1}}, "web bars is missing"),
        ({"areas": {"top": 1, "bottom": 1, "web": 1, "post": 1}}, "unknown kind of bar"),
        ({"depth": 0}, "positive"),
        ({"bays": [4, 2.5]}, "whole number"),
        ({"columns": [[2.2, 2]], "truss": True}, "no joint at"),
        ({"name": "hexagon-on-triangle", "truss": True}, "no truss"),
        ({"bays": 10**5, "truss": True}, "memory"),
        ({"solve": {"modes": "vibration"}}, "no modes"),
    ],
)
def test_bad_input(keys, words):
    with pytest.raises(fd.InputError, match=words):
        frame(**keys).solve(cells=8)
