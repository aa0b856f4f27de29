"""The figure of a verdict."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fdsolver import plots
from fdsolver.verification import samples
from fdsolver.verification.checks import FAILS, HOLDS, MARGIN, Check
from fdsolver.verification.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_verdict(title: str, checks: list[Check], fields: list[Comparison]) -> Figure:
    """Two panels for each claimed field, and one for all claimed numbers."""
    at_other_values = [c for c in checks if c.kind == "parameters" and c.right is not None and not c.place]
    numbers = at_other_values + [check for check in checks if check.kind == "number"]
    count = max(1, 2 * len(fields) + bool(numbers))
    figure, axes = plots.new_figure(count, min(count, 2), title=title)
    with np.errstate(all="ignore"):
        for k, comparison in enumerate(fields):
            _draw_field(comparison, axes[2 * k], axes[2 * k + 1])
    if numbers:
        _draw_numbers(numbers, axes[-1])
    elif not fields:
        plots.label(axes[0], title="There is no numerical solution to compare with").set_axis_off()
    return figure


def _draw_field(comparison: Comparison, left: Axes, right: Axes) -> None:
    frame, name = comparison.statement.frame, comparison.name
    lines = [np.linspace(a, b, 301 if len(frame.names) == 1 else 61) for a, b in frame.bounds]
    if len(lines) == 1 and not comparison.formula.is_series:  # a thin layer lies between even points
        lines[0] = np.union1d(lines[0], comparison.parts[0].nodes[frame.names[0]])
    lines[2:] = [line[25:26] for line in lines[2:]]
    sample = samples.on_mesh(comparison.statement, lines)
    found, value = comparison.formula.at(sample.points, 1e-9, sample.valid)[0], comparison.numerical(sample.points)
    sound = sample.valid & (found.error <= 1e-3 * np.abs(found.value) + 1e-6 * np.nanmax(np.abs(value)))
    claimed = np.where(sound, found.value, np.nan)
    if len(lines) == 1:
        plots.curve(lines[0], value, ax=left, label="numerical", xlabel=frame.names[0], ylabel=name)
        plots.curve(lines[0], claimed, ax=left, label="claimed", linestyle="--")
        plots.curve(
            lines[0], claimed - value, ax=right, xlabel=frame.names[0], ylabel=f"claimed minus numerical {name}"
        )
        return
    cut = f" at {frame.names[2]} = {lines[2][0]:.3g}" if len(lines) == 3 else ""
    x, y, (across, up) = lines[0], lines[1], frame.names[:2]
    if frame.system == "polar":
        x, y, across, up = np.outer(x, np.cos(y)), np.outer(x, np.sin(y)), "x", "y"
    for ax, values, title in ((left, value, "numerical"), (right, claimed - value, "claimed minus numerical")):
        if np.isfinite(values).any():
            plots.contours(x, y, values.squeeze(), ax=ax, xlabel=across, ylabel=up, title=f"{title} {name}{cut}")
        else:
            plots.label(ax, title="The formula has no value").set_axis_off()


def _draw_numbers(checks: list[Check], ax: Axes) -> None:
    for k, check in enumerate(checks):
        right, error = abs(check.right or 0.0), check.error or 0.0
        scale = 100 / (right if right > MARGIN * error else max(right, abs(check.difference or 0.0), 1e-300))
        color = plots.COLORS[{HOLDS: 2, FAILS: 1}.get(check.status, 0)]
        spread = min(scale * error, 100.0)
        ax.errorbar(scale * (check.difference or 0.0), k, xerr=spread, fmt="o", color=color, label=check.status)
    ax.axvline(0, color="0.4", linewidth=0.8)
    ax.set_yticks(range(len(checks)), [check.subject[:30] for check in checks], parse_math=False)
    ax.set_ylim(len(checks) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=5)
    plots.label(plots.legend(ax), "claimed minus numerical, in percent", "result")
