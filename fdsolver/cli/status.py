"""How the command ends: one message and an exit status, whatever went wrong.

Python ends with status 1 after any exception, and here that means "refuted". So nothing may escape, and this module
imports nothing that could fail.
"""

from __future__ import annotations

import errno
import io
import os
import sys
import traceback
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from typing import TextIO, cast

from fdsolver.errors import FdsolverError, InputError

DONE, REFUTED, BAD_INPUT, NO_ANSWER = 0, 1, 2, 3
SIGNALED = 128  # a shell adds the number of the signal that ended a program
INTERRUPTED, PIPE_CLOSED = SIGNALED + 2, SIGNALED + 13


class Output:
    """A standard stream that never raises, so that a full disk or a closed pipe does not cost the files still to save.

    The first ``failure`` is kept, and later text is dropped. A character that the encoding lacks is escaped.
    """

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()  # a stream that the user closed
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        if isinstance(text, str) and (encoding := self._stream.encoding):  # Typer tries bytes, to see them refused
            text = text.encode(encoding, "backslashreplace").decode(encoding)
        self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[[], object]) -> None:
        if self.failure is None:
            try:
                action()
            except OSError as error:
                self.failure = error


def say(text: str) -> None:
    """Print a line on standard error, if that can be done."""
    stream = Output(sys.stderr)
    stream.write(text + "\n")
    stream.flush()


def run(arguments: list[str]) -> int:
    """Run the command in this process, and return its status."""
    out, err = Output(sys.stdout), Output(sys.stderr)
    with redirect_stdout(cast(TextIO, out)), redirect_stderr(cast(TextIO, err)):
        status = _outcome(arguments)
        out.flush()
        err.flush()
    failure = out.failure or err.failure
    if failure is None or status not in (DONE, REFUTED):
        return status
    return _lost_output(failure)


def _outcome(arguments: list[str]) -> int:
    try:
        from fdsolver.cli.app import dispatch

        status = dispatch(arguments)
    except KeyboardInterrupt:
        return INTERRUPTED
    except FdsolverError as error:
        say(f"error: {error}")
        return BAD_INPUT if isinstance(error, InputError) else NO_ANSWER
    except MemoryError:
        say("error: the memory ran out.\nUse fewer cells or a looser tolerance.")
        return NO_ANSWER
    except Exception as error:
        say(f"error: {_unexpected(error)}")
        return NO_ANSWER
    if status is None:
        say("error: the command was aborted.")
        return NO_ANSWER
    return status


def _unexpected(error: Exception) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    if isinstance(error, ImportError):
        remedy = "A library did not load. Check the installation, and any limit on memory."
    elif isinstance(error, OSError):
        remedy = "The system refused. Check the free space, and any limit on files or processes."
    else:
        remedy = "This is a fault of fdsolver. Please report it, with the input."
    where = f"{os.path.basename(place.filename)}, line {place.lineno}"
    return f"unexpected {type(error).__name__} in {where}: {error}\n{remedy}"


def _lost_output(failure: OSError) -> int:
    if failure.errno == errno.EPIPE or (sys.platform == "win32" and failure.errno == errno.EINVAL):
        return PIPE_CLOSED  # the reader has had enough, which needs no message
    say(f"error: cannot write the output: {failure.strerror or failure}.\nMake room, or send it elsewhere.")
    return BAD_INPUT
