"""Pictures of an assembled system: its grid, its rows, its matrix and its modes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fdsolver import plots
from fdsolver.assembly.patches.space import PatchSpace
from fdsolver.plots.figures import axes_for
from fdsolver.solvers.modal.modes import Modes
from fdsolver.support.arrays import Array, largest
from fdsolver.teaching.assembled import Assembled, Unknown
from fdsolver.teaching.notation import decimal
from fdsolver.teaching.pictures import draw_atoms, font_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = {
    "equation": ("equation", "o", plots.COLORS[0]),
    "value": ("given value", "s", plots.COLORS[1]),
    "condition": ("other condition", "D", plots.COLORS[2]),
    "global": ("unknown number", "^", plots.COLORS[3]),
    "outside": ("outside the shape", "x", "0.6"),
}
_NUMBERED = 400  # more nodes than this are drawn without their numbers


def _position(unknown: Unknown) -> tuple[float, float]:
    """Where a node is drawn in the plane."""
    return unknown.point[0], unknown.point[1] if len(unknown.point) > 1 else 0.0


def _nodal(system: Assembled, field: int, layer: float | None) -> dict[int, Unknown]:
    """The nodal values of a field by column; with three axes, those in one layer."""
    return {
        column: unknown
        for column, unknown in enumerate(system.unknowns)
        if unknown.field == field and unknown.point and not unknown.slopes and unknown.point[2:] in ((), (layer,))
    }


def layers(system: Assembled) -> list[float | None]:
    """The places of the nodes along a third axis; one None if there is no such axis."""
    return [*sorted({u.point[2] for u in system.unknowns if len(u.point) == 3})] or [None]


def _plan(system: Assembled, ax: Axes | None, title: str, layer: float | None) -> Axes:
    """Axes with the grid's lines, and the outline of a cut shape."""
    ax, space = axes_for(ax), system.system.space
    x, y = space.axes[0].nodes, space.axes[1].nodes if len(space.axes) > 1 else np.zeros(1)
    if isinstance(space, PatchSpace):
        ax.plot(*space.patches.outlines().T, color="0.6", linewidth=0.8, zorder=0)
        ax.margins(0.05)
        ax.set_aspect("equal" if 1 / 2.5 < np.ptp(x) / np.ptp(y) < 2.5 else "auto")
        return plots.label(ax, space.names[0], space.names[1], title)
    ax.hlines(y, x[0], x[-1], color="0.82", linewidth=0.8, zorder=0)
    ax.set_xlim(x[0] - 0.7 * np.diff(x).mean(), x[-1] + 0.7 * np.diff(x).mean())
    if len(y) == 1:
        ax.set(ylim=(-1, 1), yticks=[])
        return plots.label(ax, space.names[0], title=title)
    ax.vlines(x, y[0], y[-1], color="0.82", linewidth=0.8, zorder=0)
    ax.set_ylim(y[0] - 0.7 * np.diff(y).mean(), y[-1] + 0.7 * np.diff(y).mean())
    if system.statement.frame.system != "polar" and 1 / 2.5 < np.ptp(x) / np.ptp(y) < 2.5:
        ax.set_aspect("equal")
    fine = np.meshgrid(np.linspace(x[0], x[-1], 300), np.linspace(y[0], y[-1], 300), indexing="ij")
    inside = space.contains((*fine, *([] if layer is None else [np.full((300, 300), layer)])))
    if inside is not None and inside.any() and not inside.all():
        ax.contour(*fine, inside * 1.0, [0.5], colors="0.3", linewidths=1.0, zorder=1)
    suffix = "" if layer is None else f", at {space.names[2]} = {layer:.4g}"
    return plots.label(ax, space.names[0], space.names[1], title + suffix)


