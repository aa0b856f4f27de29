"""Problem files and tables as people bring them, their mistakes, and the limits."""

import pickle

import numpy as np
import pytest

import fdsolver as fd
from fdsolver.expressions.scope import Scope
from fdsolver.support import limits

# -u'' = pi^2 sin(pi x) with zero ends has u = sin(pi x), so u(1/2) = 1.
SINE = """title = "Träger ²"
unknowns = ["u"]
equations = ["-u'' = pi²·sin(pi*x)"]

[domain]
x = [0, 1]

[conditions]
default = ["u = 0"]

[report]
mid = { value = "u", at = [0.5] }
"""
LOADED = SINE.replace("pi²·sin(pi*x)", "q") + '\n[parameters]\nq = { table = "q.csv" }\n'
PLANE = (
    LOADED.replace("u''", "laplacian(u)").replace("x = [0, 1]", "x = [0, 1]\ny = [0, 1]").replace("0.5]", "0.5, 0.5]")
)
X = (0, 0.25, 0.5, 0.75, 1)


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, table=None, encoding="utf-8", **parameters):
        (tmp_path / "p.toml").write_bytes(text.encode(encoding))
        if table is not None:
            (tmp_path / "q.csv").write_bytes(table.encode(encoding))
        return fd.load(tmp_path / "p.toml", parameters)

    return write_and_load


def mid(problem):
    return problem.solve(tol=1e-9).results["mid"].value


def rows(pattern, places=X):
    """The load x^3, for which u = (x - x^5)/20 and u(1/2) = 3/128. A cubic spline holds it exactly."""
    return "".join(pattern.format(x=x, q=x**3) for x in places)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, newline):
    problem = load(SINE.replace("\n", newline), encoding=encoding)
    assert problem.title == "Träger ²"
    assert mid(problem) == pytest.approx(1, abs=1e-8)


def test_typeset_toml_and_greek_spellings(load):
    text = SINE.replace("pi²·", "−λ*ν*pi²·") + "[parameters]\nλ\xa0= −2\nnu = “1/2”\n"
    assert mid(load(text)) == pytest.approx(1, abs=1e-8)
    assert mid(load(text, **{"lambda": -4, "ν": "3/2"})) == pytest.approx(6, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("−2²·3", -12),
        ("2⁻¹ × 4 ÷ 8", 0.25),
        ("2**3**2", 512),
        ("sin²(π/6) + cos²((π/6))", 1),
        ("½*√4\u200b", 1),
        ("np.exp(1) - math.e + 1", 1),
        ("1e−3", 0.001),
        ("α₁ + alpha1", 6),
    ],
)
def test_pasted_formulas(text, value):
    assert Scope(None, {"α₁": 3}).number(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("pi²", "0,5", ["equations[1]", "decimal comma", "^"]),
        ("pi²", "2x", ["equations[1]", "2*x"]),
        ("pi²", "|x|", ["abs(x)"]),
        ("pi²", "∂u", ["u_x"]),
        ("sin(", "sin⁻¹(", ["ambiguous"]),
        ("sin(", "sine(", ["'sine'", "Did you mean 'sin'"]),
        ("unknowns", "unknwons", ["Did you mean 'unknowns'"]),
        ("default", "defualt", ["conditions.defualt", "Did you mean 'default'"]),
        ("value =", "vlaue =", ["report.mid", "Did you mean 'value'"]),
        ("title", "tol = 1e-9\ntitle", ["under [solve]"]),
        ("title", "load = 1\ntitle", ["model"]),
        ("[report]", "[parameters]\na = 0,5\n[report]", ["line 12", "decimal comma"]),
        ("[report]", "[parameters]\na = 2*pi\n[report]", ["line 12", "double quotes"]),
        ("[report]", "[parameters]\na = .5\n[report]", ["both sides"]),
        ("[report]", "[parameters]\na = 1\na = 2\n[report]", ["line 13", "twice"]),
        ("[report]", "[parameters]\ntol = 1e-9\n[report]", ["parameters.tol", "under [solve]"]),
        ("[report]", '[parameters]\na = { tabel = "q.csv" }\n[report]', ["parameters.a", "Did you mean 'table'"]),
        ("[report]", 'constraints = ["integral(u) = 0"]\n[report]', ["conditions.constraints", "above the first"]),
        ("[report]", "[parameters]\na = 1979-05-27\n[report]", ["parameters.a", "not a number"]),
    ],
)
def test_mistakes_are_located(load, old, new, words):
    with pytest.raises(fd.InputError) as caught:
        load(SINE.replace(old, new))
    assert all(word in str(caught.value) for word in ["p.toml", *words]), caught.value


