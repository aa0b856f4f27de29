"""One object used from four threads. Each must get what a lone caller gets from an object of its own."""

import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fdsolver as fd
from fdsolver.bvp import discrete
from fdsolver.files.loading import example_path

SQUARE = {"x": (0, 1), "y": (0, 1)}


@pytest.fixture(autouse=True)
def frequent_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


def together(work, rounds=1):
    """The outcomes of ``work(k)``, for k from 0 to 3 in threads that start at once, a number of times over."""
    barrier = threading.Barrier(4)

    def run(k):
        barrier.wait()
        return [work(k) for _ in range(rounds)]

    with ThreadPoolExecutor(4) as pool:
        return np.array(list(pool.map(run, range(4))))


def membrane(equation):
    keys = {"parameters": {"q": 1}, "report": {"middle": "at(u, 0.5, 0.5)"}}
    return fd.Problem([equation], {"default": ["u = 0"]}, domain=SQUARE, unknowns=["u"], **keys)


def slab():
    keys = {"stiffness": {"D": 1, "nu": 0.3}, "edges": "clamped", "load": "q", "parameters": {"q": 1}}
    return fd.Plate(domain=SQUARE, report={"middle": "at(w, 0.5, 0.5)"}, **keys)


@pytest.mark.parametrize(
    ("build", "options"),
    [
        pytest.param(lambda: membrane("div((1 + x*y)*grad(u)) = q"), {"cells": 20, "solver": "direct"}, id="LAPACK"),
        pytest.param(lambda: membrane("div((1 + x*y)*grad(u)) = q"), {"cells": 28, "solver": "direct"}, id="SuperLU"),
        pytest.param(lambda: membrane("div((1 + x*y)*grad(u)) = q"), {"cells": 20, "solver": "krylov"}, id="Krylov"),
        pytest.param(lambda: membrane("laplacian(u) = q"), {"cells": 70}, id="modal"),
        pytest.param(slab, {"cells": 12}, id="plate"),
    ],
)
def test_one_discretization_serves_four_loads_at_once(build, options):  # the response is linear in the load
    unit, grid = build().solve(**options).results["middle"].value, build().discretize(**options)
    found = together(lambda k: grid.solve(q=k + 1).results["middle"].value / (k + 1), rounds=8)
    assert found == pytest.approx(unit, rel=1e-9)


@pytest.mark.parametrize("name", ["torsion", "bratu", "drum", "clamped-plate", "paraboloid"])
def test_one_problem_or_structure_is_solved_four_times_at_once(name):
    def values(model):
        return [result.value for result in model.solve(tol=1e-3).results.values()]

    shared = fd.load(example_path(name))
    alone = values(fd.load(example_path(name)))
    for (found,) in together(lambda _: values(shared)):
        assert found == pytest.approx(alone, rel=1e-9, abs=1e-12)


def test_threads_wait_for_one_factorization_and_a_copy_makes_its_own(monkeypatch):
    made, linearize = [], discrete.linearize
    monkeypatch.setattr(discrete, "linearize", lambda *a, **k: made.append(1) or linearize(*a, **k))
    grid = membrane("div((1 + x*y)*grad(u)) = q").discretize(cells=20)
    found = together(lambda _: grid.solve().results["middle"].value)
    assert len(made) == 1
    assert found == pytest.approx(pickle.loads(pickle.dumps(grid)).solve().results["middle"].value)
    assert len(made) == 2


def test_arnoldi_iterations_do_not_mix():  # the five-point eigenvalue is 8 sin(pi h / 2)^2 / h^2
    drum = fd.Problem(
        ["-laplacian(u) = k*u"], {"default": ["u = 0"]}, domain=SQUARE, unknowns=["u"], parameters={"k": 0}
    )
    found = together(lambda k: drum.solve(cells=16 + k, eigenvalue="k", count=1).results["k_1"].value, rounds=2)
    cells = 16.0 + np.arange(4)
    assert found[:, -1] == pytest.approx(8 * (cells * np.sin(np.pi / 2 / cells)) ** 2)


def test_one_solution_is_read_in_four_places_at_once():
    def read(solution, k):
        return solution.evaluate("w_xx" + " + w_y" * k, x=np.linspace(0.1, 0.9, 5), y=0.2 * k)

    shared, alone = slab().solve(cells=12), slab().solve(cells=12)
    assert together(lambda k: read(shared, k), rounds=5)[:, 0] == pytest.approx(
        np.array([read(alone, k) for k in range(4)])
    )


def test_every_thread_sees_the_infinite_moment_under_a_point_force():
    def solve():
        return fd.load(example_path("circular-plate")).solve(cells=8)

    def read(solution, k):
        around = [solution.evaluate("w", r=2, phi=0.1 * (j + 7 * k)) for j in range(7)]  # more than are cached
        return [solution.evaluate("w_rr", r=2, phi=0.0), *around]

    shared, alone = solve(), solve()
    found = together(lambda k: read(shared, k))[:, 0]
    assert np.isinf(found[:, 0]).all()
    assert found == pytest.approx(np.array([read(alone, k) for k in range(4)]))
