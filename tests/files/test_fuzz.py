"""Whatever the text, only our own errors come out of the parser and the readers. The examples are the same each run."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fdsolver as fd
from fdsolver.expressions.evaluation import evaluate
from fdsolver.expressions.scope import Scope

seeded = settings(max_examples=200, derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck)


def words(text):
    return st.sampled_from(text.split())


WORDS = words(
    "u x y a u_x u_xy pi inf e 0 1 2 0.5 1e308 1e-320 9^9^9 + - * / ^ ** ( ( ) ) [ ] , , = == < >= and or not ' ″ ² ⁻¹ "
    "½ √ ∇ ∇² Δ Δu | − · sin( log( sqrt( abs( max( besselj( gamma( polygamma( diff( grad( div( dot( laplacian( dn( "
    "pucher( where( delta( integral( at( maximum( sum( m grad(u) x=1"
)
soups = st.lists(WORDS | st.characters(), max_size=12).map("".join)
SHAPES = ["({})+({})", "({})-({})", "({})*({})", "({})/({})", "({})^({})", "-({})*sin({})", "where(({})<1, {}, 2)"]
CALLS = [f"{name}({{}}, {{}})" for name in ["diff", "max", "besselj", "polygamma", "pucher", "dot", "at"]] + [
    *(f"{name}({{}})*{{}}" for name in ["log", "sqrt", "gamma", "delta", "dn", "laplacian", "grad", "div", "integral"]),
    "sum({}, m, 1, {})",
    "[{}, {}]",
]


def formulas(leaves, shapes):
    def grow(parts):
        return st.builds(lambda shape, a, b: shape.format(a, b), st.sampled_from(shapes), parts, parts)

    return st.recursive(words(leaves), grow, max_leaves=6)


wild = formulas("u x y a m u_x 0 1 -1 2.5 1e308 inf", SHAPES + CALLS)
PROBLEM = {
    "unknowns": '["u"]',
    "equations": '["laplacian(u) = a"]',
    "parameters.a": "1",
    "domain.x": "[0, 1]",
    "domain.y": "[0, 1]",
    "conditions.default": '["u = 0"]',
    "report.p": '{ value = "u", at = [0.5, 0.5] }',
}
PLATE = {"model": '"plate"', "stiffness": "{ D = 1, nu = 0 }", "edges": '"hinged"', "load": "1", "domain.x": "[0, 1]"}
PLATE["domain.y"] = "[0, 1]"
KEYS = st.sampled_from([*PROBLEM, *PLATE]) | words(
    "format title energy constraints constants fields claim solve report domain parameters conditions columns "
    "domain.periodic domain.coordinates conditions.x_min fields.f parameters.b point_loads foundation solve.tol "
    "solve.nodes solve.spacing solve.order solve.scheme solve.solver solve.guess solve.eigenvalue solve.modes"
)
values = st.recursive(
    words('0 -1 2 0.5 nan inf true 1979-05-27 "" "x" "u" "a" "u=0" "polar" "plate" [] {} "\\u0000" 0x' + "f" * 4000),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.builds(
            "{{ {} = {} }}".format, st.sampled_from(["table", "value", "at", "max", "x", "u", "D", "default"]), inner
        )
    ),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


def as_toml(keys):
    return "".join(f"{key} = {value}\n" for key, value in keys.items())


def check(path, content):
    """The file is solved to finite numbers, or refused with a cause and a remedy."""
    path.write_bytes(content if isinstance(content, bytes) else content.encode("utf-8", "replace"))
    try:
        results = fd.load(path).solve(cells=4).results
    except fd.FdsolverError as error:
        assert error.cause
        assert error.remedy
    else:
        assert all(np.isfinite(result.value) for result in results.values())


@settings(seeded, max_examples=500)
@given(soups | wild | st.text(max_size=20))
def test_parser(text):
    domain = fd.Domain(x=(0, 1), y=(0, 1))
    scope = Scope(domain.frame, {"a": 2})
    scope.define("u", domain.unknown("u"))
    try:
        expr = scope.read(text, "key")
    except fd.InputError as error:
        assert error.key == "key"
        assert error.pointer.endswith("^")
    else:
        assert str(expr)
        with suppress(fd.InputError):
            evaluate(expr, {"x": 0.3, "y": 0.6})


@seeded
@given(formulas("x y 1 2 0.5 3e-7", SHAPES))
def test_a_printed_formula_reads_back(text):
    scope, point = Scope(fd.Domain(x=(0, 1), y=(0, 1)).frame), {"x": np.float64(0.3), "y": np.float64(0.6)}
    value = evaluate(expr := scope.read(text), point)
    if np.isfinite(value) and "nan" not in str(expr):
        assert evaluate(scope.read(str(expr)), point) == pytest.approx(value, rel=1e-9, abs=1e-9)


@seeded
@given(wild, st.sampled_from(["equations", "conditions.default", "report.p"]))
def test_formulas_in_a_file(folder, text, key):
    value = f'"{text}"' if key == "report.p" else f'["{"laplacian(u)" if key == "equations" else "u"} = {text}"]'
    check(folder / "p.toml", as_toml({**PROBLEM, key: value}))


@settings(seeded, max_examples=500)
@given(st.sampled_from([PROBLEM, PROBLEM, PLATE]), KEYS, values)
def test_any_value_under_any_key(folder, base, key, value):
    kept = {name: old for name, old in base.items() if not name.startswith(f"{key}.")}
    check(folder / "p.toml", as_toml({**kept, key: value}))


@seeded
@given(st.integers(0, 170), st.integers(0, 5), st.binary(max_size=6) | st.text(max_size=4).map(str.encode))
def test_damaged_bytes(folder, start, length, patch):
    content = as_toml(PROBLEM).encode()
    check(folder / "p.toml", content[:start] + patch + content[start + length :])


@seeded
@given(
    st.integers(0, 40),
    st.integers(0, 8),
    st.lists(st.sampled_from([*'xya01.,;\t\n "#-\\', "1e400", "1e-300", "nan", "x\\y"]) | st.characters(), max_size=5),
)
def test_damaged_tables(folder, start, length, patch):
    table = "x,y,a\n0,0,1\n0,1,2.5\n1,0,3\n1,1,4\n"
    (folder / "a.csv").write_bytes("".join([table[:start], *patch, table[start + length :]]).encode("utf-8", "replace"))
    check(folder / "p.toml", as_toml({**PROBLEM, "parameters.a": '{ table = "a.csv" }'}))
