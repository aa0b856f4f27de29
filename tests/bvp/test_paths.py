"""Eigenvalues and continuation, against closed forms."""

import numpy as np
import pytest
from scipy import optimize, special

import fdsolver as fd

LINE, SQUARE = {"x": (0, 1)}, {"x": (0, 1), "y": (0, 1)}
DISC = {"coordinates": "polar", "r": (0, 1), "phi": (0, "2*pi"), "periodic": ["phi"]}
ZERO = {"default": "u = 0"}
BEAM = optimize.brentq(lambda k: np.cos(k) * np.cosh(k) - 1, 4, 5, xtol=1e-15) ** 4


def stated(equation, conditions=ZERO, domain=LINE, **keys):
    return fd.Problem(equation, conditions, domain=domain, unknowns="u", parameters={"lam": 0}, **keys)


SPECTRA = {
    "square with free sides": (
        stated("-laplacian(u) = lam*u", {"default": "dn(u) = 0"}, SQUARE),
        np.pi**2 * np.array([0, 1, 1, 2]),
    ),
    "cube": (
        stated("-laplacian(u) = lam*u", domain={**SQUARE, "z": (0, 1)}),
        np.pi**2 * np.array([3, 6, 6, 6, 9, 9, 9]),
    ),
    "drum": (stated("-laplacian(u) = lam*u", domain=DISC), [special.jn_zeros(n, 1)[0] ** 2 for n in (0, 1, 1, 2, 2)]),
    "ring": (stated("-u'' = lam*u", {}, {"x": (0, "2*pi"), "periodic": ["x"]}), [0, 1, 1, 4, 4]),
    "forty overtones": (stated("-u'' = lam*u"), (np.pi * np.arange(1, 41)) ** 2),
    "oscillator": (stated("-u'' + x^2*u = lam*u", domain={"x": (-12, 12)}), [1, 3, 5, 7]),
    "Euler's column": (stated("u'''' + lam*u'' = 0", {"default": ["u = 0", "u' = 0"]}), [4 * np.pi**2]),
    "free beam": (stated("u'''' = lam*u", {"default": ["u'' = 0", "u''' = 0"]}), [0, 0, BEAM]),
    "free beam by its energy": (stated(None, {}, energy="u_xx^2 - lam*u^2"), [0, 0, BEAM]),
    "Steklov's disc": (stated("laplacian(u) = 0", {"default": "dn(u) = lam*u"}, DISC), [0, 1, 1, 2, 2]),
    "tiny units": (stated("-1e-20*u'' = lam*u", domain={"x": (0, 1e-3)}), 1e-14 * np.pi**2 * np.array([1, 4])),
}


@pytest.mark.parametrize("name", SPECTRA)
def test_eigenvalues_with_their_repeats_and_nothing_spurious(name):
    problem, expected = SPECTRA[name]
    results = problem.solve(eigenvalue="lam", count=len(expected), tol=1e-6).results
    assert list(results) == [f"lam_{k + 1}" for k in range(len(expected))]
    for result, value in zip(results.values(), expected):
        assert abs(result.value - value) <= 3 * result.error + 1e-11 * max(expected)
        assert result.error <= 1e-6 * max(expected)


def test_eigenvalues_near_a_number_and_their_modes():
    solution = stated("-u'' = lam*u").solve(eigenvalue="lam", count=2, near=120, tol=1e-9)
    assert [result.value for result in solution.results.values()] == pytest.approx(np.pi**2 * np.array([9, 16]))
    x = np.linspace(0, 1, 9)
    assert solution.modes[0].evaluate("u/maximum(u)", x=x) == pytest.approx(np.sin(3 * np.pi * x), abs=1e-8)


def test_modes_of_a_double_eigenvalue_are_independent():
    _, first, second = stated("-laplacian(u) = lam*u", domain=SQUARE).solve(eigenvalue="lam", count=3).modes
    values = [mode.evaluate("u", x=[0.25, 0.5], y=[0.5, 0.25]) for mode in (first, second)]
    assert abs(np.linalg.det(values)) > 0.3


def test_complex_eigenvalues_are_announced():  # exp(i x) has the eigenvalue 1 + i
    solution = stated("-u'' + u' = lam*u", {}, {"x": (0, "2*pi"), "periodic": ["x"]}).solve(eigenvalue="lam", count=3)
    assert [solution.results[name].value for name in ("lam_3", "lam_3_imag")] == pytest.approx([1, 1])
    assert "complex" in solution.warnings[0]


@pytest.mark.parametrize("equation", ["-u'' = lam*u + 1", "-u'' = lam^2*u", "-u'' = lam*u^2"])
def test_what_is_no_eigenproblem_is_refused(equation):
    with pytest.raises(fd.InputError, match="no eigenproblem"):
        stated(equation).solve(eigenvalue="lam")


THETA = optimize.brentq(lambda t: t * np.tanh(t) - 1, 1, 2, xtol=1e-15)  # Bratu's fold, from the closed form


@pytest.mark.parametrize(
    "keys", [{"equation": "u'' + lam*exp(u) = 0"}, {"equation": None, "energy": "u'^2/2 - lam*exp(u)"}]
)
@pytest.mark.parametrize(
    "options", [{"to": 4, "stop_after_limits": 1}, {"to": 1e5, "stop_after_limits": 1}, {"to": 10}]
)
def test_bratus_fold(keys, options):
    solution = stated(**keys, report={"mid": "at(u, 0.5)"}).solve(follow="lam", tol=1e-8, **options)
    for name, value in {
        "limit_1": 8 * (THETA / np.cosh(THETA)) ** 2,
        "limit_1_mid": 2 * np.log(np.cosh(THETA)),
    }.items():
        assert abs(solution.results[name].value - value) <= 3 * solution.results[name].error <= 3e-8 * value
    assert "mid" not in solution.results
    assert [event.kind for event in solution.path.events] == ["limit"]
    if "stop_after_limits" not in options:
        assert (solution.path.unstable[0], solution.path.unstable[-1]) == (0, 1)
        assert "short of 10" in solution.warnings[0]


def test_a_path_through_two_folds_to_its_end():  # u is constant, with lam = u^3 - 3 u^2 + 2.5 u
    problem = stated("-10*u'' + u^3 - 3*u^2 + 2.5*u = lam", {"default": "dn(u) = 0"}, report={"level": "at(u, 0.5)"})
    results = problem.solve(follow="lam", to=7.5, tol=1e-8).results
    folds = np.polyval([1, -3, 2.5, 0], 1 + np.array([-1, 1]) / 6**0.5)
    assert [results[name].value for name in ("limit_1", "limit_2", "level")] == pytest.approx([*folds, 3], rel=1e-8)


def test_branch_points_are_flagged_also_when_double():  # at the eigenvalues of the square
    solution = stated("laplacian(u) + lam*sin(u) = 0", domain=SQUARE).solve(follow="lam", to=60)
    assert [(event.kind, event.unstable) for event in solution.path.events] == [("branch", 1), ("branch", 3)]
    assert [event.parameter for event in solution.path.events] == pytest.approx([2 * np.pi**2, 5 * np.pi**2], rel=1e-4)
    assert "branches off" in solution.warnings[0]


@pytest.mark.parametrize("target", [3e3, 2e4, 6e4])
def test_a_wild_first_step_is_not_taken_for_a_solution(target):
    solution = stated(None, energy="u'^2/2 - lam*exp(u)").solve(follow="lam", to=target, stop_after_limits=1, cells=16)
    assert solution.results["limit_1"].value == pytest.approx(8 * (THETA / np.cosh(THETA)) ** 2, rel=1e-6)
