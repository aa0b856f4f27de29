"""Pictures of a solution in time: snapshots, histories, and an animation."""

from __future__ import annotations

import io
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fdsolver import plots
from fdsolver.errors import InputError
from fdsolver.expressions.convert import FormulaLike
from fdsolver.results.protocols import Evaluable
from fdsolver.results.views import plot_field
from fdsolver.support.arrays import Array
from fdsolver.support.atomic import PathLike, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FRAMES, _MILLISECONDS, _DPI = 40, 100, 70
_CURVES, _MAPS, _HISTORIES = 6, 5, 3
_SAMPLES = 41  # along each axis, for the range of the values


def _time(fields: Evaluable, count: int) -> tuple[str, Array]:
    if (name := fields.domain.frame.time) is None:
        raise InputError("an animation needs a problem in time.", "Save a picture with --plot.")
    return name, np.linspace(*fields.domain.bounds[fields.domain.names.index(name)], count)


def _sampled(fields: Evaluable, expression: FormulaLike) -> tuple[list[Array], Array]:
    count = _SAMPLES if len(fields.domain.names) < 4 else _SAMPLES // 3
    lines = [np.linspace(*ends, count) for ends in fields.domain.view]
    return lines, np.real(fields.evaluate(expression, **dict(zip(fields.domain.names, np.ix_(*lines)))))


def _range(fields: Evaluable, expression: FormulaLike) -> tuple[float, float]:
    values = _sampled(fields, expression)[1]
    return float(np.nanmin(values)), float(np.nanmax(values))


def _curves(fields: Evaluable, expression: FormulaLike, pins: list[dict[str, float]], title: str, ax: Axes) -> Axes:
    for each in pins:
        plot_field(fields, expression, "curve", ax, each)
    return plots.label(ax, title=title)


def panels(fields: Evaluable, expression: FormulaLike) -> list[Callable[..., Axes]]:
    """Snapshots, and the histories at the point where the field changes most and at two others."""
    (time, _), names = _time(fields, 0), fields.domain.names
    lines, values = _sampled(fields, expression)
    swings = np.ptp(values, axis=names.index(time))
    ranked = np.argsort(-swings, axis=None)[: np.isfinite(swings).sum()]
    places = [(name, line) for name, line in zip(names, lines) if name != time]
    chosen = np.transpose(np.unravel_index(ranked[:: len(ranked) // _HISTORIES + 1], swings.shape))
    pins = [{name: float(line[k]) for (name, line), k in zip(places, index)} for index in chosen]
    histories = partial(_curves, fields, expression, pins, "histories")
    if len(names) == 2:
        snapshots = partial(_curves, fields, expression, [{time: t} for t in _time(fields, _CURVES)[1]], "snapshots")
        return [snapshots, histories, partial(plot_field, fields, expression, "contours", pins={})]
    draw = partial(plot_field, fields, expression, "contours", limits=_range(fields, expression))
    return [*(partial(draw, pins={time: t}) for t in _time(fields, _MAPS)[1]), histories]


def save_animation(fields: Evaluable, expression: FormulaLike, path: PathLike) -> None:
    """Write a GIF of one expression, on one scale throughout."""
    from PIL import Image

    (time, times), (low, high), frames = _time(fields, _FRAMES), _range(fields, expression), []
    for t in times.tolist():
        figure, (ax,) = plots.new_figure(1, size=(6.4, 4.6))
        plot_field(fields, expression, None, ax, {time: t}, limits=(low, high))
        if len(fields.domain.names) == 2 and high > low:
            ax.set_ylim(low - 0.06 * (high - low), high + 0.06 * (high - low))
        plots.render(figure, picture := io.BytesIO(), "png", _DPI)
        frames.append(Image.open(picture).convert("RGB"))
    with replacing(path) as file:
        frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=_MILLISECONDS, loop=0)
