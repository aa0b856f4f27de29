"""Leaving a branch point at which two modes turn critical together."""

import numpy as np
import pytest
from scipy.optimize import root

import fdsolver as fd


def galerkin_mean_square(p, terms=8):
    """The integral of u^2 on the branch of sin(pi x) sin(2 pi y), by Galerkin's method in sines."""
    odd, points = 2 * np.arange(terms) + 1, (np.arange(128) + 0.5) / 128
    along_x, along_y = np.sin(np.pi * np.outer(points, odd)), np.sin(2 * np.pi * np.outer(points, odd))
    stiffness = np.pi**2 * np.add.outer(odd**2, 4 * odd**2)

    def residual(flat):
        amplitudes = flat.reshape(terms, terms)
        cube = (along_x @ amplitudes @ along_y.T) ** 3
        return ((p - stiffness) * amplitudes - along_x.T @ cube @ along_y * 4 / 128**2).ravel()

    return np.sum(root(residual, 3.0 * np.eye(terms**2)[0], tol=1e-13).x ** 2) / 4


def test_the_most_stable_path_is_taken_from_a_double_branch_point():
    found = fd.Problem(
        ["laplacian(u) + p*u - u^3 = 0"],
        {"default": ["u = 0"]},
        unknowns=["u"],
        domain={"x": [0, 1], "y": [0, 1]},
        parameters={"p": 30},
        report={"m": "integral(u^2)"},
    ).solve(follow="p", to=55, branch=1)
    for name, right in (("branch_1", 5 * np.pi**2), ("m", galerkin_mean_square(55))):
        assert found.results[name].value == pytest.approx(right, abs=3 * found.results[name].error)
