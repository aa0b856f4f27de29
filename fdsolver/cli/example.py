"""``fdsolver example``."""

from typing import Annotated

import typer

from fdsolver.files.loading import EXAMPLES, example_path


def command(name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The file to print.")] = None) -> None:
    """List the bundled problem files, or print one to start from."""
    if name is not None:
        print(example_path(name).read_text(encoding="utf-8"), end="")
        return
    paths = sorted(EXAMPLES.glob("*.toml"))
    width = max(len(path.stem) for path in paths)
    for path in paths:
        summary = path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
        print(f"{path.stem:<{width}}  {summary}")
