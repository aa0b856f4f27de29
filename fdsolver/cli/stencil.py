"""``fdsolver stencil``."""

import json
from typing import Annotated, Any

import typer

from fdsolver import plots, teaching
from fdsolver.cli import common
from fdsolver.errors import InputError, check_names
from fdsolver.support.atomic import check_target, write_text

What = Annotated[
    str,
    typer.Argument(
        metavar="WHAT",
        help="A derivative (0, 1, 2, ...); a molecule (five-point, nine-point, funicular, pucher, biharmonic); "
        'or an operator such as "u_xx + 4*u_yy".',
    ),
]
Offsets = Annotated[str | None, typer.Option("--offsets", metavar="A,B,...", help="Where f is known, as in -1,0,1/2.")]
Compact = Annotated[bool, typer.Option("--compact", help="A compact stencil; the same as --scheme funicular.")]
CompactOffsets = Annotated[
    str | None, typer.Option("--compact-offsets", metavar="A,B,...", help="Where the derivative enters, if not -1,0,1.")
]
Scheme = Annotated[str | None, typer.Option("--scheme", help="explicit or funicular.")]
Ratio = Annotated[
    str | None, typer.Option("--ratio", metavar="NUMBER", help="A molecule's step along y over that along x.")
]
Latex = Annotated[bool, typer.Option("--latex", help="Print LaTeX.")]


def command(
    what: What,
    offsets: Offsets = None,
    order: common.Order = None,
    compact: Compact = False,
    compact_offsets: CompactOffsets = None,
    scheme: Scheme = None,
    ratio: Ratio = None,
    changes: common.Set = None,
    latex: Latex = False,
    as_json: common.Json = False,
    plot: common.Plot = None,
    out: common.Out = None,
) -> None:
    """Derive a stencil: exact weights, Taylor table, leading error and modified wavenumber.

    --out takes .txt, .tex or .json.
    """
    check_names([scheme or "explicit"], ("explicit", "funicular"), "scheme")
    if scheme == "explicit" and (compact or compact_offsets):
        raise InputError("a compact stencil is not explicit.", "Leave --scheme out.")
    compact, on_line = compact or scheme == "funicular", what.strip().replace(".", "").isdigit()
    foreign = (
        {"--ratio": ratio, "--set": changes}
        if on_line
        else {"--offsets": offsets, "--compact-offsets": compact_offsets}
    )
    for option in (option for option, value in foreign.items() if value):
        raise InputError(
            f"{option} does not apply to {'a stencil on a line' if on_line else 'a molecule'}.", "Remove it."
        )
    target = out and check_target(out, (".txt", ".tex", ".json"))
    result: Any
    if on_line:
        result = teaching.stencil(what, offsets, order=order, compact=compact_offsets or compact)
    else:
        parameters = common.assignments(changes)
        result = teaching.molecule(what, order=order, compact=compact, ratio=ratio or 1, parameters=parameters)
    if plot:
        _draw(result, plot)
    if target:
        texts = {".txt": str(result), ".tex": result.to_latex(), ".json": json.dumps(result.to_dict())}
        write_text(target, texts[target.suffix.lower()] + "\n")
    common.show(result.to_latex() if latex and not as_json else result, as_json)


def _draw(result: Any, path: Any) -> None:
    kinds = ["molecule", *["load"] * (len(getattr(result, "load_weights", ())) > 1)]
    if all(value.is_number for value in getattr(result, "operator", {}).values()):
        kinds.append("wavenumber")
    figure, axes = plots.new_figure(len(kinds))
    for kind, ax in zip(kinds, axes):
        result.plot(kind=kind, ax=ax)
    plots.save_figure(figure, path)
