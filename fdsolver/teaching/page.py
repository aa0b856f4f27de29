"""An explanation as one HTML page."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from fdsolver import plots
from fdsolver.plots import pages
from fdsolver.plots.pages import code, heading, paragraph
from fdsolver.teaching import diagrams
from fdsolver.teaching.assembled import Assembled, Sample
from fdsolver.teaching.notation import first_numbers

_DRAWN = 8  # typical rows that get a picture
_UNFOLDED = 400  # characters of a formula that are shown without a click
_SMALL = 12  # unknowns of a matrix that is printed whole
_WIDTH = 13  # inches that a row of pictures may take


@dataclass(frozen=True)
class Commentary:
    """The words that go with a system, in the order of the page. ``results`` is a header and rows, or empty."""

    title: str
    warnings: list[str]
    problem: list[str]
    grid: list[str]
    equations: list[str]
    by_hand: list[str]
    matrix: str
    solver: list[str]
    results: list[list[str]]


def _figure(panels: Sequence[Callable[..., object]], caption: str, size: tuple[float, float]) -> pages.Html:
    columns = min(len(panels), 3, max(1, int(_WIDTH // size[0])))
    figure, axes = plots.new_figure(len(panels), columns, size=size)
    for draw, ax in zip(panels, axes):
        draw(ax=ax)
    return pages.figure(figure, caption)


def _formula(text: str) -> pages.Html:
    return code(text) if len(text) <= _UNFOLDED else pages.details(code(f"{text[:90]} ..."), code(text))


def _panel_size(system: Assembled) -> tuple[float, float]:
    side = min(7.5, max(5.0, 0.7 * len(system.system.space.axes[0].nodes)))
    return (7.5, 1.5) if len(system.axes) == 1 else (side, 0.9 * side)


def _sample(system: Assembled, sample: Sample, equation: str, drawn: bool) -> Iterator[pages.Html]:
    row, unknown = sample.row, system.unknowns[sample.row]
    yield heading(f"{sample.place.capitalize()}: row {row}, of {unknown.name}", 3)
    role, where = system.role(row), f", at {system.where(row)}" if unknown.point else ""
    stated = [part for formula in sample.formulas for part in (" ", _formula(formula))]
    yield pages.tag("div", f"{role[:1].upper()}{role[1:]}{where}{':' if stated else '.'}", *stated)
    if len(sample.terms) > 1:
        yield pages.table(["term", "becomes"], [[_formula(term), _formula(written)] for term, written in sample.terms])
    yield pages.tag("div", "As assembled: ", _formula(equation), class_="table")
    read = [system.unknowns[column] for column in system.row(row)]
    panels = dict.fromkeys(
        (u.field, u.point[2] if len(u.point) == 3 else None) for u in read if u.point and not u.slopes
    )
    if drawn and panels:
        draws = [partial(diagrams.stencil, system, row, field, layer=layer) for field, layer in list(panels)[:4]]
        caption = "Weights of end slopes are not drawn." if any(u.slopes for u in read) else ""
        yield _figure(draws, caption, _panel_size(system))


def build_page(system: Assembled, words: Commentary) -> str:
    """The problem, its grid, typical rows, all rows, the matrix, the modes and the solver."""
    equations = words.equations
    width, height = _panel_size(system)
    parts = [pages.tag("p", warning, class_="bad") for warning in words.warnings]
    parts += [
        heading("The problem"),
        pages.bullets(_formula(line.strip()) for line in words.problem),
    ]
    parts += [heading("The grid"), *map(paragraph, words.grid)]
    grids = [partial(diagrams.grid, system, layer=layer) for layer in diagrams.layers(system)[:6]]
    parts += [_figure(grids, "The nodes and their numbers.", (width + 1.3, height)), heading("Typical rows")]
    for k, sample in enumerate(system.samples):
        parts += _sample(system, sample, equations[sample.row], k < _DRAWN and system.unknowns[sample.row].field == 0)

    rows = [
        [row, u.name, system.where(row).replace(" = ", "\xa0=\xa0"), system.role(row), _formula(equations[row])]
        for row, u in enumerate(system.unknowns)
    ]
    listing = pages.table(["row", "unknown", "place", "stands for", "equation"], rows)
    parts += [
        heading("All equations"),
        listing if len(rows) <= 50 else pages.details(f"Show {len(rows)} rows", listing),
    ]

    if words.by_hand:
        parts += [heading("By hand"), pages.tag("pre", "\n".join(words.by_hand), style="overflow-x: auto")]
    parts += [heading("The matrix"), paragraph(words.matrix)]
    parts.append(_figure([partial(diagrams.matrix, system)], "White places hold zero.", (5.8, 4.8)))
    if len(rows) <= _SMALL:
        entries = [system.row(row) for row in range(len(rows))]
        body = [[k, *(row.get(column) for column in range(len(rows))), system.rhs[k]] for k, row in enumerate(entries)]
        parts.append(pages.table(["row", *(unknown.name for unknown in system.unknowns), "right side"], body))

    sentence, by_axis, whole = system.spectrum
    parts += [heading("The modes"), paragraph(sentence)]
    listed = system.spectrum.eigenvalues().items()
    parts.append(pages.bullets(f"Eigenvalues {name}: {first_numbers(values, 12)}" for name, values in listed))
    if by_axis:
        draws = [partial(diagrams.axis_modes, system, axis, modes) for axis, modes in enumerate(by_axis.values())]
        parts.append(_figure(draws, "The lowest modes, with the conditions of both ends built in.", (4.8, 3.6)))
    if whole:
        parts.append(_figure([partial(diagrams.mode, system, *pair) for pair in whole], "", (3.6, 3.0)))

    parts += [heading("The solver"), *map(paragraph, words.solver)]
    if results := words.results:
        parts.append(pages.table(results[0], results[1:]))
    return pages.page(words.title, *parts)
