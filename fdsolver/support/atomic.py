"""Writing a file whole or not at all: an interrupt leaves the old one as it was."""

from __future__ import annotations

import os
import shutil
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from fdsolver.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

_temporary: set[Path] = set()
_watchers: list[Callable[[set[Path]], None]] = []
_lock = threading.Lock()


def check_target(path: PathLike, suffixes: Collection[str] = ()) -> Path:
    """The path, if a file can be written there. Call it before long work, so that the work is not lost.

    ``suffixes`` lists the endings that are allowed, in lower case and with their point; by default any is.
    """
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{repr(path)[:60]} is not a file name.", "Give a path.")
    target = Path(os.path.expanduser(path))
    if suffixes and target.suffix.lower() not in suffixes:
        raise InputError(
            f"cannot write {target}: its suffix names no format that is offered here.",
            f"End the name with one of: {', '.join(suffixes)}.",
        )
    try:
        real = Path(os.path.realpath(target))
        if not real.parent.is_dir():
            raise InputError(f"cannot write {target}: there is no folder {real.parent}.", "Create it, or name another.")
        if real.exists() and not real.is_file():
            raise InputError(f"cannot write {target}: it is a folder or a device.", "Name a file.")
        if not os.access(real.parent, os.W_OK | os.X_OK) or (real.exists() and not os.access(real, os.W_OK)):
            raise InputError(f"cannot write {target}: it or its folder is read-only.", "Name another place.")
    except OSError as error:
        raise cannot_write(target, error) from None
    return target


def cannot_write(target: Path, error: OSError) -> InputError:
    """The error for a file that the system would not write."""
    return InputError(
        f"cannot write {target}: {error.strerror or error}.",
        "Check the name and the free space, and close any program that holds the file. An older file is unchanged.",
    )


def watch_temporary_files(watcher: Callable[[set[Path]], None]) -> None:
    """Tell a watcher of the temporary files whenever they change, so that it can remove them if we are killed."""
    _watchers.append(watcher)


def _announce(change: Callable[[Path], None], path: Path) -> None:
    with _lock:
        change(path)
        for watcher in _watchers:
            watcher(set(_temporary))


@contextmanager
def temporary_file(path: Path) -> Iterator[None]:
    """Remove a file when the block ends, if it is still there."""
    try:
        _announce(_temporary.add, path)
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        _announce(_temporary.discard, path)


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the place of ``path`` when the block ends without an exception.

    A link is followed, and an older file's permissions are kept.
    """
    target = check_target(path)
    real = Path(os.path.realpath(target))
    draft = real.with_name(f".fdsolver-{os.urandom(6).hex()}.tmp")
    try:
        with temporary_file(draft):
            with draft.open("xb") as file:
                if real.exists():
                    shutil.copymode(real, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(real)
    except OSError as error:
        raise cannot_write(target, error) from None


def write_text(path: PathLike, text: str) -> None:
    """Write text as UTF-8, atomically."""
    with replacing(path) as file:
        file.write(text.encode("utf-8", "replace"))
