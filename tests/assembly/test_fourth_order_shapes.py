"""Equations of fourth order on shapes, against closed forms and manufactured solutions."""

import numpy as np
import pytest

import fdsolver as fd
from tests.assembly.test_shapes import DISC, ELL, SMOOTH, assert_honest, problem, worst

BIHARMONIC, CENTER = "laplacian(laplacian(u))", {"center": "at(u, x=0, y=0)"}
SECOND = {
    "clamped": "dn(u) = dn(U)",
    "navier": "laplacian(u) = laplacian(U)",
    "spring": "dn(dn(u)) + 2*dn(u) = dn(dn(U)) + 2*dn(U)",
}


@pytest.mark.parametrize(
    ("second", "center"),
    [  # Timoshenko's circular plate: (5 + nu) / (1 + nu) / 64 if hinged, where the Laplacian's condition is nu = 1
        ("dn(u) = 0", 1 / 64),
        ("laplacian(u) = 0", 3 / 64),
        ("0.3*laplacian(u) + 0.7*dn(dn(u)) = 0", 5.3 / 1.3 / 64),
    ],
)
def test_disc(second, center):
    solution = problem(DISC, f"{BIHARMONIC} = 1", {"cut": ["u = 0", second]}, report=CENTER).solve()
    assert_honest(solution, 1e-6, center=center)


def test_point_load_on_a_clamped_disc():
    """Timoshenko: P a^2 / (16 pi D)."""
    stated = problem(DISC, f"{BIHARMONIC} = delta(x)*delta(y)", {"cut": ["u = 0", "dn(u) = 0"]}, report=CENTER)
    assert_honest(stated.solve(tol=1e-5), 1e-5, center=1 / (16 * np.pi))


def test_stiffness_that_jumps_on_a_circle():
    """D times the Laplacian is r^2/4 + c, and a level edge needs the Laplacian to integrate to zero."""
    c = -(1 / 512 + 15 / 256) / (1 / 16 + 3 / 8)
    r = np.polynomial.Polynomial([0, c / 2, 0, 1 / 16])  # the slope, where D = 1
    center = -(r.integ()(0.5) / 2 + r.integ()(1) - r.integ()(0.5) - r(0.5) / 4 * np.log(2))
    equation = "laplacian(where(x^2 + y^2 < 0.25, 2, 1)*laplacian(u)) = 1"
    solution = problem(DISC, equation, {"cut": ["u = 0", "dn(u) = 0"]}, report=CENTER).solve()
    assert_honest(solution, 1e-6, center=center)


def manufactured(inside, kind):
    left = "laplacian((2 + x)*laplacian(u)) + u*diff(u, x, 3) + u"
    equation = f"{left} = {left.replace('u', 'U')}"
    return problem(inside, equation, {"default": ["u = U", SECOND[kind]]}, parameters={"U": SMOOTH})


@pytest.mark.parametrize("kind", SECOND)
@pytest.mark.parametrize("inside", [DISC, ELL])
def test_nonlinear_equation_with_data(inside, kind):
    solution = manufactured(inside, kind).solve(tol=1e-5)
    assert worst(solution) <= 3 * solution.errors["u"] < 1e-3


def test_observed_order():
    stated = manufactured(DISC, "navier")
    coarse, fine = (worst(stated.solve(cells=cells, order=4)) for cells in (20, 40))
    assert np.log2(coarse / fine) > 3.5


def test_coupled_with_an_equation_of_second_order():
    """v = (1 - r^2) / 4 loads the plate, whose center then sinks by 1/256 - 1/1152."""
    equations, conditions = [f"{BIHARMONIC} = v", "laplacian(v) = -1"], {"cut": ["v = 0", "u = 0", "dn(u) = 0"]}
    solution = problem(DISC, equations, conditions, unknowns=["u", "v"], report=CENTER).solve()
    assert_honest(solution, 1e-6, center=1 / 256 - 1 / 1152)


def test_a_free_edge_is_sent_to_the_energy():
    with pytest.raises(fd.InputError, match="by its energy"):
        problem(DISC, f"{BIHARMONIC} = 1", {"cut": ["laplacian(u) = 0", "dn(laplacian(u)) = u"]})
