"""No module imports itself by way of others, not even inside a function or for type checking alone."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import fdsolver

PACKAGE = Path(fdsolver.__file__).parent
# The operators of an expression, such as abs(u), u.diff(x) and repr(u), are methods of the tree's class, and call the
# modules that are built on the tree.
ALLOWED = {
    ("fdsolver.expressions.tree", f"fdsolver.expressions.{name}")
    for name in ("convert", "functions", "operators", "printing", "symbolic")
}


def import_graph(package):
    """Each module of a package, with those of its modules that it imports anywhere."""
    files = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in package.rglob("*.py")
    }
    graph = {}
    for module, path in files.items():
        named = set()
        for statement in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(statement, ast.Import):
                named.update(alias.name for alias in statement.names)
            elif isinstance(statement, ast.ImportFrom):
                assert not statement.level, f"{module} has a relative import"
                for alias in statement.names:
                    submodule = f"{statement.module}.{alias.name}"
                    named.add(submodule if submodule in files else statement.module)
        graph[module] = named & files.keys()
    return graph


def test_the_only_import_circles_are_those_of_the_trees_operators():
    graph = import_graph(PACKAGE)
    for importer, imported in ALLOWED:
        graph.get(importer, set()).discard(imported)
    assert "fdsolver.expressions.tree" in TopologicalSorter(graph).static_order()  # a CycleError names the circle


def test_a_hidden_circle_is_found(tmp_path):
    (package := tmp_path / "sample").mkdir()
    (package / "a.py").write_text("def f():\n    from sample import b\n")
    (package / "b.py").write_text("if TYPE_CHECKING:\n    from sample.a import f\n")
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(package)).prepare()
