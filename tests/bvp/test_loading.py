"""Raising a load from zero, on Bratu's problem -u'' = p exp(u), whose solutions are known in closed form.

With theta = sqrt(2 p) cosh(theta/4), the middle value is 2 log cosh(theta/4). The limit point is at p = 3.513830719.
"""

import numpy as np
import pytest
from scipy.optimize import brentq

import fdsolver as fd
from fdsolver.bvp.paths.loading import LoadPathProblem


class Bratu(LoadPathProblem):
    _loads, _factor, _stability, _response, _guess_warning = ("p",), "factor", "rate", "u", "guessed"

    def _half_waves(self):
        return np.array([3.0])

    def _bifurcation_warning(self, branch, unstable):
        return "branch"

    def _limit_error(self, limit, branch):
        return fd.SolveError(repr(limit))


def bratu(p):
    return Bratu(
        ["-u_xx = factor*p*exp(u) + rate*u"],
        {"default": ["u = 0"]},
        domain={"x": (0, 1)},
        unknowns=["u"],
        parameters={"p": p, "factor": 1, "rate": 0},
        report={"middle": "at(u, x=0.5)"},
    )


def middle(p, *bracket):
    theta = brentq(lambda t: t - np.sqrt(2 * p) * np.cosh(t / 4), *bracket, xtol=1e-14)
    return 2 * np.log(np.cosh(theta / 4))


@pytest.mark.parametrize("p", [0, 2, 3.513])
def test_the_solution_is_the_one_on_the_path_from_zero(p):
    found = bratu(p).solve(tol=1e-7)
    assert found.results["middle"].value == pytest.approx(middle(p, 0, 4.7987), rel=1e-6)
    assert (found.warnings, found.path) == ([], None)


def test_a_guess_may_find_another_solution_and_is_flagged():
    found = bratu(2).solve(guess={"u": "3*sin(pi*x)"})
    assert found.results["middle"].value == pytest.approx(middle(2, 4.8, 20), rel=1e-5)
    assert found.warnings == ["guessed"]


def test_a_load_beyond_the_limit_point_is_refused():
    with pytest.raises(fd.SolveError) as refused:
        bratu(5).solve()
    assert float(refused.value.cause) == pytest.approx(3.513830719 / 5, rel=1e-4)
