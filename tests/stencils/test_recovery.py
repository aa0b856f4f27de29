"""Funicular recovery, against the closed-form derivatives of exp(x) sin(2y + x/2)."""

import numpy as np
import pytest

from fdsolver import InputError, recover_derivatives


def exact(x, y, name=""):
    factor = (1 + 0.5j) ** name.count("x") * (2j) ** name.count("y")
    return (factor * np.exp(x[:, None] * (1 + 0.5j) + 2j * y)).imag


def errors(cells, known):
    x, y = np.linspace(0, 1, cells + 1), np.linspace(-0.3, 1.2, 2 * cells + 1)
    ends = {"xx": exact(x, y, "xx")[[0, -1]], "yy": exact(x, y, "yy").T[[0, -1]]} if known else {}
    found = recover_derivatives(exact(x, y), x, y, **ends)
    gaps = {name: np.abs(values - exact(x, y, name)) for name, values in found.items()}
    return {**{name: gap.max() for name, gap in gaps.items()}, "xy inside": gaps["xy"][:, 2:-2].max()}


@pytest.mark.parametrize("known", [True, False])
def test_observed_orders(known):
    coarse, fine = errors(40, known), errors(80, known)
    orders = {name: np.log2(coarse[name] / fine[name]) for name in fine}
    assert orders == pytest.approx({"x": 4, "xx": 4, "y": 4, "yy": 4, "xy": 3, "xy inside": 4}, abs=0.15)


def test_quartics_are_exact_on_falling_nodes_and_the_input_is_kept():
    x = np.linspace(2, -1, 7)
    values = x**4
    found = recover_derivatives(values, x, xx=(48, 12))
    assert found["x"] == pytest.approx(4 * x**3, abs=1e-12)
    assert found["xx"] == pytest.approx(12 * x**2, abs=1e-12)
    assert (values == x**4).all()


@pytest.mark.parametrize(
    ("values", "x", "more", "words"),
    [
        (np.ones(6), np.arange(6) ** 2, {}, "evenly"),
        (np.ones(4), np.arange(4), {}, "at least 6"),
        (np.ones(7), np.arange(6), {}, "one node for each"),
        (np.ones((6, 6)), np.arange(6), {}, "do not match"),
        ([1, 2, np.nan, 4, 5, 6], np.arange(6), {}, "finite"),
        (np.ones(6), np.arange(6), {"xx": 3}, "pair"),
        (np.ones((6, 6)), np.arange(6), {"y": np.arange(6), "yy": (np.ones(5), 0)}, "pair"),
    ],
)
def test_bad_input(values, x, more, words):
    with pytest.raises(InputError, match=words):
        recover_derivatives(values, x, **more)
