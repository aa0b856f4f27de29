"""Pictures of a function of two coordinates.

``values[i, j]`` belongs to ``x[i]`` and ``y[j]``, or to ``x[i, j]`` and ``y[i, j]`` on a curved grid. Values that are
not finite are left blank. A field of one sign gets a sequential color map; a signed one diverges about zero.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from fdsolver.errors import InputError
from fdsolver.plots.figures import axes_for, label
from fdsolver.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

_MOST_ELONGATED = 12  # a plan that is longer than this is stretched, or nothing could be seen in it


class _Colors(TypedDict):
    cmap: str
    norm: Normalize


def _grid(x: ArrayLike, y: ArrayLike, values: ArrayLike) -> tuple[Array, Array, Array]:
    x, y, values = (np.asarray(array, float) for array in (x, y, values))
    x, y, values = np.broadcast_arrays(x[:, None] if x.ndim == 1 else x, y, values)
    if not np.isfinite(values).any():
        raise InputError("there is nothing to draw: no value is finite.", "Check the expression and the slice.")
    return x, y, np.where(np.isfinite(values), values, np.nan)


def _scale(values: Array, limits: tuple[float, float] | None) -> tuple[Array, _Colors]:
    """Round contour levels that span the values or the limits, and the colors for them."""
    from matplotlib.colors import Normalize
    from matplotlib.ticker import MaxNLocator

    low, high = limits or (float(np.nanmin(values)), float(np.nanmax(values)))
    size = max(abs(low), abs(high))
    if high - low <= 1e-10 * size or size < 1e-200:  # a constant lies in the middle of one band
        levels = high + (0.01 * size if size >= 1e-200 else 1) * np.array([-1.0, 1])
        return levels, {"cmap": "viridis", "norm": Normalize(levels[0], levels[-1])}
    low, high = (0.0 if abs(end) < 2e-3 * (high - low) else end for end in (low, high))
    slack = 1e-3 * (high - low)  # so that a slight overshoot adds no band
    low, high = low + slack, high - slack
    unit = 10 ** np.floor(np.log10(size))
    levels = unit * np.asarray(MaxNLocator(20, steps=[1, 2, 2.5, 5, 10]).tick_values(low / unit, high / unit))
    if low < 0 < high:
        reach = np.abs(levels).max()
        return levels, {"cmap": "RdBu_r", "norm": Normalize(-reach, reach)}
    return levels, {"cmap": "viridis", "norm": Normalize(levels[0], levels[-1])}


def _passed_ends(values: Array, levels: Array) -> str:
    """The ends of the color bar that get an arrow."""
    slack = 0.1 * (levels[1] - levels[0])
    below, above = np.nanmin(values) < levels[0] - slack, np.nanmax(values) > levels[-1] + slack
    if below:
        return "both" if above else "min"
    return "max" if above else "neither"


def _fits_to_scale(x: Array, y: Array) -> bool:
    return bool(1 / _MOST_ELONGATED <= np.ptp(y) / np.ptp(x) <= _MOST_ELONGATED)


def _color_bar(ax: Axes, drawn: ScalarMappable, **placing: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    bar: Any = ax.figure.colorbar(drawn, ax=ax, **placing)
    ticks, slack = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(bar.vmin, bar.vmax), 1e-9 * (bar.vmax - bar.vmin)
    bar.set_ticks([tick for tick in ticks if bar.vmin - slack <= tick <= bar.vmax + slack])
    bar.formatter.set_powerlimits((-3, 5))
    bar.ax.yaxis.set_offset_position("left")
    bar.ax.tick_params(labelsize=9)


def contours(
    x: ArrayLike,
    y: ArrayLike,
    values: ArrayLike,
    *,
    ax: Axes | None = None,
    xlabel: str = "x",
    ylabel: str = "y",
    title: str = "",
    limits: tuple[float, float] | None = None,
    equal: bool = True,
) -> Axes:
    """Draw filled contours with a color bar.

    ``limits`` bounds the colors, and an arrow on the bar shows that values go past them. ``equal`` draws the plan to
    scale, unless it is more than twelve times as long as it is wide.
    """
    from matplotlib.ticker import MaxNLocator

    x, y, values = _grid(x, y, values)
    ax = axes_for(ax)
    levels, colors = _scale(values, limits)
    extend, step = _passed_ends(values, levels), levels[1] - levels[0]
    # Past an end with no arrow nothing would be painted, so the values are kept just inside it.
    low = levels[0] + (-step if extend in ("min", "both") else 1e-3 * step)
    high = levels[-1] + (step if extend in ("max", "both") else -1e-3 * step)
    inner = np.clip(values, low, high)
    filled = ax.contourf(x, y, inner, levels, extend=extend, **colors)
    if (crossed := levels[(levels > np.nanmin(inner)) & (levels < np.nanmax(inner))]).size:
        ax.contour(x, y, inner, crossed, colors="k", linewidths=0.35, linestyles="solid", alpha=0.45)
    ax.ticklabel_format(scilimits=(-3, 5))
    shape = float(np.ptp(y) / np.ptp(x)) if equal and _fits_to_scale(x, y) else None
    if shape:
        ax.set_aspect("equal")
    for axis, share in ((ax.xaxis, 1 / (shape or 1)), (ax.yaxis, shape or 1)):  # fewer ticks on a short side
        axis.set_major_locator(MaxNLocator(int(np.clip(7 * share, 1, 5)), steps=[1, 2, 2.5, 5, 10]))
    # The bar is tied to the drawn box, which shrinks when the aspect is fixed.
    width, height = 0.05 * max(1, shape or 1), max(1, 0.55 / (shape or 1))
    _color_bar(ax, filled, cax=ax.inset_axes((1 + 0.8 * width, (1 - height) / 2, width, height)))
    return label(ax, xlabel, ylabel, title)


def surface(
    x: ArrayLike,
    y: ArrayLike,
    values: ArrayLike,
    *,
    ax: Axes | None = None,
    xlabel: str = "x",
    ylabel: str = "y",
    zlabel: str = "",
    title: str = "",
    limits: tuple[float, float] | None = None,
    depth: ArrayLike | None = None,
) -> Axes:
    """Draw the values as heights, on three-dimensional axes, cut off at ``limits``.

    With ``depth``, the shape is that surface, to scale and measured downward, and the values color it.
    """
    from matplotlib.cm import ScalarMappable
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    x, y, values = _grid(x, y, values)
    solid: Any = axes_for(ax, three_dimensional=True)
    levels, colors = _scale(values, limits)
    scale, extend = ScalarMappable(**colors), _passed_ends(values, levels)
    values = np.clip(values, levels[0], levels[-1])
    heights = values if depth is None else np.where(np.isnan(values), np.nan, np.asarray(depth, float))
    middles = (values[1:, 1:] + values[:-1, 1:] + values[1:, :-1] + values[:-1, :-1]) / 4
    whole = np.isfinite(middles)
    corners = np.stack([x, y, heights], axis=-1)
    facets = np.stack([corners[:-1, :-1], corners[1:, :-1], corners[1:, 1:], corners[:-1, 1:]], axis=2)[whole]
    paint = scale.to_rgba(middles[whole])
    solid.add_collection3d(
        Poly3DCollection(facets, facecolors=paint, edgecolors=paint, linewidths=0.3, rasterized=True)
    )
    solid.collections[-1].set_clip_on(False)
    sides = np.array([np.ptp(x), np.ptp(y)]) if _fits_to_scale(x, y) else np.ones(2)
    sides = sides if depth is not None else np.maximum(sides, 0.5 * sides.max())
    top, bottom = float(np.nanmax(heights)), float(np.nanmin(heights))
    solid.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    if depth is None:
        solid.set_zlim(levels[0], levels[-1])
        tall = 0.6 * sides.max()
    else:
        tall = max(top - bottom, 0.15 * sides.max())
        solid.set_zlim(bottom + tall, bottom)
        bar = solid.inset_axes((0.15, 0.0, 0.7, 0.035))
        _color_bar(solid, scale, cax=bar, orientation="horizontal", extend=extend)
    solid.set_box_aspect((*sides, tall), zoom=0.9 if depth is None else 1.1)
    solid.locator_params(axis="x", nbins=4, prune="upper")
    solid.locator_params(axis="y", nbins=4, prune="both")
    solid.locator_params(axis="z", nbins=4 if tall > 0.4 * sides.max() else 2)
    solid.ticklabel_format(scilimits=(-3, 5))
    solid.tick_params(labelsize=8, pad=1)
    solid.view_init(26, -58)
    solid.patch.set_visible(False)
    return label(solid, xlabel, ylabel, title, zlabel)
