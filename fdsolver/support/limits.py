"""Limits on input, far above real use, so that a slip is refused at once and cannot exhaust the machine."""

from __future__ import annotations

import ctypes
import os
import sys
from pathlib import Path

from fdsolver.errors import InputError, MemoryLimitError

FILE_BYTES = 1_000_000
TABLE_BYTES = 10_000_000
FORMULA_CHARACTERS = 20_000
NESTING = 60
EXPRESSION_DEPTH = 150
EXPRESSION_NODES = 30_000
DERIVATIVE_ORDER = 12
STENCIL_ORDER = 64
SERIES_TERMS = 1_000_000
STEPS = 1_000_000  # equal steps in time
EIGENVALUES = 500
EXPLAINED_UNKNOWNS = 2_000

_MEMORY_SHARE = 0.8  # the rest is left to the system and to what the estimates miss
_UNKNOWN_MEMORY = 1e10  # bytes assumed where the system does not tell
_ALWAYS_FITS = 1e8  # bytes for which it is not worth asking the system


def memory_bytes() -> float:
    """The memory that one solve may plan for: FDSOLVER_MEMORY_GB, or else 80% of the machine's or container's."""
    if setting := os.environ.get("FDSOLVER_MEMORY_GB"):
        try:
            return float(setting) * 1e9
        except ValueError:
            raise InputError(f"FDSOLVER_MEMORY_GB is {setting!r}.", "Set it to a number, or unset it.") from None
    return _MEMORY_SHARE * (_installed_memory() or _UNKNOWN_MEMORY)


def _installed_memory() -> int | None:
    if sys.platform == "win32":
        status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
        return status.total_physical if ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.pointer(status)) else None
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return None
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


class _MemoryStatus(ctypes.Structure):
    """Windows's MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("other_sizes", ctypes.c_uint64 * 6),
    )


def check_memory(needed: float, what: str) -> None:
    """Refuse work whose estimated memory, in bytes, is past the limit."""
    if needed > _ALWAYS_FITS and needed > (limit := memory_bytes()):
        raise MemoryLimitError(
            f"{what} would need about {needed / 1e9:.3g} GB of memory, and the limit is {limit / 1e9:.3g} GB.",
            "Use fewer cells, or give tol and let the grid be chosen. FDSOLVER_MEMORY_GB sets the limit.",
        )