PLATE = """model = "plate"
stiffness = { D = 1, nu = 0.3 }
edges = "hinged"
[domain]
x = [0, 1]
y = [0, 1]
"""


@pytest.mark.parametrize("section", ["", "[parameters]\n", "[report]\n", "[solve]\n"])
def test_a_load_under_a_header_is_not_lost(load, section):
    with pytest.raises(fd.InputError, match="Move load up"):
        load(f"{PLATE}{section}load = 1\n")


def test_own_names_may_equal_keys(load):
    text = SINE.replace("pi²", "order*energy²") + '[parameters]\norder = 1\nenergy = "pi"\ntable = 3\n'
    assert mid(load(text)) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(
    "table",
    [
        "x,q\n" + rows("{x},{q}\n"),
        rows("{x},{q}\n"),
        "Load, as measured, 2024\n\nQ [kN/m],X [m]\n" + rows("{q},{x}\n,\n", X[::-1]),
        "sep=;\r\nx;Last\r\nm;kN/m\r\n" + rows("{x};{q}\r\n").replace(".", ","),
        "x\tq\n" + rows("{x}\t{q}\t\n").replace(".", ","),
        "x,q\n" + rows('"{x:.2f}"|"{q:.6f}"\n').replace(".", ",").replace("|", ","),
        "# x q\n" + rows("{x:.8e}   {q:.8E}\n") + "# end\n",
        ",x,other,q,note\n" + rows("7,{x},9,{q},ok\n", (*X, 0.5)),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_forms_of_a_table(load, table, encoding):
    assert mid(load(LOADED, table, encoding)) == pytest.approx(3 / 128, abs=1e-9)


def test_linear_interpolation_keeps_a_kink(load):
    # A triangular load of height 1 on a rope of span 1 gives a sag of 1/12.
    text = LOADED.replace('.csv"', '.csv", interpolation = "linear", column = "peak"')
    problem = load(text, "x,q,peak\n0,5,0\n0.5,5,1\n1,5,0\n")
    assert mid(pickle.loads(pickle.dumps(problem))) == pytest.approx(1 / 12, abs=1e-9)


def test_thousands_are_read_only_if_unambiguous(load):
    table = "x;q\n0;8.000\n1;8.000\n"  # a uniform load q gives q/8
    with pytest.raises(fd.InputError, match=r"line 2 has 8\.000.*\n.*decimal"):
        load(LOADED, table)
    assert mid(load(LOADED.replace('.csv"', '.csv", decimal = ","'), table)) == pytest.approx(1000)
    assert mid(load(LOADED.replace('.csv"', '.csv", decimal = "."'), table)) == pytest.approx(1)
    assert mid(load(LOADED, table + "0,5;8 000,0\n")) == pytest.approx(1000)


def test_tables_in_two_coordinates(load):
    def source(x, y):  # of u = (x - x^3) y (1 - y)
        return 6 * x * y * (1 - y) + 2 * (x - x**3)

    points = np.random.default_rng(0).permutation([(x, y) for x in X for y in (0, 0.4, 1)])
    listed = "Y,x,q\n" + "".join(f"{y},{x},{source(x, y)}\n" for x, y in points)
    matrix = "y\\x," + ",".join(map(str, X)) + "".join(f"\n{y}," + ",".join(str(source(x, y)) for x in X) for y in X)
    for table in (listed, matrix):
        assert load(PLANE, table).solve(tol=1e-9).evaluate("u", x=0.5, y=0.2) == pytest.approx(0.06, abs=1e-9)


def test_a_table_as_the_load_of_a_structure(load):
    # Timoshenko and Woinowsky-Krieger, hydrostatic pressure on a hinged square: half of 0.00406 at the center.
    plate = load('load = { table = "q.csv" }\n' + PLATE, "x,p\n0,0\n1,1\n")
    assert plate.solve(cells=8).evaluate("w", x=0.5, y=0.5) == pytest.approx(0.00203, abs=3e-6)


@pytest.mark.parametrize(
    ("text", "table", "words"),
    [
        (LOADED, "x,q\n0,1\n0.5,\n1,1\n", "gap: line 3 lacks the value at x = 0.5"),
        (LOADED, "x,q\n0,1\n0.5,NaN\n1,1\n", "gap: line 3"),
        (LOADED, "x,q\n0,1\n#REF!,2\n1,1\n", "line 3 has '#REF!'"),
        (LOADED, "x,q\n0,1\n0.9,1\n", "x runs from 0 to 0.9, which does not cover"),
        (LOADED, "x,q\n0,1\n0,2\n1,1\n", "lines 2 and 3 give different values"),
        (LOADED, "x,q\n0,1\n0,5,2\n1,1\n", "line 3 has 3 cells"),
        (LOADED, "x;q\n0;1.5\n1;1,5\n", "mixed"),
        (LOADED, "x,q\n0,1\n1,2 kN\n", "line 3 has '2 kN'"),
        (LOADED, "x,a,b\n0,1,2\n1,1,2\n", "column ="),
        (LOADED, "t,q\n0,1\n1,1\n", "names a coordinate (x)"),
        (LOADED.replace("q.csv", "Q.cvs"), "", "Did you mean 'q.csv'"),
        (PLANE, "x,y,q\n0,0,1\n0,1,1\n1,1,1\n", "gap: no value at x = 1, y = 0"),
    ],
)
def test_faults_of_a_table_are_named(load, text, table, words):
    with pytest.raises(fd.InputError) as caught:
        load(text, table)
    assert words in str(caught.value)
    assert caught.value.key == "parameters.q"


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(SINE + "#" * limits.FILE_BYTES, id="file"),
        pytest.param("a" + ".a" * 200_000 + " = 1", id="dotted key"),
        pytest.param("a = " + "[" * 5000 + "]" * 5000, id="lists"),
        pytest.param("a = " + "[" * 100 + "]" * 100, id="few lists"),
        pytest.param(SINE.replace("pi²", "(" * 500 + "1" + ")" * 500), id="parentheses"),
        pytest.param(SINE.replace("pi²", "x+" * 20_000 + "1"), id="formula"),
        pytest.param(SINE.replace("u''", "u" + "'" * 13), id="derivative"),
        pytest.param(SINE.replace("pi²", "sum(x/m, m, 1, 1e12)"), id="series"),
        pytest.param(SINE.replace("pi²", "diff(" * 5 + "exp(sin(x*tan(x)))/(2+x)" + ", x, 12)" * 5), id="growth"),
        pytest.param(SINE + "[parameters]\n" + "".join(f'p{k} = "p{k + 1}"\n' for k in range(999)), id="chain"),
        pytest.param(SINE + "[solve]\ncells = 1e12", id="memory"),
    ],
)
def test_limits(load, text):
    with pytest.raises(fd.InputError, match="limit"):
        load(text).solve()


