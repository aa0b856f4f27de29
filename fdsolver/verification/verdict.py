"""`verify`, and the verdict that it returns."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

from fdsolver.bvp.reading.report import as_table
from fdsolver.errors import InputError
from fdsolver.expressions.convert import FormulaLike
from fdsolver.expressions.tree import Expr
from fdsolver.plots import pages
from fdsolver.results.solution import Solution
from fdsolver.structures.base import Model, problem_of
from fdsolver.verification.checks import FAILS, HOLDS, UNDECIDED, Check, finite, place_text
from fdsolver.verification.comparison import Comparison
from fdsolver.verification.judging import judge
from fdsolver.verification.parameters import Findings, read_pins, try_other_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERDICT_FORMAT = 1


def verify(
    problem: Model,
    claim: Mapping[str, FormulaLike] | None = None,
    *,
    pin: str | Expr | Collection[str | Expr] | bool = (),
    **options: object,
) -> Verdict:
    """Judge claimed formulas, series or printed numbers.

    A formula for an unknown is substituted into each equation and condition. Every claim is also compared with the
    numerical solution, whose tolerance is lowered until it can tell, unless a tolerance or a grid is given.
    A formula that holds is then tried at other values of the problem's parameters that it uses.

    Parameters
    ----------
    problem : Problem or structure
    claim : dict
        A formula for a field; for a result, a formula or a number in quotes, which is judged to its written digits.
        By default the problem's own ``claim``.
    pin : names, or True for all
        The parameters that keep their stated values, because the claim is meant only for those.
    **options
        Those of `Problem.solve`.

    Examples
    --------
    >>> import fdsolver as fd
    >>> keys = {"unknowns": ["u"], "domain": {"x": (0, 1)}, "parameters": {"q": 1}}
    >>> rope = fd.Problem(["-u'' = q"], {"default": ["u = 0"]}, **keys)
    >>> fd.verify(rope, {"u": "q*x*(1 - x)/2"}).status, fd.verify(rope, {"u": "q*x*(1 - x)"}).status
    ('confirmed', 'refuted')
    >>> slip = {"u": "q^2*x*(1 - x)/2"}
    >>> fd.verify(rope, slip).status, fd.verify(rope, slip, pin="q").status
    ('refuted', 'confirmed')
    """
    pinned = read_pins(problem_of(problem), pin)
    claims = dict(problem.claim if claim is None else as_table(claim, "claim"))
    if not claims:
        raise InputError("there is no claim to judge.", 'Add [claim], with u = "formula" or a result\'s "digits".')
    stated = judge(problem, claims, options)
    status, others = stated.status, Findings()
    if status == "confirmed":
        others = try_other_values(problem, claims, options, pinned, stated.solves)
        if others.refutation:
            status = "refuted"
        elif any(check.status == UNDECIDED for check in others.checks):
            status = "undecided"
    values, shown = others.refutation or ({}, stated)
    checks = sorted([*stated.checks, *others.checks], key=lambda check: (FAILS, UNDECIDED, HOLDS).index(check.status))
    warnings = [*stated.warnings, *others.warnings]
    return Verdict(status, checks, warnings, stated.solution, problem.title, shown.comparisons, others.tried, values)


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """The judgment on a claim: ``status`` is "confirmed", "refuted" or "undecided", and ``checks`` says why.

    It is true only if confirmed. ``solution`` is the numerical solution at the stated values, or None if there is
    none. ``tried`` lists the other values of the parameters at which the claim was decided.
    """

    status: str
    checks: list[Check]
    warnings: list[str]
    solution: Solution | None
    title: str = ""
    _comparisons: list[Comparison] = field(default_factory=list)
    tried: list[dict[str, float]] = field(default_factory=list)
    _compared_at: dict[str, float] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return self.status == "confirmed"

    def to_dict(self) -> dict[str, object]:
        """What ``fdsolver verify --json`` prints."""
        checks = [
            asdict(check) | {key: finite(getattr(check, key)) for key in ("difference", "error", "right")}
            for check in self.checks
        ]
        found = {"verdict": self.status, "checks": checks, "tried": self.tried, "warnings": self.warnings}
        return {"format": VERDICT_FORMAT, **found}

    def rows(self) -> tuple[list[str], list[list[object]]]:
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

        finding = f"The claim is {self.status}" + (f" at {place_text(self._compared_at)}" if self._compared_at else "")
        return draw_verdict(": ".join(filter(None, [self.title, finding])), self.checks, self._comparisons)
