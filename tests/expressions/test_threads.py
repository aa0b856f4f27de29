"""Expressions, scopes and tables shared between threads. Each must give what one thread alone gets."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest

import fdsolver as fd
from fdsolver.expressions import tree
from fdsolver.expressions.data.tables import Table
from fdsolver.expressions.evaluation import Program
from fdsolver.expressions.scope import Scope

THREADS = 4


@pytest.fixture
def together():
    """Run a function in several threads at once, which take turns as often as Python allows."""
    start = Barrier(THREADS)

    def work(function):
        start.wait(timeout=60)
        return function()

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(THREADS) as pool:
            yield lambda function: list(pool.map(work, [function] * THREADS))
    finally:
        sys.setswitchinterval(interval)


def test_equal_expressions_are_one_object_in_all_threads(together):
    x = tree.symbol("x")
    for _ in range(3):  # the later rounds meet the dead entries of the earlier ones
        first, *others = together(lambda: [(x + k) * x for k in range(1, 5000)])
        assert all(a is b for other in others for a, b in zip(first, other))
        del first, others


def test_a_parameter_that_another_thread_is_reading_is_no_circle(together):
    chain = {f"p{k}": f"p{k + 1} + 1" for k in range(30)} | {"p30": 0}
    for _ in range(30):
        scope = Scope(None, chain)
        assert together(lambda scope=scope: scope.number("p0")) == [30] * THREADS


def test_a_scope_is_pickled_with_its_unread_parameters():
    scope = Scope(None, {"a": 2, "b": "3*a"})
    scope.lookup("a")
    assert pickle.loads(pickle.dumps(scope)).number("a + b") == 8


def test_a_table_is_one_expression_in_all_threads(together, tmp_path):
    (tmp_path / "k.csv").write_text("x,k\n" + "".join(f"{k / 200},{k}\n" for k in range(201)))
    frame = fd.Domain(x=(0, 1)).frame
    for _ in range(5):
        table = Table.stated({"table": "k.csv"}, "k", tmp_path)
        first, *others = together(lambda table=table: table.expression(frame))
        assert all(other is first for other in others)


def test_threads_run_one_program_on_their_own_values(together):
    program = Program([Scope(fd.Domain(x=(0, 1)).frame).read("sin(x)^2 + sum(x^m, m, 1, 2)")])

    seeds = iter(range(THREADS))

    def worst_error():
        points = np.random.default_rng(next(seeds)).random((100, 3))
        return max(np.abs(program({"x": x})[0] - (np.sin(x) ** 2 + x + x**2)).max() for x in points)

    assert max(together(worst_error)) < 1e-14
