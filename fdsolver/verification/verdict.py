"""What `verify` returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from fdsolver.plots import pages

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERDICT_FORMAT = 1
HOLDS, FAILS, UNDECIDED = "holds", "fails", "undecided"


def finite(value: float | None) -> float | None:
    """A number as JSON can hold it."""
    return float(value) if value is not None and math.isfinite(value) else None


def place_text(place: Mapping[str, float]) -> str:
    """A point in words."""
    return ", ".join(f"{name} = {x:.6g}" for name, x in place.items())


@dataclass(frozen=True)
class Check:
    """One test of a claim.

    Attributes
    ----------
    subject : str
        The equation, the condition, or the name of what was compared with the numerical solution.
    kind : {"equation", "condition", "series", "field", "number"}
    status : {"holds", "fails", "undecided"}
    detail : str
        The finding in words.
    difference, error, right : float or None
        The residual, or the claim minus the right value; its uncertainty; and the right value.
    place : dict
        Where the difference is largest.
    """

    subject: str
    kind: str
    status: str
    detail: str
    difference: float | None = None
    error: float | None = None
    right: float | None = None
    place: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """The judgment on a claim: ``status`` is "confirmed", "refuted" or "undecided", and ``checks`` says why.

    It is true only if confirmed. ``solution`` is the numerical solution, or None if there is none.
    """

    status: str
    checks: list[Check]
    warnings: list[str]
    solution: Any
    title: str = ""
    _comparisons: list[Any] = field(default_factory=list)

    def __bool__(self) -> bool:
        return self.status == "confirmed"

    def to_dict(self) -> dict[str, Any]:
        """What ``fdsolver verify --json`` prints."""
        checks = [
            asdict(check) | {key: finite(getattr(check, key)) for key in ("difference", "error", "right")}
            for check in self.checks
        ]
        return {"format": VERDICT_FORMAT, "verdict": self.status, "checks": checks, "warnings": self.warnings}

    def rows(self) -> tuple[list[str], list[list[Any]]]:
        """The checks as column names and rows."""
        names = ["status", "subject", "detail", "difference", "error", "right"]
        return names, [[getattr(check, name) for name in names] for check in self.checks]

    def __repr__(self) -> str:
        lines = [f"  {check.status:<9}  {check.subject}: {check.detail}" for check in self.checks]
        return "\n".join([f"The claim is {self.status}.", *lines])

    def _repr_html_(self) -> str:
        style = {HOLDS: "good", FAILS: "bad", "confirmed": "good", "refuted": "bad"}
        rows = [(pages.tag("span", c.status, class_=style.get(c.status)), c.subject, c.detail) for c in self.checks]
        return pages.join(
            pages.paragraph("The claim is ", pages.tag("strong", self.status, class_=style.get(self.status)), "."),
            pages.table(["", "Check", "Finding"], rows),
            pages.bullets(self.warnings) if self.warnings else None,
        )

    def plot(self) -> Figure:
        """A figure of each claimed field, the numerical one and their difference, and of the claimed numbers."""
        from fdsolver.verification.pictures import draw_verdict

        return draw_verdict(self)
