"""The ``fdsolver`` command. Each subcommand has a module of its own."""

from __future__ import annotations

import sys
from functools import partial

from fdsolver.cli.status import run


def main(arguments: list[str] | None = None) -> None:
    """Run the command, and exit with its status.

    Given ``arguments``, it runs in this process. As a program it reads ``sys.argv``, and runs under a supervisor.
    """
    if arguments is not None:
        sys.exit(run(arguments))
    from fdsolver.cli.supervisor import supervise

    sys.exit(supervise(partial(run, sys.argv[1:])))
