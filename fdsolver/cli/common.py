"""The options that the subcommands share."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Protocol

import typer

from fdsolver.errors import FdsolverError, InputError
from fdsolver.files.loading import example_path, load
from fdsolver.structures.base import Model

File = Annotated[Path | None, typer.Argument(metavar="FILE", help="A problem file.", show_default=False)]
Example = Annotated[str | None, typer.Option("--example", metavar="NAME", help="A bundled file, in place of FILE.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter; repeatable.")]
Tol = Annotated[str | None, typer.Option("--tol", metavar="NUMBER", help="The relative tolerance.")]
Cells = Annotated[str | None, typer.Option("--cells", metavar="N[,N...]", help="A fixed grid, in place of --tol.")]
Order = Annotated[int | None, typer.Option("--order", help="The order of the stencils.")]
Scheme = Annotated[str | None, typer.Option("--scheme", help="explicit, funicular, classical, upwind, ...")]
Solver = Annotated[str | None, typer.Option("--solver", help="auto, modal, direct or krylov.")]
Threads = Annotated[int | None, typer.Option("--threads", help="How many threads to use.")]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="PATH", help="Save a picture (.png, .svg or .pdf).")]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="PATH", help="Save the results; the suffix picks the format.")
]


class Printable(Protocol):
    """What a subcommand finds. It prints as text, or as JSON."""

    def to_dict(self) -> Mapping[str, object]: ...


def problem_path(file: Path | None, example: str | None) -> Path:
    """The file that FILE or --example names."""
    if file is not None and example is None:
        return file
    if example is None or file is not None:
        raise InputError("give either a problem file or --example NAME.", "`fdsolver example` lists the names.")
    return example_path(example)


def assignments(texts: Iterable[str] | None, option: str = "--set") -> dict[str, str]:
    """NAME=VALUE pairs as a table."""
    pairs = [text.partition("=") for text in texts or ()]
    for name, sign, value in pairs:
        if not (sign and name.strip() and value.strip()):
            raise InputError(f"{option} {name}{sign}{value} is not an assignment.", f"Write {option} NAME=VALUE.")
    return {name.strip(): value.strip() for name, _, value in pairs}


@contextmanager
def opened(file: Path | None, example: str | None, changes: list[str] | None) -> Iterator[Model]:
    """The problem that the arguments name. Errors raised in the block name its file."""
    path = problem_path(file, example)
    try:
        yield load(path, assignments(changes))
    except FdsolverError as error:
        error.file = error.file or str(path)
        raise


def solve_options(cells: str | None = None, **others: object) -> dict[str, Any]:
    """The options that were given, as keywords of ``solve``."""
    options: dict[str, object] = {name: value for name, value in others.items() if value is not None}
    if cells is not None:
        counts = cells.replace("x", ",").split(",")
        options["cells"] = counts if len(counts) > 1 else cells
    return options


def show(outcome: Printable, as_json: bool, warnings: Iterable[str] = ()) -> None:
    """Print a result on standard output, and its warnings on standard error."""
    print(json.dumps(outcome.to_dict(), allow_nan=False) if as_json else outcome)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
