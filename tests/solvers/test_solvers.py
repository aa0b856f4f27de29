"""The linear solvers against each other and against SciPy, and the assembled matrix against Kronecker products."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import fdsolver as fd

SQUARE = {"x": (0, 1), "y": (0, 2)}
DIRICHLET = {"default": ["u = x + y^2"]}
MIXED = {"x_min": ["u = y"], "y_max": ["dn(u) + 2*u = x"], "default": ["dn(u) = 1"]}


def problem(equation, conditions=DIRICHLET, domain=SQUARE, **keys):
    return fd.Problem([equation] if equation else None, conditions, domain=domain, unknowns=["u"], **keys)


def nodal(solution, name="u"):
    points = np.meshgrid(*solution.nodes.values(), indexing="ij", sparse=True)
    return solution.evaluate(name, **dict(zip(solution.nodes, points)))


SEPARABLE = {
    "poisson": problem("laplacian(u) = x*y"),
    "mixed sides": problem("laplacian(u) - u = 1", MIXED),
    "catenoid": problem("cosh(x)*u_yy + cosh(y)*u_xx = -1", MIXED),
    "periodic": problem("laplacian(u) = sin(pi*y)", {"default": ["u = 0"]}, {**SQUARE, "periodic": ["y"]}),
}


@pytest.mark.parametrize("cells", [12, (70, 80)])
@pytest.mark.parametrize(
    "options", [{"order": 2}, {"order": 6}, {"scheme": "funicular"}, {"order": 4, "spacing": ["clustered", "uniform"]}]
)
@pytest.mark.parametrize("name", SEPARABLE)
def test_modal_and_direct_agree_to_round_off(name, options, cells):
    modal, direct = (SEPARABLE[name].solve(cells=cells, solver=solver, **options) for solver in ("auto", "direct"))
    assert (modal.solver, direct.solver) == ("modal", "direct")
    assert nodal(modal) == pytest.approx(nodal(direct), abs=2e-10 * np.abs(nodal(direct)).max())


@pytest.mark.parametrize(
    "stated",
    [
        problem("laplacian(u) + 3*u_x - (x^2 + y^2)*u = 1"),
        problem("div(where(x < 0.4, 1, 5)*grad(u)) = 1", MIXED),
        problem("laplacian(u) = z", {"z_min": ["dn(u) = 0"], "default": ["u = x"]}, {**SQUARE, "z": (0, 1)}),
    ],
)
def test_other_operators_that_separate(stated):
    modal, direct = (stated.solve(cells=10, solver=solver) for solver in ("auto", "direct"))
    assert modal.solver == "modal"
    assert nodal(modal) == pytest.approx(nodal(direct), abs=1e-11)


def test_a_system_shares_its_modes():
    stated = fd.Problem(
        ["laplacian(u) = v", "laplacian(v) + 3*u_xx = 1"],
        {"default": ["u = 0", "v = 0"]},
        domain=SQUARE,
        unknowns=["u", "v"],
    )
    modal, direct = (stated.solve(cells=14, scheme="funicular", solver=solver) for solver in ("auto", "direct"))
    assert modal.solver == "modal"
    assert nodal(modal) == pytest.approx(nodal(direct), abs=1e-13)


@pytest.mark.parametrize(
    "stated",
    [
        problem("div((1 + x*y)*grad(u)) + u_xy/2 - u = 1", MIXED),
        problem("laplacian(u) + 20*(y - 1)*u_x - 20*(x - 0.5)*u_y = 1"),
        problem("div((1 + u^2)*grad(u)) = 1", MIXED),
        problem(None, energy="(1 + x*y)*dot(grad(u), grad(u))/2 - u"),
        problem("laplacian(u) = cos(pi*x)", {"default": ["dn(u) = 0"]}, constraints=["integral(u) = 1"]),
    ],
)
def test_krylov_and_direct_agree(stated):
    krylov, direct = (stated.solve(cells=24, order=4, solver=solver) for solver in ("krylov", "direct"))
    assert krylov.solver == "krylov"
    assert nodal(krylov) == pytest.approx(nodal(direct), abs=1e-9)


@pytest.mark.parametrize("flux_side", [None, "x_max", "y_min"])
def test_large_systems_take_krylov_and_meet_the_closed_form(flux_side):
    sides = {"default": "u = exp(x - y)", **({flux_side: "dn(u) = dn(exp(x - y))"} if flux_side else {})}
    stated = problem("div((1 + x*y)*grad(u)) = div((1 + x*y)*grad(exp(x - y)))", sides)
    solution = stated.solve(cells=460, order=4)
    assert (solution.solver, "does not separate" in solution.solver_reason) == ("krylov", True)
    assert solution.evaluate("u", x=0.3, y=0.4) == pytest.approx(np.exp(-0.1), abs=1e-9)


def test_ill_conditioned_modes_are_not_used():
    stated = problem("laplacian(u) + 78*u_x = 1")
    solution, grid = stated.solve(cells=40), stated.discretize(cells=40)
    assert solution.solver == "direct"
    assert nodal(solution).ravel() == pytest.approx(spsolve(grid.matrix, grid.rhs), abs=1e-10)
    with pytest.raises(fd.InputError, match="ill-conditioned"):
        stated.solve(cells=40, solver="modal")


@pytest.mark.parametrize("cells", [8, 100])
def test_modes_of_the_second_difference(cells):  # Nagy's closed form
    modes = problem("-laplacian(u) = 1").discretize(cells=cells).modes["x"]
    expected = 4 * cells**2 * np.sin(np.arange(1, cells) * np.pi / (2 * cells)) ** 2
    assert np.sort(modes.eigenvalues) == pytest.approx(expected)
    assert modes.stiffness @ modes.matrix == pytest.approx(modes.matrix * modes.eigenvalues, abs=1e-8)


@pytest.mark.parametrize("cells", [7, 60])
def test_matrix_is_the_five_point_stencil(cells):
    matrix = problem("(1 + x)*u_xx + u_yy = 1").discretize(cells=cells).matrix
    second, eye = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(cells + 1,) * 2), sparse.eye(cells + 1)
    along_x = sparse.diags(1 + np.linspace(0, 1, cells + 1)) @ second * cells**2
    expected = (sparse.kron(along_x, eye) + sparse.kron(eye, second * cells**2 / 4)).tocsr()
    inner = np.flatnonzero(np.pad(np.ones((cells - 1,) * 2), 1))
    assert abs(matrix[inner] - expected[inner]).max() < 1e-9
    assert matrix.has_canonical_format


@pytest.mark.parametrize(
    ("stated", "options"),
    [
        (problem("div((1 + x*y)*grad(u)) + u_xy = 1", MIXED), {"cells": 33, "scheme": "funicular"}),
        (problem("(2 + x*z)*laplacian(u) + u_yz = 1", MIXED, {**SQUARE, "z": (0, 1)}), {"cells": 10, "order": 4}),
        (problem("laplacian(u) + sin(pi*y)*u_y = 1", domain={**SQUARE, "periodic": ["y"]}), {"cells": 33}),
    ],
)
def test_compiled_matrix_gives_the_solution_of_the_matrix_free_solver(stated, options):
    grid = stated.discretize(**options)
    values = nodal(stated.solve(solver="krylov", **options))
    values = values[:, :-1] if stated.domain.periodic else values
    assert spsolve(grid.matrix, grid.rhs) == pytest.approx(values.ravel(), abs=1e-9)


def test_many_loads_share_one_factorization(monkeypatch):
    from fdsolver.solvers.direct import factorization

    made = []
    monkeypatch.setattr(
        factorization, "assemble_dense", lambda op, real=factorization.assemble_dense: made.append(1) or real(op)
    )
    rope = problem("-k*u'' = q", {"default": ["u = 0"]}, {"x": (0, 1)}, parameters={"q": 1, "k": 1})
    grid = rope.discretize(cells=10, order=4)
    sags = [grid.solve(q=load).evaluate("u", x=0.5) for load in (1, 3, "x")]
    assert (sags, len(made)) == (pytest.approx([1 / 8, 3 / 8, 1 / 16]), 1)
    assert grid.solve(k=2).evaluate("u", x=0.5) == pytest.approx(1 / 16)


@pytest.mark.parametrize("options", [{}, {"cells": 12}, {"cells": 12, "solver": "direct"}, {"cells": 90}])
@pytest.mark.parametrize("equation", ["laplacian(u) = 1", "laplacian(u) = 0", "div((1 + x*y)*grad(u)) = cos(pi*x)"])
def test_a_floating_level_is_refused(equation, options):
    with pytest.raises(fd.SingularError, match="constraint"):
        problem(equation, {"default": ["dn(u) = 0"]}).solve(**options)


@pytest.mark.parametrize("source", ["1", "0", "x - 0.5"])
@pytest.mark.parametrize(("factor", "domain"), [(1, {"x": (0, 1)}), (49, {"x": (0, 1)}), (1.25, SQUARE), (10, SQUARE)])
def test_resonance_is_refused(source, factor, domain):
    with pytest.raises(fd.SolveError, match="resonance"):
        problem(f"laplacian(u) + {factor}*pi^2*u = {source}", {"default": ["u = 0"]}, domain).solve()


def test_convection_on_a_coarse_grid_warns():
    stated = problem("u''/100 = u'", {"default": ["u = x"]}, {"x": (0, 1)})
    assert "Peclet number reaches 5" in stated.solve(cells=10).warnings[0]
    assert stated.solve(cells=100).warnings == []


def test_many_loads_on_a_plate_share_one_factorization(monkeypatch):  # the clamped square sags by 0.00126532 q/D
    from fdsolver.solvers.direct import factorization

    made = []
    monkeypatch.setattr(
        factorization, "assemble_dense", lambda op, real=factorization.assemble_dense: made.append(1) or real(op)
    )
    keys = {"stiffness": {"D": 1, "nu": 0.3}, "edges": "clamped", "load": "q", "parameters": {"q": 1}}
    grid = fd.Plate(domain={"x": (0, 1), "y": (0, 1)}, **keys).discretize(cells=16)
    sags = [grid.solve(q=load).evaluate("w", x=0.5, y=0.5) / 0.00126532 for load in (1, 2, "x")]
    assert (sags, len(made)) == (pytest.approx([1, 2, 0.5], rel=1e-5), 1)
