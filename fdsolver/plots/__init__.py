"""Pictures of plain arrays, in one style.

Each drawing function takes an ``ax`` and returns it; without one it opens a pyplot figure. `new_figure` makes a
figure that pyplot knows nothing of. Labels are plain text, and Matplotlib's settings are left as they are.
"""

from fdsolver.plots.figures import COLORS, FIGURE_SUFFIXES, label, legend, new_figure, render, save_figure, set_title
from fdsolver.plots.lines import curve, log_log, path
from fdsolver.plots.maps import contours, surface

__all__ = [
    "COLORS",
    "FIGURE_SUFFIXES",
    "contours",
    "curve",
    "label",
    "legend",
    "log_log",
    "new_figure",
    "path",
    "render",
    "save_figure",
    "set_title",
    "surface",
]
