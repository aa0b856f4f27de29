"""The grid that the user gives."""

from __future__ import annotations

import math

from fdsolver.accuracy.options import GridOptions
from fdsolver.assembly.schemes import FICTITIOUS
from fdsolver.assembly.statement import Statement
from fdsolver.errors import InputError, located
from fdsolver.stencils.axis import Axis, fixed_axis, given_axis
from fdsolver.support import limits


def _panel_cells(statement: Statement, options: GridOptions, highest: int, panels: int) -> tuple[int, int]:
    """The fewest cells that a panel needs for derivatives up to ``highest``, and how many it gets if it can."""
    if options.scheme in FICTITIOUS:  # their differences reach across joints, so even cells stay even
        return (2 if panels == 1 else 1), 1
    width = (options.order or 2) + 2 * ((highest - 1) // 2)
    if options.scheme.startswith("funicular"):  # the polygon itself has three points
        return 2, width + 1
    return (1 if statement.variational else width if panels == 1 else highest), width + 1


def fixed_axes(statement: Statement, options: GridOptions, cells: tuple[int, ...] | None = None) -> list[Axis]:
    """The grid that the options give, with a node on each jump and point source."""
    domain, cells, order = statement.domain, cells or options.cells, options.order or 2
    counts = [
        len(options.nodes[x]) if hasattr(options.nodes.get(x), "__len__") else cells[k] if cells else 1
        for k, x in enumerate(domain.names)
    ]
    per_node = 8.0 * len(statement.unknowns) * (7 if len(counts) > 1 else 30 * order)
    if statement.variational:
        per_node *= order ** len(counts)
    axes = []
    with located("solve.nodes" if options.nodes else "solve.cells"):
        limits.check_memory(
            math.prod(min(n + 1.0, 1e50) for n in counts) * per_node,
            f"a grid of {' x '.join(f'{n:.8g}' for n in counts)} cells",
        )
        for k, (name, edges) in enumerate(zip(domain.names, statement.edges)):
            highest, periodic = max(1, *(orders[k] for orders in statement.orders)), name in domain.periodic
            least, wanted = _panel_cells(statement, options, highest, len(edges) - 1)
            if name in options.nodes:
                axes.append(given_axis(name, edges, options.nodes[name], periodic, least))
            elif cells:
                spacing = options.spacing[k] if options.spacing else "uniform"
                axes.append(fixed_axis(name, edges, cells[k], spacing, periodic, least, wanted))
            else:
                raise InputError(f"the nodes along {name} are missing.", "Give them too, or give cells.")
    return axes
