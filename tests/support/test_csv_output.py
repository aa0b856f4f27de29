"""Excel reads a CSV file as UTF-8 only if it starts with the byte order mark."""

import codecs

from fdsolver.support.csv_output import write_csv


def test_only_a_table_that_needs_the_mark_gets_it(tmp_path):
    path = tmp_path / "a.csv"
    write_csv(path, ["x", "u"], iter([[0.5, 1]]))
    assert path.read_bytes() == b"x,u\n0.5,1\n"
    write_csv(path, ["x", "σ"], iter([[0.5, 1]]))
    assert path.read_bytes() == codecs.BOM_UTF8 + "x,σ\n0.5,1\n".encode()
    write_csv(path, ["note"], [["a"]] * 10_000 + [["σ"]])
    assert path.read_bytes() == codecs.BOM_UTF8 + ("note\n" + "a\n" * 10_000 + "σ\n").encode()
