"""The Python interface. Expected values are closed forms."""

import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
import sympy

import fdsolver as fd

SQUARE = fd.Domain(x=(0, 1), y=(0, 2))
X, Y = SQUARE.coordinates
U = SQUARE.unknown("u")


def conduction(k):
    """With k = 1 + x the solution is log(1 + x)."""
    return fd.Problem([fd.div(k * fd.grad(U)) == 0], {"default": [np.log(1 + X) == U]})


@pytest.mark.parametrize(
    "k",
    [
        1 + X,
        lambda x, y: 1 + x,
        lambda x, y: math.fabs(1 + x),
        np.add.outer(np.linspace(1, 2, 5), np.zeros(4)),
        1 + sympy.Symbol("x"),
        SQUARE.coefficient("1 + x"),
    ],
    ids=["expression", "function", "scalar function", "array", "sympy", "text"],
)
def test_every_kind_of_coefficient(k):
    assert conduction(k).solve(tol=1e-9).evaluate(U.diff(X), x=0.5, y=0.7) == pytest.approx(1 / 1.5, rel=1e-7)


def test_the_callers_arrays_are_neither_changed_nor_kept():
    k, nodes, points = (
        np.add.outer(np.linspace(1, 2, 5), np.zeros(4)),
        np.linspace(0, 1, 21) ** 1.2,
        np.array([0.5, 1.0]),
    )
    copies = [array.copy() for array in (k, nodes, points)]
    problem = conduction(k)
    solution = problem.solve(nodes={"x": nodes}, cells=8, order=4)
    solution.evaluate("u", x=points, y=points)
    assert all(np.array_equal(a, b) for a, b in zip((k, nodes, points), copies))
    k[:] = 1
    assert problem.solve().evaluate("u", x=0.5, y=1) == pytest.approx(np.log(1.5))


def test_evaluate_broadcasts_and_integrates():
    solution = fd.Problem([fd.laplacian(U) == 0], {"default": [X * Y + X == U]}).solve()
    x, y = np.array([0.1, 0.5, 1.0]), np.array([0.0, 0.3])
    for a, b in ((x[:, None], y), (x, y[:, None]), (x, x), (0.5, y), (x.reshape(3, 1, 1), np.outer(y, y)), (x[:0], 1)):
        assert solution.evaluate("u + u_y", x=a, y=b) == pytest.approx(a * b + 2 * a)
    assert np.shape(solution.evaluate("u", x=0.5, y=1)) == ()
    assert solution.integrate("u") == pytest.approx(2)
    assert solution.integrate("u_x", x=1) == pytest.approx(4)
    assert solution.integrate("where(x < 0.3, u, 0)") == pytest.approx(0.18)
    assert solution.evaluate("maximum(u*(1 - x))") == pytest.approx(0.75)
    with pytest.raises(fd.InputError, match="outside"):
        solution.evaluate("u", x=1.1, y=0)


def test_estimate_covers_the_error_anywhere():
    solution, x = conduction(1 + X).solve(tol=1e-4, order=2), np.linspace(0, 1, 30)
    miss = np.abs(solution.evaluate("u", x=x, y=1) - np.log(1 + x))
    assert miss.max() <= 3 * solution.estimate("u", x=x, y=1).max() < 1e-3


def test_parameters_as_objects():
    line = fd.Domain(x=(0, 1))
    u, q = line.unknown("u"), fd.Parameter("q", 8)
    rope = fd.Problem([-u.diff("x", 2) == q], {"default": [u == 0]}, report={"sag": fd.at(u, x=0.5)})
    assert [p.solve().results["sag"].value for p in (rope.with_parameters(q=16), rope)] == pytest.approx([2, 1])
    string = fd.Problem([-u.diff("x", 2) == q * u], {"default": [u == 0]})
    assert string.solve(eigenvalue=q).results["q_1"].value == pytest.approx(np.pi**2)


def test_given_options_override_stated_ones():
    problem = fd.Problem(
        [fd.laplacian(U) == 1], {"default": [U == 0]}, report={"it": fd.integral(U)}, solve={"cells": 6}
    )
    assert (problem.solve().cells, problem.solve().results["it"].error) == ((6, 6), None)
    assert problem.solve(tol=1e-4).results["it"].error < 1e-5
    assert problem.solve(tol=1e-4, cells=(4, 8), threads=1).cells == (4, 8)


def test_a_formula_has_no_truth_value():
    with pytest.raises(fd.InputError, match="where"):
        np.where(X < 0.5, 1, 2)


def test_problems_solutions_and_errors_pickle():
    problem = pickle.loads(pickle.dumps(conduction(1 + X)))
    solution = pickle.loads(pickle.dumps(problem.solve()))
    assert solution.evaluate("u_x", x=1, y=1) == pytest.approx(0.5, rel=1e-5)
    assert pickle.loads(pickle.dumps(problem)).solve(cells=8).cells == (8, 8)
    with pytest.raises(fd.ToleranceError) as caught:
        problem.solve(tol=1e-17)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.solution.cells) == (str(caught.value), caught.value.solution.cells)


def test_every_public_name_exists():
    assert all(getattr(fd, name) is not None for name in fd.__all__)


def test_a_small_solve_loads_nothing_heavy_changes_no_global_state_and_is_quiet_in_a_pipe():
    code = """
import logging, os, sys, warnings
import numpy as np, scipy.linalg, scipy.sparse
state = lambda: (np.geterr(), np.get_printoptions(), [*warnings.filters], {**os.environ}, [*logging.root.handlers])
before = state()
import fdsolver
from fdsolver.files.loading import example_path
fdsolver.load(example_path("torsion")).solve()
assert state() == before
assert not {"numba", "sympy", "matplotlib", "rich"} & set(sys.modules)
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")


def test_command_line_options(cli):  # a 1 x 2 bar, from Saint-Venant's series
    run = cli("solve", "--example", "torsion", "--set", "b=2", "--cells", "20,40", "--scheme", "funicular", "--json")
    printed = json.loads(run.out)
    assert printed["results"]["J"] == {"value": pytest.approx(0.457363, abs=2e-5), "error": None}
    assert (printed["cells"], printed["order"], printed["solver"]) == ([20, 40], 4, "modal")


@pytest.mark.parametrize(
    ("arguments", "status", "saying"),
    [
        (["--example", "torsoin"], 2, "Did you mean 'torsion'"),
        (["--example", "torsion", "--set", "c=1"], 2, "unknown parameter"),
        (["--example", "torsion", "--set", "b"], 2, "NAME=VALUE"),
        (["nowhere.toml"], 2, "nowhere.toml"),
        ([], 2, "--example"),
        (["--example", "pellet", "--tol", "1e-17"], 3, "best reached"),
    ],
)
def test_command_line_refusals(cli, arguments, status, saying):
    run = cli("solve", *arguments)
    assert (run.status, run.out) == (status, "")
    assert saying in run.err


def test_progress_shows_on_a_terminal_only(monkeypatch, capsys):
    from fdsolver.support.progress import progress

    monkeypatch.setenv("TERM", "xterm")
    for on_terminal in (False, True):
        monkeypatch.setattr(sys.stderr, "isatty", lambda answer=on_terminal: answer)
        with progress("solving", delay=0) as update:
            update(0.5, "24 x 24 cells")
        assert ("24 x 24 cells" in capsys.readouterr().err) == on_terminal