def _font(ax: Axes, points: list[tuple[float, float]], letters: int) -> float:
    """A font size at which labels on these points stay apart."""
    spans = np.array([np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())])
    places = np.reshape(points, (-1, 2)) / (spans[0] if ax.get_aspect() == 1 else spans) * [1, 0.3 * letters + 0.5]
    gaps = np.abs(places[:, None] - places).max(axis=2)
    return font_for(ax, 1 / gaps[gaps > 0].min(initial=0.2), letters)


def grid(system: Assembled, ax: Axes | None, layer: float | None = None) -> Axes:
    """The numbered nodes, marked by what the first unknown's row says there."""
    layer = layers(system)[len(layers(system)) // 2] if layer is None else layer
    ax, nodes = _plan(system, ax, "Nodes", layer), _nodal(system, 0, layer)
    for kind, (name, marker, color) in _KINDS.items():
        if points := [_position(unknown) for column, unknown in nodes.items() if system.kind(column) == kind]:
            x, y = np.transpose(points)
            ax.plot(x, y, marker=marker, linestyle="", color=color, markersize=5, label=name)
    numbers: dict[tuple[float, float], list[str]] = {}
    for unknown in nodes.values() if len(nodes) <= _NUMBERED else ():
        numbers.setdefault(_position(unknown), []).append(str(unknown.node))
    font = min(9, _font(ax, list(numbers), 4))
    for point, listed in numbers.items():
        for k, number in enumerate(listed):  # the numbers of a doubled node stand around it
            if len(listed) > 2:
                right, up = divmod(k, 2)
            else:
                right = up = 1 if len(listed) == 1 else k
            offset = (5 * right - 2.5, 5 * up - 2.5)
            across, upward = "left" if right else "right", "bottom" if up else "top"
            ax.annotate(number, point, offset, textcoords="offset points", size=font, ha=across, va=upward)
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize=8, frameon=False, handletextpad=0.2)
    return ax


def stencil(system: Assembled, row: int, field: int, ax: Axes | None, layer: float | None = None) -> Axes:
    """The weights that one row gives to the nodal values of one field."""
    own = system.unknowns[row]
    layer = (own.point[2] if len(own.point) == 3 else layers(system)[0]) if layer is None else layer
    nodes, weights = _nodal(system, field, layer), dict[tuple[float, float], list[float]]()
    for column, weight in system.row(row).items():
        if column in nodes:
            weights.setdefault(_position(nodes[column]), []).append(weight)
    size = max((abs(w) for listed in weights.values() for w in listed), default=1.0)
    unit = 1.0 if 0.1 <= size < 1000 else 10.0 ** np.floor(np.log10(size))
    title = f"Row {row}: weights of {system.layout.names[field]}" + (f", in units of {unit:g}" if unit != 1 else "")
    ax = _plan(system, ax, title, layer)
    atoms = [
        (
            *point,
            max(listed, key=abs),
            "\n".join(decimal(round(w / unit, 4), 4 if abs(w) > unit else 2) for w in listed),
        )
        for point, listed in weights.items()
    ]
    center = _position(own) if own.point and own.point[2:] in ((), (layer,)) else None
    if center:
        ax.plot(*center, "o", color="0.15", markersize=5)
    letters = max((len(line) for atom in atoms for line in atom[3].split()), default=1)
    across = len(system.system.space.axes[0].nodes) + 0.4
    if across > 8 and len(system.axes) > 1 and atoms:  # show only the part of the grid that the row reads
        places = np.array([*weights, *filter(None, [center])])
        spans = np.array([np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())])
        share = min(1.0, max(np.ptp(places, axis=0) / spans) + 2.5 / across)
        middle = (places.min(axis=0) + places.max(axis=0)) / 2
        ax.set_xlim(*(middle[0] + share * spans[0] * np.array([-0.5, 0.5])))
        ax.set_ylim(*(middle[1] + share * spans[1] * np.array([-0.5, 0.5])))
    draw_atoms(ax, atoms, _font(ax, list(weights), letters), center)
    return ax


