"""The ``fdsolver`` command. Each subcommand has a module of its own."""

from __future__ import annotations

import sys
from importlib import import_module

import typer

from fdsolver.errors import FdsolverError, InputError

# Each of these modules holds a function `command`.
COMMANDS = ("solve", "verify", "converge", "explain", "stencil", "sweep", "example")


def build_app(names: tuple[str, ...] = COMMANDS) -> typer.Typer:
    """The command with these subcommands."""
    app = typer.Typer(
        help="Finite differences for boundary-value problems, with an error estimate on every result.",
        epilog="Exit status: 0 done; 1 claim refuted; 2 bad input; 3 no trustworthy answer.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(lambda: None)
    for name in names:
        app.command(name)(import_module(f"fdsolver.cli.{name}").command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run the command, and turn our errors into one message and an exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:  # loading only the subcommand that was named keeps the start short
        build_app(tuple(name for name in COMMANDS if [name] == arguments[:1]) or COMMANDS)(
            arguments, prog_name="fdsolver"
        )
    except FdsolverError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 3)
    except MemoryError:
        print("error: the memory ran out.\nUse fewer cells or a looser tolerance.", file=sys.stderr)
        sys.exit(3)