def test_files_that_are_not_problems(tmp_path, cli):
    (tmp_path / "sheet.toml").write_bytes(b"PK\3\4\0\0" + bytes(range(256)))
    (tmp_path / "empty.toml").write_text("# nothing\n")
    for name, words in {
        "sheet.toml": "not text",
        "empty.toml": "nothing",
        "emty.toml": "'empty.toml'",
        "": "read",
    }.items():
        run = cli("solve", tmp_path / name)
        assert run.status == 2
        assert words in run.err


def test_a_table_in_python(tmp_path, monkeypatch):
    # A rope under q = c x sags by c/16 in the middle.
    monkeypatch.chdir(tmp_path)
    (tmp_path / "q.csv").write_text("x,other,q\n0,5,0\n1,5,1\n")

    def rope(path):
        keys = {"unknowns": ["u"], "domain": {"x": [0, 1]}, "report": {"mid": "at(u, x=0.5)"}}
        return fd.Problem(["-u'' = c*q"], {"default": ["u = 0"]}, parameters={"c": 1, "q": {"table": path}}, **keys)

    assert mid(rope("q.csv")) == mid(rope(tmp_path / "q.csv")) == pytest.approx(1 / 16)
    assert fd.sweep(rope("q.csv"), {"c": [16]}, workers=1, out="rows.csv")["mid"] == pytest.approx([1])
    (tmp_path / "q.csv").write_text("x,q\n0,0\n1,2\n")
    with pytest.raises(fd.InputError, match=r"rows\.csv"):
        fd.sweep(rope("q.csv"), {"c": [16]}, workers=1, out="rows.csv")
    with pytest.raises(fd.InputError, match="does not exist"):
        rope("missing.csv")


@pytest.mark.parametrize(
    "text", ["sin(pi*x)", "-2*pi^2*x", "8/pi^3*x", "x^(pi/2)", "(3*pi/4)^x", "pi^x", "x - pi", "3.14159265358*x"]
)
def test_pi_is_printed_by_name(text):
    assert str(Scope(fd.Domain(x=(0, 1)).frame).read(text)) == text
