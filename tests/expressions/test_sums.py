"""Series against their closed forms (Euler's zeta values, Fourier series of polynomials)."""

import numpy as np
import pytest

import fdsolver as fd
from fdsolver.expressions.scope import Scope
from fdsolver.expressions.sums.summation import evaluate_with_error

SCOPE = Scope(fd.Domain(x=(0, 1)).frame)
X = np.linspace(0.03, 0.97, 15)


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("sum(1/m^2, m, 1, inf)", np.pi**2 / 6),
        ("sum((-1)^m/m, m, 1, inf)", -np.log(2)),
        ("sum(1/(m^2 + 1), m, -inf, inf)", np.pi / np.tanh(np.pi)),
        ("sum(sin(m*pi*x)/m, m, 1, inf)", np.pi * (1 - X) / 2),
        ("sum((5*x)^m/factorial(m), m, 0, inf)", np.exp(5 * X)),
        ("sum(cosh(1000*m)/cosh(1001*m), m, 1, inf)", 1 / (np.e - 1)),
        ("sum(sum(sin(m*pi*x)*(-1)^n/(m*n), n, 1, inf), m, 1, inf)", -np.log(2) * np.pi * (1 - X) / 2),
        ("sum(sum(n, n, 1, m), m, 1, 10)", 220),
    ],
)
def test_the_error_covers_the_truth(text, exact):
    found = evaluate_with_error(SCOPE.read(text), {"x": X})
    assert np.all(np.abs(found.value - exact) <= 3 * found.error + 1e-15)
    assert np.median(found.error) < 1e-9


@pytest.mark.parametrize("term", ["1/m", "(-1)^m", "2^m"])
def test_divergence_is_named(term):
    with pytest.raises(fd.InputError, match="diverges"):
        SCOPE.number(f"sum({term}, m, 1, inf)")


@pytest.mark.parametrize("text", ["sum(1/m, m, 1, 1e12)", "sum(sum(1/(m + n), n, 1, 1e5), m, 1, 1e5)"])
def test_too_many_terms_are_refused(text):
    with pytest.raises(fd.InputError, match="limit"):
        SCOPE.number(text)


def test_a_series_as_a_source():
    load = "8/pi^3*sum(sin(m*pi*x)/m^3, m, 1, inf, 2)"  # x (1 - x)
    keys = {"unknowns": ["u"], "domain": {"x": (0, 1)}, "report": {"sag": "at(u, 0.5)"}}
    solution = fd.Problem([f"-u'' = {load}"], {"default": ["u = 0"]}, **keys).solve()
    assert solution.results["sag"].value == pytest.approx(5 / 192, rel=1e-8)
