"""The errors that fdsolver raises. Each states a cause and a remedy."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class FdsolverError(Exception):
    """Base of all errors.

    Attributes
    ----------
    cause, remedy : str
        What went wrong, and what to do about it.
    file, key, pointer : str
        Where it went wrong, if known. The pointer is the formula with a caret under the spot.
    """

    def __init__(self, cause: str, remedy: str = "", *, key: str = "", pointer: str = "") -> None:
        super().__init__(cause)
        self.cause, self.remedy, self.key, self.pointer, self.file = cause, remedy, key, pointer, ""

    def __str__(self) -> str:
        head = ": ".join(part for part in (self.file, self.key, self.cause) if part)
        return "\n".join(part for part in (head, self.pointer, self.remedy) if part)


class InputError(FdsolverError, ValueError):
    """The problem is not stated correctly, or asks for something unsupported. Exit status 2."""


class UnknownNameError(InputError):
    """A name is not among those that may stand there. ``kind`` says what was expected, such as "key" or "name"."""

    kind = name = ""


class NotFiniteError(InputError):
    """A formula gives NaN or infinity."""


class MemoryLimitError(InputError):
    """The work would need more memory than is allowed."""


class UnsuitableSolverError(InputError):
    """The linear solver that was asked for does not fit the operator."""


class SolveError(FdsolverError, RuntimeError):
    """There is no trustworthy answer. Exit status 3."""


class SingularError(SolveError):
    """The problem has no solution, or more than one."""


class ConvergenceError(SolveError):
    """An iteration diverged or stalled."""


class NewtonError(ConvergenceError):
    """Newton's method failed. ``iterate`` holds the vector of unknowns at which it gave up."""

    iterate: Any = None


class ToleranceError(SolveError):
    """The tolerance was not reached. ``solution`` holds the best one found, with its error estimates."""

    solution: Any = None


@contextmanager
def located(key: str) -> Iterator[None]:
    """Attach ``key`` to any of our errors that leaves the block without one."""
    try:
        yield
    except FdsolverError as error:
        error.key = error.key or key
        raise


def suggest(name: object, known: Iterable[str]) -> str:
    """The remedy for a misspelt name.

    >>> suggest("laod", ["load", "x"])
    "Did you mean 'load'?"
    """
    from difflib import get_close_matches

    names = sorted(set(known))
    folded = {other.lower(): other for other in names}
    close = get_close_matches(str(name)[:100].lower(), folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    return f"Choose from: {', '.join(names[:40])}." if names else "Remove it."


def unknown_name(name: str, kind: str, remedy: str) -> UnknownNameError:
    """The error for a name that is not known."""
    error = UnknownNameError(f"unknown {kind} {name!r}.", remedy)
    error.kind, error.name = kind, name
    return error


def check_names(given: Iterable[str], known: Iterable[str], what: str) -> None:
    """Refuse the first of the given names that is not known."""
    names = list(known)
    for name in given:
        if name not in names:
            raise unknown_name(name, what, suggest(name, names))
