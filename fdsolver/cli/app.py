"""The command's parser."""

from importlib import import_module
from typing import Annotated

import typer

import fdsolver

# Each of these modules holds a function `command`.
COMMANDS = ("solve", "verify", "converge", "explain", "stencil", "relax", "sweep", "example")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fdsolver {fdsolver.__version__}")
        raise typer.Exit


Version = Annotated[bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")]


def _options(version: Version = False) -> None:
    pass


def build_app(names: tuple[str, ...] = COMMANDS) -> typer.Typer:
    """The command with these subcommands."""
    app = typer.Typer(
        help="Finite differences for boundary-value problems, with an error estimate on every result.",
        epilog="Exit status: 0 done; 1 claim refuted; 2 bad input or lost output; 3 no trustworthy answer.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for name in names:
        app.command(name)(import_module(f"fdsolver.cli.{name}").command)
    return app


def dispatch(arguments: list[str]) -> int | None:
    """Run a subcommand, and return its status; None if Typer gave up with the status that we keep for "refuted"."""
    names: tuple[str, ...] = COMMANDS
    if arguments and arguments[0] in (*COMMANDS, "--version"):  # loading only what was named keeps the start short
        names = tuple(name for name in COMMANDS if name == arguments[0])
    try:
        build_app(names)(arguments, prog_name="fdsolver")
    except SystemExit as stop:
        chosen = isinstance(stop.__context__, typer.Exit)  # by a subcommand
        if isinstance(stop.code, int) and (chosen or stop.code != 1):
            return stop.code
    return None
