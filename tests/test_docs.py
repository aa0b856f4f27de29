"""Run the snippets of the README and of each page of the manual.

The blocks of a page run in order, in one folder and one namespace: Python is executed, a block with a title is saved
under that name, a whole problem in TOML is solved, and each `fdsolver` line of a shell block is run. A line may end in
a comment `# exit N`.
"""

import re
import shlex
import sys
import tomllib
import types
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if re.search(r"^(```(python|toml)|fdsolver )", page.read_text(encoding="utf-8"), re.MULTILINE)
]


def run_line(cli, line):
    words, status = shlex.split(line, comments=True)[1:], re.search(r"#.*\bexit (?:status )?(\d)", line)
    target = words[-1] if words[-2:-1] == [">"] else None
    run = cli(*(words[:-2] if target else words))
    assert run.status == (int(status[1]) if status else 0), (line, run)
    if target:
        Path(target).write_text(run.out, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_snippets_run(page, cli, tmp_path, monkeypatch):
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("snippets")
    monkeypatch.setitem(sys.modules, "snippets", module)
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    assert blocks
    for language, title, text in blocks:
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, str(page), "exec"), vars(module))
        elif language == "toml" and {"unknowns", "model"} & (keys := tomllib.loads(text)).keys():
            if "domain" in keys or "bays" in keys:
                Path("snippet.toml").write_text(text, encoding="utf-8")
                run_line(cli, "fdsolver solve snippet.toml")
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if line.startswith("fdsolver "):
                    run_line(cli, line)
    pyplot.close("all")
