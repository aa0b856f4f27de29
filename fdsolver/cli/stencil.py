"""``fdsolver stencil``."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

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
        'an operator such as "u_xx + 4*u_yy"; or an equation in time such as "u_t = a*u_xx".',
    ),
]
Offsets = Annotated[str | None, typer.Option("--offsets", metavar="A,B,...", help="Where f is known, as in -1,0,1/2.")]
Compact = Annotated[bool, typer.Option("--compact", help="A compact stencil; the same as --scheme funicular.")]
CompactOffsets = Annotated[
    str | None, typer.Option("--compact-offsets", metavar="A,B,...", help="Where the derivative enters, if not -1,0,1.")
]
Scheme = Annotated[str | None, typer.Option("--scheme", help="explicit or funicular; in time, central or upwind.")]
Stepper = Annotated[
    str | None, typer.Option("--stepper", help="forward-euler, backward-euler, crank-nicolson or leapfrog.")
]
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
    stepper: Stepper = None,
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
    target = out and check_target(out, (".txt", ".tex", ".json"))
    if "=" in what:
        unfit = {"--offsets": offsets, "--order": order, "--compact": compact or compact_offsets, "--ratio": ratio}
        _refuse(unfit, "an equation in time")
        result = teaching.stencil(what, stepper=stepper, scheme=scheme, parameters=common.assignments(changes))
    else:
        _refuse({"--stepper": stepper}, "a stencil in space")
        check_names([scheme or "explicit"], ("explicit", "funicular"), "scheme")
        if scheme == "explicit" and (compact or compact_offsets):
            raise InputError("a compact stencil is not explicit.", "Leave --scheme out.")
        compact = compact or scheme == "funicular"
        if what.strip().replace(".", "").isdigit():
            _refuse({"--ratio": ratio, "--set": changes}, "a stencil on a line")
            result = teaching.stencil(what, offsets, order=order, compact=compact_offsets or compact)
        else:
            _refuse({"--offsets": offsets, "--compact-offsets": compact_offsets}, "a molecule")
            parameters = common.assignments(changes)
            result = teaching.molecule(what, order=order, compact=compact, ratio=ratio or 1, parameters=parameters)
    if plot and "=" in what:
        figure, (ax,) = plots.new_figure(1)
        result.plot(ax=ax)
        plots.save_figure(figure, plot)
    elif plot:
        _draw(result, plot)
    if target:
        texts = {".txt": str(result), ".tex": result.to_latex(), ".json": json.dumps(result.to_dict())}
        write_text(target, texts[target.suffix.lower()] + "\n")
    if latex and not as_json:
        print(result.to_latex())
    else:
        common.show(result, as_json)


def _refuse(options: Mapping[str, object], subject: str) -> None:
    for option, value in options.items():
        if value:
            raise InputError(f"{option} does not apply to {subject}.", "Remove it.")


def _draw(result: "teaching.Stencil | teaching.Molecule", path: Path) -> None:
    kinds = ["molecule"]
    if len(getattr(result, "load_weights", ())) > 1:
        kinds.append("load")
    if all(value.is_number for value in getattr(result, "operator", {}).values()):
        kinds.append("wavenumber")
    figure, axes = plots.new_figure(len(kinds))
    for kind, ax in zip(kinds, axes):
        result.plot(kind=kind, ax=ax)
    plots.save_figure(figure, path)
