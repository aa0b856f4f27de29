"""``python -m validation``, on made-up studies."""

import sys
from types import SimpleNamespace

import pytest

from fdsolver import plots
from validation.__main__ import main
from validation.study import Check, Erratum, Study, Table


def plant(monkeypatch, name, study):
    monkeypatch.setitem(sys.modules, f"validation.{name}", SimpleNamespace(study=study))


def made_up(measured):
    table, slip = Table("values", ["a"], [[0.123456789]]), Erratum("eq. |2|", "<b>", "1", "why")
    figures = {"picture": plots.new_figure(size=(1, 1))[0]}
    return lambda: Study("A & B", "source", "summary", [Check("gap", measured, 1e-6)], [table], [slip], figures)


@pytest.mark.parametrize(("measured", "status"), [(1e-7, 0), (1e-5, 1), (float("nan"), 1)])
def test_the_exit_status_follows_the_checks(monkeypatch, tmp_path, capsys, measured, status):
    plant(monkeypatch, "catenoid", made_up(measured))
    monkeypatch.chdir(tmp_path)
    assert main(["catenoid", "--markdown"]) == status
    page = (tmp_path / "output/validation.html").read_text()
    assert all(text in page for text in ("A &amp; B", "&lt;b&gt;", "0.1234568", "data:image/png"))
    assert ("FAILED" in page) == bool(status)
    assert r"| eq. \|2\| | &lt;b> | 1 |" in capsys.readouterr().out


def test_a_study_that_breaks_off_fails_and_the_others_run(monkeypatch, tmp_path, capsys):
    plant(monkeypatch, "catenoid", lambda: 1 / 0)
    plant(monkeypatch, "paraboloid", made_up(0))
    assert main(["catenoid", "paraboloid", "--out", str(tmp_path / "r.html")]) == 1
    assert "passed  A & B" in capsys.readouterr().out
    assert "ZeroDivisionError" in (tmp_path / "r.html").read_text()


def test_a_misspelt_name(capsys):
    assert main(["catenod"]) == 2
    assert "Did you mean 'catenoid'?" in capsys.readouterr().err