def matrix(system: Assembled, ax: Axes | None) -> Axes:
    """Where the entries are, colored by their size against the largest of their row and block."""
    ax, starts, size = axes_for(ax), system.layout.starts, system.layout.size
    values = np.full((size, size), np.nan, np.float32)
    for row in range(size):
        entries = system.row(row)
        values[row, list(entries)] = list(entries.values())
    for first, last in zip(starts, starts[1:]):
        values[:, first:last] /= np.nan_to_num(np.abs(values[:, first:last])).max(axis=1)[:, None].clip(1e-37)
        if first:
            ax.axhline(first - 0.5, color="0.3", linewidth=0.6)
            ax.axvline(first - 0.5, color="0.3", linewidth=0.6)
    image = ax.imshow(values, cmap="coolwarm", vmin=-1, vmax=1, interpolation="nearest")
    scaled_by = "row and block" if len(starts) > 2 else "row"
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label=f"entry / largest of its {scaled_by}")
    ax.locator_params(integer=True)
    return plots.label(ax, "column (unknown)", "row (equation)", "Entries of the matrix")


def axis_modes(system: Assembled, axis: int, modes: Modes, ax: Axes | None) -> Axes:
    """The lowest modes of one axis, at the nodes that hold its equation."""
    ax, layout = axes_for(ax), system.layout
    assert layout.inner is not None
    stride = int(np.prod(layout.shapes[0][axis + 1 :]))
    unknowns = [system.unknowns[index * stride] for index in layout.inner[0][axis]]
    kept = [k for k, unknown in enumerate(unknowns) if system.axes[axis] not in unknown.slopes]
    for k in np.argsort(np.abs(modes.eigenvalues), kind="stable")[:4]:
        shape = modes.matrix[kept, k]
        shape = (shape / (shape[np.argmax(np.abs(shape) > 0.999 * np.abs(shape).max())] or 1)).real
        label = f"eigenvalue {decimal(modes.eigenvalues[k], 4)}"
        plots.curve([unknowns[j].point[axis] for j in kept], shape, ax=ax, label=label, marker="o", markersize=4)
    ax.set(xlim=system.statement.domain.bounds[axis], ylim=(-1.1, 1.75))
    ax.legend(loc="upper center", ncols=2, fontsize=8)
    return plots.label(ax, system.axes[axis], "mode / its largest value", f"Modes along {system.axes[axis]}")


def mode(system: Assembled, value: complex, vector: Array, ax: Axes | None) -> Axes:
    """A mode of the whole matrix, in the field where it is largest."""
    field = int(np.argmax([largest(part) for part in system.layout.split(vector)[: len(system.statement.unknowns)]]))
    layer = layers(system)[len(layers(system)) // 2]
    nodal = sorted(
        _nodal(system, field, layer).items(), key=lambda item: (item[1].point, system.kind(item[0]) != "outside")
    )
    nodes = {_position(unknown): column for column, unknown in nodal}
    x, y = (np.unique(part) for part in np.transpose(list(nodes)))
    values = np.array([np.nan if system.kind(column) == "outside" else vector[column] for column in nodes.values()])
    name, title = system.layout.names[field], f"eigenvalue {decimal(value, 4)}"
    if len(y) == 1:
        return plots.curve(x, values, ax=ax, xlabel=system.axes[0], ylabel=name, title=title, marker="o")
    across, up = system.axes[:2]
    if len(x) * len(y) != len(values):
        ax = _plan(system, ax, f"{name}, {title}", layer)
        x, y = np.transpose(list(nodes))
        dots = ax.scatter(x, y, 22, values, cmap="RdBu_r", vmin=-1, vmax=1, edgecolors="0.6", linewidths=0.3)
        ax.figure.colorbar(dots, ax=ax, shrink=0.8)
        return ax
    return plots.contours(
        x, y, values.reshape(len(x), len(y)), ax=ax, xlabel=across, ylabel=up, title=f"{name}, {title}"
    )
