"""The code that recomputes the reference tables: its independence, its values and its command."""

import ast
import math
import sys
from pathlib import Path

import pytest

from validation import references, study
from validation.references import circular_plate, plate, shallow_shell, tables
from validation.references.__main__ import main

ALLOWED = ("numpy", "scipy", "mpmath", "fdsolver.series", "validation.references", "validation.study")
DATA = Path(study.__file__).parent / "data"


def imported(path):
    """The modules that a file imports, anywhere but for its type checker."""
    statements = [node for node in ast.parse(path.read_text("utf-8")).body if not for_type_checker(node)]
    for node in (node for statement in statements for node in ast.walk(statement)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names)


def for_type_checker(node):
    return isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"


def test_the_references_import_nothing_of_the_solver():
    """An import contract keeps ``fdsolver.series`` itself clear of it."""
    paths = [*Path(references.__file__).parent.rglob("*.py"), Path(study.__file__)]
    names = {name for path in paths for name in imported(path) if name.split(".")[0] not in sys.stdlib_module_names}
    assert "mpmath" in names
    assert [name for name in names if not any(f"{name}.".startswith(f"{root}.") for root in ALLOWED)] == []


def test_every_table_is_recomputed_but_the_one_that_is_only_printed():
    assert {path.name for path in DATA.iterdir()} - set(tables.TABLES) == {"catenoid_steps.csv"}


@pytest.mark.parametrize("name", tables.TABLES)
def test_the_stored_numbers_come_back(name):
    entries = tables.recompute(name)
    assert len(entries) >= len(study.read_data(name))
    assert [entry for entry in entries if not entry.agrees] == []


def test_galerkin_under_a_small_load_is_the_double_series():
    found = shallow_shell.SineGalerkin(2, 16).solve(shallow_shell.UNLOADED, q=1e-7).sag / 1e-7
    linear = shallow_shell.linear_series(2).evaluate("w", 0, 0) / shallow_shell.THICKNESS / shallow_shell.LOAD
    assert found == pytest.approx(linear, rel=1e-6)


def test_the_clamped_square_is_taylor_and_govindjees():
    square = plate.ClampedPlate(1, 1)
    assert square.evaluate("w", x=0.5, y=0.5) == pytest.approx(1.26531909e-3, rel=1e-8)
    assert square.evaluate("m_x", x=0, y=0.5) == pytest.approx(-5.13337648e-2, rel=1e-7)


def test_the_kelvin_sum_leaves_the_rim_free_of_moment():
    assert circular_plate.converged("Mr", circular_plate.RIM, 0.4) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("stored", "recomputed", "text"),
    [
        ("1.25", 1.254, "1.25"),
        ("1.25", 1.256, "1.26"),
        ("-3.13e-4", -3.2e-4, "-3.20e-04"),
        ("0", 1e-6, "1e-06"),
        ("inf", math.inf, "inf"),
        ("inf", 5.0, "5"),
        ("1.0", math.nan, "nan"),
    ],
)
def test_a_number_agrees_only_to_its_last_digit(stored, recomputed, text):
    entry = tables.Entry(0, "value", stored, stored, recomputed)
    assert (entry.text, entry.agrees) == (text, text == stored)


def test_the_command_writes_a_table_as_it_is_stored(tmp_path):
    assert main(["nagy_terms.csv", "--write", str(tmp_path / "new")]) == 0
    assert (tmp_path / "new/nagy_terms.csv").read_text() == (DATA / "nagy_terms.csv").read_text()


def test_the_command_names_a_number_that_differs(monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(tables.TABLES, "nagy_sags.csv", lambda row: {"linear": 1.949929})
    assert main(["nagy_sags.csv", "--write", str(tmp_path)]) == 1
    assert "line 3, linear: stored 1.291678, recomputed 1.949929; FAILED" in capsys.readouterr().out
    assert "1,1.949929,1.711165" in (tmp_path / "nagy_sags.csv").read_text()


def test_the_command_refuses_an_unknown_table(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["nagy.csv"])
    assert "nagy_sags.csv" in capsys.readouterr().err
