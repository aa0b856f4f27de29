"""Limits on input, far above real use, so that a slip is refused at once and cannot exhaust the machine."""

from __future__ import annotations

import os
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
EIGENVALUES = 500
EXPLAINED_UNKNOWNS = 2_000


def memory_bytes() -> float:
    """The memory that one solve may plan for: FDSOLVER_MEMORY_GB, or else 80% of the machine's or container's."""
    if setting := os.environ.get("FDSOLVER_MEMORY_GB"):
        try:
            return float(setting) * 1e9
        except ValueError:
            raise InputError(f"FDSOLVER_MEMORY_GB is {setting!r}.", "Set it to a number, or unset it.") from None
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return 8e9
    try:
        return 0.8 * min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return 0.8 * total


def check_memory(needed: float, what: str) -> None:
    """Refuse work whose estimated memory, in bytes, is past the limit."""
    if needed > 1e8 and needed > (limit := memory_bytes()):
        raise MemoryLimitError(
            f"{what} would need about {needed / 1e9:.3g} GB of memory, and the limit is {limit / 1e9:.3g} GB.",
            "Use fewer cells, or give tol and let the grid be chosen. FDSOLVER_MEMORY_GB sets the limit.",
        )
