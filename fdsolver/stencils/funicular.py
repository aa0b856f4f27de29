"""The funicular polygon.

On a line of spacing h, f[i-1] - 2 f[i] + f[i+1] = h^2/12 (f''[i-1] + 10 f''[i] + f''[i+1]) + O(h^6). In matrices this
is ``difference @ f = average @ f''``. The two banded sides are kept apart; no inverse is formed.
"""

from __future__ import annotations

import numpy as np

from fdsolver.stencils.banded import from_windows
from fdsolver.stencils.line import NodalLine
from fdsolver.support.arrays import Array, Matrix


def funicular_sides(line: NodalLine, rows: Array) -> tuple[Matrix, Matrix]:
    """The (1, -2, 1)/h^2 and (1, 10, 1)/12 matrices, with one row for each of the given inner nodes.

    On uneven nodes the weights are those that make the relation exact for quartics.
    """
    if line.axis.spacing == "uniform":
        steps = [np.full(len(nodes), (nodes[-1] - nodes[0]) / (len(nodes) - 1)) for nodes in line.axis.panels]
        a = b = np.concatenate(steps)[rows]
    else:
        gaps = np.diff(line.axis.panels[0] if line.ring else line.nodes)
        a, b = gaps[rows - 1], gaps[rows]
    difference = np.stack([2 / (a * (a + b)), -2 / (a * b), 2 / (b * (a + b))], axis=1)
    below, above = (a * a + a * b - b * b) / (6 * a * (a + b)), (b * b + a * b - a * a) / (6 * b * (a + b))
    average = np.stack([below, 1 - below - above, above], axis=1)
    index, shape = np.arange(len(rows)), (len(rows), line.size)
    return from_windows([(index, rows - 1, difference)], shape), from_windows([(index, rows - 1, average)], shape)
