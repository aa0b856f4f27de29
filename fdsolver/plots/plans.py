"""What is drawn on a plan, over its contours: supports, loads, the patches, and the peaks of a field."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fdsolver.plots.figures import PLAIN
from fdsolver.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LOAD = "#e6007e"
_STYLES: dict[str, dict[str, Any]] = {
    "clamped": {"color": "k", "linewidth": 4},
    "hinged": {"color": "k", "linewidth": 2, "dashes": (3, 1)},
    "diaphragm": {"color": "k", "linewidth": 2, "dashes": (5, 1, 1, 1)},
    "guided": {"color": "0.35", "linewidth": 1.5, "dashes": (6, 2, 1, 2, 1, 2)},
    "free": {"color": "k", "linewidth": 0.8},
    "spring": {"color": "#009e73", "linewidth": 3, "dashes": (0.7, 0.7)},
    "beam": {"color": "#8c510a", "linewidth": 3},
    "column": {"color": "k", "linewidth": 1.6, "markersize": 5, "markerfacecolor": "w"},
    "point load": {"color": _LOAD, "markersize": 7, "markeredgecolor": "w"},
    "line load": {"color": _LOAD, "linewidth": 2},
    "patch load": {"color": _LOAD, "linewidth": 1.2, "dashes": (3, 2)},
}
_MARKERS = {"column": "s", "point load": "v"}
_NEGLIGIBLE_PEAK = 0.02  # of the largest magnitude: a peak that is nearer to zero gets no label


class Mark(NamedTuple):
    """A kind of support or of load, and its points: one, or those of a line."""

    kind: str
    points: Array


def draw_marks(ax: Axes, marks: Iterable[Mark]) -> None:
    """Draw the marks, each labeled by its kind."""
    for kind, points in marks:
        style = {**_STYLES[kind], "label": kind, "clip_on": False, "scalex": False, "scaley": False, "zorder": 3}
        if len(points) == 1:
            style |= {"marker": _MARKERS[kind], "linestyle": "none"}
        ax.plot(*points.T, **style)


def legend_of_marks(figure: Figure, axes: Sequence[Axes]) -> None:
    """Name each kind of mark once, under the figure."""
    lines = {str(line.get_label()): line for ax in axes for line in ax.lines}
    if kinds := [kind for kind in _STYLES if kind in lines]:
        handles = [lines[kind] for kind in kinds]
        figure.legend(handles, kinds, loc="outside lower center", ncols=min(len(kinds), 6), frameon=False, fontsize=9)


def draw_lines(ax: Axes, lines: Iterable[Array]) -> None:
    """Draw the thin lines of a grid or a layout."""
    from matplotlib.collections import LineCollection

    ax.add_collection(LineCollection(list(lines), colors="k", linewidths=0.5, zorder=2.5))
    ax.autoscale_view()


def label_peaks(ax: Axes, x: Array, y: Array, values: Array, limits: tuple[float, float] | None) -> None:
    """Write the largest and the smallest value at their places.

    Beyond the limits of the colors lies a spike, whose top no sample hits. Its label says "at least".
    """
    finite = np.where(np.isfinite(values), values, np.nan)
    size, (low, high) = np.nanmax(np.abs(finite)), limits or (-np.inf, np.inf)
    if not np.nanmax(finite) - np.nanmin(finite) > _NEGLIGIBLE_PEAK * size:
        return
    for index in (np.nanargmax(finite), np.nanargmin(finite)):
        value, place = float(finite.flat[index]), (float(x.flat[index]), float(y.flat[index]))
        if abs(value) > _NEGLIGIBLE_PEAK * size:
            text = ("≥ " if value > high else "≤ " if value < low else "") + f"{value:.3g}".replace("-", "−")
            right, up = (1 if at < (line.min() + line.max()) / 2 else -1 for at, line in zip(place, (x, y)))
            ax.annotate(
                text,
                place,
                (12 * right, 12 * up),
                textcoords="offset points",
                ha="left" if right > 0 else "right",
                va="bottom" if up > 0 else "top",
                fontsize=9,
                bbox={"boxstyle": "round,pad=0.15", "facecolor": "w", "edgecolor": "0.4", "linewidth": 0.5},
                arrowprops={"arrowstyle": "-", "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0},
                zorder=4,
                **PLAIN,
            )
