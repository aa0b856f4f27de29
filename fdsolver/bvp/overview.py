"""One figure that shows what a solve has found."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fdsolver import plots
from fdsolver.bvp.views import plot_field

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from fdsolver.bvp.solution import Fields, Solution

_MOST_FIELDS, _MOST_MODES = 6, 12


class _Panel(NamedTuple):
    draw: Callable[..., Axes]
    solid: bool = False
    title: str = ""


def _panel(
    fields: Fields, name: Any, kind: str | None = None, title: str = "", depth: Any = None, **pins: float
) -> _Panel:
    return _Panel(partial(plot_field, fields, name, kind, pins=pins, depth=depth), kind == "surface", title)


def _mode_panels(solution: Solution, name: str) -> list[_Panel]:
    domain, panels = solution.domain, []
    for k, mode in enumerate(solution.modes[:_MOST_MODES], 1):
        found = [f"{key} = {result.value:.7g}" for key, result in solution.results.items() if key.endswith(f"_{k}")]
        title, pins = found[0] if found else f"mode {k}", {}
        if len(domain.names) == 3:  # the middle plane is often a nodal one, so cut where the mode is largest
            lines = [np.linspace(*ends, 13) for ends in domain.bounds]
            values = mode.evaluate(name, **dict(zip(domain.names, np.ix_(*lines))))
            pins = {domain.names[2]: float(lines[2][np.nan_to_num(np.abs(values)).max(axis=(0, 1)).argmax()])}
            title += f", at {domain.names[2]} = {pins[domain.names[2]]:.4g}"
        panels.append(_panel(mode, name, None, title, None, **pins))
    return panels


def _field_panels(solution: Solution, names: Sequence[str], depth: Any) -> list[_Panel]:
    domain = solution.domain
    if len(domain.names) == 3:
        middles = [{axis: sum(ends) / 2} for axis, ends in zip(domain.names, domain.bounds)]
        return [_panel(solution, name, None, "", None, **pins) for name in names for pins in reversed(middles)]
    flat = [_panel(solution, name) for name in names]
    if depth is not None:
        return [_panel(solution, names[0], "surface", f"{names[0]} on the shell", depth), *flat[1:]]
    return (
        [_panel(solution, names[0], "surface"), *flat] if len(domain.names) == 2 and len(names) in (1, 2, 5) else flat
    )


def overview(
    solution: Solution, title: str = "", shown: Sequence[str] = (), usual: Sequence[str] = (), depth: Any = None
) -> Figure:
    """The modes of an eigenproblem, a path with the solution at its end, or else the fields.

    ``shown`` holds the expressions asked for. Without any, the first fields are drawn, of ``usual`` if that is given.
    ``depth`` is the surface of a shell, on which the first is painted.
    """
    dimensions = len(solution.domain.names)
    most = 2 if dimensions == 3 or solution.path else _MOST_FIELDS
    names = shown or [name for name in usual if name in solution.names][:most] or solution.names[:most]
    if solution.modes:
        panels = _mode_panels(solution, names[0])
    elif solution.path:
        ends = [_panel(solution, name) for name in names]
        panels = [_Panel(solution.path.plot, title="the path"), *ends]
    else:
        panels = _field_panels(solution, names, depth)
    solids = [k for k, panel in enumerate(panels) if panel.solid]
    figure, axes = plots.new_figure(
        len(panels), title=title, size=_size(solution, len(panels), bool(solids)), surfaces=solids
    )
    for panel, ax in zip(panels, axes):
        plots.label(panel.draw(ax=ax), title=panel.title)
    return figure


def _size(solution: Solution, count: int, solid: bool) -> tuple[float, float]:
    """The size of one panel, in inches: lower for a wide plan."""
    domain = solution.domain
    if count == 1:
        return 6.4, 4.6
    if len(domain.names) == 1:
        return 4.6, 3.2
    if solid or solution.path or domain.frame.system == "polar" or len(domain.names) == 3:
        return 4.8, 3.9
    width, height = (high - low for low, high in domain.bounds)
    return 4.8, float(np.clip(0.8 + 3.1 * height / width, 2.4, 4.6))
