"""Pictures of weights and of wavenumbers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from fdsolver import plots
from fdsolver.plots.figures import axes_for
from fdsolver.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Atom = tuple[float, float, float, str]  # x, y, weight, label


def draw_atoms(ax: Axes, atoms: Sequence[Atom], font: float, center: tuple[float, float] | None = None) -> None:
    """Labeled boxes: red for positive weights and blue for negative ones, with a heavy outline at the center."""
    from matplotlib import colormaps

    most = max((abs(weight) for _, _, weight, _ in atoms), default=0.0) or 1.0
    for x, y, weight, text in atoms:
        shade = np.sign(weight) * (0.08 + 0.17 * np.sqrt(abs(weight) / most))
        box = {
            "boxstyle": "round,pad=0.35,rounding_size=0.6",
            "facecolor": colormaps["RdBu_r"](0.5 + shade),
            "edgecolor": "0.15",
            "linewidth": 2.0 if (x, y) == center else 0.7,
        }
        ax.text(x, y, text.replace("-", "−"), ha="center", va="center", fontsize=font, bbox=box, usetex=False)


def font_for(ax: Axes, across: float, letters: int) -> float:
    """A font size at which labels of so many letters fit side by side, ``across`` of them in the axes."""
    width = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi * 72
    return float(np.clip(0.9 * width / across / (0.62 * letters + 1), 4, 11))


def line_molecule(sides: Sequence[tuple[str, Sequence[Fraction], Sequence[Fraction]]], ax: Axes | None) -> Axes:
    """One row of weights for each (name, offsets, weights), from the bottom up."""
    ax = axes_for(ax)
    atoms = [(float(a), float(k), float(w), str(w)) for k, side in enumerate(sides) for a, w in zip(*side[1:])]
    offsets = sorted({a for _, listed, _ in sides for a in listed})
    places = np.array(offsets, float)
    gap = float(np.diff(places).min()) if len(places) > 1 else 1.0
    ax.set(xlim=(places[0] - 0.6 * gap, places[-1] + 0.6 * gap), ylim=(-0.6, len(sides) - 0.4))
    ax.set_xticks(places, [str(a) for a in offsets])
    ax.set_yticks(range(len(sides)), [name for name, _, _ in sides])
    ax.grid(True, color="0.8")
    draw_atoms(ax, atoms, font_for(ax, np.ptp(places) / gap + 1.2, max(len(atom[3]) for atom in atoms)))
    return plots.label(ax, "offset in steps h", "weights of", "The two weighted sums nearly agree")


def plane_molecule(atoms: Sequence[Atom], title: str, ax: Axes | None) -> Axes:
    """Weights at whole offsets in the plane."""
    ax = axes_for(ax)
    reach = max(1, *(round(max(abs(x), abs(y))) for x, y, _, _ in atoms))
    ticks, ends = range(-reach, reach + 1), (-reach - 0.6, reach + 0.6)
    ax.set(xlim=ends, ylim=ends, xticks=ticks, yticks=ticks, aspect="equal")
    ax.grid(True, color="0.8")
    letters = max(sum(letter not in "${}_\\ " for letter in atom[3]) for atom in atoms)
    draw_atoms(ax, atoms, font_for(ax, 2.2 * reach + 1.3, letters), (0, 0))
    return plots.label(ax, "steps along x", "steps along y", title)


def wavenumber(
    theta: Array, curves: Mapping[str, Array], exact: Array, ax: Axes | None, ylabel: str = "modified wavenumber"
) -> Axes:
    """What stencils make of a wave, against its radians a step. Calls on the same axes add curves."""
    ax = axes_for(ax)
    if not ax.lines:
        plots.curve(theta, exact, ax=ax, label="exact", color="0.3", linestyle="--", linewidth=1)
    for k, (name, values) in enumerate(curves.items()):
        shown = np.where(np.abs(values) < 3 * np.abs(exact).max(), values, np.nan)
        plots.curve(theta, shown.real, ax=ax, label=name, linestyle=("-", "-", (0, (3, 3)))[k % 3])
        if np.nanmax(np.abs(shown.imag), initial=0) > 1e-6:
            color = ax.lines[-1].get_color()
            plots.curve(theta, shown.imag, ax=ax, label=f"{name}: imaginary part", color=color, linestyle=":")
    return plots.label(ax, "radians a step (pi is two points a wave)", ylabel, "What becomes of a wave")
