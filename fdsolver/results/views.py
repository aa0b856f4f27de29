"""Pictures of solutions and of paths."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fdsolver import plots
from fdsolver.errors import InputError, check_names
from fdsolver.expressions.convert import FormulaLike
from fdsolver.expressions.parsing.tokens import canonical
from fdsolver.results.protocols import Evaluable, Traced
from fdsolver.results.sampling import Sheet, color_limits, line_points
from fdsolver.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = ("curve", "contours", "surface")
CURVE_STEPS, _CONTOUR_STEPS, _SURFACE_STEPS = 1000, 200, 70  # along an axis; a surface is slow to draw


def _numbers(pins: Mapping[str, float], names: tuple[str, ...]) -> dict[str, float]:
    check_names(map(canonical, pins), names, "coordinate")
    try:
        return {canonical(name): float(np.reshape(value, ())) for name, value in pins.items()}
    except (TypeError, ValueError):
        raise InputError("a fixed coordinate is not one number.", "Give one number for each.") from None


def _place(pins: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in pins.items())


def plot_field(
    fields: Evaluable,
    expression: FormulaLike,
    kind: str | None,
    ax: Axes | None,
    pins: Mapping[str, float],
    *,
    depth: FormulaLike | None = None,
    limits: tuple[float, float] | None = None,
) -> Axes:
    """Draw an expression over the axes that are not pinned. If too many are free, the last ones are cut in half.

    ``depth`` is the shape of a shell; a surface then has that shape, and the expression colors it.
    ``limits`` bounds the colors.
    """
    domain = fields.domain
    pins = _numbers(pins, domain.names)
    free = [name for name in domain.names if name not in pins]
    if kind is None and len(free) < 2:
        kind = "curve"
    elif kind is None:
        kind = "surface" if hasattr(ax, "plot_surface") else "contours"
    check_names([kind], KINDS, "kind of plot")
    needed = 1 if kind == "curve" else 2
    if len(free) < needed:
        raise InputError(
            f"a plot of kind {kind!r} needs {needed} free coordinate(s), and {len(free)} are left.",
            "Fix fewer coordinates, or choose another kind.",
        )
    pins.update({name: sum(ends) / 2 for name, ends in zip(domain.names, domain.bounds) if name in free[needed:]})
    name = str(expression)
    if kind == "curve":
        x = line_points(fields, free[0], CURVE_STEPS)
        values = fields.evaluate(expression, **{free[0]: x}, **pins)
        if not np.isfinite(values).any():
            raise InputError(f"there is nothing to draw: {name} is nowhere finite on this line.", "Choose another.")
        return _add_curve(x, values, ax, free[0], name, _place(pins))
    sheet = Sheet(fields, (free[0], free[1]), pins)
    first, second, values = sheet.sample(expression, _CONTOUR_STEPS if kind == "contours" else _SURFACE_STEPS)
    limits = limits or color_limits(first, second, values)
    xlabel, ylabel, title = free[0], free[1], f"{name} at {_place(pins)}" if pins else name
    if domain.frame.system == "polar":
        first, second = first * np.cos(second), first * np.sin(second)
        xlabel, ylabel = f"{free[0]} cos({free[1]})", f"{free[0]} sin({free[1]})"
    draw: Callable[..., Axes] = plots.contours if kind == "contours" else plots.surface
    if depth is not None:
        draw = partial(plots.surface, depth=sheet.sample(depth, _SURFACE_STEPS)[2], zlabel="z")
    return draw(first, second, values, ax=ax, xlabel=xlabel, ylabel=ylabel, title=title, limits=limits)


def _add_curve(x: Array, values: Array, ax: Axes | None, xlabel: str, name: str, place: str) -> Axes:
    """The first curve on some axes is named by their labels, and all of them by a legend once there are more."""
    shared = ax is not None and len(ax.lines) > 0
    ax = plots.curve(x, values, ax=ax, xlabel=xlabel)
    ax.lines[-1].set_label(f"{name} at {place}" if place else name)
    if not shared:
        return plots.label(ax, ylabel=name, title=place)
    if ax.get_title() != place:
        ax.set_title("")
    if ax.get_ylabel() != name:
        ax.set_ylabel("")
    return plots.legend(ax)


def plot_path(path: Traced, expression: FormulaLike | None, ax: Axes | None, coordinates: Mapping[str, float]) -> Axes:
    """Draw one number against the parameter, with the events marked and the unstable parts dashed."""
    pins = _numbers(coordinates, path.points[0].domain.names)
    if expression is None and not pins:
        name, expression = path.shown
    else:
        expression = path.points[0].names[0] if expression is None else expression
        name = f"{expression} at {_place(pins)}" if pins else str(expression)
    points = np.column_stack([path.values, path.evaluate(expression, **pins)])
    course, unstable, marks = [points[0]], [], []
    for k, point in enumerate(points):
        if k:
            course.append(point)
            unstable.append(path.unstable[k] > 0)
        count = path.unstable[k]
        for event in (event for event in path.events if event.point == k):
            if event.kind != "limit" and k + 1 < len(points):  # it lies within the next step, which is split there
                step = points[k + 1] - point
                share = np.clip((event.parameter - point[0]) / step[0], 0, 1) if step[0] else 0.5
                course.append(point + share * step)
                unstable.append(count > 0)
            count = event.unstable
            marks.append((event.kind, float(course[-1][0]), float(course[-1][1])))
    x, y = np.transpose(course)
    return plots.path(x, y, unstable, marks, ax=ax, xlabel=path.name, ylabel=name)
